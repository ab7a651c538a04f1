"""The traces that a report looks at. They are read singly, and their number is bounded."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Self

import numpy as np

from upwave.cube.store.layout import Line
from upwave.engine.run_folder.report_sample import Choice, rows_on
from upwave.engine.run_folder.result import Run
from upwave.engine.run_folder.snapshot import Snapshot
from upwave.engine.stacking.midpoint_gathers import wavelet_origin
from upwave.physics.core.arrays import Indices
from upwave.physics.core.gather import Block, Gather
from upwave.workflow.schema import QC

_RESCALED = 20.0  # A step that changes the level by more than this factor has changed the units.
_LEVEL_TRACES = 16  # On which that level is measured.


@dataclass(frozen=True)
class Change:
    """One step, or several where the cubes between them are gone.

    `before` and `after` are stages. The data before may be gone too.
    """

    steps: tuple[str, ...]
    before: str | None
    after: str


@dataclass(frozen=True)
class Shown:
    """A gather that the reader can choose."""

    line: Line
    row: int
    cable: int
    name: str
    subject: str


class Sample:
    """The data after each of some consecutive `steps`, which leave them on one grid.

    `kept` are the stages whose cubes have not been cleaned away.
    """

    def __init__(self, run: Run, steps: Sequence[str], qc: QC) -> None:
        self.snapshots = {step: run.snapshot(step) for step in steps}
        self.run, self.layout = run, self.snapshots[steps[0]].layout
        self.origin = wavelet_origin(run.facts)
        self.noun = "shot" if self.layout.gathers == "shot" else "node"
        self.kept = {name: data for name, data in self.snapshots.items() if data.has()}
        if self.kept:
            data = next(iter(self.kept.values()))
            self.records, self.usable = data.records(), run.chosen_rows(data)
            asked = qc if self.layout.lines == run.layout.lines else QC()
            self.choice = Choice.of(self.layout, self.records, self.usable, asked)

    @classmethod
    def by_grid(cls, run: Run, qc: QC) -> list[Self]:
        """One for each grid that the run's data lie on, in order. Most runs have one."""
        groups = groupby(run.labels, lambda step: run.snapshot(step).layout)
        return [cls(run, list(steps), qc) for _, steps in groups]

    @property
    def has_input(self) -> bool:
        return self.run.labels[0] in self.kept

    @property
    def first(self) -> Snapshot:
        """The earliest data left: the input after screening, unless that is gone."""
        return next(iter(self.kept.values()))

    @property
    def last(self) -> Snapshot:
        return list(self.kept.values())[-1]

    def changes(self, stages: Sequence[str] | None = None) -> list[Change]:
        """The steps that wrote new traces, from one of the `stages` to the next.

        By default those are the kept ones.
        """
        changes, steps = list[Change](), list[str]()
        before, holder = None, self.run.snapshot(self.run.labels[0]).variables["pressure"][0].url
        for stage, snapshot in self.snapshots.items():
            if (url := snapshot.variables["pressure"][0].url) != holder:
                holder = url
                steps.append(stage)
            if stage in (self.kept if stages is None else stages):
                if steps:
                    changes.append(Change(tuple(steps), before, stage))
                before, steps = stage, []
        return changes

    def outputs(self, change: Change) -> dict[str, str]:
        """The titles, by variable, of the further traces that a change's steps have left."""
        declared = (self.run.declared(step).outputs for step in change.steps)
        after = self.snapshots[change.after]
        return {n: title for own in declared for n, title in own.items() if after.has(n)}

    def show_too(self, row: int) -> None:
        """Add a gather."""
        self.choice = self.choice.with_row(row)

    def shown(self, odd: Sequence[int] = ()) -> list[Shown]:
        """The chosen gathers, cable by cable. The `odd` rows are said to stand out."""
        layout, shown = self.layout, []
        for cable in np.sort(self.choice.cables).tolist():
            for row in np.sort(self.choice.rows).tolist():
                line, name = layout.line_of(row), f"{self.noun.capitalize()} {self.records[row]}"
                subject = f"{name}, {self.track_name(line, cable)}"
                shown.append(
                    Shown(line, row, cable, name + " (stands out)" * (row in odd), subject)
                )
        return shown

    def delay(self, stage: str) -> float:
        """The time of the wavelet's peak after a stage, as well as it is known."""
        labels = self.run.labels
        known = (self.run.wavelets(label) for label in labels[labels.index(stage) + 1 :])
        return next((met[0].peak_time for met in known if met), self.origin)

    def track_name(self, line: Line, cable: int) -> str:
        return line.name + f", cable {cable + 1}" * (self.layout.cables > 1)

    def rows_of(self, line: Line) -> Indices:
        return rows_on(line, self.usable)

    @staticmethod
    def by_offset(block: Block) -> Indices:
        """[shot, channel], from the nearest live trace to the farthest."""
        return np.argsort(np.where(block.live, block.offsets, np.inf), kind="stable")

    def near_channels(self, row: int, cable: int, most: int) -> Indices:
        """Up to `most` neighbouring channels of a cable, round the nearest live one."""
        channels = self.first.channels(cable)
        nearest = self.by_offset(self.first.positions(np.array([row]), channels))[0, 0]
        first = np.clip(nearest - most // 2, 0, max(0, len(channels) - most))
        return channels[first : first + most]

    def block(self, stage: str, cells: Block, rows: Indices, channels: Indices, name: str) -> Block:
        """The traces of some `cells` after a stage, at the level of the input."""
        traces = self.snapshots[stage].traces(name, rows, channels)
        return cells.with_traces(traces * (cells.live[..., None] * np.float32(self.scales[stage])))

    def gather(self, stage: str, row: int, channels: Indices, name: str = "pressure") -> Gather:
        rows = np.array([row])
        cells = self.snapshots[stage].positions(rows, channels)
        return self.block(stage, cells, rows, channels, name).gather(0)

    @cached_property
    def scales(self) -> dict[str, float]:
        """What takes each stage's traces to the first's level, if a step changes their units."""
        row = self.choice.rows[:1]
        channels = self.near_channels(row[0], self.choice.cables[0], _LEVEL_TRACES)
        scales, scale, before = {}, 1.0, 0.0
        for stage, data in self.kept.items():
            late = data.traces("pressure", row, channels)[..., self.layout.samples // 3 :]
            level = float(np.linalg.norm(late.astype(float)))
            if level and before and not 1 / _RESCALED < before / level < _RESCALED:
                scale *= float(f"{before / level:.2g}")
            scales[stage], before = scale, level
        return scales

    def titled(self, title: str, stage: str, against: str | None) -> str:
        """The title, with the factor that its traces have more than those of another stage."""
        factor = self.scales[stage] / self.scales[against or stage]
        return title if factor == 1 else f"{title} × {factor:.3g}"
