"""What the report itself finds to doubt. Each warning says what the run did about it."""

from collections.abc import Iterator, Sequence

import numpy as np

from upwave.engine.run_folder.report_sample import MOST_GATHERS
from upwave.files.words import count, ranges
from upwave.physics.core.arrays import Indices
from upwave.qc.along import NOTCH_DEPTH, Trends, middle
from upwave.qc.sample import Sample
from upwave.qc.step_sections import GatherSections

_DEPTH_TOLERANCE = 0.1  # The share by which the notch's depth may differ from the one used.


def survey_doubts(sample: Sample, trends: Trends, odd: Indices) -> Iterator[str]:
    yield from _depth(sample, trends)
    if odd.size:
        yield (
            f"Unlike the {sample.noun}s on either side, in level or in what a step did: "
            f"{ranges(sample.records[odd], 12)}. The run treated them like the rest, and they are "
            "in its output."
        )
    if sample.choice.left_out:
        yield (
            f"A report holds up to {MOST_GATHERS} gathers, so it leaves out "
            f"{count(sample.choice.left_out, 'shot')} of those asked for. Ask for fewer at a time."
        )


def _depth(sample: Sample, trends: Trends) -> Iterator[str]:
    """Only a run that removes the cable's ghost relies on its depth."""
    run = sample.run
    if not (sample.has_input and sample.noun == "shot" and trends.depths):
        return
    if not any("receiver_ghost" in run.declared(label).removes for label in run.labels):
        return
    used = middle(trends.depths.get("Cable, estimated", np.array([trends.used])))
    if NOTCH_DEPTH not in trends.depths:
        if "Cable, estimated" not in trends.depths:
            yield (
                "The cable's depth is unconfirmed: no notch of its ghost stands out in the data. "
                f"The run used {used:.1f} m, as it was given."
            )
    elif abs((found := middle(trends.depths[NOTCH_DEPTH])) - used) > _DEPTH_TOLERANCE * found:
        yield (
            f"The ghost's notch puts the cable at {found:.1f} m, and the run used {used:.1f} m. "
            "Look for ringing in the result, and if need be set survey.receiver_depth."
        )


def idle_steps(drawn: Sequence[GatherSections]) -> Iterator[str]:
    """The steps that wrote the traces as they were, or that remove something and wrote none."""
    for sections in drawn:
        sample = sections.sample
        writing = {
            step for change in sample.changes(list(sample.snapshots)) for step in change.steps
        }
        idle = [s for s in sample.snapshots if s not in writing and sample.run.declared(s).removes]
        idle += [s for c in sections.changes if sections.changed_nothing(c) for s in c.steps]
        for step in idle:
            yield (
                f"`{step}` changed nothing in the {sample.noun}s that were sampled. The run passed "
                "them on as they came."
            )
