"""Tells the cables of a shot apart by following each through its receivers' positions."""

from collections.abc import Iterable

import numba
import numpy as np

from upwave.files.long_arrays import Collector, joined
from upwave.files.ranges import runs
from upwave.physics.core.arrays import Array, Complex, Indices, Real

MOST_CABLES = 1024  # That are looked for in the positions. An areal patch has many.


def trace_cables(
    shots: Indices, spread: Complex, channels: Indices, given: Indices | None
) -> tuple[Indices, Real]:
    """Each trace's cable, and its distance along that cable's direction from the source.

    Traces come sorted by shot and channel. `spread` is each receiver's position from its source,
    as x + iy. Distances grow away from the source on a towed spread. Cables that are `given` are
    kept.
    """
    gathers = runs(shots)
    shared = np.sum((np.diff(channels) == 0) & (np.diff(shots) == 0)) > 0.3 * len(shots)
    each = ((np.asarray(spread[part]), np.asarray(channels[part])) for part in gathers)
    axes = np.array([_axis(*gather, bool(shared)) for gather in each])
    spacing = float(np.median(abs(axes[axes != 0]))) if axes.any() else 1.0
    directions = _directions((spread[part] for part in gathers), np.exp(1j * np.angle(axes)))

    distances, followed = Collector(), Collector()
    numbers, sides = [], []
    for part, direction in zip(gathers, directions, strict=True):
        local = np.asarray(spread[part]) * np.conj(direction)
        distances.append(local.real.copy())
        if given is None:
            order, own = np.argsort(local.real, kind="stable"), np.empty(len(local), np.int32)
            own[order] = _follow(local[order], spacing)
            followed.append(own)
            counts = np.bincount(own)
            numbers.append(np.bincount(own, channels[part]) / counts)
            sides.append(np.bincount(own, local.imag) / counts)
    if given is not None:
        return given, distances.array()
    cables = followed.array()
    for keys in (numbers, sides):
        pairs = zip(gathers, _match(keys), strict=True)
        named = joined(names[cables[part]].astype(np.int32) for part, names in pairs)
        if _numbered_apart(named, channels):
            break
    return named, distances.array()


def _directions(spreads: Iterable[Complex], axes: Complex) -> list[complex]:
    """Each shot's axis, pointing away from the source if the spread is towed, or else steadily."""
    along = ((spread * np.conj(axis)).real for spread, axis in zip(spreads, axes, strict=True))
    lags, lengths, counts = np.array([(one.mean(), np.ptp(one), len(one)) for one in along]).T
    if np.quantile(abs(lags), 0.2) > 0.3 * lengths[counts.argmax()]:
        return (axes * np.copysign(1, lags)).tolist()
    turns = (axes * np.conj(np.r_[np.exp(0.1j), axes[:-1]])).real
    return (axes * np.cumprod(np.copysign(1, turns))).tolist()


def _numbered_apart(cables: Indices, channels: Indices) -> bool:
    """Whether each cable has a range of channel numbers to itself."""
    lowest, highest = (
        np.full(cables.max() + 1, channels.max()),
        np.full(cables.max() + 1, channels.min()),
    )
    np.minimum.at(lowest, cables, channels)
    np.maximum.at(highest, cables, channels)
    return bool((lowest[1:] > highest[:-1]).all())


def _axis(spread: Complex, channels: Indices, shared: bool) -> complex:
    """A step from one group to the next, of either sign; 0 if there is none."""
    if shared and channels[0] != channels[-1]:
        _, ranks = np.unique(channels, return_inverse=True)
        centred = ranks - ranks.mean()
        return complex(centred @ spread / (centred @ centred))
    steps = np.diff(spread)
    if shared or not _mostly_alike(steps):
        from scipy.spatial import KDTree

        points = np.unique(spread)
        if len(points) < 2:
            return 0j
        plane = np.c_[points.real, points.imag]
        steps = points[KDTree(plane).query(plane, 2)[1][:, 1]] - points
    lengths = abs(steps[steps != 0])
    usual = np.quantile(lengths, 0.5, method="lower")
    steps = steps[(abs(steps) <= 1.5 * usual) & (steps != 0)]
    # Squaring doubles the angles, so that opposite steps agree.
    return complex(abs(steps).mean() * np.exp(0.5j * np.angle((steps**2).sum())))


def _mostly_alike(steps: Complex) -> bool:
    lengths = abs(steps[steps != 0])
    if len(lengths) < 3:
        return False
    low, middle = np.quantile(lengths, (0.1, 0.6))
    return bool(middle < 1.5 * low)


@numba.njit(cache=True, nogil=True)
def _follow(points: Complex, spacing: float) -> Array:
    """Sweep along the spread: a receiver joins the cable that points at it, or starts one."""
    cables = np.empty(len(points), np.int32)
    last, heading = np.empty(MOST_CABLES, np.complex128), np.ones(MOST_CABLES, np.complex128)
    count = 0
    for index in range(len(points)):
        best, least = -1, np.inf
        for cable in range(count):
            step = (points[index] - last[cable]) * np.conj(heading[cable])
            aside = abs(step.imag)
            if aside < least and (
                aside < 0.45 * spacing + 0.3 * abs(step.real) or count == MOST_CABLES
            ):
                best, least = cable, aside
        if best < 0:
            best, count = count, count + 1
        elif abs(points[index] - last[best]) > 0.5 * spacing:
            step = points[index] - last[best]
            turned = heading[best] + 0.25 * step / abs(step)
            heading[best] = turned / abs(turned)
        cables[index], last[best] = best, points[index]
    return cables


def _match(keys: list[Array]) -> list[Array]:
    """Number each shot's cables by `keys`; a shot that lacks some follows the last whole one."""
    template = np.sort(max(keys, key=len))
    names = []
    for key in keys:
        if len(key) == len(template):
            template = np.sort(key)
            names.append(np.argsort(np.argsort(key)))
        else:
            from scipy.optimize import linear_sum_assignment

            names.append(linear_sum_assignment((key[:, None] - template) ** 2)[1])
    return names
