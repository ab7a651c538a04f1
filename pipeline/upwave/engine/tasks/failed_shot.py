"""Names the shots on which a method failed, by their file and record."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from upwave.cube.ingest import describe_shot
from upwave.engine.tasks.reading import Reader
from upwave.errors import InputError, UpwaveError
from upwave.steps.contract.passes import Batch

Result = TypeVar("Result")


class ShotError(UpwaveError):
    """A method failed on the shots that the message names."""


def blaming(name: str, reader: Reader, batch: Batch, method: Callable[[Batch], Result]) -> Result:
    """Apply the method of the pass `name`."""
    try:
        return method(batch)
    except Exception as error:
        raise blamed(name, reader, _culprits(batch, method, error), error) from error


def blamed(name: str, reader: Reader, rows: Sequence[int], error: Exception) -> UpwaveError:
    shots = " to ".join(dict.fromkeys(describe_shot(reader.grid, rows[i]) for i in (0, -1)))
    if isinstance(error, InputError):
        return InputError(f"{shots}, {name}: {error}")
    return ShotError(
        f"{shots}: {name} failed ({type(error).__name__}: {error}).\n"
        "Leave the shot out with input.shots, and report the traceback in the run's log."
    )


def _culprits(batch: Batch, method: Callable[[Batch], Any], error: Exception) -> list[int]:
    """The first shot that fails alone in the same way, or else all the batch's own."""
    rows = [int(row) for row in batch.rows[batch.own]]
    if len(batch.rows) == len(rows) > 1 and not isinstance(error, MemoryError):
        for index, row in enumerate(rows):
            try:
                method(replace(batch, own=slice(index, index + 1)).cropped())
            except Exception as alone:
                if type(alone) is type(error) and str(alone) == str(error):
                    return [row]
    return rows
