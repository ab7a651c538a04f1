"""A spread of receivers as plane waves: the part that cables, patches and rings share."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, ndimage

from upwave.physics.arrays import Array, Complex, Mask, Real
from upwave.physics.green.integral import greens_integral
from upwave.physics.green.lattice import Lattice
from upwave.physics.spectra import FrequencyAxis

# A mean slope below this changes an upgoing wave at 60° by a quarter of a percent.
LEVEL_SLOPE = 0.0015
# Going down, evanescent waves are let grow about this much, and no more.
_MOST_GROWTH = 4.0


@dataclass(frozen=True, eq=False)
class Spread(ABC):
    """The transform between spectra [trace, frequency] and waves [row, wavenumber, frequency].

    `depths` are the traces' own.
    """

    axis: FrequencyAxis
    velocity: float
    depths: Real

    @property
    @abstractmethod
    def horizontal(self) -> Real:
        """The size of each wave's horizontal wavenumber, [row, wavenumber, 1]."""

    @property
    @abstractmethod
    def smooth_depths(self) -> Real:
        """The traces' depths on the smooth surface that `radiate` integrates over."""

    @property
    @abstractmethod
    def slope(self) -> float:
        """The RMS slope of that surface."""

    @abstractmethod
    def analyse(self, spectra: Complex, live: Mask) -> Complex:
        """The waves, scaled so that white noise stays white, as if the spread were level."""

    @abstractmethod
    def synthesise(self, waves: Complex) -> Complex: ...

    @abstractmethod
    def radiate(
        self, pressure: Complex, gradient: Complex | None, live: Mask, also: Mask
    ) -> tuple[Complex, float]:
        """Green's integral of P and ∂P/∂z: the upgoing waves, and the depth that they are at.

        `also` says which traces of the gradient are live. With no gradient, the pressure is
        taken to be upgoing already, and is only carried off the surface.
        """

    @cached_property
    def k(self) -> Complex:
        return (self.axis.omega / self.velocity).astype(np.complex64)

    @cached_property
    def q(self) -> Complex:
        # k² - kx² lies below the real axis, so the root needs no general complex arithmetic.
        real = (self.k**2).real - self.horizontal.astype(np.float32) ** 2
        imag = abs((self.k**2).imag)
        larger = np.sqrt(0.5 * (np.sqrt(real * real + imag * imag) + abs(real)) + np.float32(1e-20))
        smaller = 0.5 * imag / larger
        q = np.empty(real.shape, np.complex64)
        q.real, q.imag = np.where(real > 0, larger, smaller), -np.where(real > 0, smaller, larger)
        return q

    @property
    def highest(self) -> float:
        """The largest wavenumber of a wave that travels."""
        return float(self.k[-1].real)

    def delay(self, distance: float) -> Complex:
        """exp(-iq distance): what a wave is multiplied by as it goes that far up, or down."""
        angle = self.q.real * np.float32(-distance)
        size = np.exp(np.clip(self.q.imag * np.float32(distance), -25, 25))
        shift = np.empty(angle.shape, np.complex64)
        shift.real, shift.imag = size * np.cos(angle), size * np.sin(angle)
        return shift

    def raised(self, waves: Complex, lift: Real | float) -> Complex:
        """The spectra of upgoing `waves` that much higher at each trace; a negative lift lowers."""
        lifts = np.broadcast_to(lift, self.depths.shape)
        if lifts.min() < -1e-3:
            growth = np.minimum(self.q.imag * np.float32(lifts.min()), 20)
            waves = waves / (1 + (np.exp(growth) / np.float32(_MOST_GROWTH)) ** 4 * growth**2)
        return sum(
            weight * self.synthesise(waves * self.delay(node) if node else waves)
            for node, weight in polynomial_nodes(lifts, self.highest)
        )


@dataclass(frozen=True, eq=False)
class FourierSpread(Spread):
    """A cable or a patch, by FFT."""

    lattice: Lattice

    @cached_property
    def horizontal(self) -> Real:
        return np.hypot(*self.lattice.wavenumbers)

    @cached_property
    def _surface(self) -> Real:
        return self.lattice.surface(self.depths)

    @cached_property
    def smooth_depths(self) -> Real:
        return self._at_traces(self._surface)

    @cached_property
    def slope(self) -> float:
        if not np.ptp(self.depths):
            return 0.0
        squares = sum(slope**2 for slope in _slopes(self._surface, self.lattice.spacing))
        return float(np.sqrt(abs(self._at_traces(squares).mean())))

    def _at_traces(self, values: Array) -> Real:
        return self.lattice.sample(values[..., None].astype(np.complex64))[:, 0].real

    def analyse(self, spectra: Complex, live: Mask) -> Complex:
        return fft.fftn(self.lattice.fill(spectra, live), axes=self._axes, overwrite_x=True)

    def synthesise(self, waves: Complex) -> Complex:
        return self.lattice.sample(fft.ifftn(waves, axes=self._axes))

    @property
    def _axes(self) -> tuple[int, ...]:
        return (0, 1) if self.lattice.is_patch else (1,)

    def radiate(
        self, pressure: Complex, gradient: Complex | None, live: Mask, also: Mask
    ) -> tuple[Complex, float]:
        lattice, waves = self.lattice, self.analyse(pressure, live)
        surface = self._surface
        across, along = _slopes(surface, lattice.spacing)
        if gradient is None:
            waves, flux = 2 * waves, np.zeros_like(waves)
        else:
            # The slope of P along the surface turns ∂P/∂z into the normal derivative.
            flux = lattice.fill(gradient, also) * (1 + across**2 + along**2)[..., None]
            for slope, wavenumber in zip((across, along), lattice.wavenumbers, strict=True):
                flux -= slope[..., None] * fft.ifftn(1j * wavenumber * waves, axes=self._axes)
            flux = fft.fftn(flux.astype(np.complex64), axes=self._axes)
        # The sum takes a wave for one whose wavenumber differs by 2π over the interval.
        finer = [
            int(np.ceil(self.highest * step / (1.4 * np.pi))) if size > 1 else 1
            for size, step in zip(lattice.shape, lattice.spacing, strict=True)
        ]
        steps = np.divide(lattice.spacing, finer)
        points = _points(_refined_surface(surface, finer), steps)
        slopes = _slopes(points[..., 2], (steps[0], steps[1]))
        normals = np.stack([-slopes[0], -slopes[1], np.ones_like(slopes[0])], axis=-1)
        datum = float(surface.min() - 2 * steps[list(self._axes)].max())
        upgoing = greens_integral(
            _refined(waves, finer),
            _refined(flux, finer) * steps.prod(),
            points.reshape(-1, 3),
            normals.reshape(-1, 3) * steps.prod(),
            _points(np.full(lattice.shape, datum), np.array(lattice.spacing)).reshape(-1, 3),
            self.axis,
            self.velocity,
            areal=lattice.is_patch,
        )
        return fft.fftn(upgoing.reshape(waves.shape), axes=self._axes), datum


def polynomial_nodes(values: Real, wavenumber: float) -> Iterator[tuple[float, Real]]:
    """Chebyshev nodes, each with weights [trace, 1] that interpolate exp(ikz) to the `values`."""
    middle, half = float(values.max() + values.min()) / 2, float(np.ptp(values)) / 2
    phase = wavenumber * half
    count = 1 if phase < 0.004 else int(np.ceil(phase + 3.2 * np.cbrt(phase) + 0.5))
    if count == 1:
        yield middle, np.ones((1, 1), np.float32)
        return
    nodes = np.cos(np.pi * (np.arange(count) + 0.5) / count)
    basis = np.polynomial.chebyshev.chebvander
    weights = basis((values - middle) / half, count - 1) @ np.linalg.inv(basis(nodes, count - 1))
    for node, weight in zip(nodes, weights.T.astype(np.float32), strict=True):
        yield middle + half * node, weight[:, None]


def linear_nodes(values: Real, step: float, most: int) -> Iterator[tuple[float, Real]]:
    """Nodes about `step` apart, each with the weights that interpolate linearly to the `values`."""
    if np.ptp(values) <= 0.5 * step:
        yield float(values.mean()), np.ones((1,) * values.ndim, np.float32)
        return
    count = min(int(np.ceil(np.ptp(values) / step)) + 1, most)
    nodes, step = np.linspace(values.min(), values.max(), count, retstep=True)
    for node in nodes:
        weight = np.maximum(1 - abs(values - node) / step, 0)
        if weight.any():
            yield float(node), weight.astype(np.float32)


def _slopes(surface: Real, spacing: tuple[float, float]) -> tuple[Real, Real]:
    across = np.gradient(surface, spacing[0], axis=0) if len(surface) > 1 else 0 * surface
    return across, np.gradient(surface, spacing[1], axis=1)


def _points(surface: Real, steps: Real) -> Real:
    return np.stack([*(np.indices(surface.shape) * steps[:, None, None]), surface], axis=-1)


def _refined(waves: Complex, finer: list[int]) -> Complex:
    """[cell, frequency] of `waves`, on cells that many times finer."""
    shape = np.multiply(waves.shape[:2], finer)
    across, along = (np.rint(fft.fftfreq(size) * size).astype(int) for size in waves.shape[:2])
    padded = np.zeros((*shape, waves.shape[2]), np.complex64)
    padded[across[:, None], along] = waves * (finer[0] * finer[1])
    return fft.ifft2(padded, axes=(0, 1)).reshape(-1, waves.shape[2])


def _refined_surface(surface: Real, finer: list[int]) -> Real:
    places = np.indices(np.multiply(surface.shape, finer)) / np.array(finer)[:, None, None]
    return ndimage.map_coordinates(surface, places, mode="nearest")
