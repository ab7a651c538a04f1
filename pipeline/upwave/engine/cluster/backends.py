"""Chooses the back end that a workflow's `cluster` section describes."""

from contextlib import AbstractContextManager
from typing import Any

from upwave.engine.cluster.base import Backend
from upwave.engine.cluster.cloud import Cloud
from upwave.engine.cluster.kubernetes import Kubernetes
from upwave.engine.cluster.local import Local, Running
from upwave.engine.cluster.slurm import Slurm
from upwave.errors import InputError
from upwave.files import storage
from upwave.workflow.cluster import Cluster
from upwave.workflow.schema import Workflow

_KINDS: dict[str, type[Backend]] = {
    "local": Local,
    "scheduler": Running,
    "slurm": Slurm,
    "kubernetes": Kubernetes,
    "cloud": Cloud,
}


def backend_of(settings: Cluster, directory: str) -> Backend:
    """It has not started yet. Raises `InputError` if it never could."""
    backend = _KINDS[settings.kind](settings, directory)
    backend.check()
    return backend


def connect(settings: Cluster, directory: str) -> AbstractContextManager[Any]:
    """A client on the cluster, which is closed afterwards if it was started here."""
    return backend_of(settings, directory).connected()


def check_cluster(workflow: Workflow) -> None:
    """Refuse a cluster that cannot start, or whose workers could not see the workflow's data."""
    output = workflow.output
    if backend_of(workflow.cluster, output.directory).shares_disk:
        return
    inputs = workflow.input.patterns().items()
    paths = [(f"input.{key}", path) for key, patterns in inputs for path in patterns]
    paths += output.paths().items()
    for key, path in (*paths, ("output.directory", output.directory)):
        if not storage.is_remote(path):
            raise InputError(
                f"{path}: {key} is a path on this machine, which the workers of "
                f"cluster.{workflow.cluster.kind} cannot see.\nPut it on object storage, as s3://."
            )
