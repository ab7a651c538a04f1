"""Importing this does once, in the fork server, what each worker would do in its first tasks."""

import gc
import importlib

_MODULES = (
    "distributed",
    "pandas",
    "scipy.linalg",
    "upwave.api",
    "upwave.qc.figures",
)


def _warm() -> None:
    gc.disable()
    try:
        for name in _MODULES:
            importlib.import_module(name)
        # Numba sets itself up when it first meets a kernel.
        importlib.import_module("numba.core.registry").cpu_target.target_context.refresh()
    finally:
        # No collection in a worker then visits these objects, which would copy their pages.
        gc.freeze()
        gc.enable()


_warm()
