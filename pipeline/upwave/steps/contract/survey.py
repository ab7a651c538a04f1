"""What a step knows about the survey when it plans its work."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from upwave.cube.store.layout import Layout, Line
from upwave.errors import InputError
from upwave.physics.core.gather import Block, Conditions, Side
from upwave.steps.contract.step import Step

FEWEST_SHOTS = 16  # on a line, for common-receiver gathers that are long enough to transform
_DEPTH_FIELDS = {"receiver": ("cable", "41-44"), "source": ("source", "49-52 and 45-48")}


@dataclass(frozen=True, eq=False)
class Survey:
    """The survey as it stands ahead of one step.

    Attributes
    ----------
    layout
        The grid: `shots`, `cables`, `width` (the channels on a cable), `samples`, `dt` and
        `start` in seconds, and the `lines`, one for each gun on each sail line.
    conditions
        The water, the kind of source, and any receiver array.
    flat_earth
        Whether each shot may stand for its whole line.
    band
        The frequency in hertz above which there is no signal, or none that the user wants.
    depths, offsets
        The least and the greatest over all live traces, in metres.
    examples
        For each key of `input`, the geometry of one whole shot on all cables, with no samples.
    files
        For each key of `input`, its name for messages.
    has_wavelet
        Whether the fact "wavelet" is sure to be there.
    before
        The steps already planned.
    unpaired
        For each second input that no longer matches the pressure, the step that parted them.
    notes, warnings
        Append to these whatever the step decides for the user, or doubts.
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
    before: tuple[Step, ...] = ()
    unpaired: Mapping[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def inputs(self) -> tuple[str, ...]:
        """The pressure, and the second inputs that have had the same steps."""
        return tuple(name for name in self.examples if name not in self.unpaired)

    @property
    def period(self) -> float:
        """The signal's dominant period in seconds, in which a step should count its times."""
        return self.examples["pressure"].period

    @property
    def wavelength(self) -> float:
        """The dominant wavelength in the water, in metres, in which it should count its lengths."""
        return self.period * self.conditions.velocity

    def follows(self, name: str) -> bool:
        """Whether a step of this name came earlier."""
        return any(step.name == name for step in self.before)

    def lacks(self, events: str) -> bool:
        """Whether the earlier steps have removed such events, or took them to be gone."""
        return any(events in (*step.removes, *step.needs_without) for step in self.before)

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

    def require_input(self, key: str, purpose: str, step: Step) -> Block:
        """The example of a second input, which must have had the same steps as the pressure."""
        if key in self.unpaired:
            raise InputError(
                f"{self.unpaired[key]} has changed the pressure but not input.{key}, so the two no "
                f"longer match.\nPut {step.name} ahead of {self.unpaired[key]}."
            )
        if key not in self.examples:
            raise InputError(f"{purpose} needs a second input.\nSet input.{key}.")
        return self.examples[key]

    def require_wavelet(self, purpose: str) -> None:
        """Refuse to go on without a wavelet. `purpose` starts the message."""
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
