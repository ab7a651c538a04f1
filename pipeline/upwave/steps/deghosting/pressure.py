"""`deghost_receiver` and `deghost_source` with `method: pressure`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import ClassVar, Literal

from upwave.errors import InputError
from upwave.files.options import Positive
from upwave.physics.core.gather import Side
from upwave.physics.deghosting.cable_depth import FARTHEST
from upwave.steps.contract.passes import Batch, Pass, ShotPass
from upwave.steps.contract.survey import Survey
from upwave.steps.deghosting import cable_depth, depth_estimation, pressure_solvers
from upwave.steps.deghosting.options import Deghosting


class _FromPressure(Deghosting):
    default_method: ClassVar[bool] = True

    method: Literal["pressure"] = "pressure"
    """Divides the ghost out of the plane waves of the pressure alone."""

    solver: pressure_solvers.Solver = "direct"
    """`direct` is one Wiener filter. `sparse` is a slower inversion that fills the notches."""

    depth: Positive | Literal["estimate"] | None = None
    """A depth that overrules the headers', or `estimate` to find it in the data."""

    sigma: Positive | None = None
    """A rough sea reflects with exp(-f²/σ²); 240 Hz stands for waves of 1 m RMS. Default: calm."""

    def finds_depth(self, side: Side) -> bool:
        return side == self.side and self.depth is not None

    def plan(self, survey: Survey) -> list[Pass]:
        first: list[Pass] = []
        if self.depth == "estimate":
            first = depth_estimation.passes(survey, self.side)
        elif self.depth is not None:
            depths = {**survey.depths, self.side: (self.depth, self.depth)}
            survey = replace(survey, depths=depths)
            first = [ShotPass(name="set_depth", apply=self._set_depth, reads=(), writes={})]
        self.check_depths(survey)
        return (
            first
            + self._refine_depths(survey)
            + pressure_solvers.passes(
                survey, self.side, self.solver, output_depth=self.output_depth, sigma=self.sigma
            )
        )

    def _refine_depths(self, survey: Survey) -> list[Pass]:
        return []

    def _set_depth(self, batch: Batch) -> Batch:
        assert isinstance(self.depth, float)
        return batch.with_block(batch.block.at_depth(self.side, self.depth))


class DeghostReceiver(_FromPressure):
    """Removes the receiver ghost, shot by shot."""

    name: ClassVar[str] = "deghost_receiver"
    side: ClassVar[Side] = "receiver"
    needs = ("receiver_ghost",)
    removes = ("receiver_ghost",)
    pictures: ClassVar[Mapping[str, str]] = {
        "receiver_depth_change": "The cable's depth by its notches, less the stated one"
    }

    follow_depth: cable_depth.Following = "auto"
    """Whether to find the cable's depth along each shot, from its notches. That is slow, so `auto`
    does it only if sampled shots ring without it, and `depth` is no number."""

    def _refine_depths(self, survey: Survey) -> list[Pass]:
        # A cable that is found shallower must still lie below the output's depth.
        near_output = (self.output_depth or 0) > (1 - FARTHEST) * survey.depths["receiver"][0] > 0
        if near_output and self.follow_depth is True:
            raise InputError(
                "follow_depth may find the cable above output_depth.\nChoose an output_depth at "
                f"least {FARTHEST:.0%} above the cable."
            )
        if self.follow_depth == "auto" and (near_output or isinstance(self.depth, float)):
            return []
        return cable_depth.passes(survey, self.follow_depth, self.sigma)


class DeghostSource(_FromPressure):
    """Removes the source ghost, on common-receiver gathers."""

    name: ClassVar[str] = "deghost_source"
    side: ClassVar[Side] = "source"
    needs = ("source_ghost",)
    removes = ("source_ghost",)
