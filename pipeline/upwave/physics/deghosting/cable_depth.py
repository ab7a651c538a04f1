"""Follows a cable's depth along its length, from the notches of its ghost.

Waves and steering keep a cable decimetres from its nominal depth. A ghost operator A(z) leaves
nothing in its notches, so data P from other depths can be fitted only by an upgoing field

    U = (A* A + λ)⁻¹ A* P

that rings. The depths are therefore those that give the least mean log of U's local power. They are
found by Gauss-Newton steps on a smooth correction, with U solved for anew at each.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import fft, ndimage

from upwave.physics.core.arrays import Complex, Real
from upwave.physics.core.gather import FEWEST_TRACES, Gather, with_period
from upwave.physics.core.tapers import fade
from upwave.physics.core.water_waves import PlaneWaves, ghost_response, sea_reflectivity
from upwave.physics.deghosting.fk.variable_depth import VariableDepthGhost, wrapped
from upwave.physics.deghosting.sparse.padded_grid import PaddedGrid
from upwave.physics.deghosting.sparse.shot_gather import RegularCable

# λ, against a |G|² from 0 to 4. It is light, so that a wrong depth rings.
_DAMPING = 0.003
# The most Gauss-Newton steps.
_STEPS = 8
# A step under this share of the depth ends them.
_SETTLED = 1e-3
# Ghost delays over which U's power is measured.
_SPAN = 1.5
# The share of a trace's mean power below which it counts as quiet.
_QUIET = 0.01
# Samples of U that together count as one independent one, as they share events and errors.
_SAMPLES_ALIKE = 30
# Conjugate gradients for U at each step.
_ITERATIONS = 15
# The RMS share by which a cable is expected to be off its nominal depth.
_EXPECTED = 0.02
# The most that it is moved, as a share of its depth. Farther off, the next notch could be taken.
FARTHEST = 0.12
# The distance between the correction's knots, in cable depths. A ghost averages over about that.
_KNOT_DEPTHS = 1.5
# The fewest traces between knots.
_KNOT_TRACES = 4
# The most knots, which bounds the cost on a long cable.
_MOST_KNOTS = 96
# The share of the strongest frequency's power below which the spectrum is not whitened.
_WHITENING = 1e-3
# The least share of the final gain that the first step promises. With less, the search is given up.
_FIRST_SHARE = 0.1


def notch_in_band(depth: float, velocity: float, band: float) -> bool:
    """Whether signal up to `band` hertz reaches past the first notch of a cable at that depth."""
    return depth > 0 and velocity / (2 * depth) < 0.85 * band


def followed_depths(
    gather: Gather, band: float, least: float, sigma: float | None = None, peak_time: float = 0.0
) -> tuple[Real, float]:
    """Each receiver's depth as the notches show it, and the gain: the fall in the mean log power.

    Where that would be under `least`, they are the given depths and 0.
    """
    given = gather.receivers[:, 2]
    if gather.live.sum() < 2 * FEWEST_TRACES or not gather.spacing or given.min() <= 0:
        return given, 0.0
    if not notch_in_band(float(given.mean()), gather.conditions.velocity, band):
        return given, 0.0
    fit, knots = _Fit.of(with_period(gather), band, sigma, peak_time), _knots(gather)
    weights, limit = np.zeros(len(knots)), FARTHEST * given
    depths, prior = given, np.eye(len(knots)) / (_EXPECTED * given.mean()) ** 2
    for count in range(_STEPS):
        normal, gradient = fit.linearised(depths, knots)
        step = np.linalg.solve(normal + prior, gradient - prior @ weights)
        if not count and step @ gradient / fit.freedom < _FIRST_SHARE * least:
            return given, 0.0
        weights += step
        depths = given + np.clip(weights @ knots, -limit, limit)
        if abs(step).max() < _SETTLED * given.mean():
            break
    gain = fit.spread(given) - fit.spread(depths)
    return (depths, gain) if gain > least else (given, 0.0)


@dataclass(frozen=True, eq=False)
class _Fit:
    """Whitened `spectra[trace, frequency]` on a padded cable, of `count` recorded traces."""

    grid: PaddedGrid
    spectra: Complex
    q: Complex
    reflectivity: Complex
    known: Real
    count: int
    damping: Real
    span: int

    @classmethod
    def of(cls, gather: Gather, band: float, sigma: float | None, peak_time: float) -> Self:
        depths, velocity = gather.receivers[:, 2], gather.conditions.velocity
        cable, notch = RegularCable.of(gather, 1, peak_time), velocity / (2 * depths.max())
        ending = fade(np.linspace(-9, 1, len(gather.times)))
        regular = cable.gather.with_traces(cable.gather.traces * ending)
        grid = PaddedGrid.fitting(gather, len(depths), depth=depths, band=band, peak_time=peak_time)
        observed, frequencies = grid.laid_out(regular), grid.axis.frequencies
        spectra = grid.spectra(observed.data)
        power = np.mean(abs(spectra[observed.known]) ** 2, axis=0)
        smooth = ndimage.gaussian_filter1d(power, 0.3 * np.searchsorted(frequencies, notch) + 1)
        passed = fade(2 - 2.5 * frequencies / notch) * fade(10 * frequencies / frequencies[-1] - 9)
        spectra = (spectra / np.sqrt(smooth + _WHITENING * smooth.max() + 1e-30)).astype("c8")
        # Most wavenumbers hold only noise.
        noise = np.quantile(abs(fft.fft(spectra, axis=0, norm="ortho")) ** 2, 0.25, axis=0)
        noise = ndimage.uniform_filter1d(noise, 9) / -np.log(0.75)
        kx = 2 * np.pi * fft.fftfreq(grid.width, cable.spacing)[:, None].astype(np.float32)
        q = PlaneWaves(grid.axis, velocity, kx).q
        # Waves near grazing lie in the notch at q = 0, which no depth moves.
        grazing = fade(2 * q.real * np.float32(depths.mean() / np.pi))
        damping = (_DAMPING + np.minimum(noise, 1) + 0.3 * grazing).astype(np.float32)
        r = sea_reflectivity(grid.axis.omega, sigma).astype(np.complex64)
        known, span = observed.known[:, None].astype(np.float32), round(_SPAN / notch / grid.dt)
        return cls(grid, spectra * passed, q, r, known, len(depths), damping, max(span, 3))

    @property
    def freedom(self) -> float:
        """The independent samples of U."""
        return self.count * self.grid.length / _SAMPLES_ALIKE

    def spread(self, depths: Real) -> float:
        """The mean log of U's local power. Ringing raises it."""
        ghost, waves = self._solved(depths)
        return float(np.log(self._power(self._field(ghost.upgoing(waves)))).mean())

    def linearised(self, depths: Real, knots: Real) -> tuple[Real, Real]:
        """The normal matrix and the right-hand side of a step in the knots' weights."""
        ghost, waves = self._solved(depths)
        change, own = 1e-3 * float(depths.mean()), slice(self.count)
        deeper = self._ghost(depths + change).record(waves * np.exp(1j * self.q * change))
        slopes = ((deeper - ghost.record(waves)) * self.known)[own] / np.float32(change)
        # For the change that a step makes, the cable may be taken as level.
        level = ghost_response(self.q, float(depths.mean()), self.reflectivity)
        inverse = level.conj() / (abs(level) ** 2 + self.damping)
        # An upgoing wave also comes earlier to a deeper receiver, which is no ringing.
        slopes -= ghost.record(1j * self.q * waves)[own] * self.known[own]
        field = self._field(ghost.upgoing(waves))
        weights = (self._power(field) * _SAMPLES_ALIKE) ** -0.5
        rows = np.empty((len(knots), field.size), np.float32)
        for row, knot in zip(rows, knots.astype(np.float32), strict=True):
            changed = fft.fft(slopes * knot[:, None], len(self.q), axis=0) * inverse
            row[:] = (self._field(fft.ifft(changed, axis=0, overwrite_x=True)) * weights).ravel()
        return (rows @ rows.T).astype(float), (rows @ (field * weights).ravel()).astype(float)

    def _field(self, spectra: Complex) -> Real:
        return self.grid.field(spectra[: self.count])

    def _power(self, field: Real) -> Real:
        power = abs(ndimage.uniform_filter(field**2, (3, self.span), mode="nearest"))
        return power + _QUIET * self._level

    @cached_property
    def _level(self) -> Real:
        power = np.mean(self._field(self.spectra) ** 2, axis=1, keepdims=True)
        return (
            ndimage.uniform_filter1d(power, 2 * FEWEST_TRACES, axis=0) + 1e-6 * power.mean() + 1e-20
        )

    def _ghost(self, depths: Real) -> VariableDepthGhost:
        return VariableDepthGhost(self.q, wrapped(depths, len(self.q)), self.reflectivity)

    def _solved(self, depths: Real) -> tuple[VariableDepthGhost, Complex]:
        ghost = self._ghost(depths)
        return ghost, ghost.solve(self.spectra, self.damping, 0.005, _ITERATIONS)


def _knots(gather: Gather) -> Real:
    """[knot, trace]: overlapping bells that add up to about 1."""
    count, depth = len(gather.live), gather.receivers[:, 2].mean()
    step = max(_KNOT_DEPTHS * depth / gather.spacing, _KNOT_TRACES, count / _MOST_KNOTS)
    middles = np.linspace(0, count - 1, max(2, round(count / step) + 1))
    bells = np.exp(-(((np.arange(count) - middles[:, None]) / middles[1]) ** 2))
    return bells / bells.sum(axis=0)
