"""What a step is, and what it knows about the survey when it plans its work."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar

from upwave.cube.store.layout import Layout, Line
from upwave.errors import InputError
from upwave.files.options import Options
from upwave.physics.core.gather import Block, Conditions, Side
from upwave.steps.contract.passes import Pass

FEWEST_SHOTS = 16
_DEPTH_FIELDS = {"receiver": ("cable", "41-44"), "source": ("source", "49-52 and 45-48")}


@dataclass(frozen=True, eq=False)
class Survey:
    """The survey as it stands ahead of one step.

    `examples` holds, for each key of `input`, the geometry of one whole shot on all cables, with
    no samples; `files` names that input for messages. `depths` and `offsets` are the least and
    the greatest over all live traces. Above `band` there is no signal, or none that the user
    wants. `before` are the steps already planned.
    """

    layout: Layout
    conditions: Conditions
    flat_earth: bool
    band: float
    depths: Mapping[Side, tuple[float, float]]
    offsets: tuple[float, float]
    examples: Mapping[str, Block]
    files: Mapping[str, str]
    has_wavelet: bool
    before: tuple["Step", ...] = ()
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def follows(self, name: str) -> bool:
        return any(step.name == name for step in self.before)

    def flat_lines(self) -> frozenset[Line]:
        """The lines on which each shot must stand for the whole line. Says why, if not asked."""
        if self.flat_earth:
            return frozenset(self.layout.lines)
        short = [
            line
            for line in self.layout.lines
            if line.shots < FEWEST_SHOTS or not line.shot_interval
        ]
        if short:
            which = f"{len(short)} of the lines have" if self.layout.lines[1:] else "The line has"
            self.notes.append(
                f"{which} too few shots for receiver gathers (fewer than {FEWEST_SHOTS}), so each "
                "shot stands for its line, as with `earth: flat`."
            )
        return frozenset(short)

    def require_input(self, key: str, purpose: str) -> Block:
        if key not in self.examples:
            raise InputError(f"{purpose} needs a second input.\nSet input.{key}.")
        return self.examples[key]

    def require_wavelet(self, purpose: str) -> None:
        if not self.has_wavelet:
            raise InputError(
                f"{purpose} needs the wavelet, and there is none.\n"
                "Set survey.wavelet, or put estimate_wavelet ahead of this step."
            )

    def require_depth(self, side: Side) -> None:
        """Refuse a depth of zero, unless an earlier step finds it in the data."""
        least, greatest = self.depths[side]
        if least > 0 or any(step.finds_depth(side) for step in self.before):
            return
        what, where = _DEPTH_FIELDS[side]
        raise InputError(
            f"{self.files['pressure']}: the {what} depth is 0 in "
            f"{'some trace headers' if greatest else 'every trace header'} (bytes {where}).\n"
            f"Set survey.{side}_depth, or use `depth: estimate` in deghost_{side}."
        )


class Step(Options, ABC):
    """A workflow step. Its fields are its options, and any module of `steps` may define one.

    Several classes may share a `name`; each then has its own `method: Literal[...]` field, and
    the one with `default_method` serves when the workflow names none.
    """

    name: ClassVar[str]
    default_method: ClassVar[bool] = False
    removes_direct_wave: ClassVar[bool] = False

    @abstractmethod
    def plan(self, survey: Survey) -> list[Pass]:
        """The step's passes, in order. Raises `InputError` if the survey does not suit it."""

    def finds_wavelet(self) -> bool:
        """Whether later steps may count on the fact "wavelet"."""
        return False

    def finds_depth(self, side: Side) -> bool:
        return False

    def moved_depth(self, side: Side) -> float | None:
        """The depth at which the step leaves the sources or receivers, if it moves them."""
        return None
