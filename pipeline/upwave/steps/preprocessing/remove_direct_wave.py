"""`remove_direct_wave`: subtracts the direct wave where a wavelet explains it, or else mutes it."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from upwave.physics.core.gather import Gather
from upwave.physics.core.water_waves import DEEPEST_STREAMER
from upwave.physics.core.wavelet import Wavelet
from upwave.physics.direct_wave.array_fit import DirectWave
from upwave.physics.direct_wave.removal import (
    clipped_direct_wave,
    mute_clipped_direct_wave,
    mute_direct_wave,
)
from upwave.physics.direct_wave.shallow_fit import ShallowSignature
from upwave.physics.direct_wave.signature import (
    DEEP_WATER,
    UNLIKE,
    direct_wave_misfit,
    direct_wave_model,
    direct_wave_velocity,
    holds_direct_wave,
    left_in_shot,
    loudness,
    shallow_signature,
    shot_correction,
    time_derivative,
)
from upwave.physics.direct_wave.water_bottom_pick import near_traces, seabed_time
from upwave.steps.contract.passes import Batch, Facts, Findings, Measure, Pass, ShotPass, Traces
from upwave.steps.contract.step import Step
from upwave.steps.contract.survey import Survey
from upwave.steps.preprocessing.conform_wavelet import conform_wavelet

# The most that a model may leave of the direct wave, to be worth subtracting.
HELPS = 0.35
# The most that a wavelet may leave of it, to be trusted as the signature.
FITS = 0.12
# The most that may be left without a mute.
EXACT = 0.03
# The direct wave's RMS over the reflections' up to which that holds, as behind a towed source.
LOUD = 5.0
# The most that may be left of a louder one.
EXACT_IF_LOUD = 0.001
# The share of clipped near traces from which no model is subtracted that is not sure.
_CLIPPED = 0.25
# Nanoseconds of one core for each sample, to subtract.
_COST = 20.0
# Nanoseconds for each shot that is fitted. Its near traces are cut to a fixed number of periods.
_FIT_COST = 5e8
# Bytes that it takes for each, at its peak.
_FIT_MEMORY = 22 * 2**20
# The most shots that are fitted.
_FIT_SHOTS = 8


class RemoveDirectWave(Step):
    """Removes the wave that runs straight from the gun to the cable, with its ghost and bubble."""

    name: ClassVar[str] = "remove_direct_wave"
    removes = ("direct_wave",)
    keeps_receiver_arrays = True

    def plan(self, survey: Survey) -> list[Pass]:
        inputs = survey.inputs
        remove = ShotPass(
            name=self.name,
            apply=_remove,
            reads=inputs,
            writes=dict.fromkeys(inputs, Traces()),
            cost=_COST,
        )
        deep = survey.depths["receiver"][0] > DEEPEST_STREAMER * survey.wavelength
        if survey.layout.gathers == "receiver" or deep:
            survey.require_wavelet("On the seabed, where it comes with the reflection, this")
            survey.require_depth("source")
            return [remove]
        known = min(least for least, _ in survey.depths.values()) > 0
        fit = Measure(
            name="fit",
            probe=_sample,
            decide=partial(decide, known),
            places=_FIT_SHOTS,
            fixed_memory=_FIT_MEMORY * min(_FIT_SHOTS, survey.layout.shots),
            cost=_FIT_COST / (survey.layout.width * survey.layout.samples),
        )
        return [conform_wavelet(), fit, remove] if known and survey.has_wavelet else [fit, remove]


def _sample(batch: Batch) -> Gather | None:
    gather = batch.block.gather(0)
    return near_traces(gather, 64) if gather.live.any() else None


def _recorded_in_time(gather: Gather) -> bool:
    """Where the recording delay changes along a line, some shots start after their direct wave."""
    first = gather.times[gather.traces.any(axis=0).argmax()]
    return bool(first <= gather.offsets[gather.live].min() / gather.conditions.velocity)


def decide(depths_known: bool, samples: list[Gather | None], facts: Facts) -> Findings:
    """How the direct wave is to go, from some shots' near traces, as the fact "direct_wave"."""
    gathers = [gather for gather in samples if gather is not None]
    gathers = [gather for gather in gathers if _recorded_in_time(gather)] or gathers
    loud = [gather for gather in gathers if holds_direct_wave(gather)]
    if 2 * len(loud) <= len(gathers):
        note = "The traces hold no direct wave, so remove_direct_wave leaves them as they are."
        return Findings({"direct_wave": "absent"}, (note,))
    # Shots on which the seabed's reflection cannot be told from the direct wave prove nothing.
    clear = [gather for gather in loud if seabed_time(gather) is not None]
    choice = _Choice(clear or loud, "" if clear else "no reflection stands clear of it")
    if not depths_known:
        return choice.mute("The direct wave cannot be modelled while a depth is unknown")
    if shallow := shallow_signature(loud):
        if shallow.is_sure or (shallow.doubt <= HELPS and not _clipped(loud)):
            return _in_shallow_water(shallow, loud[0], facts.get("wavelet"))
        choice = _Choice(loud, f"a fit with the reflections errs by {shallow.doubt:.0%}")
    return choice.check(facts["wavelet"]) if "wavelet" in facts else choice.estimate(share=True)


def _clipped(gathers: list[Gather]) -> bool:
    return bool(np.median([clipped_direct_wave(one).mean() for one in gathers]) > _CLIPPED)


def _in_shallow_water(found: ShallowSignature, like: Gather, given: Wavelet | None) -> Findings:
    facts: dict[str, Any] = {"direct_wave": "subtracted"}
    water = (
        f"At offsets from {found.near_offset:.3g} m, reflections arrive before the direct wave "
        "has died away"
    )
    if found.is_sure and found.depth > found.near_offset:
        # The main pulse then comes alone, and shows each shot's own strength.
        facts["direct_wave_alone"] = 2 * found.depth / like.conditions.velocity
    if given is not None:
        ours, theirs = (DirectWave(wavelet).traces(like) for wavelet in (found.wavelet, given))
        if np.linalg.norm(ours - theirs) <= FITS * np.linalg.norm(ours):
            return Findings(facts, (f"{water}. It is subtracted with the run's wavelet.",))
        if not found.is_sure:
            doubt = f"{water}. It is subtracted with the run's wavelet, which could not be checked."
            return Findings(facts, warnings=(doubt,))
    facts["direct_wavelet"] = found.wavelet
    if not found.is_sure:
        facts["rough_wavelet"] = found.wavelet
        doubt = (
            f"{water}, and the two are hard to tell apart: {found.cause_of_doubt}. The best fit "
            "is subtracted, and some of it may be wrong. Set survey.wavelet."
        )
        return Findings(facts, warnings=(doubt,))
    if given is None:
        facts |= {"wavelet": found.wavelet, "wavelet_origin": "direct_wave"}
    note = (
        f"{water}. It is told from them by its moveout, and subtracted with a wavelet found in it"
        f"{'' if given is None else ', which differs from the one given'}."
    )
    return Findings(facts, (note,))


@dataclass(frozen=True)
class _Choice:
    """`overlap` is what shows that reflections arrive with the direct wave, if anything does."""

    gathers: list[Gather]
    overlap: str

    @property
    def separate(self) -> bool:
        """Whether the direct wave has the start of the near traces to itself."""
        return not self.overlap

    def check(self, wavelet: Wavelet) -> Findings:
        misfit = direct_wave_misfit(self.gathers, wavelet)
        if misfit <= FITS:
            # An array sends sideways what no downward signature quite explains.
            if self.separate and misfit > EXACT / 3:
                model, left = self._fitted(self.gathers)
                if left < 0.5 * misfit:
                    return self._subtract(_as_facts(model), left, "a wavelet found in it")
            return self._subtract({}, misfit, "the run's wavelet")
        doubt = (
            f"The run's wavelet does not fit the direct wave: it leaves {misfit:.0%} of it. That "
            "is usual for a gun array's downward signature. Otherwise check the two depths, "
            "survey.source and survey.water_velocity. The direct wave is removed without it."
        )
        other = self.estimate(share=False)
        if other.facts["direct_wave"] == "kept":
            doubt = (
                "The direct wave is subtracted with the run's wavelet, which could not be checked: "
                "reflections arrive with it."
            )
            return Findings({"direct_wave": "subtracted"}, warnings=(doubt,))
        return Findings(other.facts, other.notes, (doubt, *other.warnings))

    def estimate(self, share: bool) -> Findings:
        model, misfit = self._fitted(self.gathers)
        facts: dict[str, Any] = {}
        what = "a wavelet found in it"
        if EXACT < misfit <= UNLIKE and self.separate:
            velocity = direct_wave_velocity(self.gathers)
            other = self._fitted([_at(velocity, gather) for gather in self.gathers])
            if other[1] < 0.8 * misfit:
                (model, misfit), facts["direct_velocity"] = other, velocity
                what += (
                    f" and the {velocity:.0f} m/s at which it travels (see survey.water_velocity)"
                )
        if misfit > (HELPS if self.separate else FITS):
            reason = f"No one signature explains the direct wave (the best leaves {misfit:.0%})"
            # What is so unlike a direct wave may be the faint echoes of very shallow water.
            first, period = seabed_time(self.gathers[0]) or 0, self.gathers[0].period
            if self.separate and misfit > UNLIKE and first < DEEP_WATER * period:
                overlap = f"it may hold reflections ahead of the first clear one, at {first:.3g} s"
                return replace(self, overlap=overlap).mute(reason)
            return self.mute(reason)
        if share and misfit <= FITS:
            facts |= {"wavelet": model.wavelet, "wavelet_origin": "direct_wave"}
        return self._subtract(facts | _as_facts(model), misfit, what)

    def _fitted(self, gathers: list[Gather]) -> tuple[DirectWave, float]:
        # Where reflections come with the direct wave, an array's freedom would fit them too.
        model = direct_wave_model(gathers, array=self.separate)
        return model, direct_wave_misfit(gathers, model)

    def mute(self, reason: str) -> Findings:
        if self.separate:
            note = f"{reason}, so it is muted, down to just ahead of the seabed's reflection."
            return Findings({"direct_wave": "muted"}, (note,))
        if _clipped(self.gathers):
            warning = (
                f"{reason}, and it is clipped. Its main pulse is muted on the clipped traces, and "
                "so are the reflections that arrive with it."
            )
            return Findings({"direct_wave": "clipped"}, warnings=(warning,))
        warning = (
            f"{reason}, and {self.overlap}. The direct wave is left in, since a mute would cut "
            "reflections."
        )
        return Findings({"direct_wave": "kept"}, warnings=(warning,))

    def _subtract(self, facts: Facts, misfit: float, what: str) -> Findings:
        if self.separate:
            # Seconds, at zero offset, for which every sampled shot holds no reflection.
            alone = min(seabed_time(gather) or 0.0 for gather in self.gathers)
            facts = {**facts, "direct_wave_alone": alone}
        left = f"{misfit:.0%}" if misfit >= 0.01 else "under 1%"
        note = f"The direct wave is subtracted with {what}. That leaves {left} of it."
        # Under the source, even a small share of the direct wave outweighs the reflections.
        most = EXACT_IF_LOUD if loudness(self.gathers[0]) > LOUD else EXACT
        if misfit <= most or not self.separate:
            return Findings({**facts, "direct_wave": "subtracted"}, (note,))
        note += " Ahead of the seabed's reflection, the rest is muted."
        return Findings({**facts, "direct_wave": "subtracted and muted"}, (note,))


def _as_facts(model: DirectWave) -> dict[str, Any]:
    array = {"direct_change": model.change, "direct_nearest": model.nearest}
    return {"direct_wavelet": model.wavelet, **(array if model.change else {})}


def _at(velocity: float, gather: Gather) -> Gather:
    return replace(gather, conditions=replace(gather.conditions, velocity=velocity))


def _remove(batch: Batch) -> Batch:
    how = batch.facts.get("direct_wave", "subtracted")
    if how in ("absent", "kept"):
        return batch
    blocks = {"pressure": batch.block, **batch.partners}
    facts = batch.facts
    wavelet = facts.get("direct_wavelet", facts.get("wavelet"))
    model = DirectWave(wavelet, facts.get("direct_change"), facts.get("direct_nearest", 1.0))
    velocity = facts.get("direct_velocity", batch.block.conditions.velocity)
    results = {name: np.empty_like(block.traces) for name, block in blocks.items()}
    for shot, pressure in enumerate(batch.block):
        seabed = seabed_time(pressure) if "muted" in how and pressure.live.any() else None
        size, shift = 1.0, 0.0
        for name, block in blocks.items():
            gather = _at(velocity, block.gather(shot))
            if "subtracted" in how and gather.live.any():
                direct = model.traces(gather, "vz" if name == "vz" else "pressure")
                if alone := name == "pressure" and facts.get("direct_wave_alone"):
                    size, shift = shot_correction(gather, direct, alone)
                if shift:
                    direct = size * direct + shift * time_derivative(direct)
                gather = gather.with_traces(gather.traces - direct)
                if alone and seabed is None and left_in_shot(gather, direct, alone) > EXACT:
                    seabed = seabed_time(pressure)
            if seabed is not None:
                gather = mute_direct_wave(gather, seabed=seabed)
            if how == "clipped":
                gather = mute_clipped_direct_wave(gather, clipped_direct_wave(pressure))
            results[name][shot] = gather.traces
    done = {name: blocks[name].with_traces(traces) for name, traces in results.items()}
    return batch.with_block(done.pop("pressure")).with_partners(**done)
