"""Has a run's report drawn, on the workers where they can be spared."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from upwave.engine.cluster.submit import Pool, WorkersDiedError
from upwave.engine.head_start import ROOMY
from upwave.engine.planning.cache_keys import digest
from upwave.engine.run_folder.result import Run
from upwave.engine.run_folder.status import Journal
from upwave.files import storage

Drawing = Callable[[Run], Any]


@dataclass(frozen=True)
class Reporter:
    """The `parts` look at the cubes, and must pickle. `write(run, *drawn)` makes the page."""

    parts: Sequence[Drawing]
    write: Callable[..., object]

    def draw_beside(self, action: Callable[[], None], run: Run, pool: Pool) -> dict[int, Any]:
        """Do the action, and return the parts that roomy workers could draw meanwhile."""
        marks = storage.join(run.directory, "progress", f"report-{digest()}")
        storage.remove(marks)
        drawings: Iterable[tuple[int, Any]] = ()
        if pool.threads() > 1 and pool.capacity()[0] >= ROOMY:
            numbered = ((number, number) for number in range(len(self.parts)))
            drawings = pool.completed("report", partial(_once, self.parts, run, marks), numbered)
        action()
        drawn = {}
        with suppress(WorkersDiedError):
            drawn = {number: part for number, part in drawings if part is not None}
        storage.remove(marks)
        return drawn

    def finish(self, run: Run, drawn: Mapping[int, Any], journal: Journal) -> None:
        """The results stand even if their pictures cannot be drawn."""
        try:
            parts = enumerate(self.parts)
            self.write(run, *(drawn[n] if n in drawn else draw(run) for n, draw in parts))
        except Exception as error:
            journal.say(
                f"The report could not be written ({type(error).__name__}: {error}).", warning=True
            )


def _once(parts: Sequence[Drawing], run: Run, marks: str, number: int) -> Any:
    """The part, or None if it fails: the client then meets the trouble, and reports it.

    Dask tries a task again if its worker dies. The report must not kill one after another.
    """
    with suppress(Exception):
        if not storage.exists(mark := storage.join(marks, str(number))):
            storage.write_bytes(mark, b"")
            return parts[number](run)
    return None
