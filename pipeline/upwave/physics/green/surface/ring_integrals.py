"""A point source over a flat earth, where each trace stands for a ring round the source.

Green's function summed round a ring of radius r′ is ∫ J₀(κr) J₀(κr′) exp(-iq|z - z′|) κ dκ / 2iq.
So the ring integrals over a cable of any shape are sums of Bessel modes, and on a level cable they
are a Hankel transform.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import special

from upwave.physics.core.arrays import Complex, Indices, Mask, Real, rounded
from upwave.physics.green.surface.base import Spread, polynomial_nodes
from upwave.physics.green.surface.cables import GridRow, usual_step
from upwave.physics.green.surface.regular_grid import faded, padding, smooth_profile
from upwave.physics.interpolation.fx_prediction import predicted
from upwave.physics.interpolation.kriging import resampling
from upwave.physics.transforms.hankel import real_product

# Wavelengths that the rings are continued beyond the cable's tail.
_REACH = 12.5
# Inner rings that are integrated on a finer grid, as the field is sharp near the source.
_CORE = 24


@dataclass(frozen=True, eq=False)
class _Modes:
    """Fourier-Bessel modes of unit energy, and the weights that integrate over the cells."""

    wavenumbers: Real
    scale: Real
    analysis: Real
    j0: Real
    j1: Real


@lru_cache(maxsize=4)
def _modes(
    first: float, spacing: float, size: int, highest: float, room: float, reach: float
) -> _Modes:
    radii = first + spacing * np.arange(size)
    wall = radii[-1] + spacing * padding(reach, spacing) + min(room / 2, radii[-1])
    zeros = special.jn_zeros(0, int(min(highest, np.pi / spacing) * wall / np.pi))
    wavenumbers = (zeros / wall)[:, None]
    scale = (np.sqrt(2) / (wall * abs(special.j1(zeros))))[:, None]
    j0, j1 = (scale * bessel(wavenumbers * radii) for bessel in (special.j0, special.j1))
    # The trapezoid rule fails at the origin, where r dr has a kink. That part is summed finely.
    core = spacing * min(_CORE, size // 2)
    fine = (np.arange(8 * min(_CORE, size // 2)) + 0.5) * spacing / 8
    share = [0.5 * special.erfc(6 * (r / core - 0.5)) for r in (radii, fine)]
    near = radii[: _CORE + 8]
    mirrored = np.r_[-near[::-1], near]
    between = resampling(mirrored / spacing, fine / spacing)
    between = between[:, : len(near)][:, ::-1] + between[:, len(near) :]
    analysis = j0 * (1 - share[0]) * radii * spacing
    inner = scale * special.j0(wavenumbers * fine) * share[1] * fine * spacing / 8
    analysis[:, : len(near)] += inner @ between
    return _Modes(wavenumbers, scale, *(part.astype(np.float32) for part in (analysis, j0, j1)))


@dataclass(frozen=True, eq=False)
class RingSpread(Spread):
    """The traces at `radii`. The `members` are those that are integrated, from the source out."""

    radii: Real
    members: Indices
    room: float
    wavelength: float

    @cached_property
    def _cells(self) -> tuple[float, float, int]:
        """The first cell's radius, the interval and the number of cells."""
        radii = self.radii[self.members]
        # Rounding lets the shots of a survey share their modes.
        spacing = rounded(usual_step(radii))
        first = spacing * round(float(radii[0] / spacing + 0.02) % 1 - 0.02, 3)
        size = round((radii[-1] - first) / spacing) + 1 + padding(_REACH * self.wavelength, spacing)
        return max(first, 0.0), spacing, size

    @cached_property
    def _row(self) -> GridRow:
        return GridRow.at(self.radii[self.members], *self._cells[:2], self.wavelength)

    @cached_property
    def _modes(self) -> _Modes:
        highest = round(1.5 * self.highest * self.wavelength + 4) / self.wavelength
        return _modes(*self._cells, highest, self.room, _REACH * self.wavelength)

    @cached_property
    def _synthesis(self) -> Real:
        modes = self._modes
        return (modes.scale * special.j0(modes.wavenumbers * self.radii)).T.astype(np.float32)

    @cached_property
    def _profile(self) -> Real:
        _, spacing, size = self._cells
        depths = self.depths[self.members]
        return smooth_profile(self._row.places, depths, size, spacing / self.wavelength)

    @property
    def horizontal(self) -> Real:
        return self._modes.wavenumbers[None]

    @cached_property
    def smooth_depths(self) -> Real:
        depths = self.depths.copy()
        depths[self.members] = np.interp(self._row.places, range(self._cells[2]), self._profile)
        return depths

    @cached_property
    def slope(self) -> float:
        slopes = np.gradient(self._profile, self._cells[1])
        return float(np.sqrt(np.mean(slopes[self._row.places.astype(int)] ** 2)))

    def _fill(self, spectra: Complex, live: Mask) -> Complex:
        """[cell, frequency], predicted in to the source and out past the end of the cable."""
        cells = np.zeros((self._cells[2], spectra.shape[1]), np.complex64)
        if live[self.members].any():
            first, known = self._row.cells(spectra[self.members], live[self.members])
            cells[first : first + len(known)] = known
            cells[first + len(known) :] = faded(known, len(cells) - first - len(known))
            cells[:first] = predicted(known[:40][::-1], first)[::-1]
        return cells

    def analyse(self, spectra: Complex, live: Mask) -> Complex:
        return real_product(self._modes.analysis, self._fill(spectra, live))[None]

    def synthesise(self, waves: Complex) -> Complex:
        return real_product(self._synthesis, waves[0])

    def radiate(
        self, pressure: Complex, gradient: Complex | None, live: Mask, also: Mask
    ) -> tuple[Complex, float]:
        (first, spacing, size), modes = self._cells, self._modes
        slope = np.gradient(self._profile, spacing).astype(np.float32)[:, None]
        wavenumbers, q = modes.wavenumbers.astype(np.float32), self.q[0]
        pressure = self._fill(pressure, live)
        if gradient is None:
            pressure, flux = 2 * pressure, np.zeros_like(pressure)
        else:
            along = -real_product(modes.j1.T, wavenumbers * real_product(modes.analysis, pressure))
            flux = (1 + slope**2) * self._fill(gradient, also) - slope * along
        rings = (spacing * (first + spacing * np.arange(size))).astype(np.float32)[:, None]
        datum = float(self._profile.min())
        waves = np.zeros(q.shape, np.complex64)
        for depth, weight in polynomial_nodes(self._profile, self.highest):
            single = real_product(modes.analysis, weight * flux)
            single -= wavenumbers * real_product(modes.j1, weight * slope * rings * pressure)
            double = real_product(modes.analysis, weight * pressure)
            waves += self.delay(depth - datum)[0] * (single / (2j * q) + 0.5 * double)
        return waves[None], datum
