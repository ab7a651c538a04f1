"""A cable or a patch as plane waves, and Green's integral over it where it is not level."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, ndimage

from upwave.physics.core.arrays import Array, Complex, Mask, Real
from upwave.physics.green.surface.base import Spread, polynomial_nodes
from upwave.physics.green.surface.integral import greens_integral
from upwave.physics.green.surface.regular_grid import RegularGrid


@dataclass(frozen=True, eq=False)
class FourierSpread(Spread):
    """A cable or a patch, by FFT."""

    grid: RegularGrid

    @cached_property
    def horizontal(self) -> Real:
        return np.hypot(*self.grid.wavenumbers)

    @cached_property
    def _surface(self) -> Real:
        return self.grid.surface(self.depths)

    @cached_property
    def smooth_depths(self) -> Real:
        return self._at_traces(self._surface) if np.ptp(self.depths) else self.depths

    @cached_property
    def slope(self) -> float:
        if not np.ptp(self.depths):
            return 0.0
        squares = np.hypot(*_slopes(self._surface, self.grid.spacing)) ** 2
        return float(np.sqrt(abs(self._at_traces(squares).mean())))

    def _at_traces(self, values: Array) -> Real:
        return self.grid.sample(values[..., None].astype(np.complex64))[:, 0].real

    def analyse(self, spectra: Complex, live: Mask) -> Complex:
        return fft.fftn(self.grid.fill(spectra, live), axes=self._axes, overwrite_x=True)

    def synthesise(self, waves: Complex) -> Complex:
        return self.grid.sample(fft.ifftn(waves, axes=self._axes, overwrite_x=True))

    @property
    def _axes(self) -> tuple[int, ...]:
        return (0, 1) if self.grid.is_patch else (1,)

    def radiate(
        self, pressure: Complex, gradient: Complex | None, live: Mask, also: Mask
    ) -> tuple[Complex, float]:
        """The integral with g as a sum of plane waves, which takes a few FFTs for each depth."""
        field, flux = self._on_surface(pressure, gradient, live, also)
        datum, total = float(self._surface.min()), np.zeros_like(field)
        for depth, weight in polynomial_nodes(self._surface.ravel(), self.highest):
            weight = weight.reshape(*self.grid.shape, 1) if weight.size > 1 else weight
            single = self._forward(weight * flux)
            for slope, wavenumber in self._tangents:
                single -= wavenumber * self._forward(weight * slope * field)
            double = self._forward(weight * field)
            total += self.delay(depth - datum) * (single / (2j * self.q) + 0.5 * double)
        return total, datum

    def radiate_in_space(
        self, pressure: Complex, gradient: Complex, live: Mask, also: Mask
    ) -> tuple[Complex, float]:
        """As `radiate`, but summed point by point onto a level datum two intervals higher."""
        grid = self.grid
        # The sum takes a wave for one whose wavenumber differs by 2π over the interval.
        finer = [
            int(np.ceil(self.highest * step / (1.4 * np.pi))) if size > 1 else 1
            for size, step in zip(grid.shape, grid.spacing, strict=True)
        ]
        field, flux = (
            _refined(part, finer) for part in self._on_surface(pressure, gradient, live, also)
        )
        steps = np.divide(grid.spacing, finer)
        points = _points(_refined_surface(self._surface, finer), steps)
        across, along = _slopes(points[..., 2], (steps[0], steps[1]))
        normals = np.stack([-across, -along, np.ones_like(along)], axis=-1)
        datum = float(self._surface.min() - 2 * steps[list(self._axes)].max())
        upgoing = greens_integral(
            field,
            flux * steps.prod(),
            points.reshape(-1, 3),
            normals.reshape(-1, 3) * steps.prod(),
            _points(np.full(grid.shape, datum), np.array(grid.spacing)).reshape(-1, 3),
            self.axis,
            self.velocity,
            areal=grid.is_patch,
        )
        return self._forward(upgoing.reshape(*grid.shape, -1)), datum

    def _forward(self, cells: Complex) -> Complex:
        return fft.fftn(cells, axes=self._axes)

    @cached_property
    def _tangents(self) -> list[tuple[Real, Complex]]:
        """For each direction of the surface, its slope and the factor ik of a derivative."""
        slopes, wavenumbers = _slopes(self._surface, self.grid.spacing), self.grid.wavenumbers
        return [
            (slopes[axis][..., None].astype(np.float32), 1j * wavenumbers[axis].astype(np.float32))
            for axis in self._axes
        ]

    def _on_surface(
        self, pressure: Complex, gradient: Complex | None, live: Mask, also: Mask
    ) -> tuple[Complex, Complex]:
        """P on the cells, and ∂P/∂n times the surface's area for each unit of level area."""
        field = self.grid.fill(pressure, live)
        if gradient is None:
            return 2 * field, np.zeros_like(field)
        vertical, waves = self.grid.fill(gradient, also), self._forward(field)
        flux = vertical.copy()
        # The change of P along the surface turns ∂P/∂z into the normal derivative.
        for slope, wavenumber in self._tangents:
            flux += slope * (slope * vertical - fft.ifftn(wavenumber * waves, axes=self._axes))
        return field, flux


def _slopes(surface: Real, spacing: tuple[float, float]) -> tuple[Real, Real]:
    across = np.gradient(surface, spacing[0], axis=0) if len(surface) > 1 else 0 * surface
    return across, np.gradient(surface, spacing[1], axis=1)


def _points(surface: Real, steps: Real) -> Real:
    return np.stack([*(np.indices(surface.shape) * steps[:, None, None]), surface], axis=-1)


def _refined(cells: Complex, finer: list[int]) -> Complex:
    """[across, along, frequency] as [cell, frequency], on cells that many times finer."""
    waves = fft.fft2(cells, axes=(0, 1))
    shape = np.multiply(waves.shape[:2], finer)
    across, along = (np.rint(fft.fftfreq(size) * size).astype(int) for size in waves.shape[:2])
    padded = np.zeros((*shape, waves.shape[2]), np.complex64)
    padded[across[:, None], along] = waves * (finer[0] * finer[1])
    return fft.ifft2(padded, axes=(0, 1)).reshape(-1, waves.shape[2])


def _refined_surface(surface: Real, finer: list[int]) -> Real:
    places = np.indices(np.multiply(surface.shape, finer).tolist()) / np.array(finer)[:, None, None]
    return ndimage.map_coordinates(surface, places, mode="nearest")
