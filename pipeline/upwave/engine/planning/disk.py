"""The room that a run's cubes take."""

import math
import shutil
from dataclasses import replace

from dask.utils import format_bytes

from upwave.cube.store.layout import Layout
from upwave.engine.planning.plan import Plan, Stage, read_by
from upwave.engine.planning.task_size import chunk_rows, shot_bytes
from upwave.errors import InputError
from upwave.files import storage
from upwave.steps.contract.passes import (
    Measure,
    SlicePass,
    Spectra,
    Traces,
    is_work_space,
    regrids,
    removed_by,
    shares_task,
    written,
)

_HEADER_BYTES = 240 + 64  # a trace's header and positions
_STATUS_BYTES = 17  # a trace's live mark and two depths
_METADATA_BYTES = 2**15  # the descriptions of a cube's arrays
_SQUEEZED = 0.02  # the share of their size that zeros take in spectra
_WORTH_REREADING = 0.8  # the most that the peak may be without the input, against that with it


def stored(plan: Plan, stage: Stage) -> int:
    """The bytes that a stage writes. Only a local disk has links."""
    layout, work = stage.result.layout, stage.work
    linked = None if storage.is_remote(plan.workflow.output.directory) else removed_by(work)
    per_shot = sum(
        shot_bytes(layout, kind) * (kind.used + _SQUEEZED if isinstance(kind, Spectra) else 1)
        for name, kind in written(work).items()
        if name != linked
    )
    if not isinstance(work, Measure | SlicePass):
        per_shot += layout.width * (_HEADER_BYTES if regrids(work) else _STATUS_BYTES)
    return math.ceil(per_shot * _padded(layout.shots, chunk_rows(stage)) * layout.cables)


def scratch(plan: Plan) -> int:
    """The most that the run folder holds at one time."""
    second = [source for name, source in plan.sources.items() if name != "pressure"]
    base = sum(_ingested(s.inventory.layout) for s in second if s.inventory.cube is None)
    base += _METADATA_BYTES * (len(plan.sources) + len(plan.stages))
    if plan.workflow.output.intermediates == "keep":
        return base + _input(plan) + _peak_keeping(plan)
    return base + _peak_deleting(plan, holds_input(plan))


def holds_input(plan: Plan) -> bool:
    """Whether a run that deletes its cubes keeps the input's for the report.

    Otherwise it reads the input a second time at its end, when there is room.
    """
    return plan.workflow.qc.report and (
        _peak_deleting(plan, False) > _WORTH_REREADING * _peak_deleting(plan, True)
    )


def check_disk(plan: Plan) -> None:
    directory = plan.workflow.output.directory
    if storage.is_remote(directory):
        return
    free, need = shutil.disk_usage(storage.nearest_existing(directory)).free, scratch(plan)
    if need > free and need > free + storage.size_of(storage.join(directory, "cubes")):
        raise InputError(
            f"{directory}: the run needs {format_bytes(need)}, and the disk has "
            f"{format_bytes(free)} free.\nFree some space, move output.directory, or set "
            "`output.intermediates: delete`."
        )


def _peak_keeping(plan: Plan) -> int:
    """Stages overlap up to a decision. By then the spent work space has gone."""
    peak, held = 0, list[Stage]()
    for place, stage in enumerate(plan.stages):
        if isinstance(stage.work, Measure):
            read = read_by(plan.stages[place:])
            held = [s for s in held if not is_work_space(s.work) or read & {*written(s.work)}]
        held.append(stage)
        peak = max(peak, sum(stored(plan, each) for each in held))
    return peak


def _peak_deleting(plan: Plan, holding: bool) -> int:
    """A cube goes between two stages that share no task, if it holds nothing that is wanted."""
    stages = [stage for stage in plan.stages if not isinstance(stage.work, Measure)]
    # By a stage's place: its cube's size, and the cube that it links. The input's place is -1, and
    # the screening's is 0.
    sizes, linked = {-1: _input(plan)}, dict[int, int]()
    holders, peak, first = {"pressure": -1}, 0, None

    def only(names: set[str]) -> dict[int, int]:
        places = {place for name, place in holders.items() if name in names}
        places |= {linked[place] for place in places if place in linked}
        return {
            place: size
            for place, size in sizes.items()
            if place in places or (holding and not place)
        }

    for place, stage in enumerate(stages):
        index = plan.stages.index(stage)
        if not shares_task(first, stage.work) or isinstance(plan.stages[index - 1].work, Measure):
            first = stage.work
            sizes = only({*plan.sources, *plan.outputs, *read_by(plan.stages[index:])})
        if removed_by(stage.work):
            linked[place] = holders["pressure"]
        sizes[place] = stored(plan, stage)
        holders |= {
            n: place for n, k in written(stage.work).items() if isinstance(k, Traces | Spectra)
        }
        peak = max(peak, sum(sizes.values()))
    if plan.workflow.qc.report and not holding:
        peak = max(peak, sum(only({"pressure", *plan.outputs}).values()) + _input(plan))
    # Every cube links the input's headers.
    return peak + _ingested(replace(plan.layout, samples=0))


def _input(plan: Plan) -> int:
    return 0 if plan.sources["pressure"].inventory.cube else _ingested(plan.layout)


def _ingested(layout: Layout) -> int:
    """A cube of traces, with their headers and positions."""
    shot = layout.cables * (layout.shot_bytes + _HEADER_BYTES * layout.width)
    return shot * _padded(layout.shots, layout.chunk_rows)


def _padded(shots: int, chunk: int) -> int:
    """The last chunk is stored whole."""
    return shots if shots < chunk else chunk * math.ceil(shots / chunk)
