"""Finds the quiet zone ahead of the first arrival, and mutes it."""

import numba
import numpy as np

from upwave.physics.arrays import Real
from upwave.physics.ghost_filter import T

RAMP = 0.024
_BLOCK = 0.016
_CONTRAST = 30.0


def quiet_until(traces: Real, dt: float) -> Real:
    """For each trace, the sample up to which it and its neighbours hold nothing but noise.

    That is 0 for a trace on which nothing stands well clear of the noise.
    """
    block = max(4, round(_BLOCK / dt))
    energy, firsts = _block_energy(np.ascontiguousarray(traces, np.float32), block)
    if energy.shape[1] < 8:
        return np.zeros(len(traces))
    local = _around(energy, 2).mean(axis=0)
    local[:, 3:] = local[:, 3:] + local[:, 2:-1] + local[:, 1:-2] + local[:, :-3]
    local[:, :3] = local[:, 3:4]
    peaks = local.max(axis=1)
    noise = _noise_ahead(local, peaks, firsts / block)
    loud = local > np.maximum(T["gate"] * noise, 1e-6 * peaks)[:, None]
    quiet = loud.argmax(axis=1) * block - (T["margin"] + RAMP) / dt
    quiet = np.where(peaks > _CONTRAST * noise, quiet, -RAMP / dt)
    quiet = _around(_around(quiet, 2).min(axis=0), 2).mean(axis=0)
    return np.maximum(quiet, firsts - RAMP / dt)


def _noise_ahead(energy: Real, peaks: Real, firsts: Real) -> float:
    """The level ahead of the strong arrivals. It is 0 if the traces begin with a mute."""
    some = slice(None, None, 1 + len(energy) // 32)
    energy, blocks = energy[some], np.arange(energy.shape[1])
    ahead = blocks < (energy > 0.1 * peaks[some, None]).argmax(axis=1)[:, None]
    levels = energy[ahead & ((energy > 0) | (blocks < firsts[some, None]))]
    return float(np.partition(levels, len(levels) // 5)[len(levels) // 5]) if levels.size else 0.0


def _around(values: Real, reach: int) -> Real:
    """[neighbour, trace, ...]: each trace's values and those of `reach` traces either side."""
    rows = np.arange(len(values)) + np.arange(-reach, reach + 1)[:, None]
    return values[np.clip(rows, 0, len(values) - 1)]


def gated(traces: Real, dt: float, opens: Real, gain: Real) -> Real:
    """`traces` times `gain[time]`, muted up to the sample `opens[trace]` and ramped up from it."""
    return _gated(traces, np.asarray(opens, float), RAMP / dt, gain.astype(np.float32))


@numba.njit(cache=True, nogil=True, fastmath=True)
def _block_energy(traces: Real, block: int) -> tuple[Real, Real]:
    """The energy in each block of samples, and each trace's first sample that is not zero."""
    energy = np.empty((len(traces), traces.shape[1] // block))
    firsts = np.zeros(len(traces))
    for row in range(len(traces)):
        trace = traces[row]
        for cell in range(energy.shape[1]):
            total = 0.0
            for n in range(cell * block, (cell + 1) * block):
                total += float(trace[np.uint64(n)]) ** 2
            energy[row, cell] = total
        for n in range(len(trace)):
            if trace[n]:
                firsts[row] = n
                break
    return energy, firsts


@numba.njit(cache=True, nogil=True, fastmath=True)
def _gated(traces: Real, opens: Real, ramp: float, gain: Real) -> Real:
    result = np.empty(traces.shape, np.float32)
    for row in range(len(traces)):
        trace, out = traces[row], result[row]
        start, slope = np.float32(opens[row]), np.float32(1 / ramp)
        for n in range(len(trace)):
            rise = min(max((np.float32(n) - start) * slope, np.float32(0)), np.float32(1))
            out[n] = trace[n] * gain[n] * rise * rise * (np.float32(3) - np.float32(2) * rise)
    return result
