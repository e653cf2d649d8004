// Plots and maps. Text reaches the page through textContent alone.

const LEFT = 56; // pixels beside a plot, for its ticks
const RIGHT = 14;
const TICK_ROOM = 11;
const MOST_BOUNDARIES = 48;
const MAP_PIXELS = 160;
const MAP_REACH = 0.09; // head radii that are coloured beyond the outer sensors

function add(parent, tag, attributes = {}, text = "") {
  const isShape = tag === "svg" || parent instanceof SVGElement;
  const child = isShape
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) child.setAttribute(name, value);
  child.textContent = text;
  return parent.appendChild(child);
}

const clamp = (value, low, high) => Math.min(high, Math.max(low, value));
const signed = (text) => String(text).replace("-", "−");
const short = (value, digits = 6) => signed(Number(value.toPrecision(digits)));

/** With the digits that are known, and no zeros to stand for the others. */
function printed(value, decimals) {
  if (decimals >= 0) return signed(value.toFixed(decimals).replace(/^-(?=[0.]+$)/, ""));
  return `${signed(Math.round(value * 10 ** decimals))}e${-decimals}`;
}

/** The largest of 1, 2, 5, 10, 20... that does not pass `value`. */
function roundBelow(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * ([5, 2].find((factor) => factor * power <= value) ?? 1);
}

/** A strip along the time axis. Sample i lies at x(i), and the axis ends at x(nTimes). */
class Plot {
  constructor(line, height, timing) {
    const holder = add(line, "div", { class: "vk-plot" });
    holder.style.height = `${height}px`;
    // It stretches until it is redrawn, which on paper is never.
    this.svg = add(holder, "svg", { viewBox: `0 0 ${holder.clientWidth} ${height}`, preserveAspectRatio: "none" });
    this.span = Math.max(1, holder.clientWidth - LEFT - RIGHT);
    this.height = height;
    this.timing = timing;
  }

  x(sample) {
    return LEFT + (this.span * sample) / this.timing.nTimes;
  }

  sampleAt(clientX) {
    const share = (clientX - this.svg.getBoundingClientRect().left - LEFT) / this.span;
    return share * this.timing.nTimes;
  }

  upright(sample, kind, y2 = this.height) {
    const x = this.x(sample);
    return add(this.svg, "line", { class: kind, x1: x, x2: x, y1: 0, y2 });
  }

  moveCursor(sample) {
    this.cursor?.remove();
    this.cursor = this.upright(sample, "vk-cursor");
  }

  drawBoundaries() {
    const { nPoints, nTimes } = this.timing;
    if (nTimes / nPoints > MOST_BOUNDARIES) return;
    for (let sample = 0; sample <= nTimes; sample += nPoints) this.upright(sample, "vk-guide");
  }

  /** Shade the steps for which `unseen` is true. */
  drawUnseen(unseen) {
    const { nPoints, nTimes } = this.timing;
    const width = this.x(nPoints) - LEFT;
    const boxes = unseen.map((isUnseen, step) =>
      (isUnseen && step * nPoints < nTimes ? `M${this.x(step * nPoints)} 0h${width}v${this.height}h${-width}z` : ""));
    if (boxes.some(Boolean)) add(this.svg, "path", { class: "vk-unseen", d: boxes.join("") });
  }

  drawStates(all) {
    const { nPoints, nTimes } = this.timing;
    const states = all.slice(0, Math.ceil(nTimes / nPoints));
    this.drawBoundaries();
    const low = states.reduce((a, b) => Math.min(a, b), 0);
    const high = states.reduce((a, b) => Math.max(a, b), 0);
    const y = (level) => this.height - 3 - ((this.height - 6) * (level - low)) / (high - low || 1);
    const ends = (step) => this.x(Math.min((step + 1) * nPoints, nTimes));
    const stairs = states.map((level, step) => `V${y(level)}H${ends(step)}`).join("");
    add(this.svg, "path", { class: "vk-states", d: `M${LEFT} ${y(0)}${stairs}V${y(0)}` });
  }

  drawTimes() {
    const { nTimes, sfreq } = this.timing;
    const duration = (1e3 * nTimes) / sfreq;
    const every = roundBelow(duration / Math.max(1, this.span / 130));
    for (let count = 0; count * every <= duration * (1 + 1e-9); count++) {
      const sample = (count * every * sfreq) / 1e3;
      this.upright(sample, "vk-guide", 5);
      const place = { class: "vk-tick", x: this.x(sample), y: 13, "text-anchor": "middle" };
      add(this.svg, "text", place, short(count * every));
    }
  }

  /** Positive is up. What passes the limit leaves the plot. */
  drawFrame(limit, unit) {
    const { nTimes } = this.timing;
    this.y = (value) => this.height / 2 - ((this.height / 2 - 5) * value) / limit;
    this.drawBoundaries();
    const tick = roundBelow(0.9 * limit);
    const isCrowded = this.y(0) - this.y(tick) < TICK_ROOM;
    for (const value of [-tick, 0, tick]) {
      const y = this.y(value);
      const x2 = value ? LEFT : this.x(nTimes);
      add(this.svg, "line", { class: "vk-guide", x1: LEFT - 4, x2, y1: y, y2: y });
      const place = { class: "vk-tick", x: LEFT - 6, y, "text-anchor": "end" };
      if (value || !isCrowded) add(this.svg, "text", place, value > 0 ? `${short(value)} ${unit}` : short(value));
    }
  }

  point(value, sample) {
    return `${this.x(sample).toFixed(2)} ${this.y(value).toFixed(2)}`;
  }

  drawCurve(values, kind) {
    // Each stretch starts with a line of no length, so that a lone sample shows as a dot.
    const d = values.map((value, i) => {
      if (Number.isNaN(value)) return "";
      const point = this.point(value, i);
      return i && !Number.isNaN(values[i - 1]) ? `L${point}` : `M${point}h0`;
    }).join("");
    if (d) add(this.svg, "path", { class: `vk-curve ${kind}`, d });
  }

  drawBand(values, below, above) {
    const stretches = [[]];
    values.forEach((value, i) => {
      if (Number.isNaN(value + above[i])) stretches.push([]);
      else stretches.at(-1).push(i);
    });
    const d = stretches.filter((samples) => samples.length).map((samples) => {
      const edge = (sign) => samples.map((i) => this.point(values[i] + sign * (sign > 0 ? above : below)[i], i));
      return `M${[...edge(1), ...edge(-1).reverse()].join("L")}Z`;
    }).join("");
    if (d) add(this.svg, "path", { class: "vk-band", d });
  }
}

/** Half the side of the square that holds a condition's head and sensors, in head radii. */
function extentOf({ outline, sensors }) {
  const points = [...outline.flat(), ...sensors.map((one) => one.place).filter(Boolean)];
  return MAP_REACH + Math.max(...points.flat().map(Math.abs));
}

const meshes = new Map();

/** For each coloured pixel, three sensors and their weights: linear between the sensors. */
function meshOf(condition, triangles) {
  if (meshes.has(triangles)) return meshes.get(triangles);
  const extent = extentOf(condition);
  const size = (2 * extent) / MAP_PIXELS;
  const toPixels = ([x, y]) => [(x + extent) / size - 0.5, (extent - y) / size - 0.5];
  const reach = MAP_REACH / size;
  const mesh = new Map();
  for (const rows of triangles) {
    const corners = rows.map((row) => toPixels(condition.sensors[row].place));
    const [xs, ys] = [0, 1].map((axis) => corners.map((corner) => corner[axis]));
    const first = (all) => Math.max(0, Math.ceil(Math.min(...all) - reach));
    const last = (all) => Math.min(MAP_PIXELS - 1, Math.max(...all) + reach);
    for (let y = first(ys), bottom = last(ys); y <= bottom; y++) {
      for (let x = first(xs), right = last(xs); x <= right; x++) {
        const pixel = y * MAP_PIXELS + x;
        const known = mesh.get(pixel)?.cost ?? Infinity;
        if (known === 0) continue;
        const found = nearestInTriangle(corners, x, y, reach);
        if (found.cost < known) mesh.set(pixel, { ...found, pixel, rows });
      }
    }
  }
  meshes.set(triangles, [...mesh.values()]);
  return meshes.get(triangles);
}

function nearestInTriangle(corners, x, y, reach) {
  const sides = [0, 1, 2].map((i) => [corners[(i + 1) % 3], corners[(i + 2) % 3]]);
  const areas = sides.map(([a, b]) => (a[0] - x) * (b[1] - y) - (b[0] - x) * (a[1] - y));
  const total = areas[0] + areas[1] + areas[2];
  if (Math.abs(total) > 1e-6 && areas.every((area) => area / total >= 0)) {
    return { cost: 0, weights: areas.map((area) => area / total) };
  }
  let nearest = { cost: Infinity };
  sides.forEach(([a, b], i) => {
    const [dx, dy] = [b[0] - a[0], b[1] - a[1]];
    const along = clamp(((x - a[0]) * dx + (y - a[1]) * dy) / (dx * dx + dy * dy || 1), 0, 1);
    const distance = Math.hypot(a[0] + along * dx - x, a[1] + along * dy - y);
    // Where sensors lie on a line, a long side would pass over those between its ends.
    const cost = distance + 0.03 * Math.hypot(dx, dy);
    if (distance > reach || cost >= nearest.cost) return;
    nearest = { cost, weights: [0, 0, 0] };
    nearest.weights[(i + 1) % 3] = 1 - along;
    nearest.weights[(i + 2) % 3] = along;
  });
  return nearest;
}

/** The head from above, nose up, with the participant's left on the left. */
class HeadMap {
  constructor(holder, condition, triangles, colours) {
    const half = 100 * extentOf(condition);
    holder.replaceChildren();
    this.canvas = add(holder, "canvas", { width: MAP_PIXELS, height: MAP_PIXELS });
    this.svg = add(holder, "svg", { viewBox: `${-half} ${-half} ${2 * half} ${2 * half}` });
    this.mesh = meshOf(condition, triangles);
    this.colours = colours;
    for (const line of condition.outline) {
      add(this.svg, "polyline", { class: "vk-outline", points: line.map(HeadMap.at).join(" ") });
    }
  }

  static at([x, y]) {
    return [100 * x, -100 * y];
  }

  drawSensors(sensors) {
    const placed = sensors.filter((one) => one.place);
    const r = placed.length > 70 ? 2.2 : 3.4;
    this.dots = placed.map((sensor) => {
      const transform = `translate(${HeadMap.at(sensor.place)})`;
      const dot = add(this.svg, "g", { class: "vk-sensor", transform });
      add(dot, "title", {}, sensor.name + (sensor.isBad ? " (bad)" : ""));
      if (sensor.isBad) add(dot, "path", { d: "M-3 -3L3 3M-3 3L3 -3" });
      else add(dot, "circle", { r });
      return { sensor, dot };
    });
    add(this.svg, "text", { x: -105, y: -105 }, "left");
    add(this.svg, "text", { x: 105, y: -105 }, "right");
  }

  nearestSensor({ clientX, clientY }) {
    const distance = ({ dot }) => {
      const box = dot.getBoundingClientRect();
      return Math.hypot(box.x + box.width / 2 - clientX, box.y + box.height / 2 - clientY);
    };
    return this.dots.reduce((a, b) => (distance(b) < distance(a) ? b : a)).sensor;
  }

  mark(sensor) {
    this.ring?.remove();
    if (!sensor.place) return;
    const [cx, cy] = HeadMap.at(sensor.place);
    this.ring = add(this.svg, "circle", { class: "vk-ring", cx, cy, r: 6 });
  }

  /** `shares` are the sensors' values over the limit of the scale. */
  paint(shares) {
    const image = new ImageData(MAP_PIXELS, MAP_PIXELS);
    const middle = (this.colours.length - 1) / 2;
    for (const { pixel, rows, weights } of this.mesh) {
      let share = 0;
      for (let i = 0; i < 3; i++) share += weights[i] * shares[rows[i]];
      if (Number.isNaN(share)) continue;
      const colour = this.colours[Math.round(middle * (1 + clamp(share, -1, 1)))];
      for (let i = 0; i < 4; i++) image.data[4 * pixel + i] = colour[i] ?? 255;
    }
    this.canvas.getContext("2d").putImageData(image, 0, 0);
  }
}
