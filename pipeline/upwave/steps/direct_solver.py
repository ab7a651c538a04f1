"""`solver: direct`, for both deghosting steps."""

from dataclasses import dataclass

import numpy as np

from upwave.cube.layout import Line
from upwave.physics.gather import Side
from upwave.physics.line_deghosting import deghost_sources
from upwave.physics.pressure_deghosting import deghost_receiver, deghost_source
from upwave.steps.base import Survey
from upwave.steps.depth_search import origin_of
from upwave.steps.passes import Batch, Pass, ShotPass


def passes(
    survey: Survey, side: Side, *, output_depth: float | None, sigma: float | None
) -> list[Pass]:
    lines = survey.layout.lines
    flat = survey.flat_lines() if side == "source" else frozenset(lines)
    intervals = [line.shot_interval for line in lines if line not in flat]
    halo = min(32, int(np.ceil(survey.offsets[1] / min(intervals)))) if intervals else 0
    return [
        ShotPass(
            name=f"deghost_{side}",
            apply=_Solver(side, flat, output_depth, sigma, survey.band),
            halo=halo,
            moves=() if output_depth is None else (side,),
            memory=6 if halo else 4,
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
        options = {
            "output_depth": self.output_depth,
            "sigma": self.sigma,
            "band": self.band,
            "peak_time": origin_of(batch.facts),
        }
        if batch.line in self.by_shot:
            method = deghost_receiver if self.side == "receiver" else deghost_source
            return batch.each(lambda gather: method(gather, **options))
        return batch.cropped().with_block(deghost_sources(batch.block, batch.own, **options))
