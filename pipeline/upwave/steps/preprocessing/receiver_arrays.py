"""Compensates the receiver arrays, so that the later steps see point receivers."""

from functools import partial

from upwave.physics.core.gather import Block
from upwave.physics.green.receiver_array import compensate_array
from upwave.steps.contract.passes import Batch, Pass, ShotPass, Traces
from upwave.steps.contract.step import Step
from upwave.steps.contract.survey import Survey

# An extra hydrophone is a single element.
_ARRAYS = ("pressure", "vz", "pressure_under")


class ReceiverArrays(Step):
    """A run adds this step if the survey's `conditions` have a `group`."""

    name = "receiver_arrays"

    def plan(self, survey: Survey) -> list[Pass]:
        names = tuple(name for name in _ARRAYS if name in survey.inputs)
        survey.notes.append("The response of the receiver arrays is undone.")
        return [
            ShotPass(
                name=self.name,
                reads=names,
                writes=dict.fromkeys(names, Traces()),
                apply=partial(_compensate, band=survey.band),
            )
        ]


def _compensate(batch: Batch, band: float) -> Batch:
    def compensated(block: Block) -> Block:
        return Block.of([compensate_array(gather, max_frequency=band) for gather in block])

    batch = batch.cropped()
    partners = {
        name: compensated(block) for name, block in batch.partners.items() if name in _ARRAYS
    }
    return batch.with_block(compensated(batch.block)).with_partners(**partners)
