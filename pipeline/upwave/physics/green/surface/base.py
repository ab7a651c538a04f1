"""A spread of receivers as plane waves: the part that cables, patches and rings share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from upwave.physics.core.arrays import Complex, Indices, Mask, Real
from upwave.physics.core.frequency_axis import FrequencyAxis
from upwave.physics.core.water_waves import PlaneWaves, sea_reflectivity
from upwave.physics.interpolation.chebyshev import chebyshev_nodes

# A mean slope below this changes an upgoing wave at 60° by a quarter of a percent.
LEVEL_SLOPE = 0.0015
# Going down, evanescent waves are let grow about this much, and no more.
_MOST_GROWTH = 4.0


# The shots of a survey share these.
@lru_cache(maxsize=2)
def _plane_waves(axis: FrequencyAxis, velocity: float, horizontal: bytes) -> PlaneWaves:
    return PlaneWaves(axis, velocity, np.frombuffer(horizontal, np.float32)[:, None])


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
    def synthesise(self, waves: Complex) -> Complex:
        """The spectra at the traces. The `waves` may be overwritten."""

    @abstractmethod
    def radiate(
        self, pressure: Complex, gradient: Complex | None, live: Mask, also: Mask
    ) -> tuple[Complex, float]:
        """Green's integral of P and ∂P/∂z: the upgoing waves, and the depth that they are at.

        `also` says which traces of the gradient are live. With no gradient, the pressure is
        taken to be upgoing already, and is only carried off the surface.
        """

    @cached_property
    def _distinct(self) -> tuple[Real, Indices]:
        sizes, index = np.unique(self.horizontal.astype(np.float32), return_inverse=True)
        return sizes, index.reshape(self.horizontal.shape[:2])

    @cached_property
    def kinds(self) -> PlaneWaves:
        """The distinct |k|, so that operators are computed once for each; `index` maps to them."""
        return _plane_waves(self.axis, self.velocity, self._distinct[0].tobytes())

    @property
    def index(self) -> Indices:
        return self._distinct[1]

    @property
    def k(self) -> Complex:
        return self.kinds.k

    @cached_property
    def q(self) -> Complex:
        return self.kinds.q[self.index]

    @property
    def highest(self) -> float:
        """The largest wavenumber of a wave that travels."""
        return float(self.axis.omega[-1].real / self.velocity)

    def delay(self, distance: float) -> Complex:
        return self.kinds.delay(distance)[self.index]

    def ghost(self, depth: float, sigma: float | None) -> Complex:
        return self.kinds.ghost(depth, sigma)[self.index]

    def reflectivity(self, sigma: float | None) -> Complex:
        return sea_reflectivity(self.axis.omega, sigma).astype(np.complex64)

    def raised(self, waves: Complex, lift: Real | float) -> Complex:
        """The spectra of upgoing `waves` that much higher at each trace; a negative lift lowers."""
        lifts = np.broadcast_to(lift, self.depths.shape)
        if lifts.min() < -1e-3:
            growth = np.minimum(self.q.imag * np.float32(lifts.min()), 20)
            waves = waves / (1 + (np.exp(growth) / np.float32(_MOST_GROWTH)) ** 4 * growth**2)
        if not lifts.any():
            return self.synthesise(waves.copy())
        return self.at_each(lifts, self.highest, lambda node: waves * self.delay(node))

    def at_each(
        self, values: Real, wavenumber: float, waves: Callable[[float], Complex]
    ) -> Complex:
        """Each trace from the `waves` for its own value, with which they vary as exp(ik value)."""
        total = np.zeros((len(self.depths), self.axis.bins), np.complex64)
        for node, weight in polynomial_nodes(values, wavenumber):
            total += weight * self.synthesise(waves(node))
        return total


def polynomial_nodes(values: Real, wavenumber: float) -> Iterator[tuple[float, Real]]:
    """Chebyshev nodes, each with weights [trace, 1] that interpolate exp(ikz) to the `values`."""
    middle, half = float(values.max() + values.min()) / 2, float(np.ptp(values)) / 2
    phase = wavenumber * half
    count = 1 if phase < 0.004 else int(np.ceil(phase + 3.2 * np.cbrt(phase) + 0.5))
    if count == 1:
        yield middle, np.ones((1, 1), np.float32)
        return
    yield from zip(*chebyshev_nodes(values, count), strict=True)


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
