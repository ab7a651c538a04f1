"""`solver: sparse`, for both deghosting steps."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from upwave.cube.layout import Line
from upwave.physics.gather import Side
from upwave.physics.sparse_deghosting import deghost_sparse
from upwave.physics.sparse_line import deghost_sources_sparse
from upwave.steps.base import Survey
from upwave.steps.depth_search import origin_of
from upwave.steps.passes import Batch, Pass, ShotPass

_HALO_METRES, _HALO_SHOTS = 300.0, (6, 16)
# A block on its canvas is finer and wider than the data, and the inversion holds many like it.
_LINE_MEMORY = 80


def passes(
    survey: Survey, side: Side, *, output_depth: float | None, sigma: float | None
) -> list[Pass]:
    lines = survey.layout.lines
    by_shot = survey.flat_lines() if side == "source" else frozenset(lines)
    intervals = [line.shot_interval for line in lines if line not in by_shot]
    halo = int(np.clip(_HALO_METRES / min(intervals), *_HALO_SHOTS)) if intervals else 0
    return [
        ShotPass(
            name=f"deghost_{side}",
            apply=_Solver(side, by_shot, output_depth, sigma, survey.band),
            halo=halo,
            moves=() if output_depth is None else (side,),
            memory=_LINE_MEMORY if halo else 8,
        )
    ]


@dataclass(frozen=True)
class _Solver:
    side: Side
    by_shot: frozenset[Line]
    output_depth: float | None
    sigma: float | None
    band: float

    def __call__(self, batch: Batch) -> Batch:
        options: dict[str, Any] = {
            "output_depth": self.output_depth,
            "sigma": self.sigma,
            "band": self.band,
            "peak_time": origin_of(batch.facts),
        }
        if batch.line in self.by_shot:
            return batch.each(lambda gather: deghost_sparse(gather, self.side, **options))
        return batch.cropped().with_block(deghost_sources_sparse(batch.block, batch.own, **options))
