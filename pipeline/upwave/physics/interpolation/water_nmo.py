"""Moves traces along the hyperbolas of the water's velocity, and fills gaps along them.

The seabed reflection and its multiples are the steepest and strongest events of a marine record.
They lie on t² = t₀² + x²/c², with t counted from the wavelet's peak, the `origin`.
"""

import numba
import numpy as np

from upwave.physics.core.arrays import Array, Indices, Real
from upwave.physics.core.gather import Gather
from upwave.physics.interpolation.sinc import MARGIN, WEIGHTS, add_samples, tick_of, with_margins

_NEIGHBOURS = 8


def moved(traces: Real, dt: float, first: float, squares: Real) -> Real:
    """Each trace read at the times √(t² + square), where `first` is the first sample's t.

    A square of (x² - y²)/c² takes a trace from the offset x to the offset y. Samples with t < 0,
    or with no time to come from, are zero.
    """
    changes = np.asarray(squares, float) / dt**2
    return _along_hyperbolas(with_margins(traces), first / dt, changes, WEIGHTS)


def filled(gather: Gather, origin: float = 0.0) -> Real:
    """The traces, with those that are not live interpolated from their neighbours."""
    if gather.live.all() or not gather.live.any():
        return gather.traces
    traces = gather.traces.copy()
    for row in np.flatnonzero(~gather.live):
        traces[row] = interpolated(gather, int(row), origin)
    return traces


def interpolated(gather: Gather, row: int, origin: float = 0.0) -> Real:
    """What the nearest live traces say that the trace in `row` holds."""
    live = np.flatnonzero(gather.live)
    near = live[np.argsort(abs(live - row), kind="stable")[:_NEIGHBOURS]]
    squares = (gather.offsets / gather.conditions.velocity) ** 2
    first = gather.start - origin
    flat = moved(gather.traces[near], gather.dt, first, squares[near] - squares[row])
    return smooth_weights(near - row).astype(np.float32) @ flat


def smooth_weights(lags: Real | Indices) -> Real:
    """The weights that best give a smooth function at lag 0 from its values at `lags`.

    This is ordinary kriging, for a function that is correlated over about three lags.
    """
    count = len(lags)
    system = np.ones((count + 1, count + 1))
    system[:count, :count] = _correlation(lags[:, None] - lags) + 1e-3 * np.eye(count)
    system[count, count] = 0
    return np.linalg.solve(system, np.append(_correlation(lags), 1))[:count]


def _correlation(lags: Array) -> Real:
    return 1 / (1 + (lags / 3) ** 2)


@numba.njit(cache=True, nogil=True, fastmath=True)
def _along_hyperbolas(padded: Real, first: float, squares: Real, weights: Real) -> Real:
    samples = padded.shape[1] - 2 * MARGIN
    result, ticks = np.zeros((len(padded), samples), np.float32), np.empty(samples, np.uint32)
    for trace in range(len(padded)):
        change = squares[trace]
        for n in range(samples):
            square = (first + n) ** 2 + change
            place = np.sqrt(max(square, 0.0)) - first
            known = (square >= 0) & (first + n >= 0) & (place > -2e-3) & (place < samples - 0.999)
            ticks[n] = tick_of(place if known else -MARGIN, samples)
        add_samples(result[trace], np.float32(1), padded[trace], ticks, weights)
    return result
