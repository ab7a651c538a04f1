"""Hands tasks to the cluster, a window of them at a time."""

import itertools
import os
import pickle
import queue
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from functools import cached_property, partial
from typing import Any

import cloudpickle

from upwave.engine import clusters
from upwave.engine.journal import Journal
from upwave.engine.keys import code_version
from upwave.engine.worker import check_version, perform
from upwave.errors import InputError, UpwaveError
from upwave.files import storage
from upwave.workflow.cluster import Cluster

WINDOW = 2048
_POLL_SECONDS = 0.25
_PATIENT_POLLS = 240


class Pool:
    """The workers of one run. Unless a client is given, they start when first needed."""

    def __init__(self, settings: Cluster, journal: Journal, stack: ExitStack, client: Any) -> None:
        self.settings, self.journal, self._stack, self._given = settings, journal, stack, client
        self.foreign = client is not None or settings.scheduler is not None
        if client is None:
            clusters.cluster_class(settings)

    @cached_property
    def client(self) -> Any:
        client = self._given or self._stack.enter_context(
            clusters.connect(self.settings, self.journal.directory)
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
        return clusters.worker_memory(settings) / settings.threads, settings.threads

    def threads(self) -> int:
        """How many tasks can run at once. It is 0 until the workers have been started."""
        return sum(self.client.nthreads().values()) if "client" in vars(self) else 0

    def attempt(self, name: str, action: Callable[[], Any]) -> Callable[[], Any]:
        """Start one task beside the others. Returns what waits for its result, None if it fails."""
        task, token = _task(lambda _: action())
        future = self.client.submit(task, None, key=f"{name}-{token}")
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        future.add_done_callback(finished.put)
        return lambda: None if self._next(finished).exception() else future.result()

    def map(self, name: str, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        results = dict(self.completed(name, function, enumerate(items)))
        return [results[index] for index in range(len(results))]

    def completed(
        self, name: str, function: Callable[[Any], Any], items: Iterable[tuple[int, Any]]
    ) -> Iterator[tuple[int, Any]]:
        """Each numbered item's result, as it comes. The dashboard shows the tasks as `name`."""
        from distributed import KilledWorker

        task, token = _task(function)
        waiting, running = iter(items), dict[Any, Any]()
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        try:
            while True:
                if len(running) <= WINDOW // 2:
                    batch = dict(itertools.islice(waiting, WINDOW - len(running)))
                    keys = [(f"{name}-{token}", index) for index in batch]
                    for future in (
                        self.client.map(task, list(batch.values()), key=keys) if batch else ()
                    ):
                        running[future.key] = future
                        future.add_done_callback(finished.put)
                if not running:
                    return
                future = running.pop(self._next(finished).key)
                yield future.key[1], future.result()
        except KilledWorker:
            raise UpwaveError(
                f"{name}: every worker that took one of its tasks died, most likely for want of "
                "memory.\nRaise cluster.memory or use fewer workers, and run again to resume."
            ) from None
        finally:
            if running and self.client.status == "running":
                self.client.cancel(list(running.values()))

    def _next(self, finished: "queue.SimpleQueue[Any]") -> Any:
        for poll in itertools.count(1):
            self.journal.check()
            if poll % _PATIENT_POLLS == 0 and not self.client.nthreads():
                self.journal.listener.said("Waiting for workers.", False)
            try:
                future = finished.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                future = None
            if self.client.status == "closed" or (future is not None and future.cancelled()):
                raise UpwaveError("The scheduler went away.\nRun again to resume.")
            if future is not None:
                break
        return future


def _task(function: Callable[[Any], Any]) -> tuple[Callable[[Any], Any], str]:
    """What dask calls, and a token for its keys."""
    # The token makes the bytes new, so that no worker reuses cubes it opened for another run.
    token = uuid.uuid4().hex
    payload = cloudpickle.dumps(function, pickle.HIGHEST_PROTOCOL) + token.encode()
    return partial(perform, version=code_version(), payload=payload), token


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
