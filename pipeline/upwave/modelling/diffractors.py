"""Point diffractors in the water over any earth, such as boulders on the seabed.

A diffractor of strength f turns the pressure u that meets it into a point source of strength f u.
The u of all diffractors follow from one linear system (Foldy 1945), so a record holds every path
between them, the earth and the sea surface.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from upwave.errors import InputError
from upwave.modelling.events import Request
from upwave.modelling.layers import Layered
from upwave.modelling.planes import Dipping
from upwave.physics.core.arrays import Complex, Real
from upwave.physics.core.water_waves import free_field

# Mirrors a position in the sea surface.
_MIRROR = np.array([1.0, 1.0, -1.0])


@dataclass(frozen=True)
class Diffractor:
    """A point in the water that scatters alike in all directions and at all frequencies.

    Parameters
    ----------
    x, y, depth : float
        Its position in metres.
    strength : float
        In metres. A wave of unit size scatters as `strength` / R at the distance R.
    """

    x: float
    y: float
    depth: float
    strength: float


@dataclass(frozen=True)
class Diffracting:
    """An earth with diffractors above its seabed.

    Parameters
    ----------
    earth : Layered or Dipping
        What lies under the water.
    diffractors : sequence of Diffractor
        They must lie deeper than the sources and the receivers, and apart from each other.
    """

    earth: Layered | Dipping
    diffractors: Sequence[Diffractor]

    def __post_init__(self) -> None:
        object.__setattr__(self, "diffractors", tuple(self.diffractors))
        where = self.positions
        if not len(where) or (where[:, 2] >= self.earth.depths(where)[0]).any():
            raise InputError("Diffractors must lie in the water.\nPut each above the seabed.")
        apart = np.linalg.norm(where[:, None] - where, axis=2) + np.diag(
            np.full(len(where), np.inf)
        )
        if (abs(self.strengths) / apart).sum(axis=1).max() >= 1:
            raise InputError(
                "The diffractors would ring between each other without end.\n"
                "Make them weaker, or move them apart."
            )

    @property
    def flat(self) -> bool:
        return False

    @property
    def positions(self) -> Real:
        return np.array([(one.x, one.y, one.depth) for one in self.diffractors]).reshape(-1, 3)

    @property
    def strengths(self) -> Real:
        return np.array([one.strength for one in self.diffractors])

    def depths(self, points: Real) -> Real:
        """[interface, ...] depths of the earth under `points[..., 3]`."""
        return self.earth.depths(points)

    def reflections(self, request: Request, source: Real, receivers: Real) -> Complex:
        """[receiver, frequency] of the waves that have touched the earth or a diffractor."""
        events = request.events
        if not isinstance(events.multiples, bool) or request.conditions.source == "line":
            raise InputError(
                "Diffractors need a point source, and all multiples or none.\n"
                "Set `multiples` to true or false."
            )
        # At a diffractor's end of a path, a bounce at the sea surface makes a multiple.
        bounces, total = events.multiples, self.earth.reflections(request, source, receivers)
        down = replace(request, events=replace(events, receiver_ghost=bounces), gradient=False)
        meeting = self._waves(down, source, self.positions, events.source_ghost)
        emitted = np.einsum("fij,jf->if", self._responses(down), meeting)
        up = replace(request, events=replace(events, source_ghost=bounces))
        for position, strength in zip(self.positions, emitted, strict=True):
            total += strength * self._waves(up, position, receivers, events.receiver_ghost)
        return total

    @lru_cache(maxsize=8)  # noqa: B019 (an earth is small)
    def _responses(self, request: Request) -> Complex:
        """[frequency, diffractor, diffractor]: what each emits for a unit wave that meets one."""
        bounces = bool(request.events.multiples)
        events = replace(request.events, source_ghost=bounces, receiver_ghost=bounces)
        request, where = replace(request, events=events), self.positions
        between = np.array([self._waves(request, one, where, bounces) for one in where]).T
        system = np.eye(len(where)) - between * self.strengths
        return self.strengths[:, None] * np.linalg.inv(system)

    def _waves(self, request: Request, source: Real, receivers: Real, mirrored: bool) -> Complex:
        """The earth's reflections and the direct wave, with its image if it is `mirrored`."""
        total = self.earth.reflections(request, source, receivers)
        reach = request.duration * request.conditions.velocity
        for origin, size in [(source, np.ones(1)), (source * _MIRROR, request.sea)][: 1 + mirrored]:
            distance = np.linalg.norm(receivers - origin, axis=1)[:, None]
            timely = (distance > 0) & (distance < reach)
            distance = np.where(timely, distance, reach)
            wave = timely * size * free_field(request.k, distance, "point", request.gradient)
            total += wave * (receivers[:, 2:] - origin[2]) / distance if request.gradient else wave
        return total
