"""Least squares in overlapping windows of a gather, solved once for each small cell of it."""

import numba
import numpy as np

from upwave.physics.core.arrays import Complex, Real


def gaussians(count: int, deviation: float) -> Real:
    """[window, cell]: weights that sum to 1. Their far tails are cut, since denormals are slow."""
    distance = abs(np.arange(count)[:, None] - np.arange(count)) / deviation
    weights = np.exp(-0.5 * distance**2) * (distance < 4)
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)


@numba.njit(cache=True, nogil=True, fastmath=True)
def cell_products(table: Complex, weights: Real, height: int, width: int) -> Complex:
    """[row, column, pair]: each cell's weighted mean of conj(table[i]) table[j], for i <= j.

    The last field is not paired with itself.
    """
    count, traces, samples = table.shape
    rows, columns = -(-traces // height), -(-samples // width)
    result = np.zeros((rows, columns, count * (count + 1) // 2 - 1), np.complex64)
    sums = np.empty(samples, np.complex64)
    for row in range(rows):
        pair = 0
        for i in range(count - 1):
            for j in range(i, count):
                sums[:] = 0
                for trace in range(row * height, min((row + 1) * height, traces)):
                    a, b, w = table[i, trace], table[j, trace], weights[trace]
                    for n in range(samples):
                        sums[n] += a[n].conjugate() * b[n] * w[n]
                for column in range(columns):
                    total = np.complex64(0)
                    for n in range(column * width, min((column + 1) * width, samples)):
                        total += sums[np.uint64(n)]
                    result[row, column, pair] = total
                pair += 1
    result *= np.float32(1 / (height * width))
    return result


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def solved(products: Complex, count: int, damping: float) -> Complex:
    """[field, row, column]: the solution of each cell's normal equations, by elimination."""
    result = np.empty((count, *products.shape[:2]), np.complex64)
    system = np.empty((count, count + 1), np.complex128)
    for row in range(products.shape[0]):
        for column in range(products.shape[1]):
            pair = 0
            for i in range(count):
                for j in range(i, count + 1):
                    system[i, j] = products[row, column, pair]
                    pair += 1
                # Single precision has left this much doubt in the sums.
                system[i, i] += damping + 1e-6 * system[i, i].real
            for i in range(count):
                for k in range(i + 1, count):
                    factor = system[i, k].conjugate() * (1 / system[i, i].real)
                    for j in range(k, count + 1):
                        system[k, j] -= factor * system[i, j]
            for i in range(count - 1, -1, -1):
                for j in range(i + 1, count):
                    system[i, count] -= system[i, j] * system[j, count]
                system[i, count] *= 1 / system[i, i].real
                result[i, row, column] = system[i, count]
    return result


@numba.njit(cache=True, nogil=True, fastmath=True)
def add_scaled(out: Complex, traces: Complex, factors: Complex, height: int, width: int) -> None:
    """Add the `traces` times the `factors`, which are interpolated between the cells' centres."""
    rows, columns = factors.shape
    places = np.clip((np.arange(out.shape[1]) + 0.5) / width - 0.5, 0, columns - 1)
    left = places.astype(np.uint32)
    beyond, along = (places - left).astype(np.float32), np.zeros(columns + 1, np.complex64)
    for trace in range(len(out)):
        place = min(max((trace + 0.5) / height - 0.5, 0), rows - 1)
        upper, lower = factors[int(place)], factors[min(int(place) + 1, rows - 1)]
        along[:columns] = upper + (lower - upper) * np.float32(place - int(place))
        for n in range(out.shape[1]):
            first, second = along[left[n]], along[left[n] + np.uint32(1)]
            out[trace, n] += (first + (second - first) * beyond[n]) * traces[trace, n]
