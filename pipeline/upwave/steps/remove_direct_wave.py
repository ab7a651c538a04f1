"""`remove_direct_wave`: subtracts the direct wave where a wavelet explains it, or else mutes it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

from upwave.physics.direct_arrival import (
    Sensor,
    mute_direct_wave,
    subtract_direct_wave,
)
from upwave.physics.direct_wavelet import (
    direct_wave_misfit,
    holds_direct_wave,
    wavelet_from_direct_wave,
)
from upwave.physics.gather import Block, Gather
from upwave.physics.seabed_arrival import near_traces, seabed_time
from upwave.physics.wavelet import Wavelet
from upwave.steps.base import Step, Survey
from upwave.steps.passes import Batch, Facts, Findings, Measure, Pass, ShotPass, Traces

# Misfits, as shares of the direct wave: a wavelet that explains it, and one that leaves nothing.
FITS, EXACT = 0.12, 0.03
# No streamer is towed this deep, and on the seabed the reflection comes with the direct wave.
SEABED_DEPTH = 60.0


class RemoveDirectWave(Step):
    """Removes the wave that runs straight from the gun to the cable, with its ghost and bubble."""

    name: ClassVar[str] = "remove_direct_wave"
    removes_direct_wave: ClassVar[bool] = True

    def plan(self, survey: Survey) -> list[Pass]:
        inputs = tuple(survey.examples)
        remove = ShotPass(
            name=self.name, apply=_remove, reads=inputs, writes=dict.fromkeys(inputs, Traces())
        )
        if survey.layout.gathers == "receiver" or survey.depths["receiver"][0] > SEABED_DEPTH:
            survey.require_wavelet("On the seabed, where it comes with the reflection, this")
            survey.require_depth("source")
            return [remove]
        known = min(least for least, _ in survey.depths.values()) > 0
        return [Measure(name="fit", probe=_sample, decide=partial(_decide, known)), remove]


def _sample(batch: Batch) -> Gather | None:
    gather = batch.block.gather(0)
    return near_traces(gather, 64) if gather.live.any() else None


def _decide(depths_known: bool, samples: list[Gather | None], facts: Facts) -> Findings:
    gathers = [gather for gather in samples if gather is not None]
    loud = [gather for gather in gathers if holds_direct_wave(gather)]
    if 2 * len(loud) <= len(gathers):
        note = "The traces hold no direct wave, so remove_direct_wave leaves them as they are."
        return Findings({"direct_wave": "absent"}, (note,))
    # Shots on which the seabed's reflection cannot be told from the direct wave prove nothing.
    clear = [gather for gather in loud if seabed_time(gather) is not None]
    choice = _Choice(clear or loud, bool(clear))
    if not depths_known:
        return choice.mute("The direct wave cannot be modelled while a depth is unknown")
    return choice.check(facts["wavelet"]) if "wavelet" in facts else choice.estimate(share=True)


@dataclass(frozen=True)
class _Choice:
    """`separate` says that the direct wave has the start of the near traces to itself."""

    gathers: list[Gather]
    separate: bool

    def check(self, wavelet: Wavelet) -> Findings:
        misfit = direct_wave_misfit(self.gathers, wavelet)
        if misfit <= FITS:
            return self._subtract({}, misfit, "the run's wavelet")
        doubt = (
            f"The run's wavelet does not fit the direct wave: it leaves {misfit:.0%} of it. Check "
            "its scale, polarity and time zero, the two depths, survey.source and "
            "survey.water_velocity."
        )
        other = self.estimate(share=False)
        if other.facts["direct_wave"] == "kept" and misfit < 1:
            doubt = (
                "The direct wave is subtracted with the run's wavelet, which could not be checked: "
                "reflections arrive with it."
            )
            return Findings({"direct_wave": "subtracted"}, warnings=(doubt,))
        return Findings(other.facts, other.notes, (doubt, *other.warnings))

    def estimate(self, share: bool) -> Findings:
        wavelet, misfit = wavelet_from_direct_wave(self.gathers)
        if misfit > FITS:
            return self.mute(
                f"No single signature explains the direct wave (the best leaves {misfit:.0%} of it)"
            )
        facts = {"wavelet": wavelet, "wavelet_origin": "direct_wave"} if share else {}
        return self._subtract({"direct_wavelet": wavelet, **facts}, misfit, "a wavelet found in it")

    def mute(self, reason: str) -> Findings:
        if self.separate:
            note = f"{reason}, so it is muted, down to just ahead of the seabed's reflection."
            return Findings({"direct_wave": "muted"}, (note,))
        warning = (
            f"{reason}, and no seabed reflection stands clear of it, as in shallow water. The "
            "direct wave is left in, since a mute would cut reflections."
        )
        return Findings({"direct_wave": "kept"}, warnings=(warning,))

    def _subtract(self, facts: Facts, misfit: float, what: str) -> Findings:
        note = f"The direct wave is subtracted with {what}, which leaves {misfit:.1%} of it."
        if misfit <= EXACT or not self.separate:
            return Findings({**facts, "direct_wave": "subtracted"}, (note,))
        note += " Ahead of the seabed's reflection, the rest is muted."
        return Findings({**facts, "direct_wave": "subtracted and muted"}, (note,))


def _remove(batch: Batch) -> Batch:
    how = batch.facts.get("direct_wave", "subtracted")
    blocks: Mapping[str, Block] = {"pressure": batch.block, **batch.partners}
    wavelet = batch.facts.get("direct_wavelet", batch.facts.get("wavelet"))
    results: dict[str, list[Gather]] = {name: [] for name in blocks}
    for shot in range(len(batch.block)):
        gathers = {name: block.gather(shot) for name, block in blocks.items()}
        mutes = "muted" in how and gathers["pressure"].live.any()
        seabed = seabed_time(gathers["pressure"]) if mutes else None
        for name, gather in gathers.items():
            sensor: Sensor = "vz" if name == "vz" else "pressure"
            if "subtracted" in how:
                gather = subtract_direct_wave(gather, wavelet, sensor=sensor)
            results[name].append(mute_direct_wave(gather, seabed=seabed) if seabed else gather)
    done = {name: Block.of(gathers) for name, gathers in results.items()}
    return batch.with_block(done.pop("pressure")).with_partners(**done)
