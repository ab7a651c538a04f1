"""The steps of a workflow as a whole: their order, their labels, and those that every run adds."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from upwave.steps.contract.passes import Batch, Pass, ShotPass, Traces
from upwave.steps.contract.step import Step
from upwave.steps.preprocessing.receiver_arrays import ReceiverArrays
from upwave.steps.preprocessing.trace_editing import Screening

ADDED = (Screening, ReceiverArrays)


def labels(names: Sequence[str]) -> list[str]:
    """A name for each step's stage. One that repeats is numbered: gain, gain_2, gain_3."""
    given: list[str] = []
    for name in names:
        label, count = name, 1
        while label in given or (count > 1 and label in names):
            count += 1
            label = f"{name}_{count}"
        given.append(label)
    return given


def order_fault(earlier: Step, step: Step) -> str | None:
    """Why `step` cannot come after `earlier`, with the cure; None if it can."""
    cure = f"Put {step.name} first." if step.name != earlier.name else "Keep one of them."
    for events in (*step.removes, *step.needs):
        if events in earlier.needs_without:
            return (
                f"{step.name} comes after {earlier.name}, which needs data without the "
                f"{_words(events)}.\n{cure}"
            )
    for events in step.needs:
        if events in earlier.removes:
            twice = "comes twice, and " * (step.name == earlier.name)
            return (
                f"{step.name} {twice}needs the {_words(events)}, which {earlier.name} has "
                f"removed.\n{cure}"
            )
    return None


def _words(events: str) -> str:
    return events.replace("_", " ")


def whole_chain(steps: Sequence[Step], arrays: bool) -> Iterator[tuple[int | None, Step]]:
    """The steps with their places in the workflow, and with None those that the run adds.

    `arrays` says that the receivers are arrays, whose response must be undone.
    """
    yield None, Screening()
    for index, step in enumerate(steps):
        if arrays and not step.keeps_receiver_arrays:
            arrays = False
            yield None, ReceiverArrays()
        yield index, step
    if arrays:
        yield None, ReceiverArrays()


def on_partners(work: Pass, partners: Sequence[str]) -> Pass:
    """A pass that changes the pressure, made to do the same to these second inputs."""
    if not (partners and isinstance(work, ShotPass) and "pressure" in work.writes):
        return work
    return replace(
        work,
        apply=partial(_on_each_input, work),
        reads=tuple(dict.fromkeys((*work.reads, *partners))),
        writes={**dict.fromkeys(partners, Traces()), **work.writes},
    )


def _on_each_input(work: ShotPass, batch: Batch) -> Batch:
    partners = {
        name: work.apply(batch.with_block(block)).cropped().block
        for name, block in batch.partners.items()
        if name not in work.writes
    }
    return work.apply(batch).cropped().with_partners(**partners)
