"""Workers as virtual machines, through dask-cloudprovider, with TLS between all of them."""

import asyncio
import copy
import os
import time
from contextlib import ExitStack, suppress
from typing import Any

import dask

from upwave.engine.cluster import base
from upwave.engine.cluster.ec2 import Network
from upwave.errors import UpwaveError
from upwave.workflow.cluster import Cluster

_CLASSES = {
    "aws": ("dask_cloudprovider.aws", "EC2Cluster"),
    "gcp": ("dask_cloudprovider.gcp", "GCPCluster"),
    "azure": ("dask_cloudprovider.azure", "AzureVMCluster"),
}
# Not the credentials: anyone who may describe a machine can read its start-up script.
_PASSED_ON = ("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_DEFAULT_REGION", "AWS_REGION")
_KNOCK_SECONDS = 2.0  # between tries at the scheduler's port, and for each


class Cloud(base.Backend):
    default_wait = 900.0  # A new machine installs Docker and pulls the image first.
    shares_disk = False

    def __init__(self, settings: Cluster, directory: str) -> None:
        super().__init__(settings, directory)
        assert settings.cloud
        self._cloud = settings.cloud
        self._network = Network(settings) if settings.cloud.provider == "aws" else None

    def check(self) -> None:
        self._cluster_class()
        base.library("cryptography", "cloud")

    def arguments(self) -> dict[str, Any]:
        """What dask-cloudprovider's cluster is made with, but for its network."""
        settings, given = self.settings, self._cloud.options
        variables = base.remote_environment(settings)
        variables |= {name: os.environ[name] for name in _PASSED_ON if name in os.environ}
        worker = {"nthreads": settings.threads, "memory_limit": base.worker_memory(settings)}
        return {
            "docker_image": self._cloud.image,
            "n_workers": self.least_workers,
            "security": True,
            **given,
            "worker_options": worker | given.get("worker_options", {}),
            "env_vars": variables | given.get("env_vars", {}),
        }

    def start(self, stack: ExitStack) -> Any:
        # The library turns on TLS for the whole process, which would outlast this run.
        comm = copy.deepcopy(dask.config.get("distributed.comm"))
        stack.enter_context(dask.config.set({"distributed.comm": comm}))
        try:
            arguments = self.arguments()
            arguments |= self._network.prepare(stack) if self._network else {}
            cluster = stack.enter_context(self._bounded_class()(**arguments))
        except UpwaveError:
            raise
        except Exception as error:
            cause = error.__cause__ or error
            if isinstance(cause, UpwaveError):
                raise cause from None
            raise UpwaveError(
                f"The machines could not be started ({type(cause).__name__}: {cause}).\n"
                "Check the credentials, the account's limits and cluster.cloud."
            ) from error
        return self.scaled_client(cluster)

    def reason(self) -> str:
        states = self._network.describe() if self._network else ""
        return f"{states} Check that the machines can pull the image, and reach each other.".strip()

    def _cluster_class(self) -> Any:
        module, name = _CLASSES[self._cloud.provider]
        more = f" 'dask-cloudprovider[{self._cloud.provider}]'" * (not self._network)
        return getattr(base.library(module, "cloud", more), name)

    def _bounded_class(self) -> Any:
        """The library's cluster, with a scheduler that is not waited for without end."""
        backend, network = self, self._network

        class Scheduler:
            address: str
            external_address: str | None
            instance: dict[str, Any]

            async def create_vm(self) -> Any:
                addresses = await super().create_vm()  # type: ignore[misc]
                return network.addresses(self.instance) if network else addresses

            async def wait_for_scheduler(self) -> None:
                await backend._reach(self.external_address or self.address)

        class Bounded(self._cluster_class()):  # type: ignore[misc]
            def __setattr__(self, name: str, value: Any) -> None:
                if name == "scheduler_class":
                    value = type(value.__name__, (Scheduler, value), {})
                super().__setattr__(name, value)

        return Bounded

    async def _reach(self, address: str) -> None:
        host, _, port = address.partition("://")[2].rpartition(":")
        deadline = time.monotonic() + self.wait
        while time.monotonic() < deadline:
            with suppress(OSError, TimeoutError):
                opening = asyncio.open_connection(host, int(port))
                (await asyncio.wait_for(opening, _KNOCK_SECONDS))[1].close()
                return
            await asyncio.sleep(_KNOCK_SECONDS)
        outside = "" if self._cloud.allow else " (from outside its network, set cloud.allow)"
        raise self.gave_up(f"answer from the scheduler at {host}:{port}{outside}")
