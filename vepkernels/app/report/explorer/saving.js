// What is shown, as a figure, a table or an address.

const SVG_STYLES = ["fill", "stroke", "stroke-width", "stroke-linejoin", "opacity"];
const NAME_WIDTH = 160; // pixels
const LINE_HEIGHT = 16;

function download(text, type, extension) {
  const { condition, response, coding, sensor } = shown;
  const name = [condition.name, response.label, coding, sensor.name].join(" ").replace(/[^\p{L}\p{N}]+/gu, "-");
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([text], { type }));
  link.download = `${name.slice(0, 100)}.${extension}`;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60e3);
}

/** As in the report's other tables, no text can run as a formula or end its cell. */
function cell(value) {
  if (typeof value === "number") return Number.isNaN(value) ? "n/a" : String(Number(value.toPrecision(9)));
  const text = value.replace(/^(?='*(?:[=+\-@\t\r]|n\/a$))/, "'");
  return /["\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

/** The curves at the chosen sensor, in seconds and volts, and the state of each input. */
function saveTable() {
  const { condition, response, coding, sensor, index, rows, lanes } = shown;
  const drawn = lanes.filter((lane) => levelsOf(lane, response));
  const header = ["condition", "response", "coding", "group", "ch_name", "time", "value", "lower", "upper"];
  const offset = condition.offsets ? [condition.offsets[index] / sensor.scale] : [];
  const lines = [[...header, ...offset.map(() => "offset left out"), ...drawn.map(({ name }) => `state of ${name}`)]];
  const states = drawn.map((lane) => levelsOf(lane, response));
  for (const row of rows) {
    const [values, below, above] = ["values", "below", "above"].map((kind) => row.curve(kind, index));
    const labels = [condition.name, response.name, ...(row.isMeasured ? [NaN, "measured response"] : [coding, row.name])];
    values.forEach((value, i) => {
      const sizes = [value, value - below[i], value + above[i]].map((size) => Number((size / sensor.scale).toPrecision(5)));
      const step = Math.floor(i / condition.nPoints);
      lines.push([...labels, sensor.name, i / condition.sfreq, ...sizes, ...offset, ...states.map((levels) => levels[step])]);
    });
  }
  download(lines.map((line) => `${line.map(cell).join("\t")}\n`).join(""), "text/tab-separated-values", "tsv");
}

/** A copy of a drawing that needs no style sheet. */
function standalone(drawing) {
  const copy = drawing.cloneNode(true);
  const copies = copy.querySelectorAll("*");
  drawing.querySelectorAll("*").forEach((shape, i) => {
    const style = getComputedStyle(shape);
    for (const name of SVG_STYLES) copies[i].setAttribute(name, style.getPropertyValue(name));
    if (shape.tagName === "text") copies[i].setAttribute("dy", "0.35em");
    if (style.vectorEffect !== "none") copies[i].setAttribute("vector-effect", style.vectorEffect);
  });
  return copy;
}

/** Lines of at most so many letters, broken between words. */
const wrapped = (text, letters) => text.match(new RegExp(`\\S.{0,${letters - 1}}(?=\\s|$)|\\S{${letters}}`, "g")) ?? [];

/** The stimulus, the curves and their maps as on the screen, with the words that go with them. */
function saveFigure() {
  const { condition, response, coding, sensor } = shown;
  const frame = part("rows").getBoundingClientRect();
  const figure = add(document.createElement("div"), "svg", { "font-family": "Arial, sans-serif", "font-size": 11 });
  const paper = add(figure, "rect", { width: frame.width, fill: "white" });
  const letters = Math.floor(frame.width / 6.5);
  let y = 0;
  const write = (text, style = {}) => {
    for (const line of wrapped(text, letters)) add(figure, "text", { x: 8, y: (y += LINE_HEIGHT), ...style }, line);
  };
  write(`${condition.name}, ${response.label}: ${coding} groups at ${sensor.name}`, { "font-weight": "bold" });
  const top = y + 8 - frame.top;
  const placed = (copy, box) => {
    const place = { x: box.x - frame.x, y: box.y + top, width: box.width, height: box.height };
    for (const [name, value] of Object.entries(place)) copy.setAttribute(name, value);
    figure.append(copy);
  };
  for (const one of part("rows").querySelectorAll("canvas, svg")) {
    const copy = one.tagName === "svg" ? standalone(one) : add(figure, "image", { href: one.toDataURL() });
    placed(copy, one.getBoundingClientRect());
  }
  for (const line of part("rows").children) {
    const box = line.getBoundingClientRect();
    const names = wrapped(line.querySelector("b, .vk-name").textContent, Math.floor(NAME_WIDTH / 7)).slice(0, 2);
    names.forEach((name, i) =>
      add(figure, "text", { x: 8, y: box.y + top + box.height / 2 + 4 + 12 * (i - (names.length - 1) / 2) }, name));
  }
  y = frame.bottom + top;
  for (const key of part("title").querySelectorAll(".vk-key")) {
    write(`— ${key.textContent}`, { fill: getComputedStyle(key, "::before").borderTopColor });
  }
  if (condition.outline) {
    const [low, , high] = [...part("bar").children].map((one) => one.textContent);
    write(`Maps are at ${control("now").textContent}, from ${low} (blue) to ${high} (red).`);
  }
  write(`${part("alert").textContent} ${part("notes").textContent}`, { fill: "#555" });
  paper.setAttribute("height", y + 8);
  figure.setAttribute("viewBox", `0 0 ${frame.width} ${y + 8}`);
  figure.setAttribute("width", frame.width);
  figure.setAttribute("height", y + 8);
  download(new XMLSerializer().serializeToString(figure), "image/svg+xml", "svg");
}

// The view goes into the query, since MNE rewrites what follows "#" as the page scrolls.
const IN_ADDRESS = ["condition", "response", "input", "coding", "sensor", "scale", "row"];

/** A second explorer of one page numbers its keys. */
function addressKey(name) {
  const place = [...document.querySelectorAll(".vk")].indexOf(root);
  return place ? `${name}${place + 1}` : name;
}

function writeAddress() {
  const address = new URL(location);
  const set = (name, ...values) => {
    address.searchParams.delete(addressKey(name));
    for (const value of values) if (value !== null) address.searchParams.append(addressKey(name), value);
  };
  for (const name of IN_ADDRESS) set(name, wanted[name]);
  set("ms", (1e3 * wanted.seconds).toFixed(2));
  const own = wanted.response === OWN ? wanted.own : null;
  set("history", own && (own.isCyclic ? "cyclic" : "rest"));
  set("steps", ...[...(own?.patterns ?? [])].map(([key, levels]) => `${key}:${writeLevels(levels, shown.condition.model?.isGraded)}`));
  address.hash = root.closest(".accordion-item")?.id ?? "";
  try {
    history.replaceState(null, "", address);
  } catch {
    // A page in a sandbox, such as a preview of mail, has no address of its own.
  }
}

function readAddress() {
  const query = new URLSearchParams(location.search);
  const get = (name) => query.get(addressKey(name));
  for (const name of IN_ADDRESS) wanted[name] = get(name) ?? wanted[name];
  if (Number.isFinite(parseFloat(get("ms")))) wanted.seconds = parseFloat(get("ms")) / 1e3;
  const isGraded = data.conditions.some(({ model }) => model?.isGraded);
  const patterns = query.getAll(addressKey("steps")).map((text) => {
    const colon = text.lastIndexOf(":");
    return [text.slice(0, colon), readLevels(text.slice(colon + 1), isGraded)];
  });
  if (patterns.length) wanted.own = { patterns: new Map(patterns), isCyclic: get("history") !== "rest" };
}
