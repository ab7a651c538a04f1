"""The real SLURM of cluster/one-node-slurm."""

import subprocess
import time

import numpy as np
import pytest

import upwave
from running import wait_for, write_line, write_workflow


def cluster(workers=2, **slurm):
    slurm = {"queue": "compute", "host": "127.0.0.1", **slurm}
    return {"workers": workers, "memory": "2GB", "dashboard": False, "slurm": slurm}


@pytest.fixture(autouse=True)
def an_empty_queue_afterwards():
    yield
    assert wait_for(lambda: not subprocess.check_output(["squeue", "--noheader"]), 60)


@pytest.mark.parametrize("workers", [2, {"minimum": 0, "maximum": 2}], ids=["fixed", "adaptive"])
def test_a_run_outlasts_its_jobs(tmp_path, workers):
    class Slow(upwave.Step):
        name = "slow"

        def plan(self, survey):
            return [upwave.ShotPass(name="slow", apply=lambda batch: time.sleep(10) or batch)]

    # 20 tasks of 10 s on two workers. SLURM ends a job of one minute after 60 to 90 s.
    settings = cluster(workers, walltime="00:01:00", workers_per_job=2)
    workflow = write_workflow(tmp_path, write_line(tmp_path, shots=320), cluster=settings)
    run = upwave.run(workflow, overrides={"steps": [Slow]})
    np.testing.assert_array_equal(run.result.pressure, run["screening"].pressure)
    logs = [log.read_text() for log in (tmp_path / "run" / "slurm").iterdir()]
    assert len(logs) > 1
    assert any("DUE TO TIME LIMIT" in log for log in logs)


@pytest.mark.parametrize(
    ("slurm", "message"),
    [
        ({"queue": "absent"}, "refused the job: .*invalid partition specified: absent"),
        ({"prologue": ["module load absent || exit"]}, "ended with no worker.*module: command not"),
        ({"directives": ["--begin=now+1day"]}, r"no worker for 35.0 s.*PENDING \(BeginTime\)"),
    ],
)
def test_jobs_that_cannot_work_end_the_run_within_a_minute(tmp_path, slurm, message):
    settings = cluster(**slurm) | {"wait": 35}
    workflow, begun = (
        write_workflow(tmp_path, write_line(tmp_path, 4), cluster=settings),
        time.time(),
    )
    with pytest.raises(upwave.UpwaveError, match=f"(?s){message}"):
        upwave.run(workflow)
    assert time.time() - begun < 60
