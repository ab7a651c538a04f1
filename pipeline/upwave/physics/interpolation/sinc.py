"""Reads a trace between its samples, with a windowed sinc.

Numba's cache does not follow a change here into `water_nmo`, so delete `__pycache__` after one.
"""

import numba
import numpy as np

from upwave.physics.core.arrays import Array, Real

# Samples that the sinc reaches over.
TAPS = 16
# Steps between two samples for which weights are tabulated.
PHASES = 512
# Zeros on either side of a trace, so that no read needs a bounds check.
MARGIN = TAPS + TAPS // 2


def _weights() -> Real:
    lags = np.arange(TAPS) - (TAPS // 2 - 1) - np.arange(PHASES)[:, None] / PHASES
    taps = np.sinc(lags) * np.i0(5.0 * np.sqrt(1 - (2 * lags / TAPS) ** 2))
    return (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32)


WEIGHTS = _weights()


def with_margins(traces: Real) -> Real:
    padded = np.zeros((len(traces), traces.shape[1] + 2 * MARGIN), np.float32)
    padded[:, MARGIN:-MARGIN] = traces
    return padded


@numba.njit(cache=True, nogil=True, fastmath=True, inline="always")
def tick_of(place: float, samples: int) -> np.uint32:
    """A place in samples as `add_samples` takes it. Well outside the trace, it reads zero."""
    place = min(max(place, -TAPS), samples + TAPS // 2)
    return np.uint32((place + MARGIN - TAPS // 2 + 1) * PHASES + 0.5)


@numba.njit(cache=True, nogil=True, fastmath=True)
def add_samples(out: Real, share: np.float32, padded: Real, ticks: Array, weights: Real) -> None:
    """Adds a `share` of a trace `with_margins`, read at the `ticks` with the `WEIGHTS`."""
    # A constant number of taps would be unrolled, and then not vectorised.
    flat, taps = weights.ravel(), weights.shape[1]
    for n in range(len(out)):
        first, row = np.uint64(ticks[n] // PHASES), np.uint64(ticks[n] % PHASES * taps)
        total = np.float32(0)
        for tap in range(taps):
            total += flat[row + np.uint64(tap)] * padded[first + np.uint64(tap)]
        out[n] += share * total
