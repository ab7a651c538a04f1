"""Weights that interpolate between unevenly spaced traces, by kriging.

With C the covariance of the field between two places, the weights w of the known places x solve
Σ C(xᵢ - xⱼ) wⱼ = C(xᵢ - wanted). The functions here differ in how smooth they take the field to be.
"""

from collections.abc import Callable

import numpy as np

from upwave.physics.core.arrays import Array, Indices, Real

# Traces that an interpolated one is made from. More add little, as the weights fall off fast.
NEIGHBOURS = 8
# A constant this large in the covariance leaves the field's mean free, so weights sum to 1.
_UNKNOWN_MEAN = 100.0
# The spectrum of a wavefield: shares of the Nyquist wavenumber, and the power up to each.
_SPECTRUM = ((0.25, 1.0), (0.5, 0.2), (0.85, 0.03))
# A low-pass filter spans so many cells, and keeps this share of their Nyquist wavenumber.
_LOW_PASS_CELLS = 24
_LOW_PASS_BAND = 0.83


def _kriged(known: Array, wanted: Array, covariance: Callable[[Array], Real], noise: float) -> Real:
    """Weights [..., wanted, known], for samples with a `noise` of that power."""
    system = covariance(known[..., :, None] - known[..., None, :]) + noise * np.eye(known.shape[-1])
    return np.linalg.solve(system, covariance(known[..., :, None] - wanted[..., None, :])).mT


def interpolation_weights(known: Real, wanted: Real, interval: float) -> tuple[Indices, Real]:
    """For each wanted position, its neighbours among the `known` ones and their weights.

    The field is taken to be smooth over the usual `interval`. The weights are close to a sinc
    between even samples, and stay small in a gap. Past either end they repeat the last sample.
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
    solved = _kriged(apart[between], np.zeros(1), _smooth, 3e-4)[:, 0]
    weights[between] = solved / solved.sum(axis=1, keepdims=True)
    return kept[near], weights


def interpolation_matrix(known: Real, wanted: Real, interval: float) -> Real:
    """`interpolation_weights` as a matrix [wanted, known]."""
    index, weights = interpolation_weights(known, wanted, interval)
    matrix = np.zeros((len(wanted), len(known)), np.float32)
    np.put_along_axis(matrix, index, weights, axis=1)
    return matrix


def gap_weights(lags: Real | Indices) -> Real:
    """The weights that give a missing trace from those `lags` channels away from it."""
    weights = _kriged(lags, np.zeros(1), _long_tailed, 1e-3)[0]
    return weights / weights.sum()


def resampling(known: Real | Indices, wanted: Real | Indices) -> Real:
    """The matrix [wanted, known] that resamples a wavefield at places about one cell apart.

    It is as good as a sinc where the places are dense, and smooth where they are not.
    """
    return _kriged(known, wanted, _band_limited, 3e-5).astype(np.float32, order="C")


def low_pass_weights(known: Real, wanted: Real) -> tuple[Indices, Real]:
    """For each wanted place, its neighbours among the evenly spaced `known` and their weights.

    Places are in cells. Waves too short for samples one cell apart count as noise, and go.
    """
    count = min(round(_LOW_PASS_CELLS / (known[1] - known[0])), len(known))
    first = np.clip(np.searchsorted(known, wanted) - count // 2, 0, len(known) - count)
    near = first[:, None] + np.arange(count)
    # The neighbours are always spaced alike, so one system serves every place.
    weights = _kriged(known[:count], wanted - (known[first] - known[0]), _low_band, 1e-4)
    return near, weights.astype(np.float32)


def _low_band(lags: Array) -> Real:
    return np.sinc(_LOW_PASS_BAND * lags)


def _smooth(lags: Array) -> Real:
    return np.exp(-0.5 * (lags / 1.5) ** 2) + 4 * np.exp(-0.5 * (lags / 6) ** 2) + _UNKNOWN_MEAN


def _long_tailed(lags: Array) -> Real:
    return 1 / (1 + (lags / 3) ** 2) + _UNKNOWN_MEAN


def _band_limited(lags: Array) -> Real:
    near, values = abs(lags) < 32, np.zeros(lags.shape)
    bands = sum(share * np.sinc(band * lags[near]) for band, share in _SPECTRUM)
    values[near] = bands * np.exp(-((lags[near] / 8) ** 2))
    return values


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
