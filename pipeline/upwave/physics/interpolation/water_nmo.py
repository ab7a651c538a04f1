"""Moves traces along the hyperbolas of the water's velocity, and fills gaps along them.

The seabed reflection and its multiples are the steepest and strongest events of a marine record.
They lie on t² = t₀² + x²/c², with t counted from the wavelet's peak, the `origin`.
"""

import numba
import numpy as np

from upwave.physics.core.arrays import Indices, Real
from upwave.physics.core.gather import Gather
from upwave.physics.interpolation.kriging import NEIGHBOURS, gap_weights, interpolation_weights
from upwave.physics.interpolation.sinc import MARGIN, WEIGHTS, add_samples, tick_of, with_margins


def moved(traces: Real, dt: float, first: float, squares: Real) -> Real:
    """Each trace read at the times √(t² + square), where `first` is the first sample's t.

    A square of (x² - y²)/c² takes a trace from the offset x to the offset y. Samples with t < 0,
    or with no time to come from, are zero.
    """
    changes, direct = np.asarray(squares, float)[:, None] / dt**2, np.zeros(len(traces))
    return _stack(with_margins(traces), first / dt, changes, direct, *_each_alone(traces), WEIGHTS)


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
    near = live[np.argsort(abs(live - row), kind="stable")[:NEIGHBOURS]]
    squares = (gather.offsets / gather.conditions.velocity) ** 2
    first = gather.start - origin
    flat = moved(gather.traces[near], gather.dt, first, squares[near] - squares[row])
    return gap_weights(near - row).astype(np.float32) @ flat


def along_moveout(
    traces: Real, times: Real, known: Real, wanted: Real, interval: float, velocity: float
) -> Real:
    """Traces at the `wanted` offsets, each summed from its `known` neighbours along hyperbolas.

    The steepest events travel at the water's `velocity`, so following those undoes aliasing.
    """
    index, weights = interpolation_weights(known, wanted, interval)
    return _at_offsets(traces, times, known / velocity, wanted / velocity, index, weights)


def moved_out(traces: Real, times: Real, known: Real, wanted: Real, velocity: float) -> Real:
    """Each trace taken from its `known` offset to its `wanted` one.

    Unlike `moved`, this keeps the refractions ahead of the direct wave.
    """
    return _at_offsets(traces, times, known / velocity, wanted / velocity, *_each_alone(traces))


def _each_alone(traces: Real) -> tuple[Indices, Real]:
    return np.arange(len(traces))[:, None], np.ones((len(traces), 1), np.float32)


def _at_offsets(
    traces: Real, times: Real, known: Real, wanted: Real, index: Indices, weights: Real
) -> Real:
    """Offsets are given as the seconds that the direct wave takes to cross them."""
    dt, index = times[1] - times[0], np.ascontiguousarray(index, np.int64)
    direct = (wanted / dt) ** 2 + 1e-9
    changes = (known[index] / dt) ** 2 - direct[:, None]
    # A shift of under a thousandth of a sample is not worth interpolating.
    changes[abs(changes) < 2e-3 * abs(wanted[:, None] / dt) + 1e-6] = 0
    return _stack(with_margins(traces), times[0] / dt, changes, direct, index, weights, WEIGHTS)


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _stack(
    padded: Real,
    first: float,
    changes: Real,
    direct: Real,
    index: Indices,
    weights: Real,
    sincs: Real,
) -> Real:
    """Weighted sums of the traces `index[row]`, each read at √(t² + change). Times are in samples.

    Where `direct[row]`, the direct wave's t², is not 0, the hyperbolas give way ahead of it to
    lines through the origin. Otherwise a sample with no time to come from is zero.
    """
    samples = padded.shape[1] - 2 * MARGIN
    result, ticks = np.zeros((len(index), samples), np.float32), np.empty(samples, np.uint32)
    for row in range(len(index)):
        out, limit = result[row], direct[row]
        for j in range(index.shape[1]):
            weight, trace, change = weights[row, j], padded[index[row, j]], changes[row, j]
            if weight == 0:
                continue
            if limit == 0:
                for n in range(samples):
                    square = (first + n) ** 2 + change
                    place = np.sqrt(max(square, 0.0)) - first
                    inside = (place > -2e-3) & (place < samples - 0.999)
                    known = (square >= 0) & (first + n >= 0) & inside
                    ticks[n] = tick_of(place if known else -MARGIN, samples)
            elif change == 0:
                for n in range(samples):
                    out[n] += weight * trace[n + MARGIN]
                continue
            else:
                for n in range(samples):
                    t = max(first + n, 0.0)
                    place = np.sqrt(max(t * t + change * min(1.0, t * t / limit), 0.0)) + n - t
                    ticks[n] = tick_of(place, samples)
            add_samples(out, weight, trace, ticks, sincs)
    return result
