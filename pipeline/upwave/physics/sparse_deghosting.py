"""Pressure-only deghosting as a sparse inversion, for a cable or for a row of shots."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import fft

from upwave.errors import InputError
from upwave.physics.arrays import Complex, Mask, Real
from upwave.physics.extension import extended
from upwave.physics.gather import Gather, Side
from upwave.physics.slanted import Tow, wrapped
from upwave.physics.sparse_inversion import ITERATIONS, STEP_DAMPING, Canvas, invert
from upwave.physics.spectra import useful_band
from upwave.physics.water_moveout import filled
from upwave.physics.waves import sea_reflectivity, vertical_wavenumber

_PREDICTED_TRACES = 32
_FINEST = 3
_HELD_TRACES = 6


@dataclass(frozen=True, eq=False)
class _PlaneWaveGhost:
    tow: Tow
    canvas: Canvas

    @classmethod
    def of(
        cls, canvas: Canvas, kx: Real, depths: Real, velocity: float, sigma: float | None
    ) -> Self:
        omega = canvas.axis.omega
        q = vertical_wavenumber(omega, kx[..., None], velocity)
        return cls(Tow(q, depths, sea_reflectivity(omega, sigma)), canvas)

    def record(self, field: Real) -> Real:
        return self.canvas.field(self.tow.record(self._waves(field)))

    def step(self, residual: Real) -> Real:
        waves = self.tow.adjoint(self.canvas.spectra(residual))
        waves *= 1 / (self.tow.greatest_power + STEP_DAMPING)
        return self.canvas.field(self.tow.traces(waves))

    def solve(self, data: Real, damping: float) -> Real:
        waves = self.tow.solve(self.canvas.spectra(data), damping, tolerance=0.02, most=6)
        return self.canvas.field(self.tow.traces(waves))

    def upgoing(self, field: Real, depth: float | None) -> Complex:
        return self.tow.upgoing(self._waves(field), depth)

    def _waves(self, field: Real) -> Complex:
        return self.tow.waves(self.canvas.spectra(field))


def deghost_sparse(
    gather: Gather,
    side: Side = "receiver",
    *,
    output_depth: float | None = None,
    sigma: float | None = None,
    band: float | None = None,
    origin: float = 0.0,
) -> Gather:
    """The gather without the ghost of one `side`, by an inversion that fills the notches.

    Finds the upgoing field U that is sparsest in local plane waves among those that give the
    live traces, to within their noise, as

        P = U (1 - r exp(-2iqz)),

    with each trace's own depth z (Zhang, 2007, §2.3). On the source side the gather stands for
    its line, as over a flat earth. The direct wave should have been removed. `output_depth` moves
    the result up, `sigma` makes the sea rough, `band` is the highest frequency kept, and `origin`
    is the time of the wavelet's peak.
    """
    if gather.live.sum() < 2:
        raise InputError("Sparse deghosting needs a gather with at least two live traces.")
    band = band or useful_band(gather.traces, gather.dt)
    factor = _refinement(gather, band)
    fine = _refined(gather, factor)
    count = len(fine.traces)
    depths = fine.receivers[:, 2] if side == "receiver" else np.full(count, gather.source[2])
    velocity = gather.conditions.velocity
    canvas = Canvas.fitting(gather, count, band, origin, 2 * depths.max() / velocity)
    kx = 2 * np.pi * fft.fftfreq(canvas.width, fine.spacing)
    ghost = _PlaneWaveGhost.of(canvas, kx, wrapped(depths, canvas.width), velocity, sigma)
    data, known = _on_canvas(fine, canvas, origin)
    noise = canvas.noise(gather.traces[gather.live])
    iterations = ITERATIONS * (2 if len(ghost.tow.nodes) > 4 else 1)
    guessed = np.arange(canvas.width) < count + _HELD_TRACES
    guessed[len(guessed) - _HELD_TRACES :] = True
    field = invert(ghost, canvas, data, known, guessed, noise, iterations)
    traces = canvas.to_traces(ghost.upgoing(field, output_depth)[:count:factor])
    result = gather.with_traces(traces)
    return result if output_depth is None else result.at_depth(side, output_depth)


def _on_canvas(gather: Gather, canvas: Canvas, origin: float) -> tuple[Real, Mask]:
    """The traces with a guess in the gaps and beyond the ends, and which of them were recorded."""
    spectra = extended(canvas.from_traces(filled(gather, origin)), canvas.width, _PREDICTED_TRACES)
    return canvas.field(spectra), np.pad(gather.live, (0, canvas.width - len(gather.live)))


def _refinement(gather: Gather, band: float) -> int:
    """How many times finer the traces must be for all but the band's weak top to be unaliased."""
    needed = 1.5 * band * gather.spacing / gather.conditions.velocity
    return int(np.clip(np.ceil(needed), 1, _FINEST))


def _refined(gather: Gather, factor: int) -> Gather:
    """The gather with `factor` - 1 dead traces between each two."""
    if factor == 1:
        return gather
    count = len(gather.traces)
    places = np.arange((count - 1) * factor + 1) / factor
    receivers = np.transpose([np.interp(places, np.arange(count), x) for x in gather.receivers.T])
    traces = np.zeros((len(places), gather.traces.shape[1]), np.float32)
    live = np.zeros(len(places), bool)
    traces[::factor], live[::factor] = gather.traces, gather.live
    return replace(gather, traces=traces, receivers=receivers, live=live)
