"""How many shots a task takes, and the memory that it needs.

A task's size follows from the survey, so neither the number of workers nor their memory changes
the result. For a worker that could not hold it, a task uses the disk or shrinks. If shrinking may
change the result, the run says so.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from dask.utils import format_bytes

from upwave.cube.export import export_memory
from upwave.cube.store.layout import Layout
from upwave.engine.planning.plan import Plan, Stage
from upwave.engine.planning.regions import Region
from upwave.errors import InputError
from upwave.steps.contract.passes import (
    Kind,
    Measure,
    MidpointPass,
    Pass,
    ShotPass,
    SlicePass,
    Spectra,
    Traces,
    written,
)

SLICE_BINS = 16  # frequencies in a chunk of spectra, and in a task that works on them
WORKER_BYTES = 300 * 2**20  # what a worker holds before its first task
_USUAL_LIMIT = 3.5e9  # bytes for each thread, which tasks keep within however much more there is
_LARGE = 1.4e9  # bytes of need, from which fresh pages cost a task little of its time
_USABLE = 0.8  # the share of a worker's limit that tasks may fill before dask's watch acts
_TASK_BYTES = 64 * 2**20  # the traces of a task with no halo, where 16 shots would be more
_SLICE_SHOTS = 256  # the fewest own shots of a task on spectra, for matrix products of some size
_GEOMETRY_BYTES = 56  # a trace's positions and live mark in a batch
_GEOMETRY_COPIES = 3  # that a pass holds of the shots whose samples it reads on demand


def spectra_rows(layout: Layout) -> int:
    """The shots in a chunk of spectra."""
    return min(16, 4 * layout.chunk_rows)


@dataclass(frozen=True)
class Sizer:
    """Sizes for one plan, on workers with `memory` bytes for each of their `threads`."""

    plan: Plan
    memory: float
    threads: int = 1

    def rows(self, stages: Sequence[Stage]) -> int:
        """The own shots of a task that runs these stages."""
        layout, work = stages[0].result.layout, stages[0].work
        unit = max(map(chunk_rows, stages))
        # A halo that is read on demand costs a larger task as much for each shot.
        halo = 0 if work.on_demand else work.halo
        wanted = max(4 * halo, min(16, _TASK_BYTES // layout.shot_bytes))
        if isinstance(work, SlicePass | MidpointPass):
            wanted = max(wanted, _SLICE_SHOTS)
        elif work.all_cables:
            wanted //= layout.cables
        asked = work.shots if isinstance(work, ShotPass) else 0
        wanted = asked or wanted
        rows = unit * max(1, math.ceil(min(wanted, layout.shots) / unit))
        usual, bounded = replace(self, threads=1), not asked or _has_exact_halo(work)
        while rows > unit and (
            (bounded and usual.need(stages, rows) > _USUAL_LIMIT)
            or (self.need(stages, rows) > self.memory * self.threads and not _is_fixed(work))
        ):
            rows = unit * math.floor(0.8 * rows / unit) or unit
        # Tasks of equal size finish together.
        return unit * math.ceil(layout.shots / math.ceil(layout.shots / rows) / unit)

    def need(self, stages: Sequence[Stage], rows: int) -> float:
        """The memory limit that a worker must have to run such tasks on all its threads."""
        task = max(self._task_bytes(stage, rows) + stage.work.fixed_memory for stage in stages)
        return (WORKER_BYTES + self.threads * task) / _USABLE

    def spills(self, stage: Stage) -> bool:
        """Whether the stage's scratch arrays must go to the workers' disks."""
        return self.need([stage], self.rows([stage])) > self.memory * self.threads

    def is_large(self, stages: Sequence[Stage]) -> bool:
        return replace(self, threads=1).need(stages, self.rows(stages)) > _LARGE

    def least_need(self, stage: Stage) -> float:
        work, rows = stage.work, self.rows([stage]) if _is_fixed(stage.work) else chunk_rows(stage)
        if isinstance(work, ShotPass):
            work = replace(work, memory=work.memory - work.scratch)
        return self.need([replace(stage, work=work)], rows)

    def export_need(self) -> float:
        """The same for writing the outputs. A part of an upload is held whole."""
        targets = self.plan.workflow.output.targets().values()
        sizes = (export_memory(target, self.exported() // len(targets)) for target in targets)
        return (WORKER_BYTES + self.threads * max(sizes, default=0)) / _USABLE

    def check_memory(self) -> None:
        needs = {stage.name: self.least_need(stage) for stage in self.plan.stages}
        needs["export"] = self.export_need()
        worst = max(needs, key=needs.__getitem__)
        if needs[worst] > self.memory * self.threads:
            raise InputError(
                f"{worst} needs {format_bytes(int(needs[worst]))} in each worker, "
                f"and they have {format_bytes(int(self.memory * self.threads))}.\n"
                "Raise cluster.memory, or use fewer workers or threads."
            )

    def doubts(self) -> list[str]:
        """A warning, if a pass that works across shots gets fewer of them than it usually does."""
        roomy = replace(self, memory=math.inf)
        tiled = (stage for stage in self.plan.stages if not isinstance(stage.work, Measure))
        across = [
            [stage]
            for stage in tiled
            if (stage.work.halo or stage.work.aperture) and not _has_exact_halo(stage.work)
        ]
        shrunk = [group for group in across if self.rows(group) < roomy.rows(group)]
        if not shrunk:
            return []
        need = max(self.need(group, roomy.rows(group)) for group in shrunk)
        return [
            f"To fit the workers' memory, {', '.join(stage.name for (stage,) in shrunk)} will take "
            "fewer shots at a time than usual, which may change the result slightly. With "
            f"{format_bytes(math.ceil(need))} or more for each worker, it is always the same."
        ]

    def exported(self) -> int:
        layout = self.plan.stages[-1].result.layout
        shots = layout.shots if self.plan.chosen is None else len(self.plan.chosen)
        per_output = shots * layout.channels * (240 + 4 * layout.samples)
        return per_output * len(self.plan.outputs)

    def _task_bytes(self, stage: Stage, rows: int) -> float:
        layout, work = stage.grid.layout, stage.work
        kinds: dict[str, Kind] = dict.fromkeys(self.plan.sources, Traces())
        for other in self.plan.stages:
            kinds |= written(other.work)
        bins = SLICE_BINS if isinstance(work, SlicePass) else None
        sizes = {n: shot_bytes(layout, kinds[n], bins) for n in work.reads if n in kinds}
        per_shot = sum(sizes.values()) + _GEOMETRY_BYTES * layout.width
        own = work.shots if isinstance(work, Measure) else rows
        shots = own + 2 * work.halo
        if work.aperture or isinstance(work, MidpointPass):
            middles = ((line.first + line.stop - own) // 2 for line in stage.result.layout.lines)
            tiles = (stage.tile(Region(max(first, 0), max(first, 0) + own)) for first in middles)
            shots = max(sum(r.stop - r.first for r in tile.reads(work.halo)) for tile in tiles)
        cables = layout.cables if work.all_cables else 1
        shots = min(shots, layout.shots)
        if not work.on_demand:
            # A cable whose channels count from its tail is turned round in a copy.
            ends = self.plan.surveys[stage.step].examples["pressure"].receivers[0, :, 0]
            turned = ends[0] < ends[: layout.width][-1] and not (_is_fixed(work) or cables > 1)
            return (work.memory + turned) * per_shot * cables * shots
        held = per_shot - sum(sizes[name] for name in work.on_demand)
        return cables * (work.memory * per_shot * own + _GEOMETRY_COPIES * held * shots)


def _has_exact_halo(work: Pass) -> bool:
    return isinstance(work, ShotPass) and work.exact_halo


def _is_fixed(work: Pass) -> bool:
    """Whether a task needs little memory at its usual size, and so always has that."""
    return isinstance(work, SlicePass) or (isinstance(work, ShotPass) and work.scratch > 0)


def chunk_rows(stage: Stage) -> int:
    """A task's shots are a multiple of this, so that it writes whole chunks."""
    layout = stage.result.layout
    spectral = any(isinstance(kind, Spectra) for kind in written(stage.work).values())
    return spectra_rows(layout) if spectral else layout.chunk_rows


def shot_bytes(layout: Layout, kind: Kind, bins: int | None = None) -> int:
    if isinstance(kind, Spectra):
        return 8 * kind.columns * (bins or SLICE_BINS * math.ceil(kind.frequencies / SLICE_BINS))
    if isinstance(kind, Traces):
        return layout.shot_bytes
    values = layout.width * math.prod(size for _, size in kind.trailing)
    return values * np.dtype(kind.dtype).itemsize
