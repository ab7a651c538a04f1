"""Estimates swell and tug noise, other vessels' shots and spikes, so that they can be subtracted.

Each kind is sought where it is most compact, and so easiest to tell from the reflections:

1. Swell and spikes are on few traces of few shots: short-time spectra, along common offset.
2. Another vessel's shot has one dip, and is in few shots: local f-k spectra, along common offset.
3. On a lone shot, or a channel that is always noisy: the same, along the cable.
4. What shakes the whole cable is slower than sound in water: the f-k spectrum of each shot.

What the first two find is then parted from the signal under it, in both directions at once.
"""

import numpy as np
from scipy import fft, ndimage

from upwave.physics.core.arrays import Complex, Indices, Mask, Real, unit_scale
from upwave.physics.core.frequency_axis import FrequencyAxis, mean_period
from upwave.physics.core.gather import FEWEST_TRACES, Block, Gather, group_interval
from upwave.physics.core.tapers import fade
from upwave.physics.interpolation.fx_prediction import extended
from upwave.physics.interpolation.water_nmo import filled
from upwave.physics.noise.erratic import Neighbours, smoothed, squared
from upwave.physics.noise.interference import straight_wave_trains
from upwave.physics.noise.separation import separated
from upwave.physics.noise.windows import Windows

# Shots on either side that a shot is compared with. Four in a row may then be noisy.
REACH = 4
# The fewest shots among which a noisy one stands out.
FEWEST_SHOTS = 5
# Traces on either side that a trace is compared with: more than one burst of swell covers.
_CABLE_REACH = 16
# The share of the signal's power that noise must have somewhere. Shots differ by less.
_SIGNAL_SHARE = 1.0
# The same at frequencies that a cable samples coarsely.
_ALIASED_SHARE = 10.0
# The share that no focus of the earth's own waves has.
_BEYOND_DOUBT = 100.0
# Wavenumbers and frequencies of a window in which a wave must stand out, for that not to be chance.
_FEWEST_VALUES = 4
# The share of a trace's power that its neighbours must fail to predict. Sound never does so.
_UNPREDICTED = 0.3
# The share of the wavenumbers that sound may fill, at frequencies that are searched along a cable.
_OVERSAMPLED = 0.4
# Power over that of the median wavenumber, above which noise has a dip of its own.
_DIPPING = 8.0
# The share of the local power that slow waves must have. Uneven channels give them less.
_SLOW_SHARE = 0.1
# Their power over that of the ambient noise, which is left alone.
_ABOVE_AMBIENT = 30.0
# The share of the mean frequency down to which deghosting lifts the spectrum.
_LIFTED_BELOW = 0.2
# The windows in which the record's end shows.
_CUT_WINDOWS = 3
_TINY = np.float32(1e-18)


def estimate_noise(block: Block, period: float, own: slice = slice(None)) -> Real:
    """The noise in the shots `own` of a line, as [shot, channel, time]. It is mostly zero.

    `period` is the data's mean period in seconds, which sets the length of the windows.
    """
    if not block.traces.any():
        return np.zeros_like(block.traces[own])
    scale = np.float32(unit_scale(block.traces))
    windows, traces = Windows.fitting(block, period), block.traces / scale
    fired = np.flatnonzero(block.live.any(axis=1))
    if len(fired) >= FEWEST_SHOTS:
        places = _even_places(block.sources[fired, 0])
        line = np.zeros((places[-1] + 1, *traces.shape[1:]), np.float32)
        live = np.zeros(line.shape[:2], bool)
        line[places], live[places] = traces[fired], block.live[fired]
        low = _OVERSAMPLED * _aliased_from(block.gather(fired[0]))
        swell = _trace_noise(line, live, windows, low)
        vessel = _dipping_noise(line - swell, live, windows)
        if swell.any() or vessel.any():
            # Among noisy neighbours, a noisy trace did not stand out.
            swell += _trace_noise(line - swell - vessel, live, windows, low)
            traces[fired] -= separated(line, swell, vessel, live, windows)[places]
    for shot in np.intersect1d(fired, np.arange(len(block))[own]):
        gather = block.gather(shot).with_traces(traces[shot])
        if gather.live.sum() >= FEWEST_TRACES and gather.spacing:
            gather = gather.with_traces(gather.traces - _cable_noise(gather, windows))
            gather = gather.with_traces(gather.traces - _slow_noise(gather, windows))
            traces[shot] = gather.traces
            if len(fired) < FEWEST_SHOTS:
                traces[shot] -= straight_wave_trains(gather, windows) * gather.live[:, None]
    return block.traces[own] - scale * traces[own]


def _even_places(positions: Real) -> Indices:
    """Each shot's place on an even line, which has room for up to two missing shots in a row."""
    steps = abs(np.diff(positions))
    usual = np.quantile(steps[steps > 0], 0.5, method="lower") if steps.any() else 1.0
    return np.append(0, np.cumsum(np.rint(steps / usual).clip(1, 3))).astype(int)


def _dipping_noise(traces: Real, live: Mask, windows: Windows) -> Real:
    waves = windows.local_waves(traces)
    present = np.repeat(live.any(axis=1, keepdims=True), waves.shape[2], axis=1)
    fits, found = [], np.zeros((2, *waves.shape[:2], waves.shape[3]), bool)
    for patch in range(waves.shape[1]):
        shots = Neighbours(waves[:, patch], present, REACH)
        # Noise on a few traces has every dip, and would cost all the traces of its patch.
        spread = _DIPPING * np.median(shots.misfit[:, ::2], axis=1, keepdims=True)
        for share, marks in zip((_SIGNAL_SHARE, _BEYOND_DOUBT), found, strict=True):
            sure = shots.stands_out(np.maximum(spread, share * shots.usual_power))
            marks[:, patch] = sure.sum(axis=(1, 3)) >= _FEWEST_VALUES
        # The other dips in a noisy window hold signal, which may change quickly too.
        fits.append((shots.fit, _widened(shots.stands_out(spread), (1, 3, 3, 5))))
    # A focus of the earth's own waves is on a few patches. Another vessel's shot is on most.
    wide = found[0].any(axis=2).sum(axis=1) >= min(4, len(fits))
    suspect = _widened(found[0] & wide[:, None, None] | found[1], (1, 3, 3))
    for patch, (fit, dips) in enumerate(fits):
        waves[:, patch] = fit.noise(suspect[:, patch, None, :, None] & dips)
    return windows.from_local_waves(waves) * live[..., None]


def _trace_noise(traces: Real, live: Mask, windows: Windows, low: float) -> Real:
    spectra = windows.short_time(traces)
    # What is coherent along the cable is a wave, however it changes from shot to shot.
    along = Neighbours(spectra.swapaxes(0, 1), live.T, REACH).misfit.swapaxes(0, 1)
    shots = Neighbours(spectra, live, REACH)
    # At high frequencies, waves that cross are unpredictable along the cable too.
    shares = np.where(windows.frequencies < low, _SIGNAL_SHARE, _ALIASED_SHARE).astype(np.float32)
    sure = shots.stands_out(shares * shots.usual_power)
    sure &= along > _UNPREDICTED * np.maximum(shots.misfit, shots.usual_power)
    # An event that the record's end cuts off is unlike its neighbours too. Noise began earlier.
    sure[:, :, -_CUT_WINDOWS:] &= sure[:, :, -_CUT_WINDOWS - 1 :][:, :, :1].any(-1, keepdims=True)
    suspect = _widened(sure, (1, 3, 5, 5)) & _widened(along > 0.1 * shots.misfit, (1, 1, 3, 3))
    return windows.from_short_time(shots.fit.noise(suspect))


def _cable_noise(gather: Gather, windows: Windows) -> Real:
    spectra = windows.short_time(gather.traces)
    bins = np.searchsorted(windows.frequencies, _OVERSAMPLED * _aliased_from(gather))
    noise = np.zeros_like(spectra)
    if bins:
        traces = Neighbours(spectra[:, None, :, :bins], gather.live[:, None], _CABLE_REACH)
        sure = traces.stands_out(traces.usual_power)
        # Swell lasts. The direct wave on the nearest trace is as unlike its neighbours, but brief.
        sure &= ndimage.binary_opening(sure.any(axis=-1, keepdims=True), np.ones((1, 1, 5, 1)))
        noise[..., :bins] = traces.fit.noise(_widened(sure, (1, 1, 3, 3)))[:, 0]
    return windows.from_short_time(noise)


def _widened(marks: Mask, sizes: tuple[int, ...]) -> Mask:
    """Noise goes on, more faintly, beside where it is sure."""
    return np.asarray(ndimage.maximum_filter(marks, sizes, mode="constant"))


def _slow_noise(gather: Gather, windows: Windows) -> Real:
    count, top = len(gather.traces), _aliased_from(gather)
    axis = FrequencyAxis.fitting(len(gather.times), gather.dt, padding=2, band=top)
    size = fft.next_fast_len(count + 4 * _CABLE_REACH)
    waves = fft.fft(extended(axis.forward(filled(gather)), size, 2 * _CABLE_REACH), axis=0)
    beyond = 2 * abs(fft.fftfreq(size))[:, None] - axis.frequencies / top
    waves *= fade(2 - beyond / 0.06) * fade(4 * axis.frequencies / top - 2)
    slow: Complex = windows.short_time(axis.inverse(fft.ifft(waves, axis=0)[:count]))
    power, whole = smoothed(squared(slow)), smoothed(squared(windows.short_time(gather.traces)))
    ambient = np.median(whole[gather.live], axis=(0, 1)).min()
    # Such noise lasts through the record. What an event leaks into these wavenumbers does not.
    lasting, usual = (np.median(x, axis=1, keepdims=True) for x in (power, whole))
    least = np.maximum(_SLOW_SHARE * usual, _ABOVE_AMBIENT * ambient) + _TINY
    share = np.clip(lasting / least - 1, 0, 1) * np.minimum(4 * lasting / (power + _TINY), 1)
    return windows.from_short_time(slow * share) * gather.live[:, None]


def _aliased_from(gather: Gather) -> float:
    """The frequency at which sound along the cable has the Nyquist wavenumber."""
    return gather.conditions.velocity / (2 * group_interval(gather))


def lifted_noise(block: Block) -> float:
    """The noise's RMS over the signal's in some shots, as deghosting and a gain would show them."""
    period = mean_period(block.traces, block.dt)
    noise = estimate_noise(block, period)
    axis = FrequencyAxis.fitting(len(block.times), block.dt, padding=1)
    # Each of two ghosts falls with the frequency.
    lift = 1 / (1 + (axis.frequencies * period / _LIFTED_BELOW) ** 2)
    gain = block.times.clip(0) / unit_scale(block.traces)
    rest, kept = (
        np.linalg.norm(axis.forward(x, gain) * lift) for x in (noise, block.traces - noise)
    )
    return float(rest / kept) if kept else 0.0
