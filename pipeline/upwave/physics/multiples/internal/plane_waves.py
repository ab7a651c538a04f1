"""Shots as plane waves, with the earth's response that couples them.

With K W as for the surface's multiples, K D is the earth's reflection response. Over a flat earth
it is one number for each plane wave. Along a line it is a matrix among standing waves cos(kx).
These are real, so that a window in time acts on each alone, and only those that travel are kept.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from upwave.physics.core.arrays import Complex, Real
from upwave.physics.core.gather import Block
from upwave.physics.core.tapers import fade
from upwave.physics.multiples.internal.marchenko import Reflect
from upwave.physics.multiples.prediction.banded_matrix import Banded
from upwave.physics.multiples.prediction.iss_1d import FlatShot
from upwave.physics.multiples.prediction.iss_2d import Stretch
from upwave.physics.multiples.prediction.offset_grid import OffsetGrid
from upwave.physics.transforms.hankel import real_product

# Sines of the widest angle, and the share of each from which waves fade out. Short of 90° the
# limit stands for a bed's critical angle, where reflections grow fast, so the taper is longer.
_FADE_FROM = ((0.8, 1.0), (0.5, 0.7))
# Above this share of the band, which holds little, the wavenumbers grow no further.
_WIDEST_FREQUENCY = 0.7
# The aperture, in radii of the Fresnel zone at the end of the record.
_FRESNEL_RADII = 1.7
# The share of the aperture that is tapered.
_TAPERED = 0.7
# Frequencies that are read together, and share one size of matrix.
_GROUP = 16


class PlaneWaves(ABC):
    """`data[frequency, shot, wavenumber]` is K W D, and `surface[frequency, wavenumber]` K W."""

    grid: OffsetGrid
    wavenumbers: Real
    surface: Complex
    data: Complex

    @abstractmethod
    def response(self, weights: Complex) -> Reflect:
        """R among the lowest wavenumbers, with `weights[frequency, wavenumber]` for 1/W."""

    @abstractmethod
    def on_grid(self, waves: Complex) -> Complex:
        """`waves[frequency, shot, wavenumber]` as [shot, column, frequency] on the `grid`."""

    def within(self, sine: float) -> Real:
        """[frequency, wavenumber]: weights that end at the angle in water with this `sine`."""
        limits = _limits(self.grid, len(self.data), sine)
        kept = self.wavenumbers[self.wavenumbers <= max(limits[-1], self.wavenumbers[0])]
        full = np.interp(sine, *_FADE_FROM)
        return fade((kept / limits[:, None] - full) / (1 - full))


def _limits(grid: OffsetGrid, bins: int, sine: float) -> Real:
    """The greatest wavenumber at each frequency."""
    omega = abs(grid.axis.omega[:bins])
    return sine * np.minimum(omega, _WIDEST_FREQUENCY * omega[-1]) / grid.conditions.velocity


def _all_bins(spectra: Complex, grid: OffsetGrid) -> Complex:
    return np.pad(spectra, ((0, 0), (0, 0), (0, grid.axis.bins - spectra.shape[2])))


class FlatWaves(PlaneWaves):
    """One `shot` over a flat earth, at its lowest `bins` frequencies."""

    def __init__(self, shot: FlatShot, bins: int) -> None:
        self.shot, self.grid, self.wavenumbers = shot, shot.grid, shot.transform.wavenumbers
        self.surface = self.grid.surface_operator(self.wavenumbers, shot.datum.depths, slice(bins))
        self.data = shot.bounce.T[:bins, None]

    def response(self, weights: Complex) -> Reflect:
        factors = weights[:, None] * self.data[..., : weights.shape[1]]
        return lambda waves: waves * factors

    def on_grid(self, waves: Complex) -> Complex:
        synthesis = self.shot.transform.synthesis[:, : waves.shape[2]]
        return _all_bins(real_product(synthesis, waves[:, 0].T)[None], self.grid)


def aperture(grid: OffsetGrid) -> int:
    """The stations ahead of an off-end source at which a multiple's legs may meet."""
    axis = grid.axis
    duration, period = axis.start + axis.samples * axis.dt, grid.conditions.period
    assert period
    radius = grid.conditions.velocity * np.sqrt(max(duration, period) * period)
    return min(grid.half, int(np.ceil(_FRESNEL_RADII * radius / grid.spacing)))


class LineWaves(PlaneWaves):
    """A block's `own` shots, with the response of the stretch of line under their cables.

    `read(frequencies)` gives the whole block on the `grid` as [shot, column, frequency], as from a
    line source. Waves are kept at the lowest `bins` frequencies, and out to the angle with this
    `sine`. The rest is as for a `Stretch`.
    """

    def __init__(
        self,
        block: Block,
        own: slice,
        read: Callable[[slice], Complex],
        grid: OffsetGrid,
        *,
        bins: int,
        seabed: Real,
        depths: float,
        interval: float,
        sine: float,
    ) -> None:
        self.grid = grid
        # The leg that is correlated runs against the others, so both sides are needed in full.
        whole = grid.half * grid.spacing
        stretch = Stretch(
            block, own, grid, seabed=seabed, depths=depths, interval=interval, aperture=whole
        )
        reach = replace(stretch.reach, taper=np.ones_like(stretch.reach.taper))
        banded = Banded(stretch.swapped, stretch.wanted, reach, "all")
        self._columns = stretch.columns
        span, taper = self._span(stretch)
        self._length = len(taper)
        places = block.sources[own, 0] / grid.spacing
        origin = np.rint(np.mean(places - stretch.back @ stretch.wanted))
        self._places = places - origin - span.start

        unit = np.pi / (self._length * grid.spacing)
        counts = np.minimum(_limits(grid, bins, sine) // unit + 1, self._length).astype(int)
        self.wavenumbers = unit * np.arange(counts[-1])
        self.surface = grid.surface_operator(self.wavenumbers, depths, slice(bins))
        basis = self._cosines(np.arange(float(self._length))) * taper
        self.data = np.zeros((bins, len(places), counts[-1]), np.complex64)
        self._matrices = []
        for first in range(0, bins, _GROUP):
            some = slice(first, min(first + _GROUP, bins))
            waves, size = basis[: counts[some][-1]], counts[some][-1]
            matrices = np.empty((some.stop - first, size, size), np.complex64)
            for index in stretch.filling(banded, read(some), some):
                received = real_product(waves, banded.matrix[span, span].T).T
                received *= self.surface[first + index, :size]
                matrices[index] = real_product(waves, received) * np.float32(grid.spacing)
                shots = stretch.back @ received[stretch.wanted - span.start]
                self.data[first + index, :, :size] = shots
            self._matrices.append(matrices)

    def response(self, weights: Complex) -> Reflect:
        count = weights.shape[1]

        def reflect(waves: Complex) -> Complex:
            result = np.zeros_like(waves)
            for group, matrices in enumerate(self._matrices):
                some, size = slice(group * _GROUP, (group + 1) * _GROUP), matrices.shape[1]
                kept = slice(min(size, count))
                np.matmul(waves[some, :, kept], matrices[:, kept, kept], out=result[some, :, kept])
            result *= weights[:, None]
            return result

        return reflect

    def on_grid(self, waves: Complex) -> Complex:
        bins, shots, count = waves.shape
        result = np.zeros((shots, len(self.grid.offsets), bins), np.complex64)
        offsets = self.grid.offsets[self._columns] / self.grid.spacing
        for shot, place in enumerate(self._places):
            synthesis = self._cosines(place + offsets)[:count].T
            result[shot, self._columns] = real_product(synthesis, waves[:, shot].T)
        return _all_bins(result, self.grid)

    def _span(self, stretch: Stretch) -> tuple[slice, Real]:
        """The stations under the cables and the aperture, and weights that fade at both ends."""
        grid, reach, ahead = self.grid, stretch.reach, aperture(self.grid)
        cables = grid.half - self._columns.start, self._columns.stop - 1 - grid.half
        back, on = (min(max(cable, ahead), -reach.low, reach.high) for cable in cables)
        span = slice(stretch.wanted[0] - back, stretch.wanted[-1] + on + 1)
        inward = np.arange(1, span.stop - span.start + 1)
        rise, fall = (
            fade(1 - inward / max(grid.reach, _TAPERED * (side - cable)))
            for side, cable in zip((back, on), cables, strict=True)
        )
        return span, rise * fall[::-1]

    def _cosines(self, places: Real) -> Real:
        """[wavenumber, place]: the orthonormal basis, at `places` in stations along the span."""
        waves = np.cos(np.outer(self.wavenumbers * self.grid.spacing, places + 0.5))
        waves[0] /= np.sqrt(2)
        return (np.sqrt(2 / self._length) * waves).astype(np.float32)


def matrix_values(grid: OffsetGrid, length: float, sine: float) -> float:
    """How many numbers the response of a stretch holds, if that is `length` metres long."""
    return float(np.sum((_limits(grid, grid.axis.bins, sine) * length / np.pi) ** 2))
