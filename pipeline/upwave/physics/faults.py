"""Finds the traces of a gather that cannot be trusted, by comparing each with its neighbours."""

from enum import IntEnum

import numba
import numpy as np

from upwave.physics.arrays import Array, Mask, Real

_WEAK = 0.15
_SPIKY = 6.0
_BLOCK = 0.128
_REACH = 3


class Fault(IntEnum):
    NONE = 0
    DEAD = 1
    NOT_FINITE = 2
    WEAK = 3
    SPIKY = 4


def find_faults(traces: Real, dt: float, live: Mask, distances: Real) -> Array:
    """A `Fault` for each of `traces[trace, time]`, whose receivers are `distances` from the gun.

    A dead trace is constant, or not `live`. A weak one is far below the traces on both sides of
    it. A spiky one is, at some time, far above what its neighbours hold around that time. Both
    tests look at the steps from sample to sample, to which swell adds little.
    """
    faults = np.zeros(len(traces), np.uint8)
    peaks = _block_peaks(np.ascontiguousarray(traces, np.float32), max(8, round(_BLOCK / dt)))
    if traces.shape[1] > 1:
        faults[~peaks.any(axis=1)] = Fault.DEAD
    faults[~live] = Fault.DEAD
    faults[~np.isfinite(peaks).all(axis=1)] = Fault.NOT_FINITE
    usable = np.flatnonzero(faults == Fault.NONE)
    if len(usable) > 2 * _REACH and peaks.shape[1] > 1:
        peaks, distances = peaks[usable], np.maximum(distances[usable], 0.1)
        around = _neighbours(len(usable))
        faults[usable[_weak(peaks, distances, around)]] = Fault.WEAK
        faults[usable[_spiky(peaks, distances, around)]] = Fault.SPIKY
    return faults


def _neighbours(count: int) -> Array:
    """[neighbour, trace]: the nearest other traces, which at an end all lie on one side."""
    traces = np.arange(count)
    rows = np.clip(traces - _REACH, 0, count - 2 * _REACH - 1) + np.arange(2 * _REACH)[:, None]
    return rows + (rows >= traces)


def _weak(peaks: Real, distances: Real, around: Array) -> Mask:
    # Comparing only where both have samples leaves a muted trace alone. Nearer the gun, a
    # neighbour may be stronger by the square of the distances' ratio.
    heard = peaks > 0
    size = np.sqrt(np.einsum("ij,ij->i", peaks, peaks, dtype=float))
    others = np.sqrt(np.einsum("nij,ij->ni", np.square(peaks, dtype=float)[around], heard))
    others *= np.minimum(distances[around] / distances, 1) ** 2
    return size < _WEAK * np.sort(others, axis=0)[2]


def _spiky(peaks: Real, distances: Real, around: Array) -> Mask:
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
    return ((peaks / _SPIKY > np.maximum(second, floor)) & (second > 0)).any(axis=1)


@numba.njit(cache=True, nogil=True)
def _block_peaks(traces: Real, block: int) -> Real:
    """The greatest step between samples in each block, or NaN where a sample is not finite."""
    samples = traces.shape[1]
    peaks = np.zeros((len(traces), -(-samples // block)), np.int32)
    steps = np.zeros(samples, np.float32)
    # Sizes order as their bits do, with NaN on top, and the integers' maximum vectorises.
    bits = steps.view(np.int32)
    for row in range(len(traces)):
        trace = traces[row]
        steps[0] = abs(trace[0] - trace[0])
        for n in range(samples - 1):
            steps[n + 1] = abs(trace[n + 1] - trace[n])
        for cell in range(peaks.shape[1]):
            part, most = bits[cell * block : (cell + 1) * block], np.int32(0)
            for n in range(len(part)):
                most = max(most, part[n])
            peaks[row, cell] = most
    return peaks.view(np.float32)
