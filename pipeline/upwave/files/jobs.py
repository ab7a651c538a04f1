"""Work cut into pieces that can run anywhere, in any order, and more than once."""

from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Job:
    """`prepare` runs once, then `piece(index, prepared)` for each index, then `finish`.

    `piece` goes to the workers, so it must pickle small: paths and indices, never traces. What
    `prepare` and `piece` return is kept as JSON, and a resumed run skips them. `finish` takes
    what `prepare` returned and the pieces' results in order. `intact` tells whether the pieces
    of an interrupted run are still there to build on. `rows` gives the rows of the grid that a
    piece writes or reads; without it, any piece may touch the whole cube. If not all is intact,
    `mend` gives what to go on with in place of `prepared`, and the pieces that must be done again.
    """

    pieces: int
    prepare: Callable[[], Any]
    piece: Callable[[int, Any], Any]
    finish: Callable[[Any, list[Any]], None]
    intact: Callable[[Any], bool] = lambda prepared: True
    rows: Callable[[int], range] | None = None
    mend: Callable[[Any], tuple[Any, Collection[int]]] | None = None

    def run(self, threads: int = 1) -> None:
        """Do the whole job in this process."""
        prepared = self.prepare()
        with ThreadPoolExecutor(threads) as pool:
            results = list(pool.map(lambda index: self.piece(index, prepared), range(self.pieces)))
        self.finish(prepared, results)
