// Turns an image's codes into a canvas with one pixel for each sample.

/** A pixel for each code, blended from the colours in `stops`. */
const paletteOf = remembered((stops) => {
  const colours = stops.split(",").map((hex) => [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16)));
  const bytes = new Uint8ClampedArray(4 * 256);
  for (let code = 0; code < BLANK; code++) {
    const place = (code / (2 * LEVELS)) * (colours.length - 1);
    const [low, high] = [colours[Math.floor(place)], colours[Math.ceil(place)]];
    bytes.set([...low.map((part, n) => part + (place % 1) * (high[n] - part)), 255], 4 * code);
  }
  return new Uint32Array(bytes.buffer);
});

function painted(scene, { width, height, codes, values }, gains) {
  const pixels = new ImageData(width, height);
  const [words, palette] = [new Uint32Array(pixels.data.buffer), paletteOf(scene.colours.join())];
  for (let cell = 0; cell < codes.length; cell++) {
    const code = codes[cell];
    words[cell] = palette[gains ? Math.round(LEVELS * (1 + clamp(values[code] * gains[cell], -1, 1))) : code];
  }
  const canvas = element("canvas", { width, height });
  canvas.getContext("2d").putImageData(pixels, 0, 0);
  return canvas;
}

/** The value at a point, in shares of the axes, without any gain; undefined if there is none. */
function valueAt(scene, image, point) {
  const cell = (axis, count) => Math.floor(count * shareOf({ first: image[axis][0], last: image[axis][1] }, point[axis]));
  const row = cell("y", image.height);
  const code = image.codes[row * image.width + Math.min(cell("x", image.width), image.width - 1)];
  if (code === undefined || code === BLANK) return undefined;
  if (image.values) return image.values[code] / storedGain(scene, image, timesOf(scene, image)[row]);
  return scene.limits[0] + (code / (2 * LEVELS)) * (scene.limits[1] - scene.limits[0]);
}
