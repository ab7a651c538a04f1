"""The options that the deghosting methods share."""

from typing import ClassVar

from upwave.errors import InputError
from upwave.files.options import Positive
from upwave.physics.core.gather import Side
from upwave.steps.contract.step import Step
from upwave.steps.contract.survey import Survey


class Deghosting(Step):
    side: ClassVar[Side]

    output_depth: Positive | None = None
    """The depth of the result, at or above the recorded depth, which is the default."""

    def moved_depth(self, side: Side) -> float | None:
        return self.output_depth if side == self.side else None

    @property
    def moves(self) -> tuple[Side, ...]:
        return () if self.output_depth is None else (self.side,)

    def check_depths(self, survey: Survey) -> None:
        if not self.finds_depth(self.side):
            survey.require_depth(self.side)
        least = survey.depths[self.side][0]
        if self.output_depth is not None and 0 < least < self.output_depth - 1e-6:
            what = "cable" if self.side == "receiver" else "source"
            raise InputError(
                f"output_depth is {self.output_depth:g} m, below the {what} at {least:g} m in "
                f"{survey.files['pressure']}.\nChoose a depth between the sea surface and the "
                f"{what}."
            )
