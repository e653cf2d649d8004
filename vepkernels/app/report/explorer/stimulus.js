// A stimulus of the reader's own: { patterns: Map(lane's key → levels), isCyclic }.
// A lane is a strip of steps: one input, or all those of many that are not chosen.

const MOST_STEPS = 500;

/** What the reader asked for cannot be done. The message says what can. */
class Refusal extends Error {}

const greatestDivisor = (a, b) => (b ? greatestDivisor(b, a % b) : a);
const sameLevels = (a, b) => String(a) === String(b);
const wordsOf = (text) => text.replaceAll("−", "-").split(/[\s,;]+/).filter(Boolean);

function lanesOf({ inputs, model }, chosen) {
  const each = inputs.map((name, input) => ({ key: name, name, inputs: [input] }));
  if (inputs.length <= data.fewInputs || !model) return each.slice(0, data.fewInputs);
  const others = range(inputs.length).filter((input) => input !== chosen);
  return [{ ...each[chosen], key: "chosen" }, { key: "others", name: `the other ${others.length}`, inputs: others }];
}

/** A lane's levels in a stimulus, or null if its inputs differ. */
function levelsOf(lane, { states }) {
  const [first, ...rest] = lane.inputs.map((input) => states[input]);
  return rest.every((levels) => sameLevels(levels, first)) ? first : null;
}

/** The level that a click gives: 1, or of a graded input the strongest that was shown. */
function activeLevel({ isGraded, levels }, lane) {
  if (!isGraded || !levels) return 1;
  const [low, high] = levels[lane.inputs[0]];
  return high >= -low ? high : low;
}

function writeLevels(levels, isGraded) {
  return isGraded ? levels.map((level) => Number(level.toPrecision(6))).join(" ") : levels.join("");
}

function readLevels(text, isGraded) {
  const words = wordsOf(text);
  const levels = (isGraded ? words : [...words.join("")]).map(Number);
  if (!levels.every((level) => (isGraded ? Number.isFinite(level) : level === 0 || level === 1))) {
    throw new Refusal(isGraded
      ? "Type a level for each step, such as 0 0.5 1."
      : "Type 0 for a step at rest and 1 for a step that is on, such as 0011.");
  }
  return levels.length ? levels : [0];
}

/** Flicker as `design --periods` makes it: at rest first, and on for the last half. */
function readPeriods(text, lanes, model) {
  const periods = wordsOf(text).map(Number);
  const isPeriod = (period) => Number.isInteger(period) && period >= 0 && period !== 1 && period <= MOST_STEPS;
  if (periods.length !== lanes.length || !periods.every(isPeriod)) {
    throw new Refusal(`Give ${lanes.length === 1 ? "one period" : `${lanes.length} periods`} of 2 to ${MOST_STEPS} ` +
      `whole steps, such as ${[14, 10, 6, 4].slice(0, lanes.length).join(" ")}. With 0 an input rests.`);
  }
  const patterns = lanes.map((lane, i) => [
    lane.key,
    periods[i] ? range(periods[i]).map((step) => (step >= periods[i] / 2 ? activeLevel(model, lane) : 0)) : [0],
  ]);
  return { patterns: new Map(patterns), isCyclic: true };
}

/** Every input's states. Repeated patterns run until they end together; others end at rest. */
function spelledOut({ patterns, isCyclic }, lanes) {
  const each = lanes.map(({ key }) => patterns.get(key) ?? [0]);
  const together = (a, b) => (isCyclic ? (a * b) / greatestDivisor(a, b) : Math.max(a, b));
  const length = each.map((levels) => levels.length).reduce(together);
  if (length > MOST_STEPS) {
    throw new Refusal(`That makes ${length} steps, and this page computes up to ${MOST_STEPS}. ` +
      "For more, use Kernels.reconstruct in Python.");
  }
  const states = [];
  lanes.forEach((lane, i) => {
    const levels = range(length).map((step) => each[i][isCyclic ? step % each[i].length : step] ?? 0);
    for (const input of lane.inputs) states[input] = levels;
  });
  return { states, isCyclic };
}

/** The stimulus as the reader's own, with `change(levels, lane)` made to each lane. */
function edited(stimulus, lanes, change) {
  const atRest = stimulus.states[0].map(() => 0);
  const patterns = lanes.map((lane) => [lane.key, change(levelsOf(lane, stimulus) ?? atRest, lane)]);
  return { patterns: new Map(patterns), isCyclic: stimulus.isCyclic };
}
