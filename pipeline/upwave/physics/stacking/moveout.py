"""Normal moveout and stacking: t² = t₀² + x² / v(t₀)², with times from the wavelet's peak."""

from dataclasses import dataclass

import numba
import numpy as np

from upwave.physics.core.arrays import Indices, Real
from upwave.physics.core.gather import Gather
from upwave.physics.interpolation.sinc import WEIGHTS, add_samples, tick_of, with_margins

# The stretch t / t₀ at which a stack's mute is complete.
STACK_STRETCH = 1.3
# The share of the allowed stretch, t / t₀ - 1, over which the mute sets in.
_TAPER = 0.5


@dataclass(eq=False)
class Stack:
    """Sums of flattened traces, by midpoint.

    Parameters
    ----------
    velocities : ndarray
        Stacking velocities in m/s, as [midpoint, time].
    dt, start : float
        The sample interval, and the time of the first sample from the shot, in seconds.
    origin : float
        The time of the wavelet's peak in seconds, from which moveout counts.
    stretch : float
        The greatest t / t₀ that is kept.
    """

    velocities: Real
    dt: float
    start: float
    origin: float
    stretch: float = STACK_STRETCH

    def __post_init__(self) -> None:
        self._slowness = np.ascontiguousarray(1 / (self.velocities * self.dt), np.float32)
        self.sums, self._weights = np.zeros((2, *self.velocities.shape), np.float32)
        self.fold = np.zeros(len(self.sums), int)

    def add(self, traces: Real, offsets: Real, midpoints: Indices) -> None:
        """Add `traces[trace, time]`, each with its offset in metres and its midpoint's index."""
        first, padded = (self.start - self.origin) / self.dt, with_margins(traces)
        places = offsets.astype(float), midpoints.astype(np.int64)
        _add(
            self.sums, self._weights, padded, *places, self._slowness, first, self.stretch, WEIGHTS
        )
        self.fold += np.bincount(midpoints, minlength=len(self.fold))

    @property
    def traces(self) -> Real:
        """[midpoint, time]: the mean of what the mute leaves. It fades with the last trace."""
        return self.sums / np.maximum(self._weights, 1)


def flattened(gather: Gather, velocities: Real, origin: float, stretch: float) -> Gather:
    """The gather after normal moveout at `velocities[time]`, muted beyond a `stretch` t / t₀."""
    each = np.broadcast_to(velocities, gather.traces.shape)
    stack = Stack(each, gather.dt, gather.start, origin, stretch)
    stack.add(gather.traces, gather.offsets, np.arange(len(each)))
    return gather.with_traces(stack.sums)


@numba.njit(cache=True, nogil=True, fastmath=True)
def _add(
    sums: Real,
    weights: Real,
    padded: Real,
    offsets: Real,
    midpoints: Indices,
    slowness: Real,
    first: float,
    stretch: float,
    taps: Real,
) -> None:
    """Times are in samples, and `first` is that of the first one."""
    count = sums.shape[1]
    ticks = np.empty(count, np.uint32)
    kept, read = np.empty(count, np.float32), np.empty(count, np.float32)
    for trace in range(len(offsets)):
        at = midpoints[trace]
        for n in range(count):
            vertical = max(first + n, 1e-3)
            slanted = np.sqrt(vertical**2 + (offsets[trace] * slowness[at, n]) ** 2)
            ticks[n] = tick_of(slanted - first, count)
            room = (stretch - slanted / vertical) / (_TAPER * (stretch - 1))
            kept[n] = min(max(room, 0.0), 1.0) * (slanted - first < count - 0.5)
        begin = np.argmax(kept > 0)
        read[:] = 0
        add_samples(read[begin:], np.float32(1), padded[trace], ticks[begin:], taps)
        for n in range(begin, count):
            sums[at, n] += kept[n] * read[n]
            weights[at, n] += kept[n]
