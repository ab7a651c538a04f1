"""`solver: sparse`, for both deghosting steps."""

from functools import partial

from upwave.physics.gather import Side
from upwave.physics.sparse_deghosting import deghost_sparse
from upwave.steps.base import Survey
from upwave.steps.depth_search import origin_of
from upwave.steps.passes import Batch, Pass, ShotPass


def passes(
    survey: Survey, side: Side, *, output_depth: float | None, sigma: float | None
) -> list[Pass]:
    apply = partial(_by_shot, side, output_depth, sigma, survey.band)
    moves = () if output_depth is None else (side,)
    return [ShotPass(name=f"deghost_{side}", apply=apply, moves=moves)]


def _by_shot(
    side: Side, output_depth: float | None, sigma: float | None, band: float, batch: Batch
) -> Batch:
    options = {
        "output_depth": output_depth,
        "sigma": sigma,
        "band": band,
        "peak_time": origin_of(batch.facts),
    }
    return batch.each(lambda gather: deghost_sparse(gather, side, **options))
