"""The graph of 100,000 shots on 64 workers, with kernels that only sleep.

The stages have the default chain's regions, and tasks as short as the shortest of full-size shots.
The scheduler has a process to itself, so that its share of a core can be read, and the workers
share another. The first two minutes are measured.
"""

import asyncio
import logging
import multiprocessing
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import dask
import psutil
from distributed import Client, Scheduler, Worker

from upwave.engine.cluster.base import DASK_SETTINGS, LOOPBACK
from upwave.engine.cluster.submit import Pool
from upwave.engine.graph import Graph, Work
from upwave.engine.planning.regions import Region
from upwave.engine.run_folder.status import CancelledError, Journal, LogListener, Progress
from upwave.workflow.cluster import Cluster

SHOTS, WORKERS, TASK_SECONDS, SECONDS = 100_000, 64, 2.0, 120.0
# Each stage's shots in a task, its halo, and its slices of frequency.
STAGES = {
    "ingest": (12, 0, 1),
    "deghost_receiver": (7, 1, 1),
    "deghost_source": (48, 24, 1),
    "fill_offsets": (24, 17, 1),
    "predict_multiples": (256, 340, 68),
    "subtract_multiples": (7, 0, 1),
    "export": (12, 0, 1),
}


def serve(file: str, workers: int) -> None:
    """A scheduler, or else so many workers."""

    async def nodes() -> None:
        common = {"scheduler_file": file, "host": LOOPBACK, "dashboard_address": f"{LOOPBACK}:0"}
        made = [Worker(nthreads=1, memory_limit=0, **common) for _ in range(workers)]
        started = [await node for node in made or [Scheduler(port=0, **common)]]
        await started[0].finished()

    logging.disable(logging.INFO)
    with dask.config.set(DASK_SETTINGS):
        asyncio.run(nodes())


class Watch(LogListener):
    """Ends the run after a while."""

    deadline = float("inf")

    def progressed(self, stage: Progress) -> None:
        if time.perf_counter() > self.deadline:
            raise CancelledError


def stage_work(pool: Pool, name: str, upstream: list[Work]) -> Work:
    rows, halo, slices = STAGES[name]
    writes = [Region(first, first + rows) for first in range(0, SHOTS, rows) for _ in range(slices)]

    def reads(index: int) -> list[Region]:
        return [Region(max(writes[index].first - halo, 0), writes[index].stop + halo)]

    def kernel(region: Any) -> None:
        time.sleep(TASK_SECONDS)

    progress, function = [Progress(name, len(writes))], pool.function(name, kernel)
    return Work(
        progress, function, len(writes), writes.__getitem__, reads, list, writes, upstream=upstream
    )


def measure(folder: Path) -> dict[str, float]:
    file, watch = str(folder / "scheduler.json"), Watch()
    with ExitStack() as stack:
        spawn = multiprocessing.get_context("spawn").Process
        processes = [spawn(target=serve, args=(file, count)) for count in (0, WORKERS)]
        for process in processes:
            process.start()
            stack.callback(process.kill)
        client = stack.enter_context(Client(scheduler_file=file, timeout=120))
        client.wait_for_workers(WORKERS)
        pool = Pool(Cluster(dashboard=False), Journal(str(folder), watch), stack, client)
        works: list[Work] = []
        for name in STAGES:
            works.append(stage_work(pool, name, works[-1:]))
        pool.map("warm", lambda index: time.sleep(0.2), range(WORKERS))
        watched = dict(
            zip(
                ("scheduler", "workers", "client"), (*(p.pid for p in processes), None), strict=True
            )
        )
        before = {name: sum(psutil.Process(pid).cpu_times()[:2]) for name, pid in watched.items()}
        watch.deadline = time.perf_counter() + SECONDS
        with suppress(CancelledError):
            Graph(pool).run(works)
        done = sum(len(work.results) for work in works)
        return {
            "tasks in the graph": sum(work.count for work in works),
            "share of the time that workers are busy": done * TASK_SECONDS / WORKERS / SECONDS,
            **{
                f"share of a core, {name}": (
                    sum(psutil.Process(pid).cpu_times()[:2]) - before[name]
                )
                / SECONDS
                for name, pid in watched.items()
            },
        }
