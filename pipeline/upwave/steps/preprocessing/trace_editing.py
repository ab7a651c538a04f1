"""Mends spikes and sets bad traces aside, ahead of every workflow's steps."""

from collections.abc import Mapping

import numpy as np

from upwave.cube.store.cube import Variable
from upwave.physics.core.gather import Block
from upwave.physics.noise.trace_editing import Fault, screen
from upwave.steps.contract.passes import Batch, Kind, Pass, ShotPass, Traces
from upwave.steps.contract.step import Step
from upwave.steps.contract.survey import Survey

_WORDS = {
    Fault.DEAD: "dead",
    Fault.NOT_FINITE: "with NaN or infinite samples",
    Fault.WEAK: "weak",
    Fault.NOISY: "noisy",
}


class Screening(Step):
    """Every run starts with this step."""

    name = "screening"
    keeps_receiver_arrays = True

    def plan(self, survey: Survey) -> list[Pass]:
        writes: dict[str, Kind] = {"pressure": Traces(), "fault": Variable("uint8")}
        return [
            ShotPass(
                name=self.name, apply=_screen, writes=writes, mends=True, tally=_tally, tell=_tell
            )
        ]


def _screen(batch: Batch) -> Batch:
    gathers, faults = zip(*map(screen, batch.block), strict=True)
    block = Block.of(gathers) if np.any(faults) else batch.block
    return batch.with_block(block).with_fields(fault=np.array(faults))


def _tally(batch: Batch) -> Mapping[str, float]:
    counts = np.bincount(batch.fields["fault"].ravel(), minlength=len(Fault))
    return {fault.name.lower(): counts[fault] for fault in Fault}


def _tell(totals: Mapping[str, float]) -> list[str]:
    counts = {fault: round(totals.get(fault.name.lower(), 0)) for fault in Fault}
    total, notes = sum(counts.values()), []
    if found := [f"{counts[fault]:,} {word}" for fault, word in _WORDS.items() if counts[fault]]:
        notes.append(
            f"{sum(counts[fault] for fault in _WORDS):,} of {total:,} traces are set aside: "
            f"{', '.join(found)}. They do not spread into their neighbours, and are zero in the "
            "output."
        )
    if counts[Fault.SPIKY]:
        notes.append(
            f"{counts[Fault.SPIKY]:,} of {total:,} traces are spiky. Their spikes are replaced "
            "from the neighbouring traces."
        )
    return notes
