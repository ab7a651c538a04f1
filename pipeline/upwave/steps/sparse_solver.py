"""`solver: sparse`, for both deghosting steps."""

from dataclasses import dataclass, replace
from typing import Any

from upwave.cube.layout import Line
from upwave.physics.gather import Side
from upwave.physics.sparse_deghosting import deghost_sparse
from upwave.physics.sparse_line import deghost_sources_sparse
from upwave.steps import direct_solver
from upwave.steps.base import Survey
from upwave.steps.depth_search import origin_of
from upwave.steps.passes import Batch, Pass, ShotPass

# The inversion holds many arrays like its canvas, for the few shots that it works on at once.
_SHOT_MEMORY, _LINE_MEMORY = 4, 16


def passes(
    survey: Survey, side: Side, *, output_depth: float | None, sigma: float | None
) -> list[Pass]:
    """The direct solver's, with its checks and its halo, but with the inversion in its place."""
    *checks, solve = direct_solver.passes(survey, side, output_depth=output_depth, sigma=sigma)
    assert isinstance(solve, ShotPass)
    # The direct solver has already said which lines are too short.
    by_shot = replace(survey, notes=[]).flat_lines() if solve.halo else survey.layout.lines
    solver = _Solver(side, frozenset(by_shot), output_depth, sigma, survey.band)
    memory = solve.memory + (_LINE_MEMORY if solve.halo else _SHOT_MEMORY)
    return [*checks, replace(solve, apply=solver, memory=memory)]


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
            "max_frequency": self.band,
            "peak_time": origin_of(batch.facts),
        }
        if batch.line in self.by_shot:
            return batch.each(lambda gather: deghost_sparse(gather, self.side, **options))
        return batch.cropped().with_block(deghost_sources_sparse(batch.block, batch.own, **options))
