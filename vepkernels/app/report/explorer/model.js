// The response to any stimulus, from the kernels. The tests hold it to Kernels.reconstruct.
// A stimulus is { states: [input][step], isCyclic }, and a state is [input][delay].

const HASH = { factor: 65599, modulus: 2 ** 31 - 1, levels: 1e4 }; // as in kernels.py

const product = (values) => values.reduce((a, b) => a * b, 1);
const sum = (values) => values.reduce((a, b) => a + b, 0);

/** The sum of the kernels (from `first` on, among `rows`), each times its weight. */
function weighted(weights, rows, first = 0) {
  const total = new Float64Array(rows[0].length);
  for (const [kernel, weight] of weights) {
    const row = rows[first + kernel];
    for (let i = 0; i < total.length; i++) total[i] += weight * row[i];
  }
  return total;
}

function studentQuantile(freedom) {
  const place = (data.student.length - 1) / Math.max(1, freedom);
  const [low, high] = [Math.floor(place), Math.ceil(place)].map((i) => data.student[i]);
  return Math.exp(low + (high - low) * (place % 1));
}

/** Satterthwaite's degrees of freedom from a probe (blocks, draws), as in deviations.py. */
function probedFreedom(probe, nBlocks) {
  const nDraws = probe.length / nBlocks;
  let trace = 0;
  let ofSquare = 0;
  for (let a = 0; a < nBlocks; a++) {
    for (let b = 0; b <= a; b++) {
      let scatter = 0;
      for (let draw = 0; draw < nDraws; draw++) scatter += probe[a * nDraws + draw] * probe[b * nDraws + draw];
      if (a === b) trace += scatter;
      ofSquare += (a === b ? 1 : 2) * scatter ** 2;
    }
  }
  const below = nDraws * ofSquare - trace ** 2;
  return below > 0 ? clamp(((nDraws + 1) * trace ** 2 - 2 * ofSquare) / below, 1, nBlocks) : 1;
}

class Model {
  constructor(numbers, layout, condition) {
    Object.assign(this, layout, { condition });
    const rowsOf = (packed) => packed && roundedRows(numbers, packed);
    this.kernels = rowsOf(layout.kernels);
    this.states = layout.states && new Set(layout.states);
    for (const part of ["deviations", "centre", "probe"]) {
      if (this.errors) this.errors[part] = rowsOf(this.errors[part]);
    }
    // For each kernel, its inputs, each with its delays.
    this.terms = layout.slices.flatMap(([factors, length]) => range(length).map((shift) =>
      [...new Set(factors.map(([input]) => input))].map((input) => ({
        input,
        delays: factors.filter(([one]) => one === input).map(([, delay]) => delay + shift),
      }))));
  }

  stateAt({ states, isCyclic }, step) {
    return states.map((levels) => range(this.memory).map((delay) =>
      (step >= delay || isCyclic ? levels.at((step - delay) % levels.length) : 0)));
  }

  /** For each step, whether the fitted runs lack its state. Null if that is not known. */
  unseenSteps(stimulus) {
    if (!this.states && !this.isFull) return null;
    const { factor, modulus, levels } = HASH;
    const fold = (hash, level) => (((hash * factor + Math.round(levels * level)) % modulus) + modulus) % modulus;
    return stimulus.states[0].map((_, step) =>
      !this.isFull && !this.states.has(this.stateAt(stimulus, step).flat().reduce(fold, 0)));
  }

  /** What each kernel adds to each group in one state, as [kernel, weight] by group.
   *
   * A kernel multiplies P_i, the product of its factors, over its inputs i. With m_i for P_i at
   * the coding's origin, the bias takes Π m_i, and input i takes (P_i − m_i) Π_{j≠i} m_j. What
   * remains of Π P_i is mutual. This gives the groups of any coding without converting kernels.
   */
  weigh(state, origin, groups) {
    const [rest, active] = this.codes;
    const coded = (level) => rest + (active - rest) * level;
    const weights = groups.map(() => []);
    this.terms.forEach((parts, kernel) => {
      const now = parts.map(({ input, delays }) => product(delays.map((delay) => coded(state[input][delay]))));
      const atOrigin = parts.map(({ delays }) => coded(origin) ** delays.length);
      const own = parts.map((_, i) => (now[i] - atOrigin[i]) * product(atOrigin.filter((_, j) => j !== i)));
      const shares = { all: product(now), bias: product(atOrigin), inputs: sum(own) };
      shares.mutual = shares.all - shares.bias - shares.inputs;
      groups.forEach(({ kind, input }, group) => {
        const weight = kind ? shares[kind] : own[parts.findIndex((part) => part.input === input)];
        if (weight) weights[group].push([kernel, weight]);
      });
    });
    return weights;
  }

  /** The groups that are drawn. Of many inputs, these are their sum and the one that is chosen. */
  groups(chosen) {
    const inputs = this.names.map((name, input) => ({ name, input }));
    const summed = { name: `${inputs.length} inputs, summed`, kind: "inputs" };
    return [
      { name: "bias", kind: "bias" },
      ...(inputs.length > data.fewInputs ? [summed, inputs[chosen]] : inputs),
      ...(this.terms.some((parts) => parts.length > 1) ? [{ name: "mutual", kind: "mutual" }] : []),
      { name: "all", kind: "all" },
    ];
  }

  /** A row for each group, over the first `nTimes` samples. Equal states are weighed once. */
  predict(stimulus, coding, groups, nTimes) {
    const { origin, isBiasExtrapolated } = this.codings.find(({ name }) => name === coding);
    const known = new Map();
    const steps = range(Math.ceil(nTimes / this.condition.nPoints)).map((step) => {
      const state = this.stateAt(stimulus, step);
      const key = String(state);
      if (!known.has(key)) known.set(key, this.weigh(state, origin, groups));
      return known.get(key);
    });
    return groups.map(({ name, kind }, group) => {
      const row = new PredictedRow(this, steps.map((weights) => weights[group]), nTimes);
      return Object.assign(row, { name, isMeasured: false, isExtrapolated: kind === "bias" && isBiasExtrapolated });
    });
  }

  /** One step at a sensor; NaN where the page lacks that sensor's kernels. */
  respond(weights, sensor) {
    const place = this.sensors.indexOf(sensor);
    if (place < 0) return new Float64Array(this.condition.nPoints).fill(NaN);
    return weighted(weights, this.kernels, place * this.terms.length);
  }

  /** How far one step's band reaches below and above it. */
  margins(weights, sensor) {
    const { nPoints } = this.condition;
    const place = this.errors?.sensors.indexOf(sensor) ?? -1;
    if (place < 0) return { below: Array(nPoints).fill(NaN), above: Array(nPoints).fill(NaN) };
    const { deviations, centre, probe, nBlocks, evenness, freedom } = this.errors;
    const first = place * this.terms.length;
    const dof = probe ? evenness[place] * (probedFreedom(weighted(weights, probe), nBlocks) + 1) - 1 : freedom[place];
    const byBlock = weighted(weights, deviations, first);
    const margin = range(nPoints).map((point) =>
      studentQuantile(dof) * Math.hypot(...range(nBlocks).map((block) => byBlock[block * nPoints + point])));
    // The band of regularized kernels lies around least squares.
    const values = this.respond(weights, sensor);
    const middle = centre ? weighted(weights, centre, first) : values;
    return {
      below: margin.map((size, i) => size + (values[i] - middle[i])),
      above: margin.map((size, i) => size - (values[i] - middle[i])),
    };
  }
}

/** A group that is computed here. It answers as a PackedRow does. */
class PredictedRow {
  constructor(model, steps, nTimes) {
    Object.assign(this, { model, steps, nTimes, distinct: [...new Set(steps)] });
    this.peaks = model.condition.sensors.map((_, sensor) =>
      peakOf(this.distinct.map((weights) => peakOf(model.respond(weights, sensor)))));
  }

  /** Three digits of the peak: the rounding of the kernels can reach a fourth. */
  decimals(sensor) {
    return this.peaks[sensor] ? 2 - Math.floor(Math.log10(this.peaks[sensor])) : 0;
  }

  value(sensor, sample) {
    const { nPoints } = this.model.condition;
    return this.model.respond(this.steps[Math.floor(sample / nPoints)], sensor)[sample % nPoints];
  }

  curve(kind, sensor) {
    if (this.kept?.sensor !== sensor) {
      const parts = new Map(this.distinct.map((weights) =>
        [weights, { values: this.model.respond(weights, sensor), ...this.model.margins(weights, sensor) }]));
      this.kept = { sensor, steps: this.steps.map((weights) => parts.get(weights)) };
    }
    return this.kept.steps.flatMap((step) => [...step[kind]]).slice(0, this.nTimes);
  }
}
