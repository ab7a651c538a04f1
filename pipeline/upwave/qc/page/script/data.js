// The report's data, as packing.py wrote them. Arrays are decoded when they are first needed.

const DATA = JSON.parse(document.getElementById("data").textContent);
const LEVELS = 127; // Codes on either side of zero.
const BLANK = 255; // The code of a cell with no value.

function remembered(make) {
  const made = new Map();
  return (key) => made.get(key) ?? made.set(key, make(key)).get(key);
}

function bytesOf(text) {
  const letters = atob(text);
  const bytes = new Uint8Array(letters.length);
  for (let n = 0; n < bytes.length; n++) bytes[n] = letters.charCodeAt(n);
  return bytes;
}

const arrayOf = remembered((key) => {
  const Kind = key.startsWith("8") ? Float64Array : Float32Array;
  return new Kind(bytesOf(DATA.arrays[key]).buffer);
});

/** `codes` are rows of `width`. For traces, `values` has what each code stands for. */
const imageOf = remembered((key) => {
  const { size, steps, codes, knee, span } = DATA.images[key];
  const [width, height] = size.map((count, axis) => Math.ceil(count / steps[axis]));
  const decoded = (_, code) => knee * Math.sinh(span * (code / LEVELS - 1));
  const values = knee && Float32Array.from({ length: 256 }, decoded);
  // A thinned picture keeps every so many traces where they were, and averages its samples.
  const left = (1 - steps[0]) / 2 / size[0];
  const x = [left, left + (width * steps[0]) / size[0]];
  const y = [0, (height * steps[1]) / size[1]];
  return { width, height, size, steps, codes: bytesOf(codes), values, x, y };
});

const between = (axis, share) => axis.first + share * (axis.last - axis.first);
const shareOf = (axis, value) => (value - axis.first) / (axis.last - axis.first);
const clamp = (value, least, greatest) => Math.min(Math.max(value, least), greatest);

function element(tag, properties = {}, style = {}) {
  const made = Object.assign(document.createElement(tag), properties);
  Object.assign(made.style, style);
  return made;
}
