"""Solves a banded system by blocks, for right-hand sides that each span a part of it.

Rows are exchanged only within a block. That is safe for the series: each leading part of its matrix
stands for a sea surface over a part of the line, and the earth under that is as passive.
"""

import numpy as np
from scipy.linalg import lapack

from upwave.physics.core.arrays import Complex, Indices

# Rows in a block: enough for BLAS to run at speed, and few enough to follow the band's edge.
BLOCK = 64


def solve_banded(
    matrix: Complex, widths: tuple[int, int], sides: Complex, firsts: Indices, length: int
) -> None:
    """Replace each column of `sides` by the solution, in place. The `matrix` is overwritten.

    `widths` are the diagonals that it has below and above the main one. Column n is zero ahead of
    the row `firsts[n]`, which rises with n. It is solved over `length` rows from there, as if the
    system ended with them.
    """
    size, done = len(matrix), []
    for first in range(0, size, BLOCK):
        stop = min(first + BLOCK, size)
        own, below, right = (slice(first, stop), *(slice(stop, stop + n) for n in widths))
        columns = slice(*np.searchsorted(firsts, [first - length + 1, stop]))
        inverse = _inverse(matrix[own, own])
        matrix[own, right] = inverse @ matrix[own, right]
        matrix[below, right] -= matrix[below, own] @ matrix[own, right]
        sides[own, : columns.start] = 0
        sides[own, columns] = inverse @ sides[own, columns]
        sides[below, columns] -= matrix[below, own] @ sides[own, columns]
        done.append((own, right, columns))
    for own, right, columns in reversed(done[:-1]):
        reached = slice(
            right.start, min(right.stop, firsts[max(columns.stop - 1, 0)] + length + BLOCK)
        )
        sides[own, columns] -= matrix[own, reached] @ sides[reached, columns]


def _inverse(block: Complex) -> Complex:
    factors, pivots, _ = lapack.cgetrf(block.T)
    return lapack.cgetri(factors, pivots, lwork=BLOCK**2, overwrite_lu=True)[0].T
