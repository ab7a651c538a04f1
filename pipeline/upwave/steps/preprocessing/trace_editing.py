"""Mends spikes, polarities and gains, and sets bad traces aside, ahead of a workflow's steps."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from upwave.cube.store.cube import Variable
from upwave.physics.core.arrays import Indices, Real
from upwave.physics.core.gather import Block, Gather
from upwave.physics.noise.channel_faults import channel_factors
from upwave.physics.noise.trace_editing import Fault, screen
from upwave.steps.contract.passes import (
    Batch,
    Facts,
    Findings,
    Kind,
    Measure,
    Pass,
    ShotPass,
    Traces,
)
from upwave.steps.contract.step import Step
from upwave.steps.contract.survey import Survey

_SET_ASIDE = {
    Fault.DEAD: "dead",
    Fault.NOT_FINITE: "with NaN or infinite samples",
    Fault.WEAK: "weak",
    Fault.NOISY: "noisy",
}
_KEPT = {
    Fault.SPIKY: "are spiky. Their spikes are replaced from the neighbouring traces.",
    Fault.CLIPPED: "are clipped. They are kept, but deghosting and multiple prediction need true "
    "amplitudes: expect errors around the strongest events, or kill them with edit_traces.",
}
# The most channels that a note names.
_MOST_NAMED = 12
# Nanoseconds of one core for each sample.
_COST = 8.0


class Screening(Step):
    """Every run starts with this step."""

    name = "screening"
    keeps_receiver_arrays = True

    def plan(self, survey: Survey) -> list[Pass]:
        writes: dict[str, Kind] = {"pressure": Traces(), "fault": Variable("uint8")}
        mend = ShotPass(
            name=self.name,
            apply=_screen,
            writes=writes,
            mends=True,
            cost=_COST,
            tally=_tally,
            tell=_tell,
        )
        # The columns of a node's gather are shots, whose faults are not the same in the next.
        if survey.layout.gathers == "receiver":
            return [mend]
        places = 6 * survey.layout.cables
        return [Measure(name="channels", probe=_probe, decide=_decide, places=places), mend]


def _probe(batch: Batch) -> tuple[Indices, Real]:
    gather = batch.block.gather(0)
    finite = gather.live & np.isfinite(gather.traces).all(axis=1)
    return batch.channels, channel_factors(replace(gather, live=finite))


def _decide(probes: list[tuple[Indices, Real]], _: Facts) -> Findings:
    """The fact "faulty_channels": rows of channel, factor, and the share of shots that show it."""
    channels, factors = (np.concatenate(part) for part in zip(*probes, strict=True))
    known, rows = np.isfinite(factors), []
    for channel in np.unique(channels[known & (factors != 1)]):
        seen = factors[known & (channels == channel)]
        wrong = seen[seen < 0] if (seen < 0).any() else seen[seen != 1]
        # One shot of several may show a wrong gain by chance.
        if wrong[0] < 0 or len(wrong) >= min(2, len(seen)):
            rows.append((channel, np.median(wrong), len(wrong) / len(seen)))
    if not rows:
        return Findings()
    named = [f"{channel} ({_fault(factor)})" for channel, factor, _ in rows[:_MOST_NAMED]]
    more = f" and {len(rows) - _MOST_NAMED} more" * (len(rows) > _MOST_NAMED)
    note = f"Screening mends the channel{'s' * (len(rows) > 1)} {', '.join(named)}{more}."
    return Findings({"faulty_channels": np.array(rows)}, (note,))


def _fault(factor: float) -> str:
    words = ["reversed"] * bool(factor < 0) + [f"gain {abs(factor):.2g}"] * bool(abs(factor) != 1)
    return ", ".join(words)


def _factors(gather: Gather, channels: Indices, faulty: Real) -> Real | None:
    """Those of one shot. A fault that comes and goes is checked on the shot itself."""
    factors, shares = np.ones((2, len(channels)))
    for channel, factor, share in faulty:
        factors[channels == channel], shares[channels == channel] = factor, share
    if (factors == 1).all():
        return None
    if (shares < 1).any():
        finite = gather.live & np.isfinite(gather.traces).all(axis=1)
        own = channel_factors(replace(gather, live=finite))
        sound = np.where(np.isnan(own), shares < 0.5, abs(own - 1) < abs(own - factors))
        factors[sound & (shares < 1)] = 1
    return factors


def _screen(batch: Batch) -> Batch:
    faulty = batch.facts.get("faulty_channels", ())
    results = (screen(shot, _factors(shot, batch.channels, faulty)) for shot in batch.block)
    gathers, faults = zip(*results, strict=True)
    block = Block.of(gathers) if np.any(faults) else batch.block
    return batch.with_block(block).with_fields(fault=np.array(faults))


def _tally(batch: Batch) -> Mapping[str, float]:
    counts = np.bincount(batch.fields["fault"].ravel(), minlength=len(Fault))
    return {fault.name.lower(): counts[fault] for fault in Fault}


def _tell(totals: Mapping[str, float]) -> list[str]:
    counts = {fault: round(totals.get(fault.name.lower(), 0)) for fault in Fault}
    total, notes = sum(counts.values()), []
    if found := [f"{counts[f]:,} {word}" for f, word in _SET_ASIDE.items() if counts[f]]:
        notes.append(
            f"{sum(counts[fault] for fault in _SET_ASIDE):,} of {total:,} traces are set aside: "
            f"{', '.join(found)}. They do not spread into their neighbours, and are zero in the "
            "output."
        )
    return notes + [f"{counts[f]:,} of {total:,} traces {_KEPT[f]}" for f in _KEPT if counts[f]]
