"""Which waves a record holds, and what an earth is asked to compute."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from upwave.physics.core.arrays import Array, Complex, Indices, Mask, Real
from upwave.physics.core.frequency_axis import FrequencyAxis
from upwave.physics.core.gather import Conditions
from upwave.physics.core.water_waves import sea_reflectivity

Sensor = Literal["pressure", "vz", "gradient"]


@dataclass(frozen=True)
class Events:
    """The waves to model.

    Parameters
    ----------
    direct_wave : bool
        The direct wave, with its own ghost if there is a source ghost.
    source_ghost : bool
        The waves that leave the source upward.
    receiver_ghost : bool
        The reflections that reach the receivers going down.
    multiples : bool or tuple of int
        All or none of the free-surface multiples, or the orders to keep. Order 0 is the primaries
        with their internal multiples.
    internal_multiples : bool
        The waves that an interface in the earth has turned downward.
    """

    direct_wave: bool = True
    source_ghost: bool = True
    receiver_ghost: bool = True
    multiples: bool | tuple[int, ...] = True
    internal_multiples: bool = True

    @property
    def orders(self) -> tuple[int, ...] | None:
        """The orders of multiple to keep; None for all."""
        if isinstance(self.multiples, bool):
            return None if self.multiples else (0,)
        return tuple(sorted(set(self.multiples)))

    def keeps(self, order: Indices) -> Mask:
        return order >= 0 if self.orders is None else np.isin(order, self.orders)


RECORDED = Events()
SCATTERED = Events(direct_wave=False)
RECEIVER_DEGHOSTED = Events(direct_wave=False, receiver_ghost=False)
DEGHOSTED = Events(direct_wave=False, source_ghost=False, receiver_ghost=False)
PRIMARIES = Events(direct_wave=False, source_ghost=False, receiver_ghost=False, multiples=False)
DIRECT_WAVE = Events(multiples=())


@dataclass(frozen=True)
class Request:
    """The spectra of a unit source: of pressure, or with `gradient` of ∂P/∂z.

    Only what arrives within `duration` seconds of the shot matters.
    """

    axis: FrequencyAxis
    duration: float
    conditions: Conditions
    sigma: float | None
    events: Events
    gradient: bool

    @property
    def k(self) -> Complex:
        return self.axis.omega / self.conditions.velocity

    @property
    def sea(self) -> Array:
        """The sea surface's reflection coefficient, -r(f)."""
        return -sea_reflectivity(self.axis.omega, self.sigma)


def chebyshev_nodes(least: float, greatest: float, count: int) -> Real:
    """The points of a range between which a polynomial interpolates best."""
    unit = np.cos(np.pi * (np.arange(count) + 0.5) / count)
    return 0.5 * (least + greatest) + 0.5 * (greatest - least) * unit
