"""Short local filters that bring a multiple model closer to the data, and spare the primaries.

In each window the model's gain and phase may change, smoothly with frequency. A sample counts
inversely as the power that is left around it, so a primary has little say. The changes have a
prior whose width is what the gather's own windows typically ask for: where the model is right
nearly everywhere, a window that disagrees holds a primary, and is left alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, ndimage, special

from upwave.physics.arrays import Array, Real
from upwave.physics.gather import Gather

_SHAPES = 3
_CELL_SECONDS, _CELL_TRACES = 0.064, 4
_WINDOW = np.array([1, 2, 3, 2, 1]) / 9
# The independent values in a window: neighbouring samples and traces mostly repeat each other.
_FREEDOM = 12.0
_WIDEST = 1.0


@dataclass(frozen=True, eq=False)
class Match:
    """One shot's data and multiple model.

    `loose[trace, time]` marks where the model is known to be too strong: past the orders that a
    finite series gets right.
    """

    gather: Gather
    model: Real
    loose: Array | None = None

    @cached_property
    def _cell(self) -> int:
        return max(2, round(_CELL_SECONDS / self.gather.dt))

    @cached_property
    def _scale(self) -> np.float32:
        return np.float32(abs(self.gather.traces).max() or 1)

    @cached_property
    def _basis(self) -> Real:
        """[shape, trace, time]: the model under each change of gain and of phase."""
        samples = self.model.shape[1]
        size = fft.next_fast_len(samples + 2 * self._cell, real=True)
        spectra = fft.rfft(self.model / self._scale, size)
        power, bins = (abs(spectra) ** 2).sum(axis=0) + 1e-30, np.arange(spectra.shape[1])
        centre = np.average(bins, weights=power)
        spread = np.sqrt(np.average((bins - centre) ** 2, weights=power)) + 1
        share = special.ndtr((bins - centre) / spread)
        shapes = np.cos(np.pi * np.arange(_SHAPES)[:, None] * share)
        shapes = np.stack([shapes, 1j * shapes], axis=1).reshape(2 * _SHAPES, 1, -1)
        return fft.irfft(spectra * shapes.astype(np.complex64), size)[..., :samples]

    @cached_property
    def _left(self) -> Real:
        return (self.gather.traces - self.model) / self._scale

    @cached_property
    def _floor(self) -> Real:
        power = (self.gather.traces / self._scale) ** 2 + self._basis[0] ** 2
        broad = ndimage.uniform_filter1d(power, 8 * self._cell, axis=1)
        return 0.005 * abs(broad) + np.float32(1e-12)

    @cached_property
    def _table(self) -> Real:
        return self._cells(np.concatenate([self._basis, self._left[None]]))

    def _cells(self, fields: Array) -> Real:
        """[field, trace, time] as [trace cell, time cell, field, value]."""
        count, traces, samples = fields.shape
        padded = np.pad(fields, ((0, 0), (0, -traces % _CELL_TRACES), (0, -samples % self._cell)))
        split = padded.reshape(count, -1, _CELL_TRACES, padded.shape[2] // self._cell, self._cell)
        return split.transpose(1, 3, 0, 2, 4).reshape(*split.shape[1:4:2], count, -1)

    def _equations(self, left: Real) -> Real:
        """Each window's weighted products of the basis and the misfit, given what is `left`."""
        power = ndimage.uniform_filter(left**2, (3, max(3, 2 * self._cell // 3)))
        weight = self.gather.live[:, None] / (abs(power) + self._floor)
        products = (self._table * self._cells(weight[None])) @ self._table.swapaxes(-1, -2)
        for axis in (0, 1):
            products = ndimage.convolve1d(products, _WINDOW, axis=axis, mode="constant")
        return products * np.float32(_FREEDOM / self._table.shape[-1])

    @cached_property
    def _first(self) -> Real:
        return self._equations(self._left)

    @cached_property
    def slack(self) -> float:
        """The typical error in the model's gain and phase, as a fraction of the model."""
        pair = self._first[..., [0, 1, -1], :][..., [0, 1, -1]]
        change = np.linalg.norm(_solved(pair, np.float32(10)), axis=-1).ravel()
        # Windows count by how far the model stands above what is left, up to a limit.
        strength = np.minimum(pair[..., 0, 0].ravel() / _FREEDOM, 1) ** 2
        if strength.sum() < 0.5:
            return 0.0
        return float(np.quantile(change, 0.5, weights=strength, method="inverted_cdf"))

    def _width(self, slack: float) -> Real:
        width = np.full(self._table.shape[:2], min(2 * slack + 1e-3, _WIDEST), np.float32)
        if self.loose is None:
            return width
        return np.maximum(width, 0.5 * self._cells(self.loose[None]).mean(axis=(2, 3)))

    @cached_property
    def _settled(self) -> Real:
        equations = self._first
        for _ in range(2):
            change = self._change(_solved(equations, self._width(self.slack)))
            equations = self._equations(self._left - change)
        return equations

    def _change(self, filters: Real) -> Real:
        traces, samples = self.model.shape
        across = _hats(traces, _CELL_TRACES, len(filters))
        down = _hats(samples, self._cell, filters.shape[1])
        fields = across @ np.ascontiguousarray(filters.transpose(2, 0, 1)) @ down.T
        return np.einsum("sxt,sxt->xt", fields, self._basis)

    def adapted(self, neighbours: Sequence["Match"] = ()) -> Real:
        """The model after filtering. The `neighbours` on either side share in the filters."""
        shares = [(self, 1.0), *((other, 0.5) for other in neighbours)]
        total = sum(share for _, share in shares)
        equations = sum(match._settled * np.float32(share / total) for match, share in shares)
        slack = sum(match.slack * share / total for match, share in shares)
        filters = _solved(np.asarray(equations), self._width(slack))
        return self.model + self._scale * self._change(filters)


def _solved(equations: Real, width: Real | np.float32) -> Real:
    prior = np.eye(equations.shape[-1] - 1) / np.asarray(width)[..., None, None] ** 2
    filters = np.linalg.solve(equations[..., :-1, :-1] + prior, equations[..., :-1, -1:])
    return filters[..., 0].astype(np.float32)


def _hats(count: int, cell: int, cells: int) -> Real:
    """[sample, cell]: linear interpolation between the cells' centres."""
    place = np.clip((np.arange(count) + 0.5) / cell - 0.5, 0, cells - 1)
    return np.maximum(1 - abs(place[:, None] - np.arange(cells)), 0).astype(np.float32)
