"""Finds the quiet zone ahead of the first arrival, and mutes it."""

import numba
import numpy as np

from upwave.physics.core.arrays import Real

# Periods over which energy is summed: about one lobe of the pulse.
_BLOCK = 0.6
# Periods over which the mute opens.
_RAMP = 0.9
# Periods left open ahead of the first break, which rises before it is detected.
_MARGIN = 1.1
# Energy over that of the noise at which an arrival is detected.
_ARRIVAL = 4.0
# Peak energy over that of the noise. A trace with less is too noisy to be muted.
_CONTRAST = 30.0


def quiet_until(traces: Real, period: float, scale: float = 1.0) -> Real:
    """For each trace, the sample up to which it and its neighbours hold nothing but noise.

    It is negative on a trace where nothing stands well clear of the noise. Traces that begin with
    a mute are quiet to its end. `period` is the dominant one in samples, and `scale` is about the
    size of the samples.
    """
    block = 4 * max(1, round(_BLOCK * period / 4))
    if traces.shape[1] < 8 * block:
        return np.full(len(traces), -_RAMP * period)
    energy, firsts = _local_energy(np.ascontiguousarray(traces), block, np.float32(1 / scale))
    peaks = energy.max(axis=1)
    noise = _noise_ahead(energy, peaks, firsts / block)
    loud = energy > np.maximum(_ARRIVAL * noise, 1e-6 * peaks)[:, None]
    quiet = np.where(peaks > _CONTRAST * noise, loud.argmax(axis=1) * block - _MARGIN * period, 0)
    quiet = _around(_around(quiet).min(axis=0)).mean(axis=0)
    return np.maximum(quiet, firsts) - _RAMP * period


def gated(traces: Real, period: float, opens: Real, gain: Real, out: Real | None = None) -> Real:
    """`traces` times `gain[time]`, muted up to the sample `opens[trace]` and ramped up from it.

    The result fills `out`, with zeros beyond the gain's length. The `period` is in samples.
    """
    out = np.empty((len(traces), len(gain)), np.float32) if out is None else out
    opens, gain = opens.astype(np.float32), gain.astype(np.float32, copy=False)
    _gate(np.ascontiguousarray(traces), opens, np.float32(1 / (_RAMP * period)), gain, out)
    return out


def _noise_ahead(energy: Real, peaks: Real, firsts: Real) -> float:
    """The level ahead of the strong arrivals. It is 0 if the traces begin with a mute."""
    some = np.linspace(0, len(energy) - 1, 32).round().astype(int)
    energy, blocks = energy[some], np.arange(energy.shape[1])
    ahead = blocks < (energy > 0.1 * peaks[some, None]).argmax(axis=1)[:, None]
    levels = energy[ahead & ((energy > 0) | (blocks < firsts[some, None]))]
    return float(np.partition(levels, len(levels) // 5)[len(levels) // 5]) if levels.size else 0.0


def _around(values: Real) -> Real:
    """[neighbour, trace]: each trace's value and those of two traces on either side."""
    rows = np.arange(len(values)) + np.arange(-2, 3)[:, None]
    return values[np.clip(rows, 0, len(values) - 1)]


@numba.njit(cache=True, nogil=True, fastmath=True)
def _local_energy(traces: Real, block: int, gain: np.float32) -> tuple[Real, Real]:
    """The energy in five traces and the last four blocks, and each first non-zero sample."""
    count, blocks = len(traces), traces.shape[1] // block
    own, firsts = np.empty((count, blocks), np.float32), np.zeros(count)
    parts = block // 4
    fours, sums = np.empty(blocks * parts, np.float32), np.empty(blocks, np.float32)
    for row in range(count):
        trace = traces[row]
        # A stride that is known to the compiler vectorises.
        for n in range(len(fours)):
            a, b = gain * trace[4 * n], gain * trace[4 * n + 1]
            c, d = gain * trace[4 * n + 2], gain * trace[4 * n + 3]
            fours[n] = a * a + b * b + c * c + d * d
        for cell in range(blocks):
            sums[cell] = 0
        for n in range(parts):
            for cell in range(blocks):
                sums[cell] += fours[np.uint64(cell * parts + n)]
        recent = own[row, 3:]
        for cell in range(blocks - 3):
            recent[cell] = sums[cell + 3] + sums[cell + 2] + sums[cell + 1] + sums[cell]
        own[row, 0] = own[row, 1] = own[row, 2] = recent[0]
        for n in range(len(trace)):
            if trace[n]:
                firsts[row] = n
                break
    energy = np.zeros((count, blocks), np.float32)
    for row in range(count):
        for other in range(row - 2, row + 3):
            total, part = energy[row], own[min(max(other, 0), count - 1)]
            for cell in range(blocks):
                total[cell] += part[cell]
    return energy, firsts


@numba.njit(cache=True, nogil=True, fastmath=True)
def _gate(traces: Real, opens: Real, slope: np.float32, gain: Real, result: Real) -> None:
    for row in range(len(traces)):
        trace, out, start = traces[row], result[row], opens[row]
        for n in range(len(gain)):
            rise = min(max((np.float32(n) - start) * slope, np.float32(0)), np.float32(1))
            out[n] = trace[n] * gain[n] * rise * rise * (np.float32(3) - np.float32(2) * rise)
        rest = out[len(gain) :]
        for n in range(len(rest)):
            rest[n] = 0
