"""Keeps a large task within its worker's memory."""

import ctypes
import gc
import math
import mmap
import os
import sys
import tempfile
import threading
import time
import weakref
from typing import Any

import numpy as np

from upwave.physics.core.arrays import Array

_TRIM_SECONDS = 0.01  # in which a task touches some tens of megabytes


def release_freed_memory() -> None:
    """glibc keeps what earlier tasks have freed, in pieces too small for a large array."""
    gc.collect()
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def on_disk(shape: tuple[int, ...], dtype: Any) -> Array:
    """As `numpy.empty`, in a temporary file that goes with the last view of the array."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if not size or not hasattr(os, "posix_fallocate"):
        return np.empty(shape, dtype)
    with tempfile.TemporaryFile() as file:
        # A full disk then raises an error here, and does not kill the worker at a later write.
        os.posix_fallocate(file.fileno(), 0, size)
        pages = mmap.mmap(file.fileno(), size)
    threading.Thread(target=_trim, args=(weakref.ref(pages),), daemon=True).start()
    return np.frombuffer(pages, dtype).reshape(shape)


def _trim(pages: "weakref.ref[mmap.mmap]") -> None:
    """Hand the touched pages to the system's cache, since dask counts them against a worker."""
    while (held := pages()) is not None:
        held.madvise(mmap.MADV_DONTNEED)
        del held
        time.sleep(_TRIM_SECONDS)
