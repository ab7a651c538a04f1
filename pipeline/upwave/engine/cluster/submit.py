"""Hands a graph of tasks to the cluster, a window of them at a time."""

import itertools
import math
import os
import pickle
import queue
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, cast

import cloudpickle
from dask import task_spec

from upwave.engine.cluster.backends import backend_of
from upwave.engine.cluster.base import worker_memory
from upwave.engine.cluster.local import Running
from upwave.engine.cluster.versions import Versions
from upwave.engine.cluster.worker import perform
from upwave.engine.run_folder.status import Journal
from upwave.errors import InputError, UpwaveError
from upwave.files import storage
from upwave.workflow.cluster import Cluster

WINDOW = 2048  # the most tasks that are submitted and not finished
_WINDOW_THREADS = 64  # that one window keeps busy; a larger cluster gets several
_REFILL = 8  # the window is topped up once one in so many of its tasks has finished
_POLL_SECONDS = 0.5  # between fetches of results: one for each task would slow the workers
_TEND_SECONDS = 2.0  # between looks at the workers
_PATIENT_SECONDS = 60.0  # without a worker, before the user hears of it

Key = tuple[str, int]


@dataclass(frozen=True, eq=False)
class Function:
    """A function for the workers, pickled once. The dashboard shows its tasks as `name`."""

    name: str
    prefix: str
    call: Callable[..., Any]

    def key(self, index: int) -> Key:
        return self.prefix, index


@dataclass(frozen=True, eq=False)
class Task:
    """A call of `function` on `item`, once the tasks `after` are done.

    One that `gathers` is called on their results in place of an item, so they must be `held`. The
    result of a held task stays on the cluster until `Pool.release`.
    """

    function: Function
    index: int
    item: Any
    after: Sequence[Key] = ()
    gathers: bool = False
    held: bool = False


class Pool:
    """The workers of one run. Unless a client is given, they start when first needed."""

    def __init__(
        self,
        settings: Cluster,
        journal: Journal,
        stack: ExitStack,
        client: Any,
        versions: Versions | None = None,
    ) -> None:
        self.settings, self.journal, self._stack, self._given = settings, journal, stack, client
        self.versions = versions or Versions.of(())
        self.foreign = client is not None or settings.scheduler is not None
        self.held: dict[Key, Any] = {}
        self.threads = 0  # of all the workers, at the last look
        stack.callback(self.release)
        self._backend = (backend_of if client is None else Running)(settings, journal.directory)
        self._tended = self._staffed = self._told = time.monotonic()

    @cached_property
    def client(self) -> Any:
        client = self._given or self._stack.enter_context(self._backend.connected())
        self._tended = self._staffed = self._told = time.monotonic()
        if self.foreign:
            self._check_workers(client)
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
        return worker_memory(settings) / settings.threads, settings.threads

    def function(self, name: str, function: Callable[[Any], Any]) -> Function:
        # The token makes the bytes new, so that no worker reuses cubes it opened for another run.
        token = uuid.uuid4().hex
        payload = cloudpickle.dumps(function, pickle.HIGHEST_PROTOCOL) + token.encode()
        call = partial(perform, versions=self.versions, payload=payload)
        return Function(name, f"{name}-{token}", call)

    def map(self, name: str, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        pickled = self.function(name, function)
        tasks = (Task(pickled, index, item) for index, item in enumerate(items))
        results = {task.index: result for task, _, result in self.completed(tasks)}
        return [results[index] for index in range(len(results))]

    def completed(self, tasks: Iterable[Task]) -> Iterator[tuple[Task, float, Any]]:
        """Each task with its seconds and its result, as they come.

        A task must come after those that it waits for. They are drawn as the window has room.
        """
        return iter(_Window(self, tasks))

    def tend(self) -> None:
        """Keep the cluster up while tasks wait. Raises if it has had no worker for too long."""
        self.journal.check()
        if (
            now := time.monotonic()
        ) < self._tended + _TEND_SECONDS or self.client.status != "running":
            return
        # Time in which no task was waiting does not count.
        self._staffed += max(0, now - self._tended - _PATIENT_SECONDS)
        self._tended = now
        self._backend.tend(self.client)
        self.threads = sum(self.client.nthreads().values())
        if self.threads:
            self._staffed = self._told = now
        elif now > self._staffed + self._backend.wait:
            raise self._backend.gave_up()
        elif now > self._told + _PATIENT_SECONDS:
            self._told = now
            self.journal.listener.said(f"Waiting for workers. {self._backend.reason()}", False)

    def release(self, keep: Sequence[Key] = ()) -> None:
        self.held = {key: self.held[key] for key in keep}

    def _check_workers(self, client: Any) -> None:
        """Workers that join later have their versions checked by each task."""
        for address, fault in client.run(self.versions.fault, on_error="return").items():
            if isinstance(fault, Exception):
                raise InputError(
                    f"The worker {address} cannot import this Upwave ({fault}).\n"
                    f"Install Upwave {self.versions.upwave} on every worker."
                )
            if fault:
                raise InputError(f"The worker {address} {fault}")
        directory = self.journal.directory
        if not storage.is_remote(directory):
            for address, seen in client.run(os.path.isdir, directory).items():
                if not seen:
                    raise InputError(
                        f"{directory}: the worker {address} cannot see this folder.\n"
                        "Use a disk that all workers mount at one path, or object storage."
                    )


class _Window:
    def __init__(self, pool: Pool, tasks: Iterable[Task]) -> None:
        self._pool, self._waiting = pool, iter(tasks)
        self._running: dict[Key, tuple[Task, Any]] = {}
        self._finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._submit()

    def __iter__(self) -> Iterator[tuple[Task, float, Any]]:
        from distributed import KilledWorker

        try:
            while self._running:
                done = [self._running.pop(key) for key in self._some_finished()]
                results = self._pool.client.gather([future for _, future in done])
                for (task, _), (seconds, result) in zip(done, results, strict=True):
                    yield task, seconds, result
                self._submit()
        except KilledWorker as error:
            prefix, _ = cast(Key, error.task)
            raise UpwaveError(
                f"{prefix.rpartition('-')[0]}: every worker that took one of its tasks "
                "died, most likely for want of memory.\nRaise cluster.memory or use fewer workers, "
                "and run again to resume."
            ) from None
        finally:
            if self._running and self._pool.client.status == "running":
                self._pool.client.cancel([future for _, future in self._running.values()])

    def _submit(self) -> None:
        window = WINDOW * max(1, math.ceil(self._pool.threads / _WINDOW_THREADS))
        if (room := window - len(self._running)) < max(1, window // _REFILL):
            return
        drawn = itertools.islice(self._waiting, room)
        if not (batch := {task.function.key(task.index): task for task in drawn}):
            return
        known = {key: future for key, (_, future) in self._running.items()} | self._pool.held
        known |= {key: task_spec.TaskRef(key) for key in batch}
        graph = {}
        for key, task in batch.items():
            # A task that is neither running nor held has finished, and needs no edge.
            before = [known[other] for other in task.after if other in known]
            item = task_spec.DataNode(None, task.item)
            graph[key] = task_spec.Task(key, task.function.call, item, task.gathers, *before)
        futures = self._pool.client.get(graph, list(graph), sync=False)
        for (key, task), future in zip(batch.items(), futures, strict=True):
            self._running[key] = task, future
            future.add_done_callback(self._finished.put)
            if task.held:
                self._pool.held[key] = future

    def _some_finished(self) -> list[Key]:
        """The keys of those that finish within a poll."""
        client, futures = self._pool.client, list[Any]()
        while not futures:
            self._pool.tend()
            deadline = time.monotonic() + _POLL_SECONDS
            with suppress(queue.Empty):
                while len(futures) < len(self._running):
                    futures.append(self._finished.get(timeout=max(0, deadline - time.monotonic())))
            if client.status == "closed" or any(future.cancelled() for future in futures):
                raise UpwaveError("The scheduler went away.\nRun again to resume.")
        return [future.key for future in futures]
