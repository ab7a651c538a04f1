"""Starts the cluster that a workflow's `cluster` section describes."""

import importlib
import logging
import math
import os
import shlex
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import Any

import dask
from dask.system import CPU_COUNT
from dask.utils import parse_bytes

from upwave.errors import InputError
from upwave.files import storage
from upwave.workflow.cluster import Adaptive, Cluster

REMOTE_MEMORY = "4GB"
_CONNECT_SECONDS = 15
# Bytes. A worker with this much keeps freed arrays for its next task, since fresh pages are slow.
_ROOMY = 2 * 2**30
_LOOPBACK = "127.0.0.1"
_ENVIRONMENT = "distributed.nanny.pre-spawn-environ"
_SETTINGS = {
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
_CLASSES = {
    "slurm": ("dask_jobqueue", "SLURMCluster"),
    "kubernetes": ("dask_kubernetes.operator", "KubeCluster"),
    "aws": ("dask_cloudprovider.aws", "EC2Cluster"),
    "gcp": ("dask_cloudprovider.gcp", "GCPCluster"),
    "azure": ("dask_cloudprovider.azure", "AzureVMCluster"),
}


def most_workers(settings: Cluster) -> int:
    if isinstance(settings.workers, Adaptive):
        return settings.workers.maximum
    return settings.workers or (
        max(1, CPU_COUNT // settings.threads) if settings.kind == "local" else 1
    )


def worker_memory(settings: Cluster) -> int:
    """Each worker's limit. Locally it is a core's share, however few workers there are."""
    if settings.memory or settings.kind != "local":
        return parse_bytes(settings.memory or REMOTE_MEMORY)
    from distributed.system import MEMORY_LIMIT

    return int(MEMORY_LIMIT / max(CPU_COUNT / settings.threads, most_workers(settings)))


def worker_environment(memory: int) -> dict[str, str]:
    """One BLAS thread, and glibc's settings for a worker with this limit in bytes."""
    variables = {f"{library}_NUM_THREADS": 1 for library in ("OMP", "MKL", "OPENBLAS")}
    if memory < _ROOMY:
        variables |= {"MALLOC_TRIM_THRESHOLD_": 32 * 2**20, "MALLOC_MMAP_THRESHOLD_": 8 * 2**20}
    else:
        variables |= {"MALLOC_TRIM_THRESHOLD_": _ROOMY * 3 // 4, "MALLOC_MMAP_MAX_": 0}
        variables |= {"MALLOC_ARENA_MAX": 1}
    return {name: str(value) for name, value in variables.items()}


def cluster_class(settings: Cluster) -> Any:
    """The class that starts this kind of cluster. A missing extra says what to install."""
    if settings.kind in ("local", "scheduler"):
        return importlib.import_module("distributed").LocalCluster
    module, name = _CLASSES[settings.cloud.provider if settings.cloud else settings.kind]
    try:
        return getattr(importlib.import_module(module), name)
    except ImportError:
        extra = f" 'dask-cloudprovider[{settings.cloud.provider}]'" if settings.cloud else ""
        raise InputError(
            f"cluster.{settings.kind} needs {module}, which is not installed.\n"
            f"pip install 'upwave[{settings.kind}]'{extra}"
        ) from None


def cluster_arguments(settings: Cluster, directory: str) -> dict[str, Any]:
    """What to call `cluster_class` with."""
    memory, threads = worker_memory(settings), settings.threads
    workers = settings.workers
    count = workers.minimum if isinstance(workers, Adaptive) else most_workers(settings)
    if settings.slurm:
        return _slurm_arguments(settings, directory)
    if kube := settings.kubernetes:
        share = {"memory": f"{math.ceil(memory / 2**20)}Mi", "cpu": str(threads)}
        return {
            "name": kube.name,
            "namespace": kube.namespace,
            "image": kube.image,
            "n_workers": count,
            "resources": {"requests": share, "limits": share},
            "worker_command": f"dask-worker --nthreads {threads} --memory-limit {memory}",
            **kube.options,
        }
    if cloud := settings.cloud:
        return {
            "docker_image": cloud.image,
            "n_workers": count,
            "security": True,
            "worker_options": {"nthreads": threads, "memory_limit": memory},
            **cloud.options,
        }
    return {
        "n_workers": count,
        "threads_per_worker": threads,
        "memory_limit": memory,
        "host": _LOOPBACK,
        "scheduler_port": 0,
        "silence_logs": logging.CRITICAL,
        "preload": ["upwave.engine.cluster.preload"],
        "dashboard_address": _dashboard_address(settings),
        "scheduler_kwargs": {"dashboard": settings.dashboard is not False},
    }


@contextmanager
def connect(settings: Cluster, directory: str) -> Iterator[Any]:
    """A client on the cluster, which is closed afterwards if it was started here."""
    from distributed import Client

    with ExitStack() as stack:
        if settings.scheduler:
            yield stack.enter_context(closing(_attach(settings, settings.scheduler)))
            return
        arguments = cluster_arguments(settings, directory)
        if settings.kind == "local":
            stack.enter_context(_main_hidden())
            # Dask gives up for good on a worker that happens to be restarting when this runs out.
            stack.enter_context(dask.config.set({"distributed.deploy.lost-worker-timeout": "999d"}))
            scratch = tempfile.TemporaryDirectory(prefix="upwave-", ignore_cleanup_errors=True)
            stack.enter_context(dask.config.set(temporary_directory=stack.enter_context(scratch)))
        environment = dask.config.get(_ENVIRONMENT) | worker_environment(worker_memory(settings))
        stack.enter_context(dask.config.set(_SETTINGS | {_ENVIRONMENT: environment}))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Port .* is already in use")
            cluster = stack.enter_context(cluster_class(settings)(**arguments))
        if isinstance(settings.workers, Adaptive):
            cluster.adapt(minimum=settings.workers.minimum, maximum=settings.workers.maximum)
        elif settings.slurm:
            cluster.scale(most_workers(settings))
        yield stack.enter_context(closing(Client(cluster, set_as_default=False)))


def _attach(settings: Cluster, address: str) -> Any:
    from distributed import Client, Security

    security = None
    if tls := settings.tls:
        for path in filter(None, (tls.ca_file, tls.cert, tls.key)):
            if not os.path.isfile(path):
                raise InputError(f"{path}: no such file.\nCheck the paths in cluster.tls.")
        security = Security(
            tls_ca_file=tls.ca_file,
            tls_client_cert=tls.cert,
            tls_client_key=tls.key,
            require_encryption=True,
        )
        address = address if "://" in address else f"tls://{address}"
    try:
        return Client(address, security=security, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"{address}: cannot reach a dask scheduler there ({error}).\n"
            "Check the address, and for tls:// the files in cluster.tls."
        ) from None


def _dashboard_address(settings: Cluster) -> str:
    """Even without a dashboard a scheduler serves HTTP, so it always gets an address."""
    if settings.dashboard is False:
        return f"{_LOOPBACK}:0"
    address = "8787" if settings.dashboard is True else settings.dashboard
    host, _, port = address.rpartition(":")
    if not port.isdigit():
        host, port = address, "8787"
    return f"{host or _LOOPBACK}:{port}"


def _slurm_arguments(settings: Cluster, directory: str) -> dict[str, Any]:
    assert settings.slurm
    slurm = settings.slurm
    scheduler: dict[str, Any] = {"dashboard_address": _dashboard_address(settings)}
    scheduler |= {"dashboard": False} if settings.dashboard is False else {}
    scheduler |= {"host": slurm.host} if slurm.host else {}
    logs = storage.join(os.getcwd() if storage.is_remote(directory) else directory, "slurm")
    if not logs.isprintable() or set(logs) & set("\"'\\%"):
        raise InputError(
            f"{logs!r}: a SLURM job script cannot name this folder.\n"
            "Choose an output.directory without quotes, backslashes or percent signs."
        )
    os.makedirs(logs, exist_ok=True)
    return {
        "job_name": "upwave",
        "queue": slurm.queue,
        "account": slurm.account,
        "walltime": slurm.walltime,
        "processes": slurm.workers_per_job,
        "cores": slurm.workers_per_job * settings.threads,
        "memory": f"{slurm.workers_per_job * worker_memory(settings)}B",
        "interface": slurm.interface,
        "python": shlex.quote(sys.executable),
        "job_extra_directives": [f'--output="{logs}/%j.log"', *slurm.directives],
        "job_script_prologue": list(slurm.prologue),
        "worker_extra_args": ["--no-dashboard"],
        "scheduler_options": scheduler,
    }


@contextmanager
def _main_hidden() -> Iterator[None]:
    """Keep new workers from running the user's script again, as multiprocessing would."""
    main = vars(sys.modules["__main__"])
    saved: dict[str, Any] = {name: main[name] for name in ("__spec__", "__file__") if name in main}
    main["__spec__"] = None
    main.pop("__file__", None)
    try:
        yield
    finally:
        main.update(saved)
