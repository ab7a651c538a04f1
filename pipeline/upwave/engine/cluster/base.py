"""What every kind of cluster has: how it starts, the workers' settings, and why none has come."""

import importlib
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import Any, ClassVar

from dask.system import CPU_COUNT
from dask.utils import parse_bytes

from upwave.errors import InputError, UpwaveError
from upwave.files.words import duration
from upwave.workflow.cluster import Adaptive, Cluster

LOOPBACK = "127.0.0.1"
DASK_SETTINGS = {
    # Tasks keep nothing in a worker's memory, so pausing and spilling could only stall it.
    "distributed.worker.memory.target": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,
    "distributed.worker.profile.enabled": False,
    "distributed.scheduler.allowed-failures": 8,
    "distributed.admin.tick.limit": "60s",
    # Dask's watches share the workers' cores, and tasks here last for seconds.
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "2s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.worker.memory.monitor-interval": "250ms",
}
_REMOTE_MEMORY = "4GB"  # of a worker on another machine, unless the workflow says
# Bytes. A worker with this much keeps freed arrays for its next task, since fresh pages are slow.
_ROOMY = 2 * 2**30


class Backend(ABC):
    """One run's cluster. `directory` is the run's folder."""

    # The seconds for which a run goes on with no worker, unless the workflow says.
    default_wait: ClassVar[float] = 600.0
    # Whether the workers can see the paths that the client sees.
    shares_disk: bool = True

    def __init__(self, settings: Cluster, directory: str) -> None:
        self.settings, self.directory = settings, directory
        self.wait = settings.wait or self.default_wait

    @abstractmethod
    def start(self, stack: ExitStack) -> Any:
        """Start the cluster, and return a client. Whatever must be ended goes on the `stack`."""

    def check(self) -> None:  # noqa: B027
        """Raise `InputError` if a library is missing, or the settings cannot work."""

    def tend(self, client: Any) -> None:  # noqa: B027
        """Called every few seconds while tasks wait. Raises if no worker can ever come."""

    def reason(self) -> str:
        """Why there is no worker, in the words of whatever hands out the machines."""
        return "None has joined the scheduler."

    def gave_up(self, what: str = "worker") -> UpwaveError:
        return UpwaveError(
            f"There has been no {what} for {duration(self.wait)}. {self.reason()}\n"
            "Mend that, or raise cluster.wait, and run again to resume."
        )

    @contextmanager
    def connected(self) -> Iterator[Any]:
        """A client on the cluster, which is closed afterwards if it was started here."""
        with ExitStack() as stack:
            yield stack.enter_context(closing(self.start(stack)))

    @property
    def least_workers(self) -> int:
        workers = self.settings.workers
        return workers.minimum if isinstance(workers, Adaptive) else most_workers(self.settings)

    def scaled_client(self, cluster: Any) -> Any:
        """A client on one of dask's clusters, which follows the work if the workflow says so."""
        from distributed import Client

        if isinstance(workers := self.settings.workers, Adaptive):
            cluster.adapt(minimum=workers.minimum, maximum=workers.maximum)
        return Client(cluster, set_as_default=False)


def most_workers(settings: Cluster) -> int:
    if isinstance(settings.workers, Adaptive):
        return settings.workers.maximum
    local = max(1, CPU_COUNT // settings.threads)
    return settings.workers or (local if settings.kind == "local" else 1)


def worker_memory(settings: Cluster) -> int:
    """Each worker's limit in bytes. Locally it is a core's share, however few workers there are."""
    if settings.memory or settings.kind != "local":
        return parse_bytes(settings.memory or _REMOTE_MEMORY)
    from distributed.system import MEMORY_LIMIT

    return math.floor(MEMORY_LIMIT / max(CPU_COUNT / settings.threads, most_workers(settings)))


def worker_environment(memory: int) -> dict[str, str]:
    """One BLAS thread, and glibc's settings for a worker with this limit in bytes."""
    variables = {f"{library}_NUM_THREADS": 1 for library in ("OMP", "MKL", "OPENBLAS")}
    if memory < _ROOMY:
        variables |= {"MALLOC_TRIM_THRESHOLD_": 32 * 2**20, "MALLOC_MMAP_THRESHOLD_": 8 * 2**20}
    else:
        variables |= {"MALLOC_TRIM_THRESHOLD_": _ROOMY * 3 // 4, "MALLOC_MMAP_MAX_": 0}
        variables |= {"MALLOC_ARENA_MAX": 1}
    return {name: str(value) for name, value in variables.items()}


def remote_environment(settings: Cluster) -> dict[str, str]:
    """That, and dask's own settings, for a process that starts on another machine."""
    named = {
        "DASK_" + key.upper().replace(".", "__").replace("-", "_"): str(value)
        for key, value in DASK_SETTINGS.items()
    }
    return named | worker_environment(worker_memory(settings))


def dashboard_options(settings: Cluster) -> dict[str, Any]:
    """For a scheduler in this process. Even without a dashboard it serves HTTP at an address."""
    address = {False: "0", True: "8787"}.get(settings.dashboard, settings.dashboard)  # type: ignore[arg-type]
    host, _, port = str(address).rpartition(":")
    if not port.isdigit():
        host, port = str(address), "8787"
    shown = settings.dashboard is not False
    return {"dashboard": shown, "dashboard_address": f"{host or LOOPBACK}:{port}"}


def library(module: str, extra: str, more: str = "") -> Any:
    """Import a back end's library. If it is missing, say what to install."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"cluster.{extra} needs {module}, which is not installed.\n"
            f"pip install 'upwave[{extra}]'{more}"
        ) from None
