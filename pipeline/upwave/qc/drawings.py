"""Charts and pictures as plain values, which both the report and matplotlib draw."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from upwave.physics.core.arrays import Array, Real

BLUE, ORANGE, GREEN, GREY, RED = "#1668a8", "#d9730d", "#2a8a5b", "#737b85", "#c4302b"
COLOURS = (GREY, BLUE, ORANGE, GREEN, "#8456b0", RED, "#17a5b8", "#d45fa8", "#b3a300", "#7a4a21")

# Colour scales, from the lowest value to the highest. Both of the last rise evenly in lightness.
GREYS = ("#ffffff", "#000000")
HEAT = ("#000004", "#3b0f70", "#8c2981", "#de4968", "#fe9f6d", "#fcfdbf")
SEA = ("#440154", "#414487", "#2a788e", "#22a884", "#7ad151", "#fde725")


@dataclass(frozen=True, eq=False)
class Axis:
    """The values at the left and right edges, or the top and bottom ones.

    With `names` the axis counts things from 0, and ticks show those numbers.
    """

    label: str
    first: float
    last: float
    names: Array | None = None

    @classmethod
    def through(cls, label: str, centres: Real) -> Self:
        half = 0.5 * ((centres[-1] - centres[0]) / max(1, len(centres) - 1) or 1.0)
        return cls(label, float(centres[0] - half), float(centres[-1] + half))

    @classmethod
    def naming(cls, label: str, names: Array) -> Self:
        return cls(label, -0.5, len(names) - 0.5, names)

    @classmethod
    def around(cls, label: str, values: Real, margin: float = 0.05, least: float = 0.0) -> Self:
        """Over the finite `values`, with a `margin` of their range, and at `least` so long."""
        known = values[np.isfinite(values)]
        low, high = (known.min(), known.max()) if known.size else (0.0, 0.0)
        half = max((0.5 + margin) * (high - low), least / 2) or abs(high) or 1.0
        return cls(label, float((low + high) / 2 - half), float((low + high) / 2 + half))

    def turned(self) -> Self:
        return type(self)(self.label, self.last, self.first, self.names)

    def centres(self, count: int) -> Real:
        """Of `count` cells that fill the axis."""
        return self.first + (np.arange(count) + 0.5) * (self.last - self.first) / count

    def ticks(self, most: int = 6) -> list[tuple[float, str]]:
        """Round values, each with its text."""
        names, (least, greatest) = self.names, sorted((self.first, self.last))
        rough = max((greatest - least) / most, 0.0 if names is None else 1.0)
        decade = 10 ** np.floor(np.log10(rough))
        step = min(size * decade for size in (1, 2, 5, 10) if size * decade >= rough)
        values = step * np.arange(np.ceil(least / step), np.floor(greatest / step) + 1) + 0.0
        return [(v, f"{v if names is None else names[int(v)]:.10g}") for v in values.tolist()]


@dataclass(frozen=True, eq=False)
class Curve:
    """A NaN breaks it. One that is "dashed" is a guide, which the reader can hide."""

    x: Real
    y: Real
    label: str = ""
    colour: str = BLUE
    style: Literal["line", "dashed", "dots"] = "line"


@dataclass(frozen=True)
class Mark:
    """A `text` at a point. It is a button called `name` if it `chooses` a line, row or cable."""

    x: float
    y: float
    text: str
    name: str = ""
    chooses: Mapping[str, int] | None = None
    current: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Chart:
    title: str = ""
    x: Axis
    y: Axis
    curves: Sequence[Curve] = ()
    marks: Sequence[Mark] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class Picture(Chart):
    """`values[x, y]` between the `limits` of a colour scale, under the chart's curves.

    One with a `unit` shows its scale. One that is not `smooth` shows each value as a cell. Traces
    have a `gain`, the power of time that they have been multiplied by, and may have `offsets`.
    """

    values: Real
    limits: tuple[float, float]
    colours: Sequence[str] = GREYS
    unit: str = ""
    smooth: bool = True
    gain: float | None = None
    offsets: Real | None = None


def rules(x: Real, y: Axis, label: str, colour: str) -> Curve:
    """Upright dashed lines over the whole height of a chart."""
    return Curve(
        np.repeat(x, 3), np.tile([y.first, y.last, np.nan], len(x)), label, colour, "dashed"
    )
