"""Joins the work of several stages into one dask graph, and runs it.

A task depends on the tasks that write the shots it reads. Traces go through the cubes, so an edge
carries only a small token. Nothing waits for a whole stage but a decision about the whole survey.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from upwave.engine.cluster.submit import Function, Key, Pool, Task
from upwave.engine.planning.regions import Region
from upwave.engine.run_folder.status import Progress


@dataclass(eq=False)
class Work:
    """The tasks of one stage, or of several that are fused.

    Task i calls `function` on `item(i)`. It reads `reads(i)` from the cubes of the `upstream`
    work, and writes `writes[i]`; those regions are in row order. `results` has those of the
    tasks that are done. `finish` is called on the client once all are, and all upstream too.
    `decide` is one more task, which takes the results of all the others.
    """

    stages: Sequence[Progress]
    function: Function
    count: int
    item: Callable[[int], Any]
    reads: Callable[[int], Sequence[Region]]
    finish: Callable[[], None]
    writes: Sequence[Region] = ()
    results: dict[int, Any] = field(default_factory=dict)
    upstream: Sequence["Work"] = ()
    decide: Function | None = None
    # For fused stages: the seconds that each took, from a task's result.
    shares: Callable[[Any], Sequence[float]] = lambda result: [1.0]

    @cached_property
    def _bounds(self) -> Any:
        return np.array([(region.first, region.stop) for region in self.writes]).T.copy()

    def writers(self, region: Region) -> list[int]:
        """The tasks that write some of a region."""
        firsts, stops = self._bounds
        span = range(stops.searchsorted(region.first, "right"), firsts.searchsorted(region.stop))
        cables = (None, region.cable)
        return [i for i in span if region.cable is None or self.writes[i].cable in cables]


class Graph:
    """The graph of one run. It grows from one decision to the next."""

    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        self._decision: list[Key] = []

    def run(self, works: Sequence[Work]) -> None:
        """Do the work, which is listed with each after its upstream."""
        if any(len(work.results) < work.count for work in works):
            self._pool.client  # noqa: B018 (starting the workers is no part of a stage's time)
        owners = {function: work for work in works for function in (work.function, work.decide)}
        busy = {id(stage): 0.0 for work in works for stage in work.stages}
        started, unfinished = time.perf_counter(), self._finish(works)
        for task, seconds, result in self._pool.completed(self._tasks(works)):
            work = owners[task.function]
            work.results[task.index] = None if work.decide else result
            shares = np.array(work.shares(result)) + 1e-9
            for stage, share in zip(work.stages, shares / shares.sum(), strict=True):
                busy[id(stage)] += seconds * float(share)
                stage.done += 1
            # Stages overlap, so each is given its share of the time that has passed.
            pace = (time.perf_counter() - started) / (sum(busy.values()) or 1.0)
            for stage in (stage for other in works for stage in other.stages):
                stage.seconds = pace * busy[id(stage)]
            for stage in work.stages:
                self._pool.journal.listener.progressed(stage)
            unfinished = self._finish(unfinished)
        for work in works:
            if work.decide:
                self._decision = [work.decide.key(work.count)]
            for stage in work.stages:
                done = f"{stage.done - stage.skipped} of {stage.total} tasks"
                self._pool.journal.log(f"{stage.name}: {done}, {stage.seconds:.1f} s.")
        self._pool.release(keep=self._decision)

    def _finish(self, works: Sequence[Work]) -> list[Work]:
        """Finish the works that are done, and return the rest."""
        rest: list[Work] = []
        for work in works:
            whole = len(work.results) == work.count + bool(work.decide)
            if whole and not any(earlier in rest for earlier in work.upstream):
                self._pool.journal.check()
                work.finish()
            else:
                rest.append(work)
        return rest

    def _tasks(self, works: Sequence[Work]) -> Iterator[Task]:
        """Depth first, so that a window of them holds every stage for one stretch of the survey."""
        seen = {work: np.isin(np.arange(work.count), list(work.results)) for work in works}

        def visit(work: Work, index: int) -> Iterator[Task]:
            if seen[work][index]:
                return
            seen[work][index] = True
            regions, after = work.reads(index), []
            for earlier in work.upstream:
                for piece in sorted({i for region in regions for i in earlier.writers(region)}):
                    yield from visit(earlier, piece)
                    after.append(earlier.function.key(piece))
            edges = after or self._decision
            yield Task(work.function, index, work.item(index), edges, held=bool(work.decide))

        for work in reversed(works):
            for index in range(work.count):
                yield from visit(work, index)
            if work.decide:
                probes = [work.function.key(index) for index in range(work.count)]
                yield Task(work.decide, work.count, None, probes, gathers=True, held=True)
