"""What remove_internal_multiples does on single shots: its checks, control and subtraction."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np

from upwave.cube.store.layout import Line
from upwave.physics.core.frequency_axis import FrequencyAxis
from upwave.physics.core.gather import Gather
from upwave.physics.multiples.internal.removal import (
    axis_for,
    on_axis,
    sines_to_try,
    whole_length,
)
from upwave.physics.multiples.internal.subtraction import Measured, Subtraction, TimeRange
from upwave.physics.multiples.internal.trial import Setup, Tried
from upwave.steps.contract.passes import Batch, Facts, Findings
from upwave.steps.contract.survey import Survey
from upwave.steps.multiples.protection import Protect

_SETUP = "internal_setup"
_CONTROL = "internal_control"


def has_setup(facts: Facts) -> bool:
    """Whether any sampled shot held data."""
    return _SETUP in facts


def setup_of(facts: Facts) -> Setup:
    return Setup.from_fact(facts[_SETUP])


@dataclass(frozen=True)
class Work:
    """The step's options, its frequency `axis`, and the `flat` lines, whose shots stand alone."""

    axis: FrequencyAxis
    flat: frozenset[Line]
    terms: Literal[1, "all"]
    time_range: TimeRange | None
    max_angle: float | Literal["auto"]
    keep: float
    local_terms: int

    @classmethod
    def of(cls, survey: Survey, **options: Any) -> Self:
        layout, times = survey.layout, options["time_range"]
        axis = axis_for(layout.samples, layout.dt, layout.start, survey.band, times)
        return cls(axis, survey.flat_lines(), **options)

    @property
    def sines(self) -> tuple[float, ...]:
        return sines_to_try(self.max_angle)

    def gather(self, batch: Batch, shot: int) -> Gather | None:
        """A shot as far as it is needed, or None if that holds nothing."""
        gather = on_axis(batch.block.gather(shot), self.axis)
        return gather if gather.traces.any() else None

    def subtraction(self, setup: Setup) -> Subtraction:
        return setup.subtraction(self.axis, self.time_range, self.keep, self.local_terms)

    def sample(self, batch: Batch) -> Gather | None:
        return self.gather(batch, 0)

    def set_up(self, samples: list[Gather | None], facts: Facts) -> Findings:
        gathers = [gather for gather in samples if gather is not None]
        if not gathers:
            empty = "The sampled shots hold no data, so no internal multiples were subtracted."
            return Findings(warnings=(empty,))
        wavelet = facts.get("calibrated_wavelet", facts.get("wavelet"))
        setup = Setup.of(gathers, wavelet, self.axis, iterate=self.terms == "all")
        return Findings({_SETUP: setup.as_fact()})

    def choose(self, trials: list[Tried | None], facts: Facts) -> Findings:
        setup = setup_of(facts).after([one for one in trials if one], self.sines)
        return Findings({_SETUP: setup.as_fact()})

    def control(self, batch: Batch) -> Measured:
        if (gather := self.gather(batch, 0)) is None:
            return None, None
        predicted = batch.fields["internal_prediction"][0, :, : self.axis.samples]
        subtraction = self.subtraction(setup_of(batch.facts))
        return subtraction.measure(gather, predicted, float(batch.fields["seabed_time"][0, 0]))

    def verdict(self, measured: list[Measured], facts: Facts) -> Findings:
        setup = setup_of(facts)
        gain, verdict = self.subtraction(setup).judge(measured)
        found = {_CONTROL: {"gain": gain, **vars(verdict)}}
        doubts = (setup.fallback(),) if setup.doubt and (gain or setup.doubt != "unseen") else ()
        if not gain:
            none = (
                "No predicted internal multiples were found in the data, so none were subtracted."
            )
            return Findings(found, (none,), doubts)
        angle = np.degrees(np.arcsin(setup.prediction.sine))
        terms = "the whole series" if setup.prediction.iterate else "the first term"
        size = "" if setup.doubt else f" Its gain is {gain * setup.size**2:.2f}."
        how = "adaptively" if verdict.freedom else "directly"
        notes = (
            f"Internal multiples are predicted by {terms}, out to {angle:.0f}° in the water.{size}",
            f"Internal multiples down {verdict.fall:.1f} dB; planted primaries keep "
            f"{min(verdict.kept, 1):.0%}. Both are measured under the first of them at near "
            f"offsets. They were subtracted {how}.",
        )
        return Findings(found, notes, doubts)

    def subtract(self, protect: Protect | None, batch: Batch) -> Batch:
        batch = batch.cropped()
        block, control = batch.block, batch.facts.get(_CONTROL, {"gain": 0.0})
        taken = np.zeros_like(block.traces)
        for shot in range(len(block)) if control["gain"] else ():
            if (gather := self.gather(batch, shot)) is None:
                continue
            subtraction, record = self.subtraction(setup_of(batch.facts)), batch.records[shot]
            period = subtraction.balance.period
            model = subtraction.multiples(
                gather,
                control["gain"] * batch.fields["internal_prediction"][shot, :, : self.axis.samples],
                float(batch.fields["seabed_time"][shot, 0]),
                control["freedom"],
                protect.unprotected(gather, record, period) if protect else 1.0,
            )
            taken[shot] = whole_length(model, len(block.times))
        result = batch.with_block(block.with_traces(block.traces - taken))
        return result.with_fields(internal_multiples=taken)


def tally(batch: Batch) -> dict[str, float]:
    return {"diverged": float(batch.fields["diverged"].any(axis=1).sum())}


def tell(totals: Mapping[str, float]) -> list[str]:
    if not totals.get("diverged"):
        return []
    return [
        f"The iteration for internal multiples diverged on {totals['diverged']:.0f} of the "
        "gathers, which got its first term alone. They are marked in `diverged`. Look for strong "
        "noise on or near them, or lower max_angle."
    ]
