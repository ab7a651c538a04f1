"""Fits the direct wave where the seabed's reflection and the guided waves arrive with it.

At each frequency, the traces are the signature times a unit source's direct wave, plus the waves of
mirror images below the seabed. The images' covariance weights a generalised least-squares fit, and
the seabed's depth is the one under which the traces are likeliest.
"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from upwave.physics.core.arrays import Complex, Real, unit_scale
from upwave.physics.core.frequency_axis import FrequencyAxis
from upwave.physics.core.gather import Gather
from upwave.physics.core.tapers import fade
from upwave.physics.core.wavelet import Wavelet
from upwave.physics.direct_wave.removal import response
from upwave.physics.transforms.image_sources import AHEAD, Covariance, Images, Window

# Periods of each trace that are fitted.
_FITTED = 110.0
# The top of the fitted band, in cycles a period.
_TOP = 3.0
# The frequencies at which the seabed is sought, in cycles a period.
_SOUGHT = (0.2, 1.2)
# How many they are.
_SOUGHT_BINS = 14
# The trial paths to the seabed and back, in wavelengths.
_SEABEDS = np.geomspace(0.7, 16.0, 22)
# The fall in the log likelihood, for each trace and frequency, that a deeper seabed may cost.
_AS_LIKELY = 0.06
# Periods by which the signature has died away.
_DURATION = 45.0
# Periods by which it may begin early.
_LEAD = 3.0
# The share of its energy, ahead of the shot, that is no more than error.
_FAINT_LEAD = 1e-4
# The likely error of a signature that later steps may rely on. The true one is up to twice that.
_SURE = 0.05
# The least path to the seabed and back, in near offsets, for which that error can be believed.
_LEAST_PATH = 0.75


@dataclass(frozen=True, eq=False)
class ShallowSignature:
    """The `wavelet`, its likely error as a share of the direct wave, and the water's depth."""

    wavelet: Wavelet
    doubt: float
    depth: float
    near_offset: float

    @property
    def is_sure(self) -> bool:
        """In water far shallower than the near offset, the echoes look like more direct wave."""
        return self.doubt <= _SURE and 2 * self.depth >= _LEAST_PATH * self.near_offset

    @property
    def cause_of_doubt(self) -> str:
        if self.doubt > _SURE:
            return f"the fit errs by about {self.doubt:.0%}"
        return f"the first reflections come from no deeper than {self.depth:.3g} m"


def seabed_path(near: Gather) -> float:
    """The likeliest two-way path to the seabed in metres, up to 16 wavelengths."""
    window = _window(near)
    axis, spectra = window.axis, window.forward(near) / unit_scale(near.traces)
    bins = np.searchsorted(axis.frequencies * near.period, np.linspace(*_SOUGHT, _SOUGHT_BINS))
    bins = np.unique(bins.clip(1, axis.bins - 1))
    few = _Some(**asdict(axis) | {"bins": len(bins)}, chosen=tuple(bins))
    least = 1.5 * (near.source[2] + near.receivers[:, 2].max())
    trials = np.unique(np.maximum(_SEABEDS * near.wavelength, least))
    direct, costs = _direct(near, few), np.zeros(len(trials))
    for index, path in enumerate(trials):
        covariance = _covariance(near, few, path)
        parts, free = map(covariance.parts, (spectra[:, bins], direct))
        costs[index] = covariance.weights(parts, free)[1]
    # The likelihood changes little above the seabed, and collapses below it.
    return float(trials[costs <= costs.min() + _AS_LIKELY * len(bins) * len(near.live)][-1])


@dataclass(frozen=True)
class _Some(FrequencyAxis):
    """The `chosen` bins of an axis."""

    chosen: tuple[int, ...] = ()

    @cached_property
    def frequencies(self) -> Real:
        return np.array(self.chosen) / (self.padded * self.dt)


def fit_shallow_signature(shots: Sequence[Gather], paths: Sequence[float]) -> ShallowSignature:
    """The median signature of some shots' live near traces, over seabeds at those `paths`."""
    like, window = shots[0], _window(shots[0])
    fits = [_spectrum(near, window, x) for near, x in zip(shots, paths, strict=True)]
    spectra, variances = (np.array(part) for part in zip(*fits, strict=True))
    spectrum = np.median(spectra.real, axis=0) + 1j * np.median(spectra.imag, axis=0)
    variance, power = np.median(variances, axis=0), abs(spectrum) ** 2
    heard = np.sum(abs(_direct(like, window.axis)) ** 2, axis=0)
    doubt = float(np.sqrt(heard @ variance / (heard @ power + 1e-300)))
    noise, strength = abs(ndimage.uniform_filter1d([variance, power], 5))
    spectrum *= 1 - np.minimum(noise / (strength + 1e-300), 1) ** 2
    times, lead = window.times, max(_LEAD * like.period, like.conditions.precursor)
    duration = min(_DURATION * like.period, 0.8 * times[-1])
    gate = fade(3 * times / duration - 2) * fade(-2 * times / lead - 1)
    samples = window.axis.inverse(spectrum, gate)
    if np.square(samples[times < -like.dt / 2]).sum() <= _FAINT_LEAD * np.square(samples).sum():
        gate[times < -like.dt / 2] = 0
    start = like.dt * round(times[gate > 0][0] / like.dt)
    wavelet = Wavelet(samples[gate > 0], like.dt, start)
    return ShallowSignature(wavelet, doubt, float(np.median(paths)) / 2, float(like.offsets.min()))


def _spectrum(near: Gather, window: Window, seabed: float) -> tuple[Complex, Real]:
    """One shot's signature, and its variance."""
    scale = unit_scale(near.traces)
    covariance = _covariance(near, window.axis, seabed)
    parts, direct = map(
        covariance.parts, (window.forward(near) / scale, _direct(near, window.axis))
    )
    weights = covariance.weights(parts, direct)[0]
    own = np.sum(weights * abs(direct) ** 2, axis=1) + 1e-300
    spectrum = np.sum(weights * direct.conj() * parts, axis=1) / own
    misfit = np.mean(weights * abs(parts - spectrum[:, None] * direct) ** 2, axis=1)
    return scale * spectrum, scale**2 * misfit / own


def _window(near: Gather) -> Window:
    """It ends within the record on every trace, since a cut would pass for a direct wave."""
    recorded = near.times[-1] - near.offsets.max() / near.conditions.velocity
    seconds = np.clip(recorded / (1 - AHEAD), _FITTED / 8 * near.period, _FITTED * near.period)
    return Window.fitting(float(seconds), near.dt, _TOP / near.period)


def _direct(near: Gather, axis: FrequencyAxis) -> Complex:
    return response(near, axis, near.offsets / near.conditions.velocity, "pressure")


def _covariance(near: Gather, axis: FrequencyAxis, seabed: float) -> Covariance:
    water = near.conditions
    images = Images(axis, near.offsets, seabed, water.velocity, water.source)
    return Covariance.of(images.ghosted(near.source[2], near.receivers[:, 2], (True, True)))
