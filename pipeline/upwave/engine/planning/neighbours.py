"""The shots that bear on a choice of shots, through the regions that each pass reads."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from upwave.engine.planning.cache_keys import digest
from upwave.engine.planning.regions import Region, Tile
from upwave.files.ranges import runs
from upwave.physics.core.arrays import Mask
from upwave.steps.contract.passes import Measure

if TYPE_CHECKING:
    from upwave.engine.planning.plan import Plan, Stage


def further_shots(whole: "Plan", chosen: Mask) -> list[int]:
    """The numbers of the other shots that the `chosen` rows need, in a plan of them all."""
    layout, records = whole.layout, whole.sources["pressure"].inventory.records
    if layout.gathers != "shot":
        return []
    needed = chosen.copy()
    stages = [stage for stage in whole.stages if stage.result.layout.lines == layout.lines]
    sampled = max((s.work.shots for s in stages if isinstance(s.work, Measure)), default=0)
    for stage in (stage for stage in reversed(stages) if not isinstance(stage.work, Measure)):
        needed = _with_reads(needed, stage, _tiles(stage, needed))
    for line in layout.lines:
        # A decision about the survey looks at so many shots in a row.
        rows = np.flatnonzero(needed[line.first : line.stop])
        if rows.size and np.ptp(rows) < (span := min(sampled, line.shots)) - 1:
            first = line.first + np.clip((rows[0] + rows[-1] + 1 - span) // 2, 0, line.shots - span)
            needed[first : first + span] = True
    return np.setdiff1d(records[needed], records[chosen]).tolist()


def marking_needed(plan: "Plan", chosen: Mask) -> tuple["Stage", ...]:
    """The stages. Those from the first aperture on are told which rows bear on the chosen shots.

    An aperture brings in many times as many shots as were chosen, and they are only to be read.
    """
    stages = list(plan.stages)
    first = next((n for n, stage in enumerate(stages) if stage.work.aperture), len(stages))
    needed = chosen
    for place in reversed(range(first, len(stages))):
        if (stage := stages[place]).result.layout.lines == plan.layout.lines:
            settings = digest(stage.settings, np.flatnonzero(chosen).tolist())
            stage = stages[place] = replace(stage, needed=needed, settings=settings)
            tiles = stage.sample() if isinstance(stage.work, Measure) else _tiles(stage, needed)
            needed = _with_reads(needed, stage, tiles)
    return tuple(stages)


def _tiles(stage: "Stage", rows: Mask) -> list[Tile]:
    spans = (run for run in runs(rows.view(np.int8)) if rows[run.start])
    return [stage.tile(Region(run.start, run.stop)) for run in spans]


def _with_reads(needed: Mask, stage: "Stage", tiles: list[Tile]) -> Mask:
    needed = needed.copy()
    for region in (region for tile in tiles for region in tile.reads(stage.work.halo)):
        needed[region.rows] = True
    return needed
