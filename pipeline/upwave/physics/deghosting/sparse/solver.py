"""Inverts a ghost operator for the field that is sparsest in local plane waves.

Each iteration takes a Wiener step towards the recorded samples, and then shrinks the field's
patch-wise f-k coefficients. In a notch, at a dead trace or beyond the cable's ends the first does
nothing, and the second fills in what the surroundings imply.
"""

from dataclasses import dataclass
from typing import Protocol

import numba
import numpy as np

from upwave.physics.core.arrays import Complex, Mask, Real
from upwave.physics.core.water_waves import sea_reflectivity
from upwave.physics.deghosting.sparse.padded_grid import Observed, PaddedGrid
from upwave.physics.transforms.local_fk import Patches

# The last threshold, in standard deviations of the noise.
_ABOVE_NOISE = 2.5
# The share of the iterations in which well-predicted traces count as data.
_GUESSING_SHARE = 0.5
# The weight of each neighbouring frequency in a power, which bridges the notches.
_NEIGHBOUR_SHARE = 0.2
# The share of a patch's peak power that counts in the next, for the first threshold.
_FIRST_LEAK = 0.86
# The same for the last threshold.
_LAST_LEAK = 0.6
# Shares of the upgoing power in a notch: what windowing alone leaves, and what counts in full.
MISMATCHES = (0.03, 0.07)
# The most by which the sea's reflectivity is lowered to match a notch.
_MOST_LOSS = 0.65
# Cycles a period below which a source's power only falls: 7 Hz for air guns.
_FALLING_BELOW = 0.17


@dataclass(frozen=True)
class Schedule:
    """The threshold falls from `first` to `least` of the local peak, or else to the noise.

    It takes `falling` of the iterations to get there. `momentum` is the share of each step that is
    carried into the next. With too much, the field still swings about its goal at the end.
    """

    iterations: int
    falling: int
    first: float
    least: float
    momentum: float


@dataclass(frozen=True)
class Sea:
    """A sea of roughness `sigma`, whose ghost leaves notches no deeper than the data have them.

    Waves, and depths that are not quite known, leave a share `mismatch` of the upgoing power in
    the first `notch`. An inversion for a perfect notch could explain that only by ringing.
    """

    sigma: float | None
    mismatch: float = 0.0
    notch: float = 1.0

    def reflectivity(self, omega: Complex) -> Complex:
        r = sea_reflectivity(omega, self.sigma)
        # The measure misses the mismatch beside the notch, hence the factor of 1.5.
        loss = min(np.sqrt(1.5 * self.mismatch), _MOST_LOSS)
        loss *= np.interp(self.mismatch, MISMATCHES, [0, 1])
        at_notch = float(sea_reflectivity(np.array(2 * np.pi * self.notch), self.sigma))
        if at_notch > 1 - loss:
            rise = (omega.real / (2 * np.pi * self.notch)) ** 8
            r = r * (1 - (1 - (1 - loss) / at_notch) * 1.25 * rise / (rise + 0.25))
        return r.astype(np.complex64)


class Ghost(Protocol):
    """A ghost operator between fields on a padded grid."""

    def record(self, field: Real) -> Real:
        """The upgoing `field` with its ghost."""

    def step(self, residual: Real) -> Real:
        """An approximate inverse that overshoots by less than a third."""

    def solve(self, data: Real, remainder: bool) -> Real:
        """A damped inverse, to start from or, with a gain of 1 at most, for the `remainder`."""


def invert(
    ghost: Ghost,
    grid: PaddedGrid,
    observed: Observed,
    noise: Real,
    schedule: Schedule,
    start: Real | None = None,
) -> Real:
    """The upgoing field that explains the known traces to within their `noise`.

    Good guesses count as data while the threshold is high, so that a weak aliased event comes
    back with its true dip. What the sparse field leaves unexplained is deghosted with a bounded
    gain and added, which keeps the events that lie below the noise. A `start` is a field
    found by other means.
    """
    data, known, guessed = observed
    patches = grid.patches
    trial = ghost.solve(data, remainder=False) if start is None else start
    peaks = _peaks(patches, trial) + np.float32(1e-20)
    last = _ABOVE_NOISE**2 * noise + schedule.least**2 * _spread(peaks, _LAST_LEAK)
    threshold = np.maximum(schedule.first**2 * _spread(peaks, _FIRST_LEAK), last)
    fall = (last / threshold) ** (1 / schedule.falling)
    counted, samples = known | guessed, grid.samples
    field = ahead = patches.changed(trial, _shrunk, threshold)
    for iteration in range(schedule.iterations - 1):
        if iteration < schedule.falling:
            threshold *= fall
        if iteration == round(_GUESSING_SHARE * schedule.iterations):
            counted = known
        trial = ghost.step(_misfit(ghost.record(ahead), data, counted, samples))
        trial += ahead
        field, before = patches.changed(trial, _shrunk, threshold), field
        ahead = field - before
        ahead *= schedule.momentum
        ahead += field
    field += ghost.solve(_misfit(ghost.record(field), data, counted, samples), remainder=True)
    return _without_drift(grid, field, observed)


def _misfit(modelled: Real, data: Real, counted: Mask, samples: int) -> Real:
    """What `modelled` lacks in the first `samples` of the `counted` traces, in its place."""
    np.subtract(data, modelled, out=modelled)
    modelled[~counted] = modelled[..., samples:] = 0
    return modelled


def _without_drift(grid: PaddedGrid, field: Real, observed: Observed) -> Real:
    """Do not lift swell and drift: unlike a gun's power, theirs does not fall towards 0 Hz."""
    spectra = grid.spectra(field)
    low = slice(int(np.searchsorted(grid.axis.frequencies, _FALLING_BELOW / grid.period)), None, -1)
    found, recorded = (
        (abs(x[..., low][observed.known]) ** 2).mean(axis=0) + np.float32(1e-30)
        for x in (spectra, grid.spectra(observed.data))
    )
    floor = np.median(recorded[-1 - len(recorded) // 5 :])
    signal = np.maximum(1 - 2 * floor / recorded, 0) ** 2
    allowed = np.maximum(np.minimum(2 * np.minimum.accumulate(found), signal * found), recorded)
    spectra[..., low] *= np.sqrt(np.minimum(allowed / found, 1))
    return grid.field(spectra)


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _shrunk(strip: Complex, threshold: Real) -> Complex:
    """An empirical Wiener filter, with each power smoothed over frequency to bridge the notches.

    It works in place on `strip[wavenumber, patch along t, frequency]`.
    """
    limits, size = threshold.ravel(), strip.shape[2]
    count = len(limits)
    # The first and the last frequency of a patch have only one neighbour.
    shares = np.full(count + 1, _NEIGHBOUR_SHARE, np.float32)
    shares[::size] = 0
    powers = np.zeros(count + 2, np.float32)
    for pairs in strip.reshape(len(strip), count).view(np.float32):
        for n in range(count):
            powers[n + 1] = pairs[2 * n] * pairs[2 * n] + pairs[2 * n + 1] * pairs[2 * n + 1]
        for n in range(count):
            own = powers[n + 1]
            power = own + shares[n] * (powers[n] - own) + shares[n + 1] * (powers[n + 2] - own)
            gain = max(power - limits[n], np.float32(0)) / max(power, limits[n])
            pairs[2 * n] *= gain
            pairs[2 * n + 1] *= gain
    return strip


def _peaks(patches: Patches, field: Real) -> Real:
    """The greatest power in each patch."""
    if field.ndim > 2:
        return np.array([_peaks(patches, shot) for shot in field])
    return abs(patches.analysis(field)).max(axis=-3, keepdims=True).max(-1, keepdims=True) ** 2


def _spread(peaks: Real, leak: float) -> Real:
    """Each patch's peak, or what a stronger one nearby may leak into it."""
    for axis in (-4, -2):
        for step in (2**n for n in range((peaks.shape[axis] // 2).bit_length())):
            beside = np.maximum(np.roll(peaks, step, axis), np.roll(peaks, -step, axis))
            peaks = np.maximum(peaks, leak**step * beside)
    return peaks
