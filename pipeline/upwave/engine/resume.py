"""Remembers each finished piece of a job, so that it is not done again.

Dask repeats a finished task when the worker that held its token dies, and a rerun starts from the
marks that the last run left.
"""

import uuid
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from upwave.files import storage
from upwave.files.jobs import Job

_START = "start.json"


@dataclass(frozen=True)
class Marked:
    """A piece, followed by the mark that says all its chunks are whole.

    The `attempt` changes whenever the job starts afresh, which voids the tasks of an earlier one.
    """

    piece: Callable[[Any, Any], Any]
    prepared: Any
    marks: str
    attempt: str

    def __call__(self, numbered: tuple[int, Any]) -> Any:
        index, item = numbered
        mark = storage.join(self.marks, str(index))
        if read_record(storage.join(self.marks, _START), {}).get("attempt") != self.attempt:
            return None
        if (stored := read_record(mark, {})).get("attempt") != self.attempt:
            stored = {"attempt": self.attempt, "result": self.piece(item, self.prepared)}
            storage.write_json(mark, stored)
        return stored["result"]


def resume(job: Job, marks: str) -> tuple[Marked, dict[int, Any]]:
    """The job's piece, and the results of those that are done. It is prepared unless it resumes."""
    start = read_record(storage.join(marks, _START), {})
    resumable = "attempt" in start and start["pieces"] == job.pieces
    intact = resumable and job.intact(start["prepared"])
    if resumable and not intact and job.mend:
        start["prepared"], lost = job.mend(start["prepared"])
        for index in lost:
            storage.remove(storage.join(marks, str(index)))
        storage.write_json(storage.join(marks, _START), start)
    elif not intact:
        storage.remove(marks)
        start = {"attempt": uuid.uuid4().hex, "pieces": job.pieces, "prepared": job.prepare()}
        storage.write_json(storage.join(marks, _START), start)
        start = storage.read_json(storage.join(marks, _START))
    names = filter(str.isdigit, storage.names_in(marks))
    found = {int(name): read_record(storage.join(marks, name), {}) for name in names}
    done = {
        i: mark["result"] for i, mark in found.items() if mark.get("attempt") == start["attempt"]
    }
    return Marked(job.piece, start["prepared"], marks, start["attempt"]), done


def read_record(url: str, blank: Any = None) -> Any:
    """A record's or a mark's contents; `blank` if it is absent, or if a power cut has spoilt it."""
    try:
        stored = storage.read_json(url)
    except (FileNotFoundError, ValueError):
        return blank
    return stored if blank is None or isinstance(stored, type(blank)) else blank
