"""The (shot, channel) grid: the trace in each cell, and the positions that fill its gaps."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from upwave.cube.geometry.coordinates import ENDS
from upwave.cube.geometry.header_table import Table
from upwave.cube.store.layout import Geometry, Line
from upwave.files.long_arrays import blocks, numbered, stored
from upwave.physics.core.arrays import Array, Indices, Mask, Real


@dataclass(frozen=True, eq=False)
class Grid:
    """`rows` has each flat cell's row in `table`, or -1. `cells` is the reverse: the flat cell of
    each row, which a repeated trace shares with the one that is used, or -1."""

    table: Table
    rows: Indices
    cells: Indices
    cables: int
    lines: tuple[Line, ...]
    records: Indices
    gathers: Literal["shot", "receiver"] = "shot"

    @property
    def shots(self) -> int:
        return len(self.records)

    @property
    def channels(self) -> int:
        return len(self.rows) // self.shots

    @cached_property
    def used(self) -> Mask:
        """The table's rows that have a cell to themselves."""
        return stored(self.rows[self.cells] == numbered(len(self.table)))

    def rows_of(self, shots: slice) -> Indices:
        """The `rows` of consecutive shots, as [shot, channel]."""
        first, stop, _ = shots.indices(self.shots)
        rows = self.rows[first * self.channels : stop * self.channels]
        return np.asarray(rows).reshape(-1, self.channels)

    def for_each_shot(self, summarise: Callable[[Indices], Array]) -> Array:
        """What `summarise` makes of `rows_of` some shots at a time, joined along the shots."""
        parts = blocks(self.shots, self.channels)
        return np.concatenate([summarise(self.rows_of(shots)) for shots in parts])

    def _known(self, rows: Indices) -> tuple[Real, Real]:
        """The sources and receivers in cells with these table rows; NaN where there are none."""
        table, ends = self.table, []
        for end in ENDS:
            values = np.stack([table[f"{end}_{axis}"][rows] for axis in ("x", "y", "depth")], -1)
            values[..., 2] = values[..., 2].round(4)
            values[~table["live"][rows] & (values[..., 2] == 0), 2] = np.nan
            values[rows < 0] = np.nan
            ends.append(values)
        return ends[0], ends[1]

    @cached_property
    def _counts(self) -> Indices:
        """The receivers with a position, by [shot, cable]."""

        def count(rows: Indices) -> Indices:
            placed = (rows >= 0) & np.isfinite(self.table["receiver_x"][rows])
            return placed.reshape(len(rows), self.cables, -1).sum(axis=2)

        return self.for_each_shot(count)

    def _filled(self, shot: int, cable: int, borrow: bool = True) -> tuple[Real, Real]:
        """One cable of one shot, with its gaps at the positions that the rest imply."""
        sources, receivers = self._known(self.rows_of(slice(shot, shot + 1))[0])
        fixed, spread = (sources, receivers) if self.gathers == "shot" else (receivers, sources)
        for axis in range(3):
            known = fixed[np.isfinite(fixed[:, axis]), axis]
            fixed[np.isnan(fixed[:, axis]), axis] = known[len(known) // 2] if known.size else np.nan
        fixed, spread = (ends.reshape(self.cables, -1, 3)[cable] for ends in (fixed, spread))
        for axis in range(3):
            _interpolate(spread[:, axis], extend=axis < 2)
        donors = np.flatnonzero(self._counts[:, cable] >= min(2, self._counts[:, cable].max()))
        donors = donors[donors != shot]
        if borrow and donors.size and (np.isnan(spread).any() or np.isnan(fixed).any()):
            line = next(line for line in self.lines if shot < line.stop)
            elsewhere = (donors < line.first) | (donors >= line.stop)
            donor = int(donors[np.argmin(abs(donors - shot) + elsewhere * self.shots)])
            other_fixed, other = self._filled(donor, cable, borrow=False)
            other[:, :2] += fixed[0, :2] - other_fixed[0, :2]
            spread = np.where(np.isnan(spread), other, spread)
            fixed = np.where(np.isnan(fixed), other_fixed, fixed)
        return fixed, spread

    def geometry(self, shots: slice) -> Geometry:
        rows = self.rows_of(shots)
        sources, receivers = self._known(rows)
        ends = (sources, receivers) if self.gathers == "shot" else (receivers, sources)
        fixed, spread = (end.reshape(len(rows), self.cables, -1, 3) for end in ends)
        numbers = range(self.shots)[shots]
        for shot, cable in np.argwhere(np.isnan(fixed + spread).any(axis=(2, 3))):
            filled = self._filled(numbers[shot], cable)
            fixed[shot, cable], spread[shot, cable] = map(np.nan_to_num, filled)
        return Geometry(sources, receivers, (rows >= 0) & self.table["live"][rows])


def _interpolate(values: Real, extend: bool) -> None:
    known, gaps = np.flatnonzero(np.isfinite(values)), np.flatnonzero(np.isnan(values))
    if len(known) <= extend or not gaps.size:
        return
    values[gaps] = np.interp(gaps, known, values[known])
    if extend:
        inner = min(len(known) - 1, 16)
        for end, other in ((known[0], known[inner]), (known[-1], known[-1 - inner])):
            beyond = gaps[(gaps - end) * (end - other) > 0]
            values[beyond] += (beyond - end) * (values[end] - values[other]) / (end - other)
