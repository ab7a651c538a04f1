"""The step that predicts internal multiples and subtracts them."""

from functools import partial
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from upwave.cube.store.cube import Variable
from upwave.errors import InputError
from upwave.files.options import Positive
from upwave.physics.multiples.internal.removal import FEWEST_SAMPLES
from upwave.physics.multiples.internal.subtraction import LOCAL_TERMS
from upwave.physics.multiples.subtraction.control import KEEP
from upwave.steps.contract.passes import Measure, Pass, ShotPass, Traces
from upwave.steps.contract.step import Step
from upwave.steps.contract.survey import Survey
from upwave.steps.multiples.internal_lines import AlongLines
from upwave.steps.multiples.internal_work import Work, has_setup, tally, tell
from upwave.steps.multiples.protection import Protect

# The options that bear on the subtraction alone.
_SUBTRACTING = ("local_terms", "keep", "protect")
# Shots that give the earth's reflectivity: enough for a median that one bad shot cannot move.
_SETUP_PLACES = 4
# Shots on which each angle is tried. Each costs as much as twenty that are predicted.
_TRIAL_PLACES = 3
# Shots on which the gain is found and primaries are planted. More would show weaker multiples.
_CONTROL_PLACES = 6


class RemoveInternalMultiples(Step):
    """Predict the multiples between beds by the Marchenko series, and subtract them."""

    name: ClassVar[str] = "remove_internal_multiples"
    needs = ("internal_multiples",)
    needs_without = ("direct_wave", "receiver_ghost", "source_ghost", "surface_multiples")
    removes = ("internal_multiples",)
    outputs: ClassVar = {
        "internal_multiples": "Internal multiple model",
        "internal_prediction": "Internal multiples before matching",
    }

    terms: Literal[1, "all"] = "all"
    """`all` iterates to the multiples' true size. 1 stops at the ISS attenuator."""

    time_range: tuple[Annotated[float, Field(ge=0)], Positive] | None = None
    """The first and the last time at which multiples are removed, in seconds. Less costs less."""

    max_angle: Annotated[float, Field(gt=0, le=90)] | Literal["auto"] = "auto"
    """The widest angle in the water to predict, in degrees. `auto` takes the one that does best."""

    keep: Annotated[float, Field(ge=0, le=1)] = KEEP
    """The share of their size that planted primaries must keep. Less subtracts harder."""

    local_terms: Annotated[int, Field(ge=0, le=32)] = LOCAL_TERMS
    """The most gains, and as many phases, in a local filter. 0 leaves one gain for the survey."""

    protect: Protect | None = None
    """A time window, or everything above a horizon, from which nothing is subtracted."""

    @model_validator(mode="after")
    def _times_rise(self) -> Self:
        if self.time_range and self.time_range[0] >= self.time_range[1]:
            raise ValueError("`time_range` needs the earlier time first")
        return self

    def plan(self, survey: Survey) -> list[Pass]:
        self._check(survey)
        work, layout = Work.of(survey, **self.model_dump(exclude={"protect"})), survey.layout
        lines = AlongLines.of(work, survey)
        matched = ("pressure", "internal_prediction", "seabed_time")
        return [
            Measure(
                name="check_size",
                probe=work.sample,
                decide=work.set_up,
                places=_SETUP_PLACES,
                ignores=(*_SUBTRACTING, "max_angle"),
                memory=40,
            ),
            *lines.passes(survey, _TRIAL_PLACES, _SUBTRACTING),
            ShotPass(
                name="model_internal",
                apply=lines.model,
                reads=("pressure", *lines.predicted),
                writes={
                    "internal_prediction": Traces(),
                    "seabed_time": Variable(units="s"),
                    "diverged": Variable("bool"),
                },
                ignores=_SUBTRACTING,
                memory=3 + 60 / layout.chunk_rows if work.flat else 4,
                cost=lines.cost(layout) if work.flat else 60,
                tally=tally,
                tell=tell,
            ),
            Measure(
                name="plant_under_internal",
                probe=work.control,
                decide=work.verdict,
                reads=matched,
                places=_CONTROL_PLACES,
                when=has_setup,
                ignores=("protect",),
                memory=40 + 6 * self.local_terms,
                cost=6000,
            ),
            ShotPass(
                name="subtract_internal",
                apply=partial(work.subtract, self.protect),
                reads=matched,
                writes={"pressure": Traces(), "internal_multiples": Traces(removed=True)},
                memory=2.5 + (10 + 3.5 * self.local_terms) / layout.chunk_rows,
                cost=60,
            ),
        ]

    def _check(self, survey: Survey) -> None:
        survey.require_depth("source")
        survey.require_depth("receiver")
        layout, file = survey.layout, survey.files["pressure"]
        end = layout.start + layout.samples * layout.dt
        if layout.samples < FEWEST_SAMPLES:
            raise InputError(
                f"{file}: {layout.samples} samples are too few to hold an internal multiple.\n"
                f"Leave out {self.name}."
            )
        if self.time_range and not (self.time_range[0] < end and self.time_range[1] > layout.start):
            raise InputError(
                f"time_range runs from {self.time_range[0]:g} to {self.time_range[1]:g} s, and "
                f"{file} from {layout.start:g} to {end:g} s.\nGive the range in seconds."
            )
