"""Moves traces along the hyperbolas of the water's velocity, and fills gaps along them.

The seabed reflection and its multiples are the steepest and strongest events of a marine record.
They lie on t² = t₀² + x²/c², with t counted from the wavelet's peak, the `origin`.
"""

import numba
import numpy as np

from upwave.physics.arrays import Array, Indices, Real
from upwave.physics.gather import Gather

_TAPS, _PHASES = 16, 512
_NEIGHBOURS = 8


def _sinc_table() -> Real:
    lags = np.arange(_TAPS) - (_TAPS // 2 - 1) - np.arange(_PHASES + 1)[:, None] / _PHASES
    window = np.i0(5.0 * np.sqrt(1 - (2 * lags / _TAPS) ** 2)) / np.i0(5.0)
    taps = np.sinc(lags) * window
    return (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32)


_SINC = _sinc_table()


def moved(traces: Real, dt: float, first: float, squares: Real) -> Real:
    """Each trace read at the times √(t² + square), where `first` is the first sample's t.

    A square of (x² - y²)/c² takes a trace from the offset x to the offset y. Samples with t < 0,
    or with no time to come from, are zero.
    """
    traces = np.ascontiguousarray(traces, np.float32)
    return _along_hyperbolas(traces, first / dt, np.asarray(squares, float) / dt**2, _SINC)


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
def _along_hyperbolas(traces: Real, first: float, squares: Real, table: Real) -> Real:
    count, samples = traces.shape
    result = np.zeros((count, samples), np.float32)
    padded = np.zeros(samples + _TAPS, np.float32)
    places = np.empty(samples, np.int32)
    for trace in range(count):
        for n in range(samples):
            padded[n + _TAPS // 2 - 1] = traces[trace, n]
            square = (first + n) ** 2 + squares[trace]
            place = min(np.sqrt(max(square, 0.0)) - first, samples)
            places[n] = int(place * _PHASES + 0.5) if square >= 0 and first + n >= 0 else -1
        for n in range(samples):
            if 0 <= places[n] <= (samples - 1) * _PHASES:
                sample, phase = np.uint32(places[n] // _PHASES), np.uint32(places[n] % _PHASES)
                total = np.float32(0)
                for tap in range(_TAPS):
                    total += table[phase, tap] * padded[sample + np.uint32(tap)]
                result[trace, n] = total
    return result
