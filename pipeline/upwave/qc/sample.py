"""The traces that a report looks at. They are read singly, and their number is bounded."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Self

import numpy as np

from upwave.cube.gathers import block_of
from upwave.cube.store.layout import Geometry
from upwave.engine.run_folder.result import Run, Snapshot
from upwave.physics.core.arrays import Array, Indices, Real
from upwave.physics.core.gather import Block, Gather

_MOST_CHUNKS = 24
_MOST_CHANNELS = 1024
_MOST_SAMPLES = 4_000_000
_ENERGY_TRACES = 8


@dataclass(frozen=True)
class Change:
    """One step, or several where the cubes between them are gone. `before` may be gone too."""

    steps: tuple[str, ...]
    before: Snapshot | None
    after: Snapshot


def spread(count: int, most: int) -> Indices:
    """Up to `most` evenly spaced indices below `count`, the first and the last among them."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))


class Sample:
    """Runs of shots spread over the survey, on its middle cable. A small survey is taken whole.

    It has the data after each of some consecutive `steps`, which leave them on one grid.
    """

    def __init__(self, run: Run, steps: Sequence[str]) -> None:
        self.snapshots = {step: run.snapshot(step) for step in steps}
        self.run, self.layout = run, self.snapshots[steps[0]].layout
        self.cable = self.layout.cables // 2
        self.kept = {stage: held for stage, held in self.snapshots.items() if held.has()}

    @classmethod
    def by_grid(cls, run: Run) -> list[Self]:
        """One for each grid that the run's data lie on, in order. Most runs have one."""
        groups = groupby(run.labels, lambda step: run.snapshot(step).layout)
        return [cls(run, list(steps)) for _, steps in groups]

    @property
    def has_input(self) -> bool:
        return self.run.labels[0] in self.kept

    @cached_property
    def first(self) -> Snapshot:
        """The earliest data left: the input after screening, unless that is gone."""
        return next(iter(self.kept.values()))

    @cached_property
    def last(self) -> Snapshot:
        return list(self.kept.values())[-1]

    @cached_property
    def changes(self) -> list[Change]:
        """The steps that changed the traces."""
        changes, steps = list[Change](), list[str]()
        before, holder = None, self.run.snapshot(self.run.labels[0]).variables["pressure"][0].url
        for stage, snapshot in self.snapshots.items():
            if (url := snapshot.variables["pressure"][0].url) != holder:
                holder = url
                steps.append(stage)
            if stage in self.kept:
                if steps:
                    changes.append(Change(tuple(steps), before, snapshot))
                before, steps = snapshot, []
        return changes

    def outputs(self, change: Change) -> dict[str, str]:
        """The titles, by variable, of the further traces that a change's steps have left."""
        declared = (self.run.declared(step).outputs for step in change.steps)
        return {n: title for own in declared for n, title in own.items() if change.after.has(n)}

    @cached_property
    def rows(self) -> Indices:
        size, shots = self.layout.chunk_rows, self.layout.shots
        rows = (size * spread(-(-shots // size), _MOST_CHUNKS)[:, None] + np.arange(size)).ravel()
        return rows[rows < shots]

    @cached_property
    def records(self) -> Indices:
        """The shot number of each of `rows`."""
        return self.records_of(self.rows)

    @cached_property
    def geometry(self) -> Geometry:
        """[row, channel] on the middle cable."""
        return self.geometry_of(self.first, self.rows, self.channels(self.cable))

    @cached_property
    def nearest(self) -> Indices:
        """[row, channel] of that cable, from the nearest live trace to the farthest."""
        return self.channels(self.cable)[self.by_offset(self.geometry)]

    @staticmethod
    def by_offset(geometry: Geometry) -> Indices:
        offsets = np.linalg.norm(geometry.receivers[..., :2] - geometry.sources[..., :2], axis=2)
        return np.argsort(np.where(geometry.live, offsets, np.inf), kind="stable")

    def channels(self, cable: int) -> Indices:
        return cable * self.layout.width + np.arange(self.layout.width)

    def records_of(self, rows: Indices) -> Indices:
        return self.first.variables["source_x"][0].read("record")[rows]

    def read(self, snapshot: Snapshot, name: str, rows: Indices, channels: Indices) -> Array:
        """[row, channel, ...], where `channels` may differ from row to row."""
        cube, stored = snapshot.variables[name]
        cells = rows[:, None] * self.layout.channels + channels
        values = cube.array(stored).take(cells.ravel())
        return values.reshape(*cells.shape, *values.shape[1:])

    def geometry_of(self, snapshot: Snapshot, rows: Indices, channels: Indices) -> Geometry:
        return Geometry.of(lambda name: self.read(snapshot, name, rows, channels))

    def block(
        self, snapshot: Snapshot, rows: Indices, channels: Indices, name: str = "pressure"
    ) -> Block:
        traces = self._traces(snapshot, name, rows, channels)
        geometry, line = self.geometry_of(snapshot, rows, channels), self.layout.line_of(rows[0])
        return block_of(traces, geometry, self.layout, line, snapshot.conditions, snapshot.depths)

    def blocks(
        self, states: Mapping[str, tuple[Snapshot, str]], rows: Indices, channels: Indices
    ) -> dict[str, Block]:
        """The same traces of several variables, all with the first data's geometry."""
        block = self.block(self.first, rows, channels)
        return {
            title: block.with_traces(self._traces(*state, rows, channels) * block.live[..., None])
            for title, state in states.items()
        }

    def _traces(self, snapshot: Snapshot, name: str, rows: Indices, channels: Indices) -> Real:
        traces = self.read(snapshot, name, rows, channels)
        traces[~np.isfinite(traces).all(axis=2)] = 0
        return traces

    def around(self, place: int, cable: int, most: int = _MOST_CHANNELS) -> tuple[Indices, Indices]:
        """The row `rows[place]`, and up to `most` channels of a cable, round the nearest one."""
        width = self.layout.width
        most = min(most, width, max(16, _MOST_SAMPLES // self.layout.samples))
        first = np.clip(self.nearest[place, 0] % width - most // 2, 0, width - most)
        return self.rows[place : place + 1], self.channels(cable)[first : first + most]

    def gather(
        self, snapshot: Snapshot, cells: tuple[Indices, Indices], name: str = "pressure"
    ) -> Gather:
        return self.block(snapshot, *cells, name).gather(0)

    def energy(self, snapshot: Snapshot) -> Real:
        """Each row's mean square on its nearest live traces, gained by t; NaN if it has none."""
        near = self.nearest[:, :_ENERGY_TRACES]
        live = np.take_along_axis(self.geometry.live, near % self.layout.width, axis=1)
        times = self.layout.start + self.layout.dt * np.arange(self.layout.samples)
        traces = self.read(snapshot, "pressure", self.rows, near)
        squares = np.einsum("rct,rct,t->rc", traces, traces, np.maximum(times, 0) ** 2)
        total = np.where(live, squares, 0).sum(axis=1)
        return np.where(total > 0, total / np.maximum(live.sum(axis=1), 1), np.nan)

    def stretch(self, shots: int, traces: int) -> Indices:
        """The rows in the middle of the longest line, as many as `traces` from each allow."""
        line = max(self.layout.lines, key=lambda line: line.shots)
        count = min(line.shots, shots, max(1, _MOST_SAMPLES // (traces * self.layout.samples)))
        return line.first + (line.shots - count) // 2 + np.arange(count)
