"""Where a modelled survey puts its shots and receivers. The vessel sails along +x."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from upwave.files.options import Options, Positive
from upwave.modelling.modeller import Earth, points
from upwave.physics.core.arrays import Real
from upwave.physics.core.gather import Group

Count = Annotated[int, Field(ge=1, le=100_000)]
Depth = Positive | tuple[Positive, Positive] | Literal["seabed"]


class Shots(Options):
    count: Count = 1
    """Shots on each sail line, of all guns together."""
    interval: Positive = 25.0
    """The distance from one shot to the next."""
    first: float = 0.0
    """The x of the first shot."""
    depth: Positive = 6.0
    """The guns' depth."""
    guns: tuple[float, ...] = Field((0.0,), min_length=1)
    """Each gun's distance to port of the sail line. They fire in turn."""
    lines: Count = 1
    """Sail lines; the first is at y = 0."""
    line_spacing: Positive = 300.0
    """The distance between sail lines."""

    def position(self, line: int, shot: int) -> Real:
        y = line * self.line_spacing + self.guns[shot % len(self.guns)]
        return points(self.first + shot * self.interval, y, self.depth)


class Undulation(Options):
    amplitude: float
    """How far the cable sinks and rises about its depth. It is deepest at the first channel."""
    length: Positive
    """The distance from one trough to the next."""


class Receivers(Options):
    kind: Literal["towed", "fixed", "nodes"] = "towed"
    """Cables that follow the vessel; cables that stay, as on the seabed or in an areal patch; or
    nodes, which stay too, and are written as receiver gathers."""
    channels: Count = 120
    """Receivers on each cable."""
    interval: Positive = 12.5
    """The distance between them."""
    near_offset: float | None = None
    """Towed: how far the first channel is behind the gun. A negative one is ahead of it.
    By default the cable is centred on the gun, as a split spread."""
    first: float | None = None
    """Fixed and nodes: the x of the first channel. By default the cable is centred on x = 0."""
    depth: Depth = 9.0
    """One depth, [first, last] for a slanted cable, or `seabed`."""
    undulation: Undulation | None = None
    """Makes a curved cable."""
    cables: Count = 1
    """Parallel cables, centred on the sail line if towed and on y = 0 if not."""
    cable_spacing: Positive = 100.0
    """The distance between cables."""
    feathering: float = Field(0.0, gt=-60, lt=60)
    """Towed: the degrees by which each cable swings to port from its first channel."""
    group_length: Positive | None = None
    """Makes each channel an array, this long from its first element to its last."""
    group_elements: int = Field(8, ge=2, le=256)
    """The equal, evenly spaced elements of that array."""

    @model_validator(mode="after")
    def _suit_the_kind(self) -> Self:
        if self.kind == "towed" and self.first is not None:
            raise ValueError("a towed cable is placed by near_offset, not by first")
        if self.kind != "towed" and (self.near_offset is not None or self.feathering):
            raise ValueError("only a towed cable has near_offset and feathering; use first")
        return self

    @property
    def group(self) -> Group | None:
        if self.group_length is None:
            return None
        positions = self.group_length * np.linspace(-0.5, 0.5, self.group_elements)
        return Group(tuple(positions.tolist()), (1 / self.group_elements,) * self.group_elements)

    def positions(self, vessel: tuple[float, float], earth: Earth, depth: Depth | None) -> Real:
        """[cable, channel, 3] with the guns' midpoint at `vessel`; `depth` overrides their own."""
        along = self.interval * np.arange(self.channels)
        centred = -0.5 * along[-1]
        y = self.cable_spacing * (np.arange(self.cables)[:, None] - 0.5 * (self.cables - 1))
        if self.kind == "towed":
            angle = np.radians(self.feathering)
            head = vessel[0] - (centred if self.near_offset is None else self.near_offset)
            spread = points(head - along * np.cos(angle), vessel[1] + y + along * np.sin(angle), 0)
        else:
            spread = points((centred if self.first is None else self.first) + along, y, 0)

        chosen = self.depth if depth is None else depth
        if chosen == "seabed":
            spread[..., 2] = earth.depths(spread)[0]
            return spread
        ends = chosen if isinstance(chosen, tuple) else (chosen, chosen)
        spread[..., 2] = np.linspace(*ends, self.channels)
        if self.undulation and depth is None:
            phase = 2 * np.pi * along / self.undulation.length
            spread[..., 2] += self.undulation.amplitude * np.cos(phase)
        return spread
