"""Recognises a run's output that lacks Upwave's mark: one from an earlier release, or a copy."""

from contextlib import suppress

import numpy as np

from upwave.cube.geometry.trace_sources import Files, Stored
from upwave.cube.store.cube import Cube
from upwave.engine.planning.cache_keys import fingerprint
from upwave.errors import UpwaveError
from upwave.files import storage
from upwave.segy.format_detection import open_file
from upwave.segy.options import HeaderOptions

_COMPARED = 16  # Traces, spread through the file.
_IBM_ROUNDING = 1e-6  # IBM floats keep at least 21 bits.


def left_by_last_run(path: str, directory: str) -> bool:
    """Whether the folder's records, or else its result's traces, show a file to be its output."""
    if not storage.exists(path):
        return False
    stages = storage.join(directory, "stages")
    for name in (name for name in storage.names_in(stages) if name.startswith("export")):
        with suppress(OSError, ValueError, TypeError):
            if fingerprint(path) in storage.read_json(storage.join(stages, name)):
                return True
    with suppress(OSError, ValueError, KeyError, UpwaveError):
        record = storage.read_json(storage.join(directory, "run.json"))
        if storage.name_of(path) in map(storage.name_of, record["outputs"]):
            *_, last = record["steps"].values()
            cubes = ((Cube(storage.resolve(url, directory)), name) for url, name in last.values())
            traces = (Stored(c, n) for c, n in cubes if c.array(n).dimension_names[2:] == ("time",))
            return any(_holds(path, origin) for origin in traces)
    return False


def _holds(path: str, origin: Stored) -> bool:
    """Whether a file has the traces of one of a cube's inputs, or of them all."""
    file = Files([open_file(path, HeaderOptions())])
    count, starts = file.files[0].traces, origin.starts
    firsts = [*starts[:-1][np.diff(starts) == count], *([0] if starts[-1] == count else [])]
    rows = np.unique(np.linspace(0, count - 1, _COMPARED).astype(int))
    headers, samples = file.read(rows)
    return any(
        np.array_equal(headers, theirs[0])
        and samples.shape == theirs[1].shape
        and np.allclose(samples, theirs[1], rtol=_IBM_ROUNDING, atol=0)
        for theirs in (origin.read(first + rows) for first in firsts)
    )
