"""Imports the workers' code beside the command's own start, so that local workers fork ready.

It is only for a process that makes one run: the fork server keeps the environment it began in.
This module imports nothing heavy.
"""

import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing import forkserver

# A worker with this much memory keeps freed arrays for its next task, since fresh pages are slow.
ROOMY = 2 * 2**30


def worker_environment(memory: int) -> dict[str, str]:
    """One BLAS thread, and glibc's settings for a worker with this limit."""
    variables = {f"{library}_NUM_THREADS": 1 for library in ("OMP", "MKL", "OPENBLAS")}
    if memory < ROOMY:
        variables |= {"MALLOC_TRIM_THRESHOLD_": 32 * 2**20, "MALLOC_MMAP_THRESHOLD_": 8 * 2**20}
    else:
        variables |= {"MALLOC_TRIM_THRESHOLD_": ROOMY * 3 // 4, "MALLOC_MMAP_MAX_": 0}
        variables |= {"MALLOC_ARENA_MAX": 1}
    return {name: str(value) for name, value in variables.items()}


def begin(modules: Sequence[str]) -> bool:
    """Start a fork server for roomy workers, if this system can. It imports the `modules`."""
    if sys.platform != "linux":
        return False
    # The server must find the modules that this process finds, and none in the working folder.
    paths = {"PYTHONSAFEPATH": "1", "PYTHONPATH": os.pathsep.join(sys.path)}
    before = dict(os.environ)
    os.environ.update({**worker_environment(ROOMY), **before, **paths})
    try:
        forkserver.set_forkserver_preload(list(modules))
        forkserver.ensure_running()
    except OSError:
        return False
    finally:
        os.environ.clear()
        os.environ.update(before)
    return True


@contextmanager
def forking(suited: bool) -> Iterator[None]:
    """Within this, local workers come from the server. If it is not `suited` to them, it ends."""
    import dask
    import distributed.utils
    import psutil

    for child in () if suited else psutil.Process().children():
        with suppress(psutil.Error):
            if "multiprocessing.forkserver" in " ".join(child.cmdline()):
                child.terminate()
                child.wait()
    # Dask would import pandas here, only to list it for a server that has begun already.
    distributed.utils._forkserver_preload_set = True
    method = "forkserver" if suited else "spawn"
    with dask.config.set({"distributed.worker.multiprocessing-method": method}):
        yield
