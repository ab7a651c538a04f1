"""The function that dask calls, and the care it takes on a worker that anyone may have started."""

import errno
import pickle
import time
from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any, TypeVar

from upwave.engine.planning.cache_keys import code_version
from upwave.errors import InputError

Result = TypeVar("Result")
RETRY_SECONDS = (0.5, 2.0, 8.0)
NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_LASTING = (FileNotFoundError, PermissionError, IsADirectoryError, NotADirectoryError)
_STORAGE_LIBRARIES = ("botocore", "aiobotocore", "aiohttp", "urllib3", "gcsfs", "azure")


def perform(item: Any, *, version: str, payload: bytes) -> Any:
    """Call the pickled function on `item`. As bytes, it is opaque to the scheduler."""
    check_version(version, code_version(), "A worker")
    return retrying(lambda: _function(payload)(item))


def check_version(ours: str, theirs: str, who: str) -> None:
    if ours != theirs:
        raise InputError(
            f"{who} has Upwave {theirs}, and this run has {ours}.\n"
            "Install the same version on every worker, and restart them."
        )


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


@lru_cache(maxsize=2)
def _function(payload: bytes) -> Callable[[Any], Any]:
    _one_blas_thread()
    return pickle.loads(payload)


@cache
def _one_blas_thread() -> None:
    # SciPy has a BLAS of its own, which must be loaded before it can be limited.
    import scipy.linalg  # noqa: F401
    from threadpoolctl import threadpool_limits

    threadpool_limits(1)
