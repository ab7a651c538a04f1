"""Finds another vessel's shots in a lone gather, where no other shot shows what belongs there.

They come from far away, and so cross the whole cable as a straight wave train, at a dip that no
reflection has so late in the record. A diffraction has such dips too, but is curved if it is
near, and one pulse if it is far.
"""

import numpy as np
from scipy import fft, ndimage, signal

from upwave.physics.core.arrays import Real
from upwave.physics.core.gather import Gather
from upwave.physics.core.tapers import fade
from upwave.physics.direct_wave.water_bottom_pick import seabed_peak_time
from upwave.physics.noise.erratic import smoothed, squared
from upwave.physics.noise.windows import Windows

# The trial sines of the angle from the vertical.
_SINES = np.linspace(-1, 1, 81)
# The most by which a dipping earth changes the sine of a reflection's angle.
_DIP = 0.25
# Power over that at other times, which a wave train must have on most of the cable.
_STANDS_OUT = 1.5
# The same early in the record, where the earth's diffractions are still strong.
_STANDS_OUT_EARLY = 12.0
# How late that ends, in the times that sound takes to run along the cable.
_LATE = 2.0
# The bands in which it is sought, in multiples of the mean frequency.
_BANDS = ((0.0, 1.0), (1.0, 2.5))
# The share of the cable on which it may be fainter than that.
_FAINT_SHARE = 0.25
# The fewest patches on which a line can be told from a curve.
_FEWEST_PATCHES = 4
# Windows on either side that show what the earth alone gives.
_REACH = 5
# Mean periods that a diffraction with its ghosts may last. Another vessel's shot lasts longer.
_PULSE_PERIODS = 3.0


def straight_wave_trains(gather: Gather, windows: Windows) -> Real:
    """The wave trains, as [trace, time]. They are zero if there are none."""
    patches, velocity = windows.patches, gather.conditions.velocity
    waves = windows.local_waves(gather.traces)
    if len(waves) < _FEWEST_PATCHES:
        return np.zeros_like(gather.traces)
    hop = patches.samples * gather.dt
    along = gather.along[0] + gather.spacing * patches.traces * np.arange(len(waves))
    times = gather.start + hop * np.arange(waves.shape[2])
    power = smoothed(squared(waves))
    # What the earth gives at each dip changes slowly with time.
    usual = ndimage.median_filter(power, (1, 1, 2 * _REACH + 1, 1), mode="reflect")
    excess = power / (usual + 1e-4 * power.mean(axis=(1, 3), keepdims=True) + 1e-18)

    cycles = windows.frequencies * gather.spacing / velocity
    beams = _beams(_SINES[:, None] * cycles, 2 * patches.traces)
    flat = along[:, None] / (velocity * np.maximum(times, hop))
    steep = _SINES[:, None, None] * np.sign(flat)
    foreign = (steep > np.minimum(abs(flat), 1) + _DIP) | (steep < -_DIP)
    # Just below the seabed, its own diffractions are as strong and nearly as straight.
    seabed = seabed_peak_time(gather, 0.0)
    onset = np.hypot(seabed, along / velocity)[:, None]
    foreign &= (times > onset + seabed) | ((times < onset - 2 * hop) & (steep < 1 - _DIP))
    by_band = []
    for low, high in _BANDS:
        cycles_a_period = windows.frequencies * windows.period
        passed = beams * ((cycles_a_period >= low) & (cycles_a_period < high))
        ratios = np.einsum("skf,xktf->sxt", passed, np.sqrt(excess), optimize=True)
        # A strong reflection leaks into every dip.
        least = passed.sum(axis=(1, 2)).mean() + 1e-6
        by_band.append(ratios / np.maximum(np.median(ratios, axis=0), least))
    logs = np.where(foreign, 2 * np.log(np.max(by_band, axis=0) + 1e-6), np.nan)

    chosen = np.zeros(waves.shape, np.float32)
    for sine, beam, ratios, allowed in zip(_SINES, beams, logs, foreign, strict=True):
        lags = sine * (along - along[0]) / velocity
        starts = np.arange(times[0] - lags.max(), times[-1] - lags.min(), hop / 2)
        lines = starts + lags[:, None]
        values = [
            np.interp(t, times, x, np.nan, np.nan) for t, x in zip(lines, ratios, strict=True)
        ]
        inside = np.isfinite(values).sum(axis=0) >= max(_FEWEST_PATCHES, 0.5 * len(waves))
        if inside.any():
            scores = np.nanquantile(np.array(values)[:, inside], _FAINT_SHARE, axis=0)
            late = lines[:, inside].mean(axis=0) > _LATE * np.ptp(along) / velocity
            needed = np.log(np.where(late, _STANDS_OUT, _STANDS_OUT_EARLY))
            for line in lines[:, inside][:, scores > needed].T:
                near = fade(abs(times - line[:, None]) / hop - 1.5) * allowed
                chosen = np.maximum(chosen, near[:, None, :, None] * (beam[:, None] > 0.1))
    # Where an alias has the wavenumber of the reflections, it must stay.
    aliases = _beams(flat.clip(-1, 1)[..., None] * cycles, 2 * patches.traces).swapaxes(1, 2)
    clear = aliases < np.clip(1e-3 * excess, 1e-3, 0.3)
    share = chosen * np.clip(1 - 1 / (excess + 1e-6) ** 2, 0, 1) * clear
    trains = windows.from_local_waves(waves * share.astype(np.float32))
    return trains * _reverberates(trains, windows.period / gather.dt)


def _reverberates(trains: Real, period: float) -> bool:
    """Whether the strongest lasts longer than a pulse. The `period` is in samples."""
    if not trains.any():
        return False
    power = abs(signal.hilbert(trains / abs(trains).max())) ** 2
    apart = np.arange(power.shape[1]) - power.argmax(axis=1)[:, None]
    power *= abs(apart) < 2 * _PULSE_PERIODS * period
    sums, squares = power.sum(axis=1), np.square(power).sum(axis=1)
    lengths = sums**2 / (squares + 1e-30)
    return bool(np.average(lengths, weights=sums) > _PULSE_PERIODS * period)


def _beams(cycles: Real, size: int) -> Real:
    """[..., wavenumber, frequency]: 1 where waves have `cycles[..., frequency]` a trace."""
    apart = fft.fftfreq(size)[:, None] + cycles[..., None, :]
    return np.exp(-0.5 * (size * (apart - np.rint(apart))) ** 2)
