"""The values of one array, in a file that has no name and goes when they are no longer used."""

import os
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from upwave.errors import UpwaveError
from upwave.physics.core.arrays import Array


class TemporaryValues:
    """Read and written by position, and never mapped: mapped pages would count as memory."""

    def __init__(self, dtype: np.dtype[Any]) -> None:
        self.dtype = dtype
        with _explained():
            file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        self._descriptor = file.fileno()
        weakref.finalize(self, file.close)

    def read(self, first: int, stop: int) -> Array:
        values = np.empty(stop - first, self.dtype)
        self._transfer(os.preadv, first, values)
        return values

    def write(self, first: int, values: Array) -> None:
        values = np.ascontiguousarray(values.astype(self.dtype, casting="safe", copy=False))
        self._transfer(os.pwritev, first, values)

    def _transfer(self, call: Any, first: int, values: Array) -> None:
        rest, position = values.view(np.uint8).data, first * self.dtype.itemsize
        with _explained():
            while rest:
                if not (count := call(self._descriptor, [rest], position)):
                    raise OSError("a file was cut short")
                rest, position = rest[count:], position + count


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise UpwaveError(
            f"{tempfile.gettempdir()}: the geometry of a large survey could not be kept in this "
            f"temporary folder ({error.strerror or error}).\n"
            "Free some space there, or set TMPDIR to a folder on a larger disk."
        ) from error
