// Ticks, and the keys to curves and colours.

const TICK_PIXELS = { x: 55, y: 40 }; // The least room for one.
const LETTER_PIXELS = 7;

function plainly(value, digits = 10) {
  const size = Math.abs(value);
  const rounded = Number(value.toPrecision(digits));
  return size && (size < 1e-4 || size >= 1e10) ? rounded.toExponential() : String(rounded);
}

/** The text for a value on an axis, which may count things that have numbers of their own. */
function nameOn(axis, value, digits) {
  if (!axis.names) return plainly(value, digits);
  const names = arrayOf(axis.names);
  return plainly(names[clamp(Math.round(value), 0, names.length - 1)]);
}

/** Round values in a `range` of shares of the axis: at most about `most`. */
function ticksOf(axis, range, most) {
  const [least, greatest] = range.map((share) => between(axis, share)).sort((a, b) => a - b);
  const rough = Math.max((greatest - least) / Math.max(most, 1.5), axis.names ? 1 : 0);
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((size) => size * decade >= rough);
  const ticks = [];
  for (let n = Math.ceil(least / step); n * step <= greatest; n++) ticks.push(n * step);
  return ticks;
}

/** Fills the `strip` beside a panel, which is `pixels` long. Returns the ticks' shares of it. */
function drawTicks(strip, which, axis, view, pixels) {
  const ticks = ticksOf(axis, view[which], pixels / TICK_PIXELS[which]).map((value) => ({
    text: nameOn(axis, value),
    share: view.inPanel(which, shareOf(axis, value)),
  }));
  // A label at an edge would run into the next panel's, or off the page.
  const fits = ({ text, share }) => Math.min(share, 1 - share) * pixels > LETTER_PIXELS * text.length / 2;
  const fitting = which === "y" ? ticks : ticks.filter(fits);
  const side = which === "x" ? "left" : "top";
  const label = ({ text, share }) => element("span", { textContent: text }, { [side]: `${100 * share}%` });
  strip.replaceChildren(...fitting.map(label));
  return ticks.map(({ share }) => share);
}

function keysOf(scene) {
  const key = (...parts) => {
    const made = element("span", { className: "key" });
    made.append(...parts);
    return made;
  };
  const swatch = ({ style, colour }) => element("i", { className: style }, { color: colour });
  const keys = scene.curves.filter(({ label }) => label).map((curve) => key(swatch(curve), curve.label));
  if (scene.unit) {
    const scale = element("i", { className: "scale" }, { background: `linear-gradient(90deg, ${scene.colours})` });
    keys.unshift(key(plainly(scene.limits[0]), scale, `${plainly(scene.limits[1])} ${scene.unit}`));
  }
  return keys.flatMap((each) => [each, " "]);
}
