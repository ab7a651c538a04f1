"""Importing this does once, in the fork server, what each worker would do in its first tasks."""

import gc
import importlib
from contextlib import suppress

_MODULES = ("distributed", "scipy.linalg", "upwave.api", "upwave.qc.figures")


def _warm() -> None:
    gc.disable()
    # What fails here must not end the server. The task that needs it will report it.
    for name in _MODULES:
        with suppress(Exception):
            importlib.import_module(name)
    with suppress(Exception):
        # Numba otherwise sets itself up when it first meets a kernel.
        importlib.import_module("numba.core.registry").cpu_target.target_context.refresh()
    # No collection in a worker then visits these objects, which would copy their pages.
    gc.freeze()
    gc.enable()


_warm()
