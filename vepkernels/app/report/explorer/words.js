// What is said about the curves: their title, cautions and notes.

const isKnown = (row, kind) => row.curve(kind, shown.index).some(Number.isFinite);

function drawWords(alerts) {
  const { condition, response, rows, sensor, index } = shown;
  const measured = rows.find((row) => row.isMeasured);
  const title = part("title");
  title.replaceChildren();
  add(title, "b", {}, sensor.name);
  if (sensor.isBad) add(title, "span", {}, "is bad in this condition");
  else {
    add(title, "span", { class: "vk-key" }, "reconstructed");
    if (measured && isKnown(measured, "values")) add(title, "span", { class: "vk-key vk-measured" }, "measured");
    else add(title, "span", {}, measured ? "not measured at this sensor" : "not measured");
  }
  const r = response.r[index] ?? null;
  if (r !== null) add(title, "span", {}, `r = ${signed(r.toFixed(3))} between “all” and measured`);
  part("alert").textContent = [...alerts, ...cautions()].filter(Boolean).join(" ");
  part("notes").textContent = notes().filter(Boolean).join(" ");
  const editing = condition.model ? " Click a step of the stimulus to switch it on or off." : "";
  part("help").textContent = condition.outline
    ? `Click a sensor, drag across the curves, and click a row to put its map on the head.${editing} ` +
      "The arrow keys work on the head and on the slider. Crosses are bad sensors."
    : `Choose a sensor, and drag across the curves.${editing} There are no maps, as the sensors have no positions.`;
}

/** Where the prediction goes beyond what was shown. */
function cautions() {
  const { condition: { model }, response, unseen } = shown;
  const nUnseen = unseen?.filter(Boolean).length;
  const isBeyond = (_, input) => {
    const [low, high] = model.levels[input];
    const slack = 1e-5 * (high - low);
    const levels = [...response.states[input], ...(response.isCyclic || model.memory === 1 ? [] : [0])];
    return levels.some((level) => level < low - slack || level > high + slack);
  };
  const beyond = model?.isGraded && model.levels ? model.names.filter(isBeyond) : [];
  return [
    nUnseen && `At ${nUnseen} of ${unseen.length} steps (shaded), the state, which spans ${model.memory} steps, ` +
      `was never shown in the fitted runs. There the curves rest on the model of order ${model.order} alone.`,
    beyond.length && `The levels of ${beyond.join(" and ")} go beyond those shown, where a polynomial soon means nothing.`,
  ];
}

function notes() {
  const { condition, response, coding, rows, lanes, sensor, unseen } = shown;
  const { model, inputs, sensors } = condition;
  const groups = rows.filter((row) => !row.isMeasured);
  const isComputed = groups.some((row) => row instanceof PredictedRow);
  const hasBands = groups.some((row) => isKnown(row, "above"));
  const isExtrapolated = rows.some((row) => row.isExtrapolated);
  const isMany = inputs.length > data.fewInputs;
  const nDrawn = sum(lanes.filter((lane) => levelsOf(lane, response)).map((lane) => lane.inputs.length));
  const whole = response.states[0].length * condition.nPoints;
  const seconds = (nTimes) => `${short(nTimes / condition.sfreq, 3)} s`;
  const named = (places) => places.slice(0, 8).map((place) => sensors[place].name).join(", ") +
    (places.length > 8 ? ` and ${places.length - 8} more` : "");
  return [
    sensor.name !== wanted.sensor && `This condition has no sensor ${wanted.sensor}.`,
    response.nTimes < whole &&
      `To keep the file small, these are the first ${seconds(response.nTimes)} of ${seconds(whole)}; r is of the whole.`,
    condition.nSubjects && `This is the average of ${condition.nSubjects} subjects.`,
    "Positive is up. The groups add up to “all”.",
    condition.offsets && !sensor.isBad && `The bias and “all” are less a constant offset, here of ` +
      `${short(condition.offsets[shown.index], 4)} ${sensor.unit}. Any measured response is moved to their level.`,
    isMany && model && `${lanes[0].name} is a part of the summed inputs.`,
    hasBands && `Shading and ± are pointwise ${short(100 * data.level)}% bands.`,
    !hasBands && !sensor.isBad && condition.hasErrors && (isComputed && model.errors
      ? `To keep the file small, what this page computes has bands only at ${named(model.errors.sensors)}.`
      : "The bands are left out to keep the file small."),
    isComputed && model.sensors.length < sensors.filter((one) => !one.isBad).length &&
      `To keep the file small, this page computes only at ${named(model.sensors)}.`,
    !model && "The kernels are too large for this page, so it cannot compute other stimuli.",
    isComputed && !unseen && "This page cannot tell which of these states were shown in the fitted runs.",
    !["B01", "Volterra"].includes(coding) &&
      `In ${coding} coding a group is not what its input alone causes.`,
    nDrawn < inputs.length && `The stimulus shows ${nDrawn} of ${inputs.length} inputs.`,
    isExtrapolated && "The bias is an extrapolation to a rest that was never shown, and its error " +
      "passes into the inputs' groups or into “all”. It does not set the scale.",
    (isExtrapolated || control("scale").value !== "everything") && "What passes the scale is cut off.",
  ];
}
