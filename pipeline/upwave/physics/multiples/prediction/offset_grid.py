"""The even grid of offsets and frequencies on which multiples are predicted."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self

import numpy as np

from upwave.physics.core.arrays import Complex, Indices, Real
from upwave.physics.core.frequency_axis import FrequencyAxis
from upwave.physics.core.gather import Block, Conditions
from upwave.physics.core.tapers import fade
from upwave.physics.core.water_waves import vertical_wavenumber

Terms = int | Literal["all"]

# The most columns to a group interval. The cost rises with the cube.
_MOST_COLUMNS = 3
# Fresnel radii that a lone gather is continued past the cable's end.
_FLAT_REACH = 2.2
# The same on a line, where each column costs far more.
_LINE_REACH = 1.0
# K fades between these excesses over the water's wavenumber, as shares of the band's highest.
EVANESCENT = 0.05, 0.15
# As shares of the Nyquist wavenumber: the earliest and the latest at which K begins to fade.
_ALIASED = 0.65, 0.9


def prediction_axis(samples: int, dt: float, start: float, band: float) -> FrequencyAxis:
    """Damped enough that multiples later than the record do not wrap round into it."""
    return FrequencyAxis.fitting(samples, dt, start=start, padding=1.5, decay=4.5, band=band)


def unaliased_spacing(axis: FrequencyAxis, velocity: float) -> float:
    """The top third of the band holds little, and next to nothing that travels horizontally."""
    return float(velocity / (2 * 0.65 * axis.frequencies[-1]))


def fresnel_radius(axis: FrequencyAxis, velocity: float) -> float:
    """That of the band's shortest wave at the end of the record, in metres."""
    return float(velocity * np.sqrt(axis.samples * axis.dt / axis.frequencies[-1]))


def orders_in_record(end: float, seabed: Real) -> Indices:
    """How many orders of the seabed's multiple can arrive by the time `end`, for each shot."""
    return np.maximum(end // seabed - 1, 0).astype(int)


@dataclass(frozen=True)
class OffsetGrid:
    """Offsets `spacing` apart, out to `half` columns from the source.

    Along a line they are signed, and negative where the receiver has the lower x. Over a `flat`
    earth they are distances. `group` is the interval at which they were recorded. The last `reach`
    columns lie past the cable's end, where a gather is continued and faded out.
    """

    axis: FrequencyAxis
    conditions: Conditions
    spacing: float
    half: int
    reach: int
    group: float
    flat: bool

    @classmethod
    def fitting(
        cls, axis: FrequencyAxis, conditions: Conditions, group: float, longest: float, flat: bool
    ) -> Self:
        """A whole fraction or multiple of the group interval that does not alias the products."""
        # Rounded, so that the shots of a survey share one grid.
        mantissa, exponent = np.frexp(group)
        group = float(np.ldexp(np.round(2048 * mantissa) / 2048, exponent))
        needed = unaliased_spacing(axis, conditions.velocity)
        if group > needed:
            spacing = group / max(1, min(np.ceil(group / needed - 0.1), _MOST_COLUMNS))
        else:
            spacing = group * max(1, (0.5 * needed if flat else 0.8 * needed) // group)
        beyond = (_FLAT_REACH if flat else _LINE_REACH) * fresnel_radius(axis, conditions.velocity)
        reach = max(8, round(beyond / spacing))
        half = int(np.ceil(longest / spacing - 0.01)) + reach
        return cls(axis, conditions, float(spacing), half, reach, group, flat)

    @cached_property
    def offsets(self) -> Real:
        return self.spacing * np.arange(0 if self.flat else -self.half, self.half + 1)

    @cached_property
    def passband(self) -> Real:
        """Fades the top of the band: a sharp cut would ring, and undamping would raise that."""
        return fade((np.arange(self.axis.bins) / self.axis.bins - 0.9) / 0.1)

    def recorded_offsets(self, block: Block) -> Real:
        """[shot, channel]. A trace off the line counts at its full distance from the source."""
        if self.flat:
            return block.offsets
        return np.copysign(block.offsets, block.receivers[..., 0] - block.sources[:, None, 0])

    def surface_operator(self, kx: Real, depths: float, bins: slice = slice(None)) -> Complex:
        """K W = iq exp(-iq(zs + zg)) / 2π as [frequency, wavenumber], `depths` being zs + zg.

        On a line, point-source data carry a gain of √t, and c √(2π/iω) makes the rest of the
        way to a line source.
        """
        omega, velocity = self.axis.omega[bins, None], self.conditions.velocity
        q = vertical_wavenumber(omega, kx, velocity)
        operator = 1j * q * np.exp(-1j * q * depths) / (2 * np.pi)
        if self.converts:
            operator *= velocity * np.sqrt(2 * np.pi / (1j * omega))
        # No reflection is evanescent at the sea surface, but noise is, and q would raise it.
        water, nyquist = omega.real / velocity, np.pi / self.spacing
        excess = (abs(kx) - water) * velocity / self.axis.omega[-1].real
        weights = fade((excess - EVANESCENT[0]) / np.ptp(EVANESCENT)) * self.passband[bins, None]
        # Aliased guided waves fold back from the Nyquist wavenumber, and a cut there would spread
        # them over the whole gather.
        first = np.clip(0.8 + _ALIASED[1] - water / nyquist, *_ALIASED)
        weights *= fade((abs(kx) / nyquist - first) / np.minimum(1 - first, 0.25))
        return (operator * weights).astype(np.complex64)

    @property
    def converts(self) -> bool:
        return not self.flat and self.conditions.source == "point"

    def coverage(self, block: Block) -> Real:
        """[shot, column]: 1 from the source to the cable's end, fading beyond; 0 on a dead shot."""
        offsets = self.recorded_offsets(block)
        least = np.where(block.live, offsets, 0).min(axis=1, initial=0)[:, None]
        most = np.where(block.live, offsets, 0).max(axis=1, initial=0)[:, None]
        beyond = np.maximum(least - self.offsets, self.offsets - most) / self.spacing
        sides = np.where(self.offsets < 0, least < 0, (most > 0) | (self.offsets == 0))
        return fade((beyond - 0.01) / self.reach) * sides * block.live.any(axis=1, keepdims=True)

    def covered(self, block: Block) -> slice:
        """The columns that any shot covers."""
        columns = np.flatnonzero(self.coverage(block).any(axis=0))
        return slice(int(columns[0]), int(columns[-1]) + 1)
