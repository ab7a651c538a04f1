"""Stacking velocities over a map."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from upwave.physics.core.arrays import Real

Velocity = float | Sequence[Sequence[float]]

# The functions that bear on one point.
_NEAREST = 3


@dataclass(frozen=True, eq=False)
class Velocities:
    """Functions of time at places on the map.

    Parameters
    ----------
    table : ndarray
        Rows of x and y in metres, time from the shot in seconds, and velocity in m/s.
    """

    table: Real

    @classmethod
    def everywhere(cls, velocity: Velocity) -> Self:
        """From one velocity, or from pairs of time and velocity."""
        pairs = np.array(velocity if np.ndim(velocity) else [(0.0, velocity)], float)
        return cls(np.c_[np.zeros_like(pairs), pairs])

    @cached_property
    def _functions(self) -> tuple[Real, list[Real]]:
        table = self.table[np.lexsort(self.table[:, 2::-1].T)]
        places, firsts = np.unique(table[:, :2], axis=0, return_index=True)
        return places, np.split(table[:, 2:], firsts[1:])

    def at(self, points: Real, times: Real) -> Real:
        """[point, time] in m/s, for `points[point, (x, y)]`.

        Each function is linear between its picks, and constant beyond them. The nearest are
        weighted by inverse distance, less that of the next nearest, which keeps the field whole.
        """
        from scipy.spatial import KDTree

        places, functions = self._functions
        distances, nearest = KDTree(places).query(points, _NEAREST + 1)
        inverse = 1 / np.maximum(distances, 1e-9)
        weights = inverse[:, :-1] - (1 - 1e-9) * inverse[:, -1:]
        used, which = np.unique(nearest[:, :-1].clip(max=len(places) - 1), return_inverse=True)
        curves = np.array([np.interp(times, *functions[index].T) for index in used], np.float32)
        shares = (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)
        return np.einsum("pn,pnt->pt", shares, curves[which.reshape(shares.shape)])
