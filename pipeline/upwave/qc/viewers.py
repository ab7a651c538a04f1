"""The report's content: rows of panels that are compared, for each gather that can be chosen."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

from upwave.qc.drawings import Chart


@dataclass(frozen=True, eq=False)
class Scene:
    """Panels on the same axes. The `subject` names the data, and the `note` explains them."""

    panels: Sequence[Chart]
    subject: str = ""
    note: str = ""


@dataclass(frozen=True, eq=False)
class Viewer:
    """`scenes` has one for each gather that can be chosen, or one for them all.

    They all have panels of the same titles. Viewers with the same `tie` zoom together.
    """

    heading: str
    scenes: Sequence[Scene]
    size: Literal["tall", "low", "flat"] = "low"
    tie: str = ""
    half: bool = False


@dataclass(frozen=True)
class Table:
    """`rows` of text, under a row of `headings` if there are any."""

    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True, eq=False)
class Section:
    """A part of the page. `figures` are pairs of a value and its name."""

    anchor: str
    heading: str
    viewers: Sequence[Viewer]
    options: Sequence[str] = ()
    figures: Sequence[tuple[str, str]] = ()
    tables: Sequence[Table] = field(default_factory=tuple)
