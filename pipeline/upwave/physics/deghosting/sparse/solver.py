"""Inverts a ghost operator for the field that is sparsest in local plane waves.

Each iteration takes a Wiener step towards the recorded samples, and then shrinks the field's
patch-wise f-k coefficients. In a notch, at a dead trace or beyond the cable's ends the first does
nothing, and the second fills in what the surroundings imply.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from upwave.physics.core.arrays import Complex, Real
from upwave.physics.core.water_waves import sea_reflectivity
from upwave.physics.deghosting.sparse.padded_grid import Observed, PaddedGrid
from upwave.physics.transforms.local_fk import Patches

# The share of each step that is carried into the next, to speed up convergence.
_MOMENTUM = 0.8
# The last threshold, in standard deviations of the noise.
_ABOVE_NOISE = 2.5
# The share of the iterations over which the threshold falls.
_FALLING_SHARE = 0.7
# The share of the iterations in which well-predicted traces count as data.
_GUESSING_SHARE = 0.5
# The weight of each neighbouring frequency in a power, which bridges the notches.
_NEIGHBOUR_SHARE = 0.2
# The share of a patch's peak power that counts in the next, for the first threshold.
_FIRST_LEAK = 0.8
# The same for the last threshold.
_LAST_LEAK = 0.6
# Shares of the upgoing power in a notch: what windowing alone leaves, and what counts in full.
MISMATCHES = (0.03, 0.07)
# The most by which the sea's reflectivity is lowered to match a notch.
_MOST_LOSS = 0.65
# Cycles a period below which a source's power only falls: 7 Hz for air guns.
_FALLING_BELOW = 0.17
# The damping for what the sparse field leaves unexplained. It keeps the gain under 0.8.
REMAINDER_DAMPING = 0.4


@dataclass(frozen=True)
class Schedule:
    """The threshold falls from `first` to `least` of the local peak, or else to the noise."""

    iterations: int
    first: float
    least: float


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
        """An approximate inverse that does not overshoot."""

    def solve(self, data: Real, remainder: bool) -> Real:
        """A damped inverse, to start from or, by `REMAINDER_DAMPING`, for the `remainder`."""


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
    falling = max(1, round(_FALLING_SHARE * schedule.iterations))
    fall = (last / threshold) ** (1 / falling)
    weight = (known | guessed)[..., None] & grid.recorded
    field = ahead = _shrunk(patches, trial, threshold)
    for iteration in range(schedule.iterations - 1):
        if iteration < falling:
            threshold *= fall
        if iteration == round(_GUESSING_SHARE * schedule.iterations):
            weight = known[..., None] & grid.recorded
        trial = ahead + ghost.step(weight * (data - ghost.record(ahead)))
        field, before = _shrunk(patches, trial, threshold), field
        ahead = field + _MOMENTUM * (field - before)
    field = field + ghost.solve(weight * (data - ghost.record(field)), remainder=True)
    return _without_drift(grid, field, observed)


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


def _shrunk(patches: Patches, field: Real, threshold: Real) -> Real:
    """An empirical Wiener filter, with each power smoothed over frequency to bridge the notches."""
    if field.ndim > 2:
        return np.array([_shrunk(patches, *shot) for shot in zip(field, threshold, strict=True)])
    coefficients = patches.analysis(field)
    size = patches.samples
    smoothing = _NEIGHBOUR_SHARE * (np.eye(size, k=1) + np.eye(size, k=-1))
    smoothing += np.diag(1 - smoothing.sum(axis=0))
    squares = np.square(coefficients.view(np.float32)).reshape(-1, 2 * size)
    power = squares @ np.repeat(smoothing, 2, axis=0).astype(np.float32)
    power = np.maximum(power.reshape(coefficients.shape), threshold)
    coefficients *= 1 - threshold / power
    return patches.synthesis(coefficients)


def _peaks(patches: Patches, field: Real) -> Real:
    """The greatest power in each patch."""
    if field.ndim > 2:
        return np.array([_peaks(patches, shot) for shot in field])
    return abs(patches.analysis(field)).max(axis=(-3, -1), keepdims=True) ** 2


def _spread(peaks: Real, leak: float) -> Real:
    """Each patch's peak, or what a stronger one nearby may leak into it."""
    for axis in (-4, -2):
        for _ in range(peaks.shape[axis] // 2):
            beside = np.maximum(np.roll(peaks, 1, axis), np.roll(peaks, -1, axis))
            peaks = np.maximum(peaks, leak * beside)
    return peaks
