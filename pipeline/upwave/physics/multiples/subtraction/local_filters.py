"""Adaptive subtraction: short filters that bring a model of the multiples closer to the data.

In overlapping windows the model's gain and phase may change, smoothly with frequency. The fit is
made on whitened traces, and a sample counts inversely as the power that is left around it, so a
strong primary has little say. On analytic traces a gain and a phase are one complex factor, and
one sample for each cycle of the band's highest frequency is enough.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import fft

from upwave.physics.core.arrays import Complex, Real
from upwave.physics.core.frequency_axis import FrequencyAxis
from upwave.physics.multiples.subtraction.balance import BACKGROUND, EVENT, Balance, emphasis
from upwave.physics.multiples.subtraction.cell_fits import (
    add_scaled,
    cell_products,
    gaussians,
    solved,
)

# A local power counts as no less than this share of the record's level.
_FLOOR = 0.03
# The least damping of the filters.
_DAMPING = 0.01
# A model's error is read in this share of its multiples, where least else arrives with them.
_CLEAREST = 0.3
# The power that a filter may add to the model, against that of the error, before it is held back.
_LEEWAY = 10.0
# Room above the band, as a share of it, for what a factor that varies in time spreads there.
_SPREAD = 0.12
# Cells to a window's standard deviation. A filter is solved for once in each.
_CELLS = 2.0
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
    balance's period in water, in traces. The filters fade out where the model's power is under
    `damping` times that of what is left.
    """

    axis: FrequencyAxis
    balance: Balance
    allowed: Real
    wavelength: float
    damping: float = _DAMPING

    def held_to(self, data: Real, model: Real) -> Self:
        """Damped so that a model which is right where its multiples stand alone changes little.

        What it leaves elsewhere is a primary, even if that cancels a multiple as an error would.
        """
        axis, some = self.axis, slice(None, None, max(1, round(self.wavelength)))
        scale = np.float32(abs(model[some]).max() or 1)
        left, power = (
            self.balance.power(self.whitened(traces / scale), axis.dt, 3 * EVENT)[:, ::4]
            for traces in (data[some] - model[some], model[some])
        )
        weights = emphasis(power, axis.start + axis.dt * np.arange(0, axis.samples, 4))
        if not weights.any():
            return self
        ratios = left / (power + np.float32(1e-20))
        error = np.quantile(ratios, _CLEAREST, weights=weights, method="inverted_cdf")
        return replace(self, damping=max(_DAMPING, 1 / (_LEEWAY * float(error) + 1e-6) - 1))

    def whitened(self, traces: Real) -> Real:
        return self._traces(self._spectra(traces) * self.balance.view.astype(np.float32))

    def adapted(self, data: Real, model: Real, freedom: float, most_terms: int) -> Real:
        """The `model` after the first `freedom` filters of the ladder, the last one in part."""
        windows = ladder(most_terms)[: math.ceil(freedom)]
        rungs = [(window, min(freedom - rung, 1.0)) for rung, window in enumerate(windows)]
        return model + self._change(data, model, rungs) if rungs else model

    def change(self, data: Real, model: Real, window: Window) -> Real:
        """What one filter adds to the `model`."""
        return self._change(data, model, [(window, 1.0)])

    def _change(self, data: Real, model: Real, rungs: Iterable[tuple[Window, float]]) -> Real:
        """What some filters add, each in turn and with its share."""
        scale = np.float32(max(data.max(), -data.min(), model.max(), -model.min()) or 1)
        view = self.balance.view.astype(np.float32)
        white, spectra = self._analytic(self._spectra(data), view / scale), self._spectra(model)
        spectra, total = spectra / scale, np.zeros_like(white)
        places = np.minimum(np.rint(np.arange(white.shape[1]) * self._step), self.axis.samples - 1)
        allowed = self.allowed[:, places.astype(int)]
        change = None
        for window, share in rungs:
            if change is not None:
                spectra += self._from_analytic(allowed * change)
            shapes = self._shapes(window.terms)
            fields = tuple(self._analytic(spectra, shape * view) for shape in shapes)
            cell, factors = self._fitted(white, fields, allowed, window)
            change = np.zeros_like(white)
            for shape, factor in zip(shapes, np.float32(share) * factors, strict=True):
                add_scaled(change, self._analytic(spectra, shape), factor, *cell)
            total += change
        return self.allowed * self._traces(scale * self._from_analytic(total))

    @cached_property
    def _length(self) -> int:
        """Of the analytic traces' transform."""
        return int(fft.next_fast_len(math.ceil((1 + _SPREAD) * self.axis.bins), real=True))

    @property
    def _step(self) -> float:
        """The traces' samples to one of the analytic traces."""
        return self.axis.padded / self._length

    def _spectra(self, traces: Real) -> Complex:
        return fft.rfft(traces.astype(np.float32, copy=False), self.axis.padded)[
            :, : self.axis.bins
        ]

    def _traces(self, spectra: Complex) -> Real:
        return fft.irfft(spectra, self.axis.padded)[:, : self.axis.samples]

    def _analytic(self, spectra: Complex, response: Real) -> Complex:
        """Filtered traces, plus i times their Hilbert transform."""
        padded = np.zeros((len(spectra), self._length), np.complex64)
        np.multiply(spectra, response * np.float32(2 / self._step), out=padded[:, : self.axis.bins])
        padded[:, 0] /= 2
        return fft.ifft(padded, overwrite_x=True)[:, : math.ceil(self.axis.samples / self._step)]

    def _from_analytic(self, traces: Complex) -> Complex:
        """The spectra of their real part, in which what has spread below zero is folded back."""
        waves, bins = fft.fft(traces, self._length), self.axis.bins
        below = -np.arange(min((self._length - bins) // 2 + 1, bins))
        waves[:, : len(below)] += waves[:, below].conj()
        return waves[:, :bins] * np.float32(self._step / 2)

    def _shapes(self, terms: int) -> Real:
        """Cosines in the cumulative spectrum, so finest where the energy is."""
        share = np.cumsum(self.balance.amplitude * self.balance.view)
        return np.cos(np.pi * np.arange(terms)[:, None] * share / share[-1]).astype(np.float32)

    def _fitted(
        self, white: Complex, fields: tuple[Complex, ...], allowed: Real, window: Window
    ) -> tuple[tuple[int, int], Complex]:
        """A cell's size, and the factors [field, row, column] that best explain what is left."""
        dt, left = self.axis.dt * self._step, white - fields[0]
        power = self.balance.power(abs(left), dt, 2 * EVENT)
        power = (power + np.r_[power[:1], power[:-1]] + np.r_[power[1:], power[-1:]]) / 3
        level = np.sqrt(abs(white) ** 2 + abs(fields[0]) ** 2)
        power += _FLOOR * self.balance.power(level, dt, BACKGROUND)
        deviations = window.width * self.wavelength, window.length * self.balance.period / dt
        height, width = (max(1, round(deviation / _CELLS)) for deviation in deviations)
        table = np.array([*fields, left])
        products = cell_products(table, allowed**2 / (power + np.float32(2e-14)), height, width)
        rows, columns = products.shape[:2]
        across, down = (
            gaussians(rows, deviations[0] / height),
            gaussians(columns, deviations[1] / width),
        )
        sums = down @ (across @ products.view(np.float32).reshape(rows, -1)).reshape(
            rows, columns, -1
        )
        return (height, width), solved(sums.view(np.complex64), len(fields), self.damping)
