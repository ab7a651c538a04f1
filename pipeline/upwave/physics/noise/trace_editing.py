"""Finds the traces of a gather that cannot be trusted, and mends those that only have spikes."""

from dataclasses import replace
from enum import IntEnum

import numba
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from upwave.physics.core.arrays import Array, Mask, Real
from upwave.physics.core.gather import Gather
from upwave.physics.interpolation.water_nmo import interpolated

# A trace below this share of its neighbours' size is set aside.
_WEAK = 0.3
# A step this many times what the neighbours hold around that time is a spike.
_SPIKY = 6.0
# Periods in a block of samples: more than an event moves from one trace to the next.
_BLOCK = 4.75
# Traces on either side that a trace is compared with.
_REACH = 3
# The share of a trace's blocks that may be mended. With more it is set aside.
_MOST_MENDED = 0.25
# Samples of a gather at its very greatest size, which chance and symmetry do not give.
_FEWEST_CLIPPED = 5


class Fault(IntEnum):
    NONE = 0
    DEAD = 1
    NOT_FINITE = 2
    WEAK = 3
    SPIKY = 4
    NOISY = 5
    REVERSED = 6
    WRONG_GAIN = 7
    CLIPPED = 8


def screen(gather: Gather, factors: Real | None = None) -> tuple[Gather, Array]:
    """The gather with its spikes mended and its bad traces no longer live, and each one's `Fault`.

    A dead trace is constant, or was not live. A weak one is far below the traces on both sides of
    it. A spiky one is, for a moment, far above what its neighbours hold around that time, and
    gets that moment from them; a noisy one is so for much of its length. These tests look at the
    steps from sample to sample, to which swell adds little.

    Traces are first divided by their `factors`, the gain and polarity that they are known to have.
    A clipped trace is only marked.
    """
    clipped = _clipped(gather.traces)
    if factors is not None:
        gather = gather.with_traces(np.divide(gather.traces, factors[:, None], dtype="f4"))
    block = max(8, round(_BLOCK * gather.period / gather.dt))
    peaks = _block_peaks(gather.traces, block)
    faults = np.zeros(len(peaks), np.uint8)
    if gather.traces.shape[1] > 1:
        faults[~peaks.any(axis=1)] = Fault.DEAD
    faults[~gather.live] = Fault.DEAD
    faults[~np.isfinite(peaks).all(axis=1)] = Fault.NOT_FINITE
    usable, spikes = np.flatnonzero(faults == Fault.NONE), np.zeros(peaks.shape, bool)
    if len(usable) > 2 * _REACH and peaks.shape[1] > 3:
        distances = np.linalg.norm(gather.receivers[usable] - gather.source, axis=1)
        distances = np.maximum(distances, 0.0025 * gather.wavelength)
        around = _neighbours(len(usable))
        spikes[usable] = _spikes(peaks[usable], distances, around)
        faults[spikes.any(axis=1)] = Fault.SPIKY
        faults[spikes.sum(axis=1) > max(1, _MOST_MENDED * peaks.shape[1])] = Fault.NOISY
        faults[usable[_weak(peaks[usable], distances, around)]] = Fault.WEAK
    live, spiky = faults == Fault.NONE, np.flatnonzero(faults == Fault.SPIKY)
    traces = gather.traces
    if len(spiky) and live.any():
        traces, sound = traces.copy(), replace(gather, live=live)
        for row in spiky:
            _mend(traces[row], interpolated(sound, int(row)), spikes[row], block)
        live = live | (faults == Fault.SPIKY)
    faults[live & clipped & (faults == Fault.NONE)] = Fault.CLIPPED
    if factors is not None:
        faults[live & (factors != 1)] = Fault.WRONG_GAIN
        faults[live & (factors < 0)] = Fault.REVERSED
    return replace(gather, traces=traces, live=live), faults


def _clipped(traces: Real) -> Mask:
    """The traces that reach a limit at which the gather's samples pile up."""
    peaks = np.maximum(traces.max(axis=1), -traces.min(axis=1))
    # Integers end one step farther below zero than above it.
    limit = (1 - 1e-4) * np.max(peaks, where=np.isfinite(peaks), initial=0)
    reached = peaks >= limit
    at_limit = abs(traces[reached]) >= limit
    flat = (at_limit[:, 1:] & at_limit[:, :-1]).any()
    return reached & bool(limit and flat and _FEWEST_CLIPPED <= at_limit.sum() < at_limit.size / 2)


def _mend(trace: Real, stand_in: Real, blocks: Mask, block: int) -> None:
    """Replace the samples in and beside the `blocks` that stray from the stand-in."""
    suspect = np.convolve(blocks, np.ones(3), "same").repeat(block)[: len(trace)] > 0
    usual = sliding_window_view(np.pad(abs(stand_in), block // 2), block // 2 * 2 + 1).max(axis=1)
    strays = suspect & (abs(trace - stand_in) > usual)
    share = np.convolve(strays, [0.25, 0.75, 1, 1, 1, 0.75, 0.25], "same").clip(0, 1)
    trace[:] = (1 - share) * trace + share * stand_in


def _neighbours(count: int) -> Array:
    """[neighbour, trace]: the nearest other traces, which at an end all lie on one side."""
    traces = np.arange(count)
    rows = np.clip(traces - _REACH, 0, count - 2 * _REACH - 1) + np.arange(2 * _REACH)[:, None]
    return rows + (rows >= traces)


def _weak(peaks: Real, distances: Real, around: Array) -> Mask:
    # Comparing only where both have samples leaves a muted trace alone. Nearer the gun, a
    # neighbour may be stronger by the square of the distances' ratio.
    heard = peaks > 0
    # What a neighbour records at the very end may reach this trace too late.
    heard[:, -2:] = False
    size = np.sqrt(np.einsum("ij,ij->i", peaks, peaks, dtype=float))
    others = np.sqrt(np.einsum("nij,ij->ni", np.square(peaks, dtype=float)[around], heard))
    others *= np.minimum(distances[around] / distances, 1) ** 2
    return size < _WEAK * np.sort(others, axis=0)[2]


def _spikes(peaks: Real, distances: Real, around: Array) -> Mask:
    wide = np.pad(peaks, ((0, 0), (1, 1)), "edge")
    wide = np.maximum(np.maximum(wide[:, :-2], wide[:, 2:]), peaks)
    # The second greatest, so that a spiky neighbour hides nothing.
    greatest, second = np.zeros_like(wide), np.zeros_like(wide)
    for rows in around:
        scale = np.maximum(distances[rows] / distances, 1) ** 2
        other = wide[rows] * scale.astype(np.float32)[:, None]
        second = np.maximum(second, np.minimum(greatest, other))
        greatest = np.maximum(greatest, other)
    floor = 0.005 * second.max(axis=1, keepdims=True)
    return (peaks / _SPIKY > np.maximum(second, floor)) & (second > 0)


def _block_peaks(traces: Real, block: int) -> Real:
    """The greatest step between samples in each block, or NaN where a sample is not finite."""
    peaks = np.empty((len(traces), -(-traces.shape[1] // block)), np.float32)
    steps = np.zeros((peaks.shape[1], block), np.float32)
    # Sizes order as their bits do, with NaN on top, and the integers' maximum vectorises.
    _find_peaks(np.ascontiguousarray(traces), steps.ravel(), steps.view("i4"), peaks.view("i4"))
    return peaks


@numba.njit(cache=True, nogil=True)
def _find_peaks(traces: Real, steps: Real, bits: Array, peaks: Array) -> None:
    for row in range(len(traces)):
        trace = traces[row]
        steps[0] = abs(trace[0] - trace[0])
        for n in range(len(trace) - 1):
            steps[n + 1] = abs(trace[n + 1] - trace[n])
        for cell in range(len(bits)):
            part, most = bits[cell], np.int32(0)
            for n in range(len(part)):
                most = max(most, part[n])
            peaks[row, cell] = most
