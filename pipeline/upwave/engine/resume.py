"""Runs a job on the workers, and remembers each finished piece so that a rerun skips it."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from upwave.engine.cluster.submit import Pool
from upwave.engine.cluster.worker import retrying
from upwave.engine.run_folder.status import Progress
from upwave.files import storage
from upwave.files.jobs import Job

Shares = Callable[[Any], Sequence[float]]


@dataclass(frozen=True)
class _Marked:
    """A piece, followed by the mark that says all its chunks are whole."""

    piece: Callable[[int, Any], Any]
    prepared: Any
    marks: str

    def __call__(self, index: int) -> Any:
        result = self.piece(index, self.prepared)
        storage.write_json(storage.join(self.marks, str(index)), result)
        return result


def run_job(
    job: Job, marks: str, pool: Pool, names: Sequence[str], size: int, shares: Shares | None = None
) -> None:
    """`names` are the stages in the job. `shares(result)` weighs the time that each took."""
    prepared, results = retrying(lambda: _resume(job, marks))
    journal, done = pool.journal, len(results)
    if done < job.pieces:
        pool.client  # noqa: B018 (starting the workers is no part of the stage's time)
    stages = [journal.begin(Progress(name, job.pieces, done, done, size=size)) for name in names]
    left = ((index, index) for index in range(job.pieces) if index not in results)
    started, weights = time.perf_counter(), [1e-9] * len(names)
    for index, result in pool.completed("+".join(names), _Marked(job.piece, prepared, marks), left):
        results[index] = result
        if shares:
            weights = [sum(pair) for pair in zip(weights, shares(result), strict=True)]
        for stage, weight in zip(stages, weights, strict=True):
            stage.done += 1
            stage.seconds = (time.perf_counter() - started) * weight / sum(weights)
            journal.listener.progressed(stage)
    journal.check()
    retrying(lambda: job.finish(prepared, [results[index] for index in range(job.pieces)]))
    storage.remove(marks)
    for stage in stages:
        journal.log(
            f"{stage.name}: {job.pieces - done} of {job.pieces} tasks, {stage.seconds:.1f} s."
        )


def _resume(job: Job, marks: str) -> tuple[Any, dict[int, Any]]:
    start = storage.join(marks, "start.json")
    try:
        stored = storage.read_json(start)
        if stored["pieces"] == job.pieces and job.intact(stored["prepared"]):
            names = [name for name in storage.names_in(marks) if name.isdigit()]
            results = {int(name): storage.read_json(storage.join(marks, name)) for name in names}
            return stored["prepared"], results
    except (FileNotFoundError, ValueError):
        pass
    storage.remove(marks)
    storage.write_json(start, {"pieces": job.pieces, "prepared": job.prepare()})
    return storage.read_json(start)["prepared"], {}
