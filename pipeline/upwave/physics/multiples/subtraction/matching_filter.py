"""Short local filters that bring a multiple model closer to the data, and spare the primaries.

In each window the model's gain and phase may change, smoothly with frequency. A sample counts
inversely as the power that is left around it, so a primary has little say. The changes have a
prior whose width is what the gather's own windows typically ask for: where the model is right
nearly everywhere, a window that disagrees holds a primary, and is left alone. Only a model that
is wrong nearly everywhere gets longer filters, in wider windows, and not where it is faint beside
the data.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numba
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from upwave.physics.core.arrays import Real
from upwave.physics.multiples.prediction.offset_grid import fade
from upwave.physics.multiples.subtraction.windows import (
    CELL_SECONDS,
    CELL_TRACES,
    Windows,
    in_cells,
)

MOST_SHAPES = 16
_FEW_SHAPES = 3
# The independent values in a window: neighbouring samples and traces mostly repeat each other.
_FREEDOM = 12.0


@dataclass(frozen=True, eq=False)
class Match:
    """One shot's data and multiple model. A filter has up to `most` gains and as many phases.

    A series that is not `whole` makes the later orders up to three times too strong by design.
    `least_slack` is the survey's, and `dense` says that its events follow each other closely:
    where they stand alone, long filters have more to lose and are used later. Their windows
    follow from the traces' `spacing` and from the `first` multiple's time into the record, which
    is asked for only if the model is adapted.
    """

    traces: Real
    model: Real
    dt: float
    whole: bool = True
    least_slack: float = 0.0
    dense: bool = False
    most: int = MOST_SHAPES
    spacing: float = 12.5
    first: Callable[[], float] = lambda: 1.0

    @property
    def slack(self) -> float:
        """The typical error in the model's gain and phase, as a fraction of the model."""
        return max(self._typical[0], self.least_slack)

    @cached_property
    def _typical(self) -> tuple[float, float]:
        """A window's error in gain and phase, and the power that mending those leaves."""
        table = self._table(1)
        pair = self._equations(table, self._left, Windows.short(*table.shape[:2]))
        gain, phase = _solved(pair, np.full(pair.shape[:3], 10.0)).reshape(-1, 2).T
        (left, along, across), model = pair[..., 0, :].reshape(-1, 3).T, pair[..., 1, 1].ravel()
        change = np.hypot(gain if self.whole else gain - np.clip(gain, -0.6, 0), phase)
        rest = (left - gain * along - phase * across) / (model + 1e-20)
        # Windows count by how far the model stands above what is left, up to a limit.
        strength = np.minimum(model / _FREEDOM, 1) ** 2
        if strength.sum() < 0.5:
            return 0.0, 0.0
        typical = np.quantile([change, rest], 0.5, axis=1, weights=strength, method="inverted_cdf")
        return float(typical[0]), float(typical[1])

    def adapted(self, neighbours: Sequence["Match"] = ()) -> Real:
        """The model after filtering. The `neighbours` on either side share in the filters."""
        equations = self._settled.copy()
        for other in neighbours:
            size = min(equations.shape[-1], other._settled.shape[-1])
            equations[..., :size, :size] += 0.5 * other._settled[..., :size, :size]
        equations /= 1 + 0.5 * len(neighbours)
        change = self._change(self._table(self._shapes), _solved(equations, self._widths))
        return self.model + self._scale * change

    @cached_property
    def _cell(self) -> int:
        return max(2, round(CELL_SECONDS / self.dt))

    @cached_property
    def _scale(self) -> np.float32:
        return np.float32(max(abs(self.traces).max(), abs(self.model).max()))

    @cached_property
    def _left(self) -> Real:
        return (self.traces - self.model) / self._scale

    @cached_property
    def _powers(self) -> Real:
        """The data's and the model's, over half a second."""
        powers = (np.stack([self.traces, self.model]) / self._scale) ** 2
        return abs(ndimage.uniform_filter1d(powers, 8 * self._cell)) + np.float32(1e-12)

    @cached_property
    def _demand(self) -> float:
        """From 0 to 1: how far the model is both wrong, and beyond a change of gain and phase."""
        wrong = fade(np.array([(0.3 - self.slack) / 0.15, (0.12 - self.least_slack) / 0.03])).max()
        enough = 0.2 if self.dense else 0.45
        return float(wrong * fade(np.array(2 - 2 * self._typical[1] / enough)))

    @cached_property
    def _shapes(self) -> int:
        few = min(_FEW_SHAPES, self.most)
        return few + round(self._demand * (self.most - few))

    @cached_property
    def _windows(self) -> Windows:
        times = self.dt * (np.arange(0, self.model.shape[1], self._cell) + self._cell / 2)
        rows = -(-len(self.model) // CELL_TRACES)
        return Windows.towards_long(self._demand, rows, self.spacing, times / self.first())

    @cached_property
    def _begun(self) -> Real:
        """[trace, time]: rises to 1 ahead of the model's onset, which no filter may outrun."""
        peaks = np.maximum.accumulate(abs(self.model), axis=1)
        loud = (peaks > 0.03 * peaks[:, -1:]).astype(np.float32)
        return ndimage.uniform_filter1d(ndimage.maximum_filter1d(loud, 2 * self._cell), self._cell)

    @cached_property
    def _widths(self) -> Real:
        """[trace cell, time cell, 1 + shape]: the prior's."""
        sums = (in_cells(power, self._cell).sum(axis=-1) for power in self._powers)
        data, model = map(self._windows.summed, sums)
        free = 8 * self._demand * fade(1 - 100 * model / data)[..., None]
        basic = np.arange(1 + 2 * self._shapes) <= 2 * _FEW_SHAPES
        return min(2 * self.slack, 1) * basic + free + 1e-3

    @cached_property
    def _settled(self) -> Real:
        table = self._table(self._shapes)
        first = _solved(self._equations(table, self._left, self._windows), self._widths)
        return self._equations(table, self._left - self._change(table, first), self._windows)

    def _table(self, count: int) -> Real:
        """[trace cell, time cell, field, value]: the misfit, then the model in each shape.

        There are `count` changes of gain and as many of phase. They are cosines in the cumulative
        spectrum, so finest where the energy is.
        """
        samples, left = self.model.shape[1], in_cells(self._left, self._cell)
        table = np.empty((*left.shape[:2], 1 + 2 * count, left.shape[2]), np.float32)
        table[:, :, 0] = left
        size = fft.next_fast_len(samples + 3 * self._cell, real=True)
        spectra = fft.rfft(self.model / self._scale, size)
        level = np.linalg.norm(spectra, axis=0).astype(float) ** 1.5 + 1e-300
        share = np.cumsum(ndimage.gaussian_filter1d(level, 2 * size * self.dt))
        for field in range(2 * count):
            shape = np.cos(np.pi * (field // 2) * share / share[-1]) * 1j ** (field % 2)
            shaped = fft.irfft(spectra * shape.astype(np.complex64), size)
            table[:, :, 1 + field] = in_cells(shaped[:, :samples] * self._begun, self._cell)
        return table

    def _equations(self, table: Real, left: Real, windows: Windows) -> Real:
        """Each window's products of the table's fields, weighted by what is `left`."""
        power = ndimage.uniform_filter(left**2, (3, max(3, 2 * self._cell // 3)))
        weight = self.traces.any(axis=1, keepdims=True) / (
            abs(power) + 0.02 * self._powers.sum(axis=0)
        )
        weights = in_cells(weight * np.float32(_FREEDOM / table.shape[-1]), self._cell)[:, :, None]
        products = np.empty((*table.shape[:3], table.shape[2]), np.float32)
        for row, out in enumerate(products):
            np.matmul(table[row] * weights[row], table[row].swapaxes(1, 2), out=out)
        return windows.summed(products)

    def _change(self, table: Real, filters: Real) -> Real:
        """The shapes summed with filters that run linearly between the cells' centres."""
        rows, columns = filters.shape[:2]
        padded = np.pad(filters, ((1, 1), (1, 1), (0, 0)), "edge")
        around = sliding_window_view(padded, (3, 3), axis=(0, 1)).reshape(*filters.shape, 9)
        shares = np.kron(_hats(CELL_TRACES), _hats(self._cell))
        cells = ((around.swapaxes(2, 3) @ table[:, :, 1:]) * shares).sum(axis=2)
        whole = cells.reshape(rows, columns, CELL_TRACES, -1).swapaxes(1, 2)
        return whole.reshape(rows * CELL_TRACES, -1)[: len(self.model), : self.model.shape[1]]


def _hats(length: int) -> Real:
    """The shares of the cell before, the cell itself and the next at each place in a cell."""
    place = (np.arange(length) + 0.5) / length - 0.5
    return np.maximum(1 - abs(place - np.arange(-1, 2)[:, None]), 0).astype(np.float32)


def _solved(equations: Real, widths: Real) -> Real:
    """The filters. Row 0 of each window's `equations` is the right-hand side."""
    size = equations.shape[-1]
    prior = (widths.astype(float) ** -2).reshape(-1, size)
    return _cholesky_kernel(equations.reshape(-1, size, size), prior).reshape(*widths.shape[:2], -1)


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _cholesky_kernel(equations: Real, prior: Real) -> Real:
    size = equations.shape[1] - 1
    filters = np.zeros((len(equations), size), np.float32)
    lower, x = np.zeros((size, size)), np.zeros(size)
    for cell in range(len(equations)):
        for i in range(size):
            for j in range(i + 1):
                total = np.float64(equations[cell, i + 1, j + 1])
                ridge = prior[cell, i + 1] + 1e-5 * total
                for k in range(j):
                    total -= lower[i, k] * lower[j, k]
                # The diagonal is kept as its reciprocal.
                lower[i, j] = total * lower[j, j] if j < i else (max(total, 0.0) + ridge) ** -0.5
            total = np.float64(equations[cell, 0, i + 1])
            for k in range(i):
                total -= lower[i, k] * x[k]
            x[i] = total * lower[i, i]
        for i in range(size - 1, -1, -1):
            x[i] *= lower[i, i]
            for k in range(i):
                x[k] -= lower[i, k] * x[i]
            filters[cell, i] = x[i]
    return filters
