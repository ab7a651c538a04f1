"""Hands tasks to the cluster, a window of them at a time."""

import itertools
import os
import pickle
import queue
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from functools import cached_property, partial
from typing import Any

import cloudpickle

from upwave.engine.cluster import backends
from upwave.engine.cluster.worker import check_version, perform
from upwave.engine.planning.cache_keys import code_version
from upwave.engine.run_folder.status import Journal
from upwave.errors import InputError, UpwaveError
from upwave.files import storage
from upwave.workflow.cluster import Cluster

WINDOW = 2048
_POLL_SECONDS = 0.5
_PATIENT_POLLS = 120


class WorkersDiedError(UpwaveError):
    """One task ended every worker that took it."""


class Pool:
    """The workers of one run. Unless a client is given, they start when first needed."""

    def __init__(self, settings: Cluster, journal: Journal, stack: ExitStack, client: Any) -> None:
        self.settings, self.journal, self._stack, self._given = settings, journal, stack, client
        self.foreign = client is not None or settings.scheduler is not None
        if client is None:
            backends.cluster_class(settings)

    @cached_property
    def client(self) -> Any:
        client = self._given or self._stack.enter_context(
            backends.connect(self.settings, self.journal.directory)
        )
        if self.foreign:
            _check_workers(client, self.journal.directory)
        if self.settings.dashboard is not False and client.dashboard_link:
            self.journal.show_dashboard(client.dashboard_link)
        return client

    def capacity(self) -> tuple[float, int]:
        """The memory for each thread of the tightest worker, and its threads."""
        settings = self.settings
        if self.foreign and not settings.memory:
            workers = self.client.scheduler_info(n_workers=-1)["workers"].values()
            shares = [
                ((worker["memory_limit"] or float("inf")) / worker["nthreads"], worker["nthreads"])
                for worker in workers
            ]
            if shares:
                return min(shares)
        return backends.worker_memory(settings) / settings.threads, settings.threads

    def threads(self) -> int:
        """How many tasks can run at once. It is 0 until the workers have been started."""
        return sum(self.client.nthreads().values()) if "client" in vars(self) else 0

    def map(self, name: str, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        results = dict(self.completed(name, function, enumerate(items)))
        return [results[index] for index in range(len(results))]

    def completed(
        self, name: str, function: Callable[[Any], Any], items: Iterable[tuple[int, Any]]
    ) -> Iterator[tuple[int, Any]]:
        """Start on the numbered items, and give each one's result as it comes.

        The dashboard shows the tasks as `name`.
        """
        return iter(_Tasks(self, name, function, items))


class _Tasks:
    def __init__(
        self,
        pool: Pool,
        name: str,
        function: Callable[[Any], Any],
        items: Iterable[tuple[int, Any]],
    ) -> None:
        self._pool, self._name, self._waiting = pool, name, iter(items)
        # The token makes the bytes new, so that no worker reuses cubes it opened for another run.
        self._token = uuid.uuid4().hex
        payload = cloudpickle.dumps(function, pickle.HIGHEST_PROTOCOL) + self._token.encode()
        self._task = partial(perform, version=code_version(), payload=payload)
        self._running: dict[Any, Any] = {}
        self._finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._submit()

    def __iter__(self) -> Iterator[tuple[int, Any]]:
        from distributed import KilledWorker

        try:
            while self._running:
                futures = [self._running.pop(key) for key in self._some_finished()]
                results = self._pool.client.gather(futures)
                yield from zip((future.key[1] for future in futures), results, strict=True)
                self._submit()
        except KilledWorker:
            raise WorkersDiedError(
                f"{self._name}: every worker that took one of its tasks died, most likely for want "
                "of memory.\nRaise cluster.memory or use fewer workers, and run again to resume."
            ) from None
        finally:
            if self._running and self._pool.client.status == "running":
                self._pool.client.cancel(list(self._running.values()))

    def _submit(self) -> None:
        if len(self._running) > WINDOW // 2:
            return
        if batch := dict(itertools.islice(self._waiting, WINDOW - len(self._running))):
            keys = [(f"{self._name}-{self._token}", index) for index in batch]
            for future in self._pool.client.map(self._task, list(batch.values()), key=keys):
                self._running[future.key] = future
                future.add_done_callback(self._finished.put)

    def _some_finished(self) -> list[Any]:
        """The keys of those that finish within a poll: a fetch for each would slow the workers."""
        client, futures = self._pool.client, list[Any]()
        for poll in itertools.count(1):
            self._pool.journal.check()
            if poll % _PATIENT_POLLS == 0 and not client.nthreads():
                self._pool.journal.listener.said("Waiting for workers.", False)
            deadline = time.monotonic() + _POLL_SECONDS
            with suppress(queue.Empty):
                while len(futures) < len(self._running):
                    futures.append(self._finished.get(timeout=max(0, deadline - time.monotonic())))
            if client.status == "closed" or any(future.cancelled() for future in futures):
                raise UpwaveError("The scheduler went away.\nRun again to resume.")
            if futures:
                break
        return [future.key for future in futures]


def _check_workers(client: Any, directory: str) -> None:
    """Workers that join later have their version checked by each task."""
    for address, version in client.run(code_version, on_error="return").items():
        if not isinstance(version, str):
            raise InputError(
                f"The worker {address} cannot import this Upwave ({version}).\n"
                f"Install Upwave {code_version()} on every worker."
            )
        check_version(code_version(), version, f"The worker {address}")
    if not storage.is_remote(directory):
        for address, seen in client.run(os.path.isdir, directory).items():
            if not seen:
                raise InputError(
                    f"{directory}: the worker {address} cannot see this folder.\n"
                    "Use a disk that all workers mount at one path, or object storage."
                )
