"""Interpolates between unevenly spaced traces, straight across or along moveout."""

import numba
import numpy as np

from upwave.physics.core.arrays import Indices, Real
from upwave.physics.interpolation.sinc import MARGIN, WEIGHTS, add_samples, tick_of, with_margins

NEIGHBOURS = 8


def interpolation_weights(known: Real, wanted: Real, interval: float) -> tuple[Indices, Real]:
    """For each wanted position, its neighbours among the `known` ones and their weights.

    These are kriging weights for a field that is smooth over the usual `interval`: close to a
    sinc between even samples, and tame in a gap. Past either end they repeat the last sample.
    """
    kept = _thinned(known, 0.4 * interval)
    places = known[kept] / interval
    at = np.clip(wanted / interval, places[0], places[-1])
    count = min(NEIGHBOURS, len(places))
    first = np.clip(np.searchsorted(places, at) - count // 2, 0, len(places) - count)
    near = first[:, None] + np.arange(count)
    apart = places[near] - at[:, None]
    hit = abs(apart) < 0.005
    weights = hit.astype(np.float32)
    between = ~hit.any(axis=1)
    apart = apart[between]
    system = _covariance(apart[:, :, None] - apart[:, None, :]) + 3e-4 * np.eye(count)
    solved = np.linalg.solve(system, _covariance(apart)[..., None])[..., 0]
    weights[between] = solved / solved.sum(axis=1, keepdims=True)
    return kept[near], weights


def interpolation_matrix(known: Real, wanted: Real, interval: float) -> Real:
    """`interpolation_weights` as a matrix [wanted, known]."""
    index, weights = interpolation_weights(known, wanted, interval)
    matrix = np.zeros((len(wanted), len(known)), np.float32)
    np.put_along_axis(matrix, index, weights, axis=1)
    return matrix


def _covariance(apart: Real) -> Real:
    return np.exp(-0.5 * (apart / 1.5) ** 2) + 4 * np.exp(-0.5 * (apart / 6) ** 2) + 100


def _thinned(places: Real, least: float) -> Indices:
    """The indices that sort `places`, without those that crowd the one before."""
    order = np.argsort(places, kind="stable")
    if (np.diff(places[order]) >= least).all():
        return order
    kept = [order[0]]
    for index in order[1:]:
        if places[index] - places[kept[-1]] >= least:
            kept.append(index)
    return np.array(kept)


def along_moveout(
    traces: Real, times: Real, known: Real, wanted: Real, interval: float, velocity: float
) -> Real:
    """Traces at the `wanted` offsets, each summed from its neighbours along hyperbolas.

    The steepest events travel at the water's `velocity`, so following those undoes aliasing.
    """
    index, weights = interpolation_weights(known, wanted, interval)
    return _summed(traces, times, known / velocity, wanted / velocity, index, weights)


def moved_out(traces: Real, times: Real, known: Real, wanted: Real, velocity: float) -> Real:
    """Each trace taken from its `known` offset to its `wanted` one along hyperbolas."""
    index = np.arange(len(traces))[:, None]
    weights = np.ones(index.shape, np.float32)
    return _summed(traces, times, known / velocity, wanted / velocity, index, weights)


def _summed(
    traces: Real, times: Real, known: Real, wanted: Real, index: Indices, weights: Real
) -> Real:
    dt = times[1] - times[0]
    padded, index = with_margins(traces), np.ascontiguousarray(index, np.int64)
    return _sum_kernel(padded, times[0] / dt, known / dt, wanted / dt, index, weights, WEIGHTS)


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _sum_kernel(
    padded: Real,
    start: float,
    known: Real,
    wanted: Real,
    index: Indices,
    weights: Real,
    sincs: Real,
) -> Real:
    """Offsets are given as the samples that the direct wave takes to cross them."""
    samples = padded.shape[1] - 2 * MARGIN
    result = np.zeros((len(wanted), samples), np.float32)
    ticks = np.empty(samples, np.uint32)
    for row in range(len(wanted)):
        out, own = result[row], wanted[row] ** 2 + 1e-9
        for j in range(index.shape[1]):
            weight, trace = weights[row, j], padded[index[row, j]]
            if weight == 0:
                continue
            change = known[index[row, j]] ** 2 - own
            if abs(change) < 2e-3 * abs(wanted[row]) + 1e-6:
                for i in range(samples):
                    out[i] += weight * trace[i + MARGIN]
                continue
            for i in range(samples):
                t = max(start + i, 0.0)
                # Ahead of the direct wave the hyperbolas give way to lines through the origin.
                there = np.sqrt(max(t * t + change * min(1.0, t * t / own), 0.0)) + i - t
                ticks[i] = tick_of(there, samples)
            add_samples(out, weight, trace, ticks, sincs)
    return result
