"""Which gathers a report shows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from upwave.cube.store.layout import Layout, Line
from upwave.errors import InputError
from upwave.files.words import ranges
from upwave.physics.core.arrays import Indices
from upwave.workflow.schema import QC

MOST_GATHERS = 96  # With those that were asked for.
_USUAL_GATHERS = 24  # Each takes a tenth of a second to draw.
_FEWEST_GATHERS = 3
_SAMPLES = 1_000_000  # Of all the gathers at one stage, which then fit in the page whole.
_ALONG_ONE_LINE = 5  # Gathers, if the survey has one line and one cable.


def spread(count: int, most: int) -> Indices:
    """Up to `most` evenly spaced indices below `count`, the first and the last among them."""
    if most == 1:
        return np.arange(count)[count // 2 :][:1]
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))


def rows_on(line: Line, rows: Indices) -> Indices:
    """Those of the rising `rows` that belong to a line."""
    return rows[slice(*np.searchsorted(rows, [line.first, line.stop]))]


@dataclass(frozen=True, eq=False)
class Choice:
    """The report shows each of `rows` on each of `cables`, and opens on the first of each.

    `left_out` counts the gathers that were asked for, and for which there is no room.
    """

    rows: Indices
    cables: Indices
    left_out: int = 0

    @classmethod
    def of(cls, layout: Layout, records: Indices, usable: Indices, qc: QC) -> Self:
        """Those that `qc` asks for, and some spread over the `usable` rows.

        Raises `InputError` for a shot, a line or a cable that is not there.
        """
        lines = [line for line in layout.lines if rows_on(line, usable).size]
        named = named_lines(lines, qc.line_names(), "qc.lines")
        cables = _cables(layout, qc.cable_numbers())
        asked = _rows(records, usable, named, qc.shot_numbers())
        along, across, wide = _counts(layout, len(lines), len(asked), len(named), len(cables))
        usual = [lines[index] for index in _from_the_middle(spread(len(lines), across))]
        rows = list(asked)
        for line in dict.fromkeys([*named, *usual]):
            own = rows_on(line, usable)
            wanted = along or int(not rows_on(line, asked).size)
            places = (np.arange(wanted) + 0.5) / max(1, wanted) * len(own)
            rows += list(_from_the_middle(own[places.astype(int)]))
        cables = list(dict.fromkeys([*cables, *_from_the_middle(spread(layout.cables, wide))]))
        rows, most = list(dict.fromkeys(rows)), max(1, MOST_GATHERS // len(cables))
        if len(asked) > most:
            rows = list(asked[spread(len(asked), most)])
        left_out = max(0, len(asked) + len(named) - most)
        return cls(np.array(rows[:most]), np.array(cables[:MOST_GATHERS]), left_out)

    def with_row(self, row: int) -> Self:
        return self if row in self.rows else replace(self, rows=np.append(self.rows, row))


def _counts(layout: Layout, lines: int, shots: int, named: int, cables: int) -> list[int]:
    """How many gathers on a line, lines and cables to show, besides those that were asked for."""
    room = np.clip(_SAMPLES // (layout.width * layout.samples), _FEWEST_GATHERS, _USUAL_GATHERS)
    counts = [_ALONG_ONE_LINE if lines * layout.cables == 1 else 3, lines, layout.cables]

    def total() -> int:
        return (counts[0] * (counts[1] + named) + shots) * min(counts[2] + cables, layout.cables)

    fewest = (0, 0, 0 if cables else 1) if shots or named else (1, 2, 2 - bool(cables))
    for least in ((2, 3, 3), fewest):
        while total() > room and (free := [n for n in range(3) if counts[n] > least[n]]):
            counts[max(free, key=lambda n: counts[n] - least[n])] -= 1
    return counts


def _from_the_middle(values: Indices) -> Indices:
    return np.roll(values, -(len(values) // 2))


def named_lines(lines: Sequence[Line], names: Sequence[str], key: str) -> list[Line]:
    """The `lines` with these `names`, which the workflow gives under `key`."""
    found = []
    for name in names:
        pattern = rf"(line )?{re.escape(name)}( .*)?"
        if not (own := [ln for ln in lines if re.fullmatch(pattern, ln.name, re.IGNORECASE)]):
            known = ", ".join(line.name for line in lines[:20])
            raise InputError(f"{key}: there is no line `{name}`.\nChoose from: {known}.")
        found += own
    return found


def _cables(layout: Layout, numbers: Sequence[int]) -> list[int]:
    if absent := [number for number in numbers if not 1 <= number <= layout.cables]:
        raise InputError(
            f"qc.cables: there is no cable {ranges(absent)}.\nChoose from 1 to {layout.cables}."
        )
    return [number - 1 for number in numbers]


def _rows(records: Indices, usable: Indices, lines: list[Line], numbers: Sequence[int]) -> Indices:
    """Of the shots with these numbers. One that several lines have is taken from `lines`."""
    rows = usable[np.isin(records[usable], numbers)]
    if len(numbers) and not rows.size:
        raise InputError(
            f"qc.shots: there is no shot {ranges(numbers)}.\nChoose from {ranges(records[usable])}."
        )
    near = np.concatenate([rows[:0], *(rows_on(line, rows) for line in lines)])
    return rows[np.isin(rows, near) | ~np.isin(records[rows], records[near])]
