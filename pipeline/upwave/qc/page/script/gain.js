// Gain, mute and clip. They are the same for all the panels of a scene.

const AGC_PERIODS = 16; // The length of its window.
const MUTE_PERIODS = 4; // By which the mute follows its line, so that it covers the wavelet.
const FIRST_ARRIVALS = 1.25; // Until so many times the direct wave's, samples do not set the clip.
const MOST_CLIPPED = 300; // The clip is at least the peak over this, for a record with no noise.

function timesOf(scene, image) {
  const at = (row) => between(scene.y, ((row + 0.5) / image.height) * image.y[1]);
  return Float32Array.from({ length: image.height }, (_, row) => at(row));
}

/** What a row was multiplied by when it was stored. */
function storedGain(scene, image, time) {
  const interval = (scene.y.last - scene.y.first) / image.size[1];
  return Math.max(time, interval) ** scene.gain;
}

/** When a wave arrives on each trace, at `slowness` times the water's. */
function arrivals(scene, image, slowness) {
  const offsets = scene.offsets && slowness && arrayOf(scene.offsets);
  const at = (column) => (offsets[column * image.steps[0]] * slowness) / DATA.water;
  const time = (_, column) => (offsets ? at(column) + MUTE_PERIODS * DATA.period : -Infinity);
  return Float32Array.from({ length: image.width }, time);
}

function powerGain(scene, image, power) {
  const gains = new Float32Array(image.codes.length);
  timesOf(scene, image).forEach((time, row) => {
    const gain = storedGain(scene, image, time) ** (power / scene.gain - 1);
    gains.fill(gain, row * image.width, (row + 1) * image.width);
  });
  return gains;
}

/** One over the running RMS of the `images` together. */
function automaticGain(scene, images) {
  const { width, height, codes } = images[0];
  const reach = Math.ceil((AGC_PERIODS * DATA.period * height) / (scene.y.last - scene.y.first) / 2);
  const gains = new Float32Array(codes.length);
  const sums = new Float64Array(height + 1);
  for (let column = 0; column < width; column++) {
    for (let row = 0; row < height; row++) {
      sums[row + 1] = sums[row];
      for (const image of images) sums[row + 1] += image.values[image.codes[row * width + column]] ** 2;
    }
    const floor = (1e-6 * sums[height]) / height;
    for (let row = 0; row < height; row++) {
      const [first, stop] = [Math.max(0, row - reach), Math.min(height, row + reach + 1)];
      const power = (sums[stop] - sums[first]) / (stop - first) + floor;
      gains[row * width + column] = power ? power ** -0.5 : 0;
    }
  }
  return gains;
}

/** From the deeper two thirds of the record, so that the first arrivals have no say. */
function usualClip(scene, images, gains) {
  const { width, height } = images[0];
  const [times, early] = [timesOf(scene, images[0]), arrivals(scene, images[0], FIRST_ARRIVALS)];
  const [all, deep] = [[], []];
  const step = 1 + 2 * Math.floor(gains.length / 20000);
  for (const { codes, values } of images) {
    for (let cell = 0; cell < codes.length; cell += step) {
      const [row, size] = [Math.floor(cell / width), Math.abs(values[codes[cell]] * gains[cell])];
      if (size) all.push(size);
      if (size && 3 * row > height && times[row] > early[cell % width]) deep.push(size);
    }
  }
  const quantile = (sizes, share) => Float32Array.from(sizes).sort()[Math.floor(share * (sizes.length - 1))];
  const usual = 1.3 * quantile(10 * deep.length > all.length ? deep : all, 0.98);
  return Math.max(usual, quantile(all, 1) / MOST_CLIPPED) || 1;
}

/** For each cell, what takes its value to ±1 at the clip. The first two panels set the scale. */
function gainsOf(scene, display) {
  const images = scene.images.slice(0, 2).map(imageOf);
  const [image] = images;
  const gains =
    display.gain === "agc" ? automaticGain(scene, images) : powerGain(scene, image, Number(display.gain));
  const scale = 10 ** (-display.clip / 20) / usualClip(scene, images, gains);
  const muted = arrivals(scene, image, display.mute);
  timesOf(scene, image).forEach((time, row) => {
    for (let column = 0; column < image.width; column++) {
      gains[row * image.width + column] *= time < muted[column] ? 0 : scale;
    }
  });
  return gains;
}
