"""`follow_depth`: takes the cable's depths from the notches of its ghost."""

from collections.abc import Mapping
from functools import partial
from typing import Literal

import numpy as np

from upwave.cube.store.cube import Variable
from upwave.physics.deghosting.cable_depth import followed_depths, notch_in_band
from upwave.steps.contract.passes import Batch, Facts, Findings, Measure, Pass, ShotPass, Traces
from upwave.steps.contract.survey import Survey
from upwave.steps.deghosting.depth_estimation import origin_of

Following = bool | Literal["auto"]

# The fall in the mean log power of the result for which a shot's new depths are believed.
_BELIEVED = 0.04
# The fall, in most sampled shots, that is worth the cost of following every shot.
_WORTHWHILE = 0.15
# The fall that is worth a note.
_WORTH_TELLING = 0.08
# Shots that are sampled.
_PLACES = 3
# The search's peak memory, in multiples of the batch.
_MEMORY = 8.0


def passes(survey: Survey, following: Following, sigma: float | None) -> list[Pass]:
    """Leave the depths in the blocks' geometry, and their change in "receiver_depth_change"."""
    deepest, velocity = survey.depths["receiver"][1], survey.conditions.velocity
    if not following or (deepest and not notch_in_band(deepest, velocity, survey.band)):
        return []
    follow = ShotPass(
        name="follow_cable",
        apply=partial(_follow, survey.band, sigma),
        writes={"pressure": Traces(), "receiver_depth_change": Variable(units="m")},
        mends=True,
        when=None if following is True else _is_worthwhile,
        memory=_MEMORY,
        tally=_tally,
        tell=_tell,
    )
    if following is True:
        return [follow]
    probe = partial(_probe, survey.band, sigma)
    return [Measure(name="check_cable", probe=probe, decide=_decide, places=_PLACES), follow]


def _probe(band: float, sigma: float | None, batch: Batch) -> tuple[float, float]:
    gather = batch.block.gather(0)
    depths, gain = followed_depths(gather, band, _WORTH_TELLING, sigma, origin_of(batch.facts))
    return gain, float(np.sqrt(np.mean((depths - gather.receivers[:, 2]) ** 2)))


def _decide(probes: list[tuple[float, float]], _: Facts) -> Findings:
    gain, change = np.median(probes, axis=0)
    if gain > _WORTHWHILE or not gain:
        return Findings({"follow_cable": bool(gain)})
    note = (
        f"The notches put the cable {change:.2f} m RMS off its stated depth, which is kept. "
        "`follow_depth: true` in deghost_receiver follows them, and is far slower."
    )
    return Findings({"follow_cable": False}, (note,))


def _is_worthwhile(facts: Facts) -> bool:
    return bool(facts["follow_cable"])


def _follow(band: float, sigma: float | None, batch: Batch) -> Batch:
    block, origin = batch.block, origin_of(batch.facts)
    depths = np.array(
        [followed_depths(gather, band, _BELIEVED, sigma, origin)[0] for gather in block]
    )
    change = (depths - block.receivers[..., 2]).astype(np.float32)
    return batch.with_block(block.at_depth("receiver", depths)).with_fields(
        receiver_depth_change=change
    )


def _tally(batch: Batch) -> dict[str, float]:
    change = batch.fields["receiver_depth_change"].astype(float)
    moved = change.any(axis=1)
    return {
        "shots": len(change),
        "moved": moved.sum(),
        "mean": change.mean(axis=1).sum(),
        "square": np.square(change).mean(axis=1).sum(),
    }


def _tell(totals: Mapping[str, float]) -> list[str]:
    if not (moved := totals.get("moved", 0)):
        return ["The notches show no better depths for the cable than the stated ones."]
    return [
        f"deghost_receiver follows the notches along the cable in {moved:,.0f} of "
        f"{totals['shots']:,.0f} gathers. They put it {np.sqrt(totals['square'] / moved):.2f} m "
        f"RMS off its stated depth, and {totals['mean'] / moved:+.2f} m deeper on average."
    ]
