"""Sets bad traces aside, ahead of every workflow's steps."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from upwave.cube.store import Variable
from upwave.physics.faults import Fault, find_faults
from upwave.steps.base import Survey
from upwave.steps.passes import Batch, Pass, ShotPass

_WORDS = {
    Fault.DEAD: "dead",
    Fault.NOT_FINITE: "with NaN or infinite samples",
    Fault.WEAK: "weak",
    Fault.SPIKY: "spiky",
}


def passes(survey: Survey) -> list[Pass]:
    writes = {"fault": Variable("uint8")}
    return [
        ShotPass(name="screening", apply=_screen, writes=writes, tally=_tally, tell=_tell, memory=2)
    ]


def _screen(batch: Batch) -> Batch:
    block = batch.block
    distances = np.linalg.norm(block.receivers - block.sources[:, None], axis=2)
    shots = zip(block.traces, block.live, distances, strict=True)
    faults = np.array([find_faults(traces, block.dt, *rest) for traces, *rest in shots])
    return batch.with_block(replace(block, live=faults == Fault.NONE)).with_fields(fault=faults)


def _tally(batch: Batch) -> Mapping[str, float]:
    counts = np.bincount(batch.fields["fault"].ravel(), minlength=len(Fault))
    return {fault.name.lower(): counts[fault] for fault in Fault}


def _tell(totals: Mapping[str, float]) -> list[str]:
    counts = {fault: round(totals.get(fault.name.lower(), 0)) for fault in Fault}
    found = ", ".join(
        f"{counts[fault]:,} {word}" for fault, word in _WORDS.items() if counts[fault]
    )
    if not found:
        return []
    bad, total = sum(counts[fault] for fault in _WORDS), sum(counts.values())
    return [
        f"{bad:,} of {total:,} traces are set aside: {found}. They do not spread into their "
        "neighbours, and are zero in the output."
    ]
