"""Adaptive subtraction: short filters that bring a model of the multiples closer to the data.

In overlapping windows the model's gain and phase may change, smoothly with frequency. The fit is
made on whitened traces, and a sample counts inversely as the power that is left around it, so a
strong primary has little say.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, ndimage

from upwave.physics.core.arrays import Real
from upwave.physics.core.frequency_axis import FrequencyAxis
from upwave.physics.multiples.subtraction.balance import BACKGROUND, EVENT, Balance

# A local power counts as no less than this share of the record's level.
_FLOOR = 0.03
# Where the model's power is under this share of what is left, the filters fade out.
_DAMPING = 0.01
# The gains in the ladder's last filter.
MOST_TERMS = 16


@dataclass(frozen=True)
class Window:
    """A filter of `terms` gains and as many phases, fitted in a Gaussian window.

    The window's standard deviations are `width` wavelengths in water, and `length` periods.
    """

    terms: int
    width: float
    length: float


# Each filter works on what the one before has left, and takes more of the primaries.
_LADDER = (
    Window(1, 2.0, 12.0),
    Window(1, 6.0, 4.0),
    Window(3, 6.0, 4.0),
    Window(4, 4.0, 2.0),
    Window(8, 4.0, 2.0),
    Window(MOST_TERMS, 4.0, 2.0),
)


def ladder(most_terms: int) -> list[Window]:
    """The filters in their order, with no more than `most_terms` terms each."""
    windows = (replace(window, terms=min(window.terms, most_terms)) for window in _LADDER)
    return list(dict.fromkeys(window for window in windows if window.terms))


@dataclass(frozen=True, eq=False)
class Matching:
    """What the filters need to know of one shot.

    `allowed[trace, time]` fades to 0 where nothing may be subtracted. `wavelength` is that of the
    balance's period in water, in traces.
    """

    axis: FrequencyAxis
    balance: Balance
    allowed: Real
    wavelength: float

    def whitened(self, traces: Real) -> Real:
        return self._filtered(self._spectra(traces), self.balance.view)

    def adapted(self, data: Real, model: Real, freedom: float, most_terms: int) -> Real:
        """The `model` after the first `freedom` filters of the ladder, the last one in part."""
        for rung, window in enumerate(ladder(most_terms)[: math.ceil(freedom)]):
            model = model + min(freedom - rung, 1.0) * self.change(data, model, window)
        return model

    def change(self, data: Real, model: Real, window: Window) -> Real:
        """What one filter adds to the `model`."""
        scale, dt = np.float32(max(abs(data).max(), abs(model).max()) or 1), self.axis.dt
        white, spectra = self.whitened(data / scale), self._spectra(model / scale)
        shapes = self._shapes(window.terms)
        fields = np.array([self._filtered(spectra, shape * self.balance.view) for shape in shapes])
        left = white - fields[0]
        power = ndimage.uniform_filter1d(self.balance.power(left, dt, 2 * EVENT), 3, axis=0)
        power += _FLOOR * self.balance.power(np.hypot(white, fields[0]), dt, BACKGROUND)
        weights = self.allowed / np.sqrt(abs(power) + np.float32(1e-14))
        fields *= weights
        shares = self._fitted(left * weights, fields, window)
        parts = zip(shares, shapes, strict=True)
        return (
            scale * self.allowed * sum(share * self._filtered(spectra, one) for share, one in parts)
        )

    def _spectra(self, traces: Real) -> Real:
        return fft.rfft(traces.astype(np.float32), self.axis.padded)[:, : self.axis.bins]

    def _filtered(self, spectra: Real, response: Real) -> Real:
        traces = fft.irfft(spectra * response.astype(np.complex64), self.axis.padded)
        return traces[:, : self.axis.samples]

    def _shapes(self, terms: int) -> Real:
        """Gains and phases: cosines in the cumulative spectrum, so finest where the energy is."""
        share = np.cumsum(self.balance.amplitude * self.balance.view)
        cosines = np.cos(np.pi * np.arange(terms)[:, None] * share / share[-1])
        return (cosines[:, None] * np.array([1, 1j])[:, None]).reshape(2 * terms, -1)

    def _fitted(self, left: Real, fields: Real, window: Window) -> Real:
        """[field, trace, time]: the shares of the `fields` that best explain what is `left`.

        They are solved for once in each cell of about a wavelength and a period.
        """
        period = self.balance.period / self.axis.dt
        cell = (max(1, round(self.wavelength)), max(2, round(period)))
        table = _in_cells(np.concatenate([left[None], fields]), cell)
        products = table @ table.swapaxes(2, 3) / table.shape[3]
        rows, columns = products.shape[:2]
        across = _gaussians(rows, window.width * self.wavelength / cell[0])
        down = _gaussians(columns, window.length * period / cell[1])
        sums = down @ (across @ products.reshape(rows, -1)).reshape(rows, columns, -1)
        sums = sums.reshape(products.shape).astype(float)
        normal = sums[..., 1:, 1:] + _DAMPING * np.eye(len(fields))
        shares = np.linalg.solve(normal, sums[..., 1:, :1])[..., 0].astype(np.float32)
        to_traces, to_times = (
            _between_cells(count, size) for count, size in zip(left.shape, cell, strict=True)
        )
        return to_traces @ np.moveaxis(shares, 2, 0).copy() @ to_times.T


def _in_cells(fields: Real, cell: tuple[int, int]) -> Real:
    """[field, trace, time] as [cell row, cell column, field, value]."""
    count, traces, samples = fields.shape
    padded = np.pad(fields, ((0, 0), (0, -traces % cell[0]), (0, -samples % cell[1])))
    split = padded.reshape(count, -1, cell[0], padded.shape[2] // cell[1], cell[1])
    return split.transpose(1, 3, 0, 2, 4).reshape(split.shape[1], split.shape[3], count, -1)


def _gaussians(count: int, deviation: float) -> Real:
    """[window, cell]: weights that sum to 1. Their far tails are cut, since denormals are slow."""
    distance = abs(np.arange(count)[:, None] - np.arange(count)) / deviation
    weights = np.exp(-0.5 * distance**2) * (distance < 4)
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)


def _between_cells(count: int, size: int) -> Real:
    """[place, cell]: linear interpolation from the centres of cells of this `size`."""
    cells = np.arange(-(-count // size))
    places = np.clip((np.arange(count) + 0.5) / size - 0.5, 0, cells[-1])
    return np.maximum(1 - abs(places[:, None] - cells), 0).astype(np.float32)
