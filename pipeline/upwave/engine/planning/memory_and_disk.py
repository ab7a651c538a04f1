"""How many shots a task takes, and the memory and disk that a run needs.

A task's size follows from the survey, and shrinks only when a worker cannot hold it. The number
of workers never enters, so it cannot change the result.
"""

import math
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from dask.utils import format_bytes

from upwave.cube.store.cube import Variable
from upwave.cube.store.layout import Layout
from upwave.engine.planning.plan import Plan, Stage
from upwave.errors import InputError
from upwave.files import storage
from upwave.steps.contract.passes import (
    Measure,
    Pass,
    ShotPass,
    SlicePass,
    Spectra,
    Traces,
    shares_task,
)

SLICE_BINS = 16
WORKER_BYTES = 300 * 2**20
_USABLE = 0.8
_TASK_BYTES = 64 * 2**20
_HEADER_BYTES = 240 + 64
_METADATA_BYTES = 2**15
Kind = Traces | Spectra | Variable


def written(work: Pass) -> Mapping[str, Kind]:
    if isinstance(work, SlicePass):
        return dict([work.writes])
    return work.writes if isinstance(work, ShotPass) else {}


def spectra_rows(layout: Layout) -> int:
    """The shots in a chunk of spectra."""
    return min(16, 4 * layout.chunk_rows)


def _padded(shots: int, chunk: int) -> int:
    """The last chunk is stored whole."""
    return shots if shots < chunk else chunk * math.ceil(shots / chunk)


def _cube_bytes(layout: Layout) -> int:
    """A cube of traces, with their headers and positions."""
    shot = layout.cables * (layout.shot_bytes + _HEADER_BYTES * layout.width)
    return shot * _padded(layout.shots, layout.chunk_rows)


@dataclass(frozen=True)
class Sizer:
    """Sizes for one plan, on workers with `memory` bytes for each of their `threads`."""

    plan: Plan
    memory: float
    threads: int = 1

    def rows(self, stages: Sequence[Stage]) -> int:
        """The own shots of a task that runs these stages."""
        layout, work = self.plan.layout, stages[0].work
        unit = max(self._unit(stage.work) for stage in stages)
        wanted = max(4 * getattr(work, "halo", 0), min(16, _TASK_BYTES // layout.shot_bytes))
        if isinstance(work, SlicePass):
            wanted = max(wanted, 256)
        elif getattr(work, "all_cables", False):
            wanted //= layout.cables
        rows = unit * max(1, math.ceil(min(wanted, layout.shots) / unit))
        while rows > unit and self.need(stages, rows) > self.memory * self.threads:
            rows = unit * math.floor(0.8 * rows / unit) or unit
        # Tasks of equal size finish together.
        return unit * math.ceil(layout.shots / math.ceil(layout.shots / rows) / unit)

    def need(self, stages: Sequence[Stage], rows: int) -> float:
        """The memory limit that a worker must have to run such tasks on all its threads."""
        task = max(self._task_bytes(stage.work, rows) for stage in stages)
        return (WORKER_BYTES + self.threads * task) / _USABLE

    def least_need(self, stage: Stage) -> float:
        return self.need([stage], self._unit(stage.work))

    def check_memory(self) -> None:
        worst = max(self.plan.stages, key=self.least_need)
        if self.least_need(worst) > self.memory * self.threads:
            raise InputError(
                f"{worst.name} needs {format_bytes(int(self.least_need(worst)))} in each worker, "
                f"and they have {format_bytes(int(self.memory * self.threads))}.\n"
                "Raise cluster.memory, or use fewer workers or threads."
            )

    def stored(self, stage: Stage) -> int:
        """The bytes that a stage writes."""
        layout = self.plan.layout
        per_shot = sum(self._shot_bytes(kind) for kind in written(stage.work).values())
        status = 17 * layout.width if isinstance(stage.work, ShotPass) else 0
        return (per_shot + status) * _padded(layout.shots, self._unit(stage.work)) * layout.cables

    def scratch(self) -> int:
        """The most that the run folder holds at one time."""
        sources, workflow = self.plan.sources, self.plan.workflow
        inventories = [source.inventory for source in sources.values()]
        base = sum(_cube_bytes(each.layout) for each in inventories if each.cube is None)
        base += _METADATA_BYTES * (len(sources) + len(self.plan.stages))
        if workflow.output.intermediates == "keep":
            return base + sum(map(self.stored, self.plan.stages))
        # A step's cubes go when it ends, or when the last step fused with it does.
        peak = held = 0
        for before, stage in zip((None, *self.plan.stages), self.plan.stages, strict=False):
            if before and before.step != stage.step and not shares_task(before.work, stage.work):
                held = 0
            held += self.stored(stage)
            peak = max(peak, held)
        # A step's input takes the place of the ingested cube, unless the report needs that.
        if workflow.qc.report or sources["pressure"].inventory.cube:
            base += _cube_bytes(self.plan.layout)
        return base + peak

    def exported(self) -> int:
        layout = self.plan.layout
        per_output = layout.shots * layout.channels * (240 + 4 * layout.samples)
        return per_output * len(self.plan.outputs)

    def check_disk(self) -> None:
        directory = self.plan.workflow.output.directory
        if storage.is_remote(directory):
            return
        free = shutil.disk_usage(storage.nearest_existing(directory)).free
        if self.scratch() <= free:
            return
        if self.scratch() > free + storage.size_of(storage.join(directory, "cubes")):
            raise InputError(
                f"{directory}: the run needs {format_bytes(self.scratch())}, and the disk has "
                f"{format_bytes(free)} free.\nFree some space, move output.directory, or set "
                "`output.intermediates: delete`."
            )

    def _unit(self, work: Pass) -> int:
        layout = self.plan.layout
        spectral = any(isinstance(kind, Spectra) for kind in written(work).values())
        return spectra_rows(layout) if spectral else layout.chunk_rows

    def _shot_bytes(self, kind: Kind, bins: int | None = None) -> int:
        layout = self.plan.layout
        if isinstance(kind, Spectra):
            return (
                8 * kind.columns * (bins or SLICE_BINS * math.ceil(kind.frequencies / SLICE_BINS))
            )
        if isinstance(kind, Traces):
            return layout.shot_bytes
        values = layout.width * math.prod(size for _, size in kind.trailing)
        return values * np.dtype(kind.dtype).itemsize

    def _task_bytes(self, work: Pass, rows: int) -> float:
        layout = self.plan.layout
        kinds: dict[str, Kind] = dict.fromkeys(self.plan.sources, Traces())
        for stage in self.plan.stages:
            kinds |= written(stage.work)
        bins = SLICE_BINS if isinstance(work, SlicePass) else None
        per_shot = sum(self._shot_bytes(kinds[name], bins) for name in work.reads if name in kinds)
        per_shot = (per_shot + 56 * layout.width) * (
            layout.cables if getattr(work, "all_cables", False) else 1
        )
        shots = work.shots if isinstance(work, Measure) else rows + 2 * work.halo
        return work.memory * per_shot * min(shots, layout.shots)
