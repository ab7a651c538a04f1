"""`attenuate_noise`: takes out swell and tug noise, other vessels' shots, and spikes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import ClassVar

import numpy as np

from upwave.physics.core.frequency_axis import mean_period
from upwave.physics.noise.attenuation import FEWEST_SHOTS, REACH, estimate_noise
from upwave.steps.contract.passes import Batch, Facts, Findings, Measure, Pass, ShotPass, Traces
from upwave.steps.contract.step import Step
from upwave.steps.contract.survey import Survey

# The step's peak memory, in multiples of the traces: it holds several short-time spectra.
_MEMORY = 26.0
# Nanoseconds of one core for each sample, with the halo.
_COST = 4000.0
# A trace counts as noisy if this share of its RMS is taken out.
_NOISY = 0.05


class AttenuateNoise(Step):
    """Takes out swell and tug noise, other vessels' shots and spikes. Put it first."""

    name = "attenuate_noise"
    applies_to_partners = True
    keeps_receiver_arrays = True
    outputs: ClassVar[Mapping[str, str]] = {"noise": "The noise that was removed"}

    def plan(self, survey: Survey) -> list[Pass]:
        if any(line.shots < FEWEST_SHOTS for line in survey.layout.lines):
            survey.notes.append(
                f"On a line of fewer than {FEWEST_SHOTS} shots, attenuate_noise has no common "
                "offsets to compare. It takes a late, straight event at a steep dip for another "
                "vessel: check the picture of what it removed."
            )
        return [
            Measure(name="period", probe=_period, decide=_decide),
            ShotPass(
                name=self.name,
                apply=_attenuate,
                writes={"pressure": Traces(), "noise": Traces(removed=True)},
                halo=REACH + 2,
                memory=_MEMORY,
                cost=_COST,
                tally=_tally,
                tell=_tell,
            ),
        ]


def _period(batch: Batch) -> float | None:
    block = batch.block
    return mean_period(block.traces, block.dt) if block.traces.any() else None


def _decide(periods: list[float | None], _: Facts) -> Findings:
    found = [period for period in periods if period]
    return Findings({"mean_period": float(np.median(found)) if found else 0.0})


def _attenuate(batch: Batch) -> Batch:
    block = batch.block
    period = batch.facts["mean_period"] or mean_period(block.traces, block.dt)
    noise, batch = estimate_noise(block, period, batch.own), batch.cropped()
    cleaned = replace(batch.block, traces=batch.block.traces - noise)
    return batch.with_block(cleaned).with_fields(noise=noise)


def _tally(batch: Batch) -> dict[str, float]:
    noise, kept = (
        np.einsum("ijk,ijk->ij", x, x, dtype=float)
        for x in (batch.fields["noise"], batch.block.traces)
    )
    return {
        "noise": noise.sum(),
        "kept": kept.sum(),
        "noisy": np.sum(noise > _NOISY**2 * kept),
        "traces": batch.block.live.sum(),
    }


def _tell(totals: Mapping[str, float]) -> list[str]:
    share = np.sqrt(totals.get("noise", 0) / (totals.get("kept") or 1))
    return [
        f"attenuate_noise finds noise on {round(totals.get('noisy', 0)):,} of "
        f"{round(totals.get('traces', 0)):,} traces. What it removes has {share:.1%} of the RMS of "
        "what it keeps."
    ]
