// The numbers that stream.py packed.

async function unpack(text) {
  const letters = atob(text);
  const packed = new Uint8Array(letters.length).map((_, i) => letters.charCodeAt(i));
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  const all = new Int16Array(bytes.length / 2);
  for (let i = 0; i < all.length; i++) {
    all[i] = (i ? all[i - 1] : 0) + bytes[i] + 256 * bytes[all.length + i] - 128;
  }
  return all;
}

const range = (length) => Array.from({ length }, (_, i) => i);
const fromCount = (count, decimals) => (count === data.missing ? NaN : count / 10 ** decimals);
const peakOf = (values) => values.reduce((peak, value) => (Math.abs(value) > peak ? Math.abs(value) : peak), 0);

/** The rows of an array that `Stream.add_rounded` added. */
function roundedRows(numbers, { shape: [nRows, width], counts, decimals }) {
  return range(nRows).map((row) => {
    const values = Float64Array.from(numbers.subarray(counts + row * width, counts + (row + 1) * width));
    return values.map((count) => fromCount(count, numbers[decimals + row]));
  });
}

/** A group or a measurement that Python computed. Values are in each sensor's unit.
 * A curve's kind is "values", or how far its band reaches "below" or "above" them. */
class PackedRow {
  constructor(numbers, layout, nSensors, nTimes) {
    const { name, isMeasured, isExtrapolated } = layout;
    Object.assign(this, { name, isMeasured, isExtrapolated, numbers, layout, nTimes });
    this.peaks = range(nSensors).map((sensor) => {
      const counts = this.counts("values", sensor).filter((count) => count !== data.missing);
      return fromCount(peakOf(counts), this.decimals(sensor));
    });
  }

  counts(kind, sensor) {
    const start = this.layout[kind] + sensor * this.nTimes;
    return this.numbers.subarray(start, start + this.nTimes);
  }

  decimals(sensor) {
    return this.numbers[this.layout.decimals + sensor];
  }

  value(sensor, sample) {
    return fromCount(this.counts("values", sensor)[sample], this.decimals(sensor));
  }

  curve(kind, sensor) {
    if (this.layout[kind] === null) return Array(this.nTimes).fill(NaN);
    return Array.from(this.counts(kind, sensor), (count) => fromCount(count, this.decimals(sensor)));
  }
}
