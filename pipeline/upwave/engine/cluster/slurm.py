"""Workers as SLURM jobs, which are replaced as they reach their wall time.

dask-jobqueue writes the job script and starts the scheduler. Upwave submits and watches the jobs,
since that library neither replaces a job that has ended nor reports one that was refused.
"""

import contextlib
import math
import os
import re
import shlex
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack
from typing import Any

import dask

from upwave.engine.cluster import base
from upwave.errors import InputError, UpwaveError
from upwave.files import storage
from upwave.workflow.cluster import Adaptive, Cluster

_QUEUE_SECONDS = 10.0  # between looks at the queue, which all of a site's users share
_IDLE_SECONDS = 60.0  # after which an adaptive run gives back a job that has no task
_COMMAND_SECONDS = 45.0  # for sbatch, squeue or scancel to answer
_MOST_FAILURES = 3  # jobs in a row that end without a worker, or submissions that are refused
_LOG_LINES = 8  # of a failed job's log, to quote
# squeue's reasons for a job that will not start however long it waits.
_NEVER = re.compile(r"Partition(Config|\w+Limit)|Invalid\w+|BadConstraints|\w+PerJob\w*")


class Slurm(base.Backend):
    default_wait = 24 * 3600.0  # A busy queue is no fault.

    def __init__(self, settings: Cluster, directory: str) -> None:
        super().__init__(settings, directory)
        assert settings.slurm
        self._slurm = settings.slurm
        self._logs = storage.join(
            os.getcwd() if storage.is_remote(directory) else directory, "slurm"
        )
        self._script = ""
        # By job number: its state and reason in the queue, and when it last had a task.
        self._jobs: dict[str, tuple[str, str]] = {}
        self._busy: dict[str, float] = {}
        self._looked, self._failures = 0.0, 0

    def check(self) -> None:
        base.library("dask_jobqueue", "slurm")
        if not self._logs.isprintable() or set(self._logs) & set("\"'\\%"):
            raise InputError(
                f"{self._logs!r}: a SLURM job script cannot name this folder.\n"
                "Choose an output.directory without quotes, backslashes or percent signs."
            )

    def job_script(self, scheduler: str) -> str:
        """Each worker's name starts with its job's number."""
        slurm, settings = self._slurm, self.settings
        exports = [f"export {k}={v}" for k, v in base.remote_environment(settings).items()]
        job = base.library("dask_jobqueue.slurm", "slurm").SLURMJob(
            scheduler,
            name="job-$SLURM_JOB_ID",
            job_name="upwave",
            queue=slurm.queue,
            account=slurm.account,
            walltime=slurm.walltime,
            processes=slurm.workers_per_job,
            cores=slurm.workers_per_job * settings.threads,
            memory=f"{slurm.workers_per_job * base.worker_memory(settings)}B",
            interface=slurm.interface,
            python=shlex.quote(sys.executable),
            job_extra_directives=[f'--output="{self._logs}/%j.log"', *slurm.directives],
            job_script_prologue=[*exports, *slurm.prologue],
            worker_extra_args=["--no-dashboard"],
        )
        return str(job.job_script())

    def start(self, stack: ExitStack) -> Any:
        from distributed import Client

        if not shutil.which("sbatch"):
            raise InputError("cluster.slurm needs sbatch.\nRun on the cluster's login node.")
        os.makedirs(self._logs, exist_ok=True)
        options = base.dashboard_options(self.settings)
        options |= {"host": self._slurm.host} if self._slurm.host else {}
        stack.enter_context(dask.config.set(base.DASK_SETTINGS))
        # Its own jobs are never asked for, so their size is of no account.
        cluster = base.library("dask_jobqueue", "slurm").SLURMCluster(
            cores=1, memory="1GB", interface=self._slurm.interface, scheduler_options=options
        )
        stack.enter_context(cluster)
        self._script = self.job_script(cluster.scheduler_address)
        stack.callback(lambda: self._cancel(list(self._jobs)))
        # A job that SLURM refuses at the start will always be refused.
        for _ in range(max(1, self._jobs_for(self.least_workers))):
            if (refusal := self._submit()) and not self._jobs:
                raise InputError(f"SLURM refused the job: {refusal}\nCorrect cluster.slurm.")
        return Client(cluster, set_as_default=False)

    def tend(self, client: Any) -> None:
        now = time.monotonic()
        for worker in client.scheduler_info(n_workers=-1)["workers"].values():
            job = str(worker["name"]).split("-")[1]
            if job not in self._busy or any(worker["metrics"]["task_counts"].values()):
                self._busy[job], self._failures = now, 0
        if now < self._looked + _QUEUE_SECONDS or not self._look():
            return
        self._looked, wanted = now, self.least_workers
        if isinstance(self.settings.workers, Adaptive):
            target = client.run_on_scheduler(
                lambda dask_scheduler: dask_scheduler.adaptive_target()
            )
            wanted = min(max(target, wanted, 1), self.settings.workers.maximum)
        missing = self._jobs_for(wanted) - len(self._jobs)
        for _ in range(missing):
            # While some jobs stand, a refusal is most likely a limit on their number.
            if refusal := self._submit():
                if not self._jobs:
                    self._fail(f"SLURM refused the job: {refusal}")
                break
        waiting = [job for job, (state, _) in self._jobs.items() if state == "PENDING"]
        idle = [job for job in self._jobs if now > self._busy.get(job, now) + _IDLE_SECONDS]
        self._cancel([*reversed(waiting), *idle][: max(0, -missing)])

    def reason(self) -> str:
        states = {f"{state} ({why})" for state, why in self._jobs.values()}
        return f"SLURM has the jobs as {', '.join(sorted(states)) or 'gone'}."

    def _jobs_for(self, workers: int) -> int:
        return math.ceil(workers / self._slurm.workers_per_job)

    def _submit(self) -> str | None:
        """Submit one job. Returns sbatch's words if it is refused."""
        done = _run(["sbatch", "--parsable"], self._script)
        if done.returncode or not (number := re.search(r"^\d+", done.stdout, re.M)):
            return " ".join(done.stderr.split()) or "it gave no reason."
        self._jobs[number[0]] = ("PENDING", "None")
        return None

    def _look(self) -> bool:
        """Bring the jobs up to date. False if the queue did not answer."""
        done = _run(["squeue", "--me", "--name=upwave", "--noheader", "--format=%i %T %r"])
        if done.returncode:
            return False
        rows = (line.split(maxsplit=2) for line in done.stdout.splitlines())
        queue = {row[0]: (row[1], row[-1]) for row in rows if row[1:] and row[1] != "COMPLETING"}
        ended = [job for job in self._jobs if job not in queue and job not in self._busy]
        self._jobs = {job: queue[job] for job in self._jobs if job in queue}
        if self._jobs and all(_NEVER.fullmatch(why) for _, why in self._jobs.values()):
            raise InputError(f"{self.reason()} They will never start.\nCorrect cluster.slurm.")
        if ended:
            self._fail(f"SLURM job {ended[-1]} ended with no worker. {self._log_of(ended[-1])}")
        return True

    def _fail(self, cause: str) -> None:
        self._failures += 1
        if self._failures >= _MOST_FAILURES:
            raise UpwaveError(f"{cause}\nMend that, and run again to resume.")

    def _log_of(self, job: str) -> str:
        path = storage.join(self._logs, f"{job}.log")
        with contextlib.suppress(OSError):
            lines = storage.read_bytes(path).decode(errors="replace").splitlines()
            return "\n  ".join([f"{path} ends:", *lines[-_LOG_LINES:]])
        return f"It left no {path}: can the nodes see that folder?"

    def _cancel(self, jobs: list[str]) -> None:
        if jobs:
            _run(["scancel", *jobs])
        self._jobs = {job: state for job, state in self._jobs.items() if job not in jobs}


def _run(command: list[str], text: str = "") -> "subprocess.CompletedProcess[str]":
    try:
        return subprocess.run(
            command, input=text, capture_output=True, text=True, timeout=_COMMAND_SECONDS
        )
    except subprocess.TimeoutExpired:
        return subprocess.CompletedProcess(command, 1, "", f"{command[0]} did not answer.")
