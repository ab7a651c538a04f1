"""Imports the workers' code once, beside the run's own start, so that local workers fork ready."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing import forkserver

import dask

from upwave.engine.clusters import worker_environment
from upwave.workflow.cluster import Cluster

_MODULES = ["distributed", "upwave.engine.runner", "scipy.linalg", "pandas"]


@contextmanager
def head_start(settings: Cluster) -> Iterator[None]:
    """Only for a process that makes one run: the fork server keeps the environment it began in."""
    forks = settings.kind == "local" and sys.platform == "linux" and _serve(settings)
    with dask.config.set(
        {"distributed.worker.multiprocessing-method": "forkserver"} if forks else {}
    ):
        yield


def _serve(settings: Cluster) -> bool:
    # The server must find the modules that this process finds, and none in the working folder.
    paths = {"PYTHONSAFEPATH": "1", "PYTHONPATH": os.pathsep.join(sys.path)}
    before = dict(os.environ)
    os.environ.update({**worker_environment(settings), **before, **paths})
    try:
        forkserver.set_forkserver_preload(_MODULES)
        forkserver.ensure_running()
    except OSError:
        return False
    finally:
        os.environ.clear()
        os.environ.update(before)
    return True
