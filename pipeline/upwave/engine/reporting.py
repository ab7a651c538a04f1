"""Has a run's report drawn, on a worker where one can be spared."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from upwave.engine.head_start import ROOMY
from upwave.engine.journal import Journal
from upwave.engine.pool import Pool
from upwave.engine.record import Run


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
        return pool.attempt("report", partial(self.draw, run))

    def finish(self, run: Run, drawn: Any, journal: Journal) -> None:
        """The results stand even if their pictures cannot be drawn."""
        try:
            self.write(run, self.draw(run) if drawn is None else drawn)
        except Exception as error:
            journal.say(
                f"The report could not be written ({type(error).__name__}: {error}).", warning=True
            )
