"""Has a run's report drawn, on a worker where one can be spared."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from upwave.engine.head_start import ROOMY
from upwave.engine.journal import Journal
from upwave.engine.keys import digest
from upwave.engine.pool import Pool
from upwave.engine.record import Run
from upwave.files import storage


@dataclass(frozen=True)
class Reporter:
    """`draw` looks at the cubes, and must pickle. `write` makes the page from what it drew."""

    draw: Callable[[Run], Any]
    write: Callable[[Run, Any], object]

    def begin(self, run: Run, pool: Pool) -> Callable[[], Any]:
        """Have a worker draw while the others export. Returns what waits for the drawing.

        That gives None if no roomy worker could be spared, or if it failed.
        """
        if pool.threads() < 2 or pool.capacity()[0] < ROOMY:
            return lambda: None
        mark = storage.join(run.directory, "progress", f"report-{digest()}")
        storage.remove(mark)
        result = pool.attempt("report", partial(_once, mark, partial(self.draw, run)))

        def wait() -> Any:
            drawn = result()
            storage.remove(mark)
            return drawn

        return wait

    def finish(self, run: Run, drawn: Any, journal: Journal) -> None:
        """The results stand even if their pictures cannot be drawn."""
        try:
            self.write(run, self.draw(run) if drawn is None else drawn)
        except Exception as error:
            journal.say(
                f"The report could not be written ({type(error).__name__}: {error}).", warning=True
            )


def _once(mark: str, action: Callable[[], Any]) -> Any:
    """Dask tries a task again if its worker dies. The report must not kill one after another."""
    if storage.exists(mark):
        return None
    storage.write_bytes(mark, b"")
    return action()
