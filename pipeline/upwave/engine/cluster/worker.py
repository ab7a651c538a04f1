"""The function that dask calls, and the care it takes on a worker that anyone may have started."""

import errno
import pickle
import time
from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any, TypeVar

from upwave.engine.cluster.versions import Versions
from upwave.errors import InputError

Result = TypeVar("Result")
RETRY_SECONDS = (0.5, 2.0, 8.0)  # the pauses after a storage error that may pass
_STAGES_AT_ONCE = 16  # the functions that a worker keeps unpickled
NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_LASTING = (FileNotFoundError, PermissionError, IsADirectoryError, NotADirectoryError)
_STORAGE_LIBRARIES = ("botocore", "aiobotocore", "aiohttp", "urllib3", "gcsfs", "azure")


def perform(
    item: Any, gathers: bool, *before: tuple[float, Any], versions: Versions, payload: bytes
) -> tuple[float, Any]:
    """Call the pickled function, and return its seconds and its result.

    It takes `item`, or if it `gathers`, the results of the tasks `before` it. As bytes, it is
    opaque to the scheduler, which so needs no plug-in.
    """
    function, started = _function(versions, payload), time.perf_counter()
    result = retrying(lambda: function([result for _, result in before] if gathers else item))
    return time.perf_counter() - started, result


def retrying(action: Callable[[], Result]) -> Result:
    """Try again after the storage errors that pass."""
    for pause in RETRY_SECONDS:
        try:
            return action()
        except Exception as error:
            if not _transient(error):
                raise
        time.sleep(pause)
    return action()


def _transient(error: Exception) -> bool:
    if isinstance(error, OSError):
        return not isinstance(error, _LASTING) and error.errno not in (*NO_ROOM, errno.EROFS)
    return type(error).__module__.partition(".")[0] in _STORAGE_LIBRARIES


@lru_cache(maxsize=_STAGES_AT_ONCE)
def _function(versions: Versions, payload: bytes) -> Callable[[Any], Any]:
    if fault := versions.fault():
        raise InputError(f"A worker {fault}")
    _one_blas_thread()
    return pickle.loads(payload)


@cache
def _one_blas_thread() -> None:
    # SciPy has a BLAS of its own, which must be loaded before it can be limited.
    import scipy.linalg  # noqa: F401
    from threadpoolctl import threadpool_limits

    threadpool_limits(1)
