// What is chosen, and what is shown for it.

const ROW_HEIGHTS = [42, 92]; // pixels; between them, the rows fit the window
const LANE_HEIGHT = 21;
const BELOW_ROWS = 76; // the time axis, the slider and MNE's footer
const ABOVE_EXPLORER = 150; // MNE's header and the section's own, once a link has led here
const PLAY_SECONDS = 10; // for one pass
const DIRECTIONS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };

const root = document.currentScript.parentElement;
const part = (name) => root.querySelector(`.vk-${name}`);
const control = (name) => root.querySelector(`[name="${name}"]`);
const data = JSON.parse(root.querySelector('script[type="application/json"]').textContent);
const presets = data.conditions.flatMap((condition) => condition.responses.map((response) => ({ condition, response })));

let OWN = "your own";
while (presets.some(({ response }) => response.name === OWN)) OWN += " steps";

// Choices are kept by name and in seconds, so that they outlast a change of condition.
const wanted = {
  condition: data.conditions[0].name,
  response: presets[0].response.name,
  input: null,
  coding: presets[0].response.fittedCoding,
  sensor: data.sensor,
  scale: "everything",
  row: "all",
  seconds: null,
  own: null,
};
let shown, head, playing, predicted, addressing;

// An input may be called "measured".
const rowKey = (row) => (row.isMeasured ? "measured response" : row.name);

/** One limit for all conditions, responses and times, so that they compare by eye. */
function limitOf(unit) {
  const fits = control("scale").value;
  const drawn = [
    ...presets.flatMap(({ condition, response }) => response.codings.map((coding) => ({ condition, ...coding }))),
    { condition: shown.condition, name: shown.coding, rows: shown.rows },
  ];
  let [chosen, largest] = [0, 0];
  for (const { condition, name, rows } of drawn) {
    for (const row of rows) {
      const isRow = rowKey(row) === rowKey(shown.row) && name === shown.coding;
      condition.sensors.forEach((sensor, i) => {
        if (sensor.unit !== unit) return;
        // A blink in one measurement should not flatten every other sensor.
        const counts = row.isMeasured ? sensor.name === shown.sensor.name : !row.isExtrapolated;
        if (counts) largest = Math.max(largest, row.peaks[i]);
        if (fits === "row" ? isRow : fits === "sensor" && sensor.name === shown.sensor.name) {
          chosen = Math.max(chosen, row.peaks[i]);
        }
      });
    }
  }
  const peak = chosen || largest || 1;
  const digit = 10 ** (Math.floor(Math.log10(peak)) - 1);
  return Math.ceil(peak / digit) * digit;
}

/** Fill a list, and give the item that is wanted, or else the first. */
function offer(name, items, label = (item) => item.label ?? item.name, chosen = wanted[name]) {
  const list = control(name);
  const index = Math.max(0, items.findIndex((item) => item.name === chosen));
  const options = items.map((item) => new Option(label(item), item.name));
  if (options.map((option) => option.outerHTML).join("") !== list.innerHTML) list.replaceChildren(...options);
  list.selectedIndex = index;
  list.title = options[index].text;
  return items[index];
}

function choose(changes) {
  Object.assign(wanted, changes);
  draw();
  keepAddress();
}

/** Browsers limit how often the address may change. */
function keepAddress() {
  clearTimeout(addressing);
  addressing = setTimeout(writeAddress, 150);
}

/** Show the stimulus that `make` returns as the reader's own, or else say why not. */
function chooseOwn(make) {
  try {
    const own = make();
    spelledOut(own, shown.lanes);
    choose({ own, response: OWN });
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    part("alert").textContent = `${error.message} The curves are unchanged.`;
  }
}

const change = (how) => chooseOwn(() => edited(shown.response, shown.lanes, how));

/** The wanted stimulus in a condition: its own response to it, or else a prediction.
 * Where neither can be had, another stimulus is shown and `alerts` say so. */
function responseIn(condition, lanes, alerts) {
  const { model, inputs, responses } = condition;
  const own = responses.find(({ name }) => name === wanted.response);
  if (own) return own;
  const predicting = (name, label, stimulus) =>
    ({ name, label, ...stimulus, nTimes: stimulus.states[0].length * condition.nPoints, r: [] });
  const other = presets.find(({ response }) => response.name === wanted.response);
  const hasInputs = other && sameLevels([...other.condition.inputs].sort(), [...inputs].sort());
  if (model && hasInputs && other.response.states[0].length <= MOST_STEPS) {
    const { name, label, states, isCyclic } = other.response;
    return predicting(name, label, { states: inputs.map((input) => states[other.condition.inputs.indexOf(input)]), isCyclic });
  }
  if (model && wanted.response === OWN && wanted.own) {
    const keys = lanes.map(({ key }) => key);
    const lacking = [...wanted.own.patterns.keys()].filter((key) => !keys.includes(key));
    if (lacking.length) alerts.push(`${condition.name} has no input ${lacking.join(" or ")}, so the stimulus differs.`);
    try {
      return predicting(OWN, OWN, spelledOut(wanted.own, lanes));
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      alerts.push(error.message);
    }
  }
  const asked = other?.response.label ?? wanted.response;
  alerts.push(`This page cannot show “${asked}” for ${condition.name}, so the stimulus is now “${responses[0].label}”.`);
  return responses[0];
}

/** The rows that came with the page, and those that it has to compute. */
function rowsOf(condition, response, coding, input) {
  const { model } = condition;
  const packed = response.codings?.find(({ name }) => name === coding).rows;
  if (packed && (!model || condition.inputs.length <= data.fewInputs)) return packed;
  const key = JSON.stringify([condition.name, response.name, response.states, response.isCyclic, coding, input]);
  if (predicted?.key !== key) {
    const groups = model.groups(input).filter((group) => !packed || !group.kind);
    predicted = { key, rows: model.predict(response, coding, groups, response.nTimes) };
  }
  // The chosen one of many inputs follows the bias and their sum.
  return packed ? [...packed.slice(0, 2), ...predicted.rows, ...packed.slice(2)] : predicted.rows;
}

function draw(alerts = []) {
  const before = shown;
  const condition = offer("condition", data.conditions);
  const input = condition.inputs.indexOf(offer("input", condition.inputs.map((name) => ({ name }))).name);
  const lanes = lanesOf(condition, input);
  const response = responseIn(condition, lanes, alerts);
  const stimuli = new Map(presets.map(({ response }) => [response.name, response]));
  offer("response", [...stimuli.values(), ...(condition.model ? [{ name: OWN }] : [])], undefined, response.name);
  const coding = offer("coding", condition.responses[0].codings).name;
  const sensor = offer("sensor", condition.sensors, (one) => one.name + (one.isBad ? " (bad)" : ""));
  const rows = rowsOf(condition, response, coding, input);
  const row = rows.find((one) => rowKey(one) === wanted.row) ?? rows.find((one) => one.name === "all");
  const unseen = condition.model?.unseenSteps(response);
  shown = { condition, response, coding, sensor, rows, row, lanes, unseen, index: condition.sensors.indexOf(sensor) };
  if (before && before.condition !== condition && before.response.name === response.name) {
    if (describeSteps(before) !== describeSteps(shown)) {
      alerts.push(`“${response.label}” has other steps here than in ${before.condition.name}.`);
    }
  }
  control("input").parentElement.hidden = !condition.model || condition.inputs.length <= data.fewInputs;
  control("scale").value = wanted.scale;
  control("scale").value ||= "everything";
  drawEditor();
  drawWords(alerts);
  drawSide();
  drawRows();
  control("time").max = response.nTimes - 1;
  // The middle of the slider's thumb, 8 pixels in, runs from the first sample to the last.
  control("time").style.margin = `0 0 0 ${LEFT - 8}px`;
  control("time").style.width = `${shown.plots[0].x(response.nTimes - 1) - LEFT + 16}px`;
  wanted.seconds ??= strongestSample() / condition.sfreq;
  drawTime();
}

/** Equal for equal stimuli, whatever the order of their inputs. */
function describeSteps({ condition, response }) {
  const byInput = condition.inputs.map((name, input) => [name, response.states[input]]).sort();
  return String([(condition.nPoints / condition.sfreq).toPrecision(2), response.isCyclic, byInput]);
}

function drawEditor() {
  const { condition: { model }, response, lanes } = shown;
  const length = response.states[0].length;
  part("editor").hidden = !model;
  if (!model) return;
  const typed = part("typed");
  if (typed.children.length !== lanes.length) {
    typed.replaceChildren();
    for (const _ of lanes) {
      const label = add(typed, "label");
      add(label, "span");
      add(label, "input", { name: "steps", size: 12, autocomplete: "off", spellcheck: false });
    }
  }
  const isOwn = response.name === OWN;
  lanes.forEach((lane, i) => {
    const [name, field] = typed.children[i].children;
    const levels = isOwn ? wanted.own.patterns.get(lane.key) ?? [0] : levelsOf(lane, response);
    name.textContent = lane.name;
    name.title = lane.name;
    field.value = levels ? writeLevels(levels, model.isGraded) : "";
    field.onchange = () => chooseOwn(() => {
      const { patterns, isCyclic } = isOwn ? wanted.own : edited(response, lanes, (same) => same);
      return { patterns: new Map(patterns).set(lane.key, readLevels(field.value, model.isGraded)), isCyclic };
    });
  });
  if (!isOwn || !wanted.own.periods) control("periods").value = "";
  control("history").value = response.isCyclic ? "cyclic" : "rest";
  control("length").textContent = `${length} step${length > 1 ? "s" : ""}`;
  control("shorter").disabled = length === 1;
}

function strongestSample() {
  const sizes = shown.row.curve("values", shown.index).map(Math.abs);
  return sizes.reduce((best, size, sample) => (size > sizes[best] ? sample : best), 0);
}

function mapIn(holder, row) {
  const { triangles } = row.isMeasured ? shown.response : shown.condition;
  const map = new HeadMap(holder, shown.condition, triangles, data.colours);
  map.mark(shown.sensor);
  return map;
}

function drawSide() {
  const { outline, sensors } = shown.condition;
  part("scalp").hidden = !outline;
  head = null;
  if (!outline) return control("sensor").setAttribute("size", clamp(sensors.length, 2, 20));
  control("sensor").removeAttribute("size");
  head = mapIn(part("head"), shown.row);
  head.drawSensors(sensors);
  const { unit } = sensors.find((one) => one.place);
  shown.mapLimit = limitOf(unit);
  const [low, , high] = part("bar").children;
  low.textContent = `${short(-shown.mapLimit)} ${unit}`;
  high.textContent = `+${short(shown.mapLimit)} ${unit}`;
}

function drawLane(line, lane, timing) {
  const { condition: { model, nPoints }, response, unseen } = shown;
  add(line, "div", { class: "vk-name", title: lane.name }, lane.name);
  const plot = new Plot(line, LANE_HEIGHT, timing);
  plot.drawUnseen(unseen ?? []);
  plot.drawStates(levelsOf(lane, response));
  line.classList.toggle("vk-editable", Boolean(model));
  plot.svg.onclick = model && ((event) => {
    const clicked = Math.floor(plot.sampleAt(event.clientX) / nPoints);
    if (clicked < 0 || clicked >= response.states[0].length) return;
    const toggled = (level) => (level ? 0 : activeLevel(model, lane));
    change((levels, one) => levels.map((level, step) => (one === lane && step === clicked ? toggled(level) : level)));
  });
  return plot;
}

function drawRows() {
  const { condition, response, rows, sensor, index } = shown;
  const timing = { nTimes: response.nTimes, nPoints: condition.nPoints, sfreq: condition.sfreq };
  const holder = part("rows");
  const focused = [...holder.querySelectorAll("button")].indexOf(document.activeElement);
  const lanes = shown.lanes.filter((lane) => levelsOf(lane, response));
  const above = ABOVE_EXPLORER + holder.getBoundingClientRect().top - root.getBoundingClientRect().top;
  const room = innerHeight - above - lanes.length * LANE_HEIGHT - BELOW_ROWS;
  const height = clamp(Math.floor(room / rows.length), ...ROW_HEIGHTS);
  root.style.setProperty("--row", `${height}px`);
  root.style.setProperty("--map", condition.outline ? `${height}px` : "0px");
  // Emptied, the rows would shorten the page and move it.
  const old = [...holder.children];
  const line = (kind) => add(holder, "div", { class: `vk-line ${kind}` });
  shown.plots = lanes.map((lane) => drawLane(line("vk-input"), lane, timing));
  const limit = limitOf(sensor.unit);
  const measured = rows.find((row) => row.isMeasured);
  shown.lines = rows.map((row) => {
    const element = line("vk-row");
    const button = add(element, "button", { type: "button", title: row.name, "aria-pressed": row === shown.row });
    add(button, "b", {}, row.name);
    const [value, margin] = [add(button, "output", { "aria-live": "off" }), add(button, "small")];
    const curves = ["values", "below", "above"].map((kind) => row.curve(kind, index));
    const plot = new Plot(element, height, timing);
    plot.drawFrame(limit, sensor.unit);
    if (measured) plot.drawCurve(measured.curve("values", index), "vk-measured");
    if (!row.isMeasured) {
      plot.drawBand(...curves);
      plot.drawCurve(curves[0], "vk-reconstructed");
    }
    shown.plots.push(plot);
    const map = head && mapIn(add(element, "div", { class: "vk-map" }), row);
    button.onclick = () => choose({ row: rowKey(row) });
    if (map) map.svg.onclick = button.onclick;
    return { row, curves, button, value, margin, map };
  });
  const axis = line("vk-axis");
  add(axis, "div", { class: "vk-name", style: "text-align: right" }, "Time (ms)");
  new Plot(axis, 22, timing).drawTimes();
  old.forEach((element) => element.remove());
  shown.lines[focused]?.button.focus({ preventScroll: true });
}

function drawTime() {
  const { condition, response, sensor, index } = shown;
  const sample = clamp(Math.round(wanted.seconds * condition.sfreq), 0, response.nTimes - 1);
  const now = `${((1e3 * sample) / condition.sfreq).toFixed(condition.sfreq > 5000 ? 2 : 1)} ms`;
  control("time").value = sample;
  control("time").setAttribute("aria-valuetext", now);
  control("now").textContent = now;
  part("caption").textContent = `${shown.row.name} at ${now}`;
  for (const plot of shown.plots) plot.moveCursor(sample);
  for (const { row, curves, value, margin, map } of shown.lines) {
    const decimals = row.decimals(index);
    const [size, below, above] = curves.map((curve) => curve[sample]);
    value.textContent = Number.isNaN(size) ? "–" : `${printed(size, decimals)} ${sensor.unit}`;
    margin.textContent = Number.isNaN(size + above) ? ""
      : below === above ? `± ${printed(above, decimals)}`
      : `${printed(size - below, decimals)} to ${printed(size + above, decimals)}`;
    if (!map) continue;
    const shares = condition.sensors.map((_, i) => row.value(i, sample) / shown.mapLimit);
    map.paint(shares);
    if (row === shown.row) head.paint(shares);
  }
}

function goTo(sample) {
  wanted.seconds = clamp(sample, 0, shown.response.nTimes - 1) / shown.condition.sfreq;
  drawTime();
  keepAddress();
}

function play(isOn) {
  cancelAnimationFrame(playing);
  playing = null;
  control("play").textContent = isOn ? "Stop" : "Play";
  if (!isOn) return;
  const start = performance.now() - (1e3 * PLAY_SECONDS * control("time").value) / shown.response.nTimes;
  const advance = () => {
    const passes = (performance.now() - start) / (1e3 * PLAY_SECONDS);
    goTo(Math.floor((passes % 1) * shown.response.nTimes));
    playing = requestAnimationFrame(advance);
  };
  advance();
}

/** The nearest sensor that lies in a direction, preferring those straight ahead. */
function neighbour([dx, dy]) {
  const [x, y] = shown.sensor.place ?? [0, 0];
  const cost = ({ place }) => {
    if (!place) return Infinity;
    const ahead = (place[0] - x) * dx + (place[1] - y) * dy;
    const aside = Math.abs((place[0] - x) * dy - (place[1] - y) * dx);
    return ahead > 0.3 * aside ? ahead + 2 * aside : Infinity;
  };
  return shown.condition.sensors.reduce((a, b) => (cost(b) < cost(a) ? b : a), shown.sensor);
}

function listen() {
  for (const name of ["condition", "coding", "sensor", "scale"]) {
    control(name).onchange = ({ target }) => choose({ [name]: target.value });
  }
  control("response").onchange = ({ target }) => {
    if (target.value === OWN && !wanted.own) change((same) => same);
    else choose({ response: target.value });
  };
  // One input of many is too small for the scale of their sum.
  control("input").onchange = ({ target }) => choose({ input: target.value, row: target.value, scale: "row" });
  control("periods").onchange = ({ target }) =>
    chooseOwn(() => ({ ...readPeriods(target.value, shown.lanes, shown.condition.model), periods: true }));
  control("history").onchange = ({ target }) => chooseOwn(() =>
    ({ ...edited(shown.response, shown.lanes, (same) => same), isCyclic: target.value === "cyclic" }));
  control("shorter").onclick = () => change((levels) => levels.slice(0, -1));
  control("longer").onclick = () => change((levels) => [...levels, 0]);
  control("svg").onclick = saveFigure;
  control("tsv").onclick = saveTable;
  const seek = (sample) => {
    play(false);
    goTo(sample);
  };
  control("time").oninput = (event) => seek(Number(event.target.value));
  control("play").onclick = () => play(!playing);
  part("head").onclick = (event) => choose({ sensor: head.nearestSensor(event).name });
  part("head").onkeydown = (event) => {
    if (!(event.key in DIRECTIONS)) return;
    event.preventDefault();
    choose({ sensor: neighbour(DIRECTIONS[event.key]).name });
  };
  const rows = part("rows");
  rows.onpointermove = (event) => {
    if (rows.hasPointerCapture(event.pointerId)) seek(Math.round(shown.plots[0].sampleAt(event.clientX)));
  };
  rows.onpointerdown = (event) => {
    if (event.button || !event.target.closest(":not(.vk-editable) > .vk-plot")) return;
    rows.setPointerCapture(event.pointerId);
    rows.onpointermove(event);
  };
  const size = () => `${rows.clientWidth} ${innerHeight}`;
  let drawnFor = size();
  const refit = () => {
    if (size() !== drawnFor) requestAnimationFrame(() => draw());
    drawnFor = size();
  };
  new ResizeObserver(refit).observe(rows);
  addEventListener("resize", refit);
}

Promise.all(data.packed.map(unpack)).then(([waveforms, kernels]) => {
  for (const { condition, response } of presets) {
    for (const coding of response.codings) {
      coding.rows = coding.rows.map((row) => new PackedRow(waveforms, row, condition.sensors.length, response.nTimes));
    }
  }
  for (const condition of data.conditions) condition.model &&= new Model(kernels, condition.model, condition);
  const bar = part("bar").querySelector("canvas");
  bar.width = data.colours.length;
  const pixels = Uint8ClampedArray.from(data.colours.flatMap((colour) => [...colour, 255]));
  bar.getContext("2d").putImageData(new ImageData(pixels, bar.width), 0, 0);
  part("status").hidden = true;
  part("body").hidden = false;
  const alerts = [];
  try {
    readAddress();
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    alerts.push("The steps in the address cannot be read.");
  }
  draw(alerts);
  listen();
});
