"""`match_shots`: gives every shot the same signature, as its direct wave shows it."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from upwave.cube.store.cube import Variable
from upwave.physics.core.gather import Block, Gather
from upwave.physics.direct_wave.shot_matching import matched, typical_signature
from upwave.physics.direct_wave.signature import holds_direct_wave, shallow_signature
from upwave.physics.direct_wave.water_bottom_pick import near_traces, seabed_time
from upwave.steps.contract.passes import Batch, Facts, Findings, Measure, Pass, ShotPass, Traces
from upwave.steps.contract.step import Step
from upwave.steps.contract.survey import Survey

# Near traces of each sampled shot, on which the signature and the seabed are found.
_TRACES = 48


class MatchShots(Step):
    """Shapes each shot to the survey's typical signature, for a sparker whose shots vary."""

    name = "match_shots"
    needs = ("direct_wave",)
    keeps_receiver_arrays = True
    pictures: ClassVar[Mapping[str, str]] = {"signature_change": "Change of each shot's signature"}

    def plan(self, survey: Survey) -> list[Pass]:
        for side in ("source", "receiver"):
            survey.require_depth(side)
        return [
            Measure(name="signature", probe=_sample, decide=_decide),
            ShotPass(
                name=self.name,
                apply=_match,
                writes={"pressure": Traces(), "signature_change": Variable()},
                tally=_tally,
                tell=_tell,
            ),
        ]


def _sample(batch: Batch) -> Gather | None:
    gather = batch.block.gather(0)
    return near_traces(gather, _TRACES) if gather.live.any() else None


def _decide(samples: list[Gather | None], _: Facts) -> Findings:
    loud = [gather for gather in samples if gather is not None and holds_direct_wave(gather)]
    clear = {gather: seabed for gather in loud if (seabed := seabed_time(gather))}
    if 2 * len(clear) <= len(samples) or shallow_signature(list(clear)):
        warning = (
            "match_shots leaves the shots as they are: it needs a direct wave that has passed "
            "before the seabed's reflection arrives."
        )
        return Findings(warnings=(warning,))
    return Findings(
        {"typical_signature": typical_signature(list(clear)), "clear_until": min(clear.values())}
    )


def _match(batch: Batch) -> Batch:
    wanted, seabed = batch.facts.get("typical_signature"), batch.facts.get("clear_until", 0.0)
    results = [
        matched(shot, wanted, seabed) if wanted and shot.live.any() else (shot, 0.0)
        for shot in batch.block
    ]
    shots, changes = zip(*results, strict=True)
    by_trace = np.repeat(np.array(changes, np.float32)[:, None], batch.block.live.shape[1], axis=1)
    return batch.with_block(Block.of(shots)).with_fields(signature_change=by_trace)


def _tally(batch: Batch) -> dict[str, float]:
    changes = batch.fields["signature_change"][:, 0]
    return {"shots": len(changes), "matched": np.count_nonzero(changes), "change": changes.sum()}


def _tell(totals: Mapping[str, float]) -> list[str]:
    if not (count := totals.get("matched", 0)):
        return []
    return [
        f"match_shots shapes {count:,.0f} of {totals['shots']:,.0f} gathers to the typical "
        f"signature. They differed from it by {totals['change'] / count:.0%} on average."
    ]
