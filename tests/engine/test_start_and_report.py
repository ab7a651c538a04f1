"""What is taken off the run's serial part changes nothing that the user gets."""

import os
import re
import subprocess
import sys

import psutil
import pytest

import upwave
from running import COMMAND, command, started, wait_for, write_workflow
from upwave.api import REPORTER
from upwave.engine.cluster.backends import connect
from upwave.engine.report_tasks import Reporter
from upwave.engine.run import execute
from upwave.engine.run_folder.status import LogListener
from upwave.workflow.cluster import Cluster

TWO = {"workers": 2, "memory": "3GB", "dashboard": False}
STEPS = ["deghost_receiver"]


@pytest.fixture(scope="module")
def two_workers():
    with connect(Cluster(**TWO), ".") as client:
        yield client


def reported(folder, line, client, reporter=REPORTER, **sections):
    path = write_workflow(folder, line, STEPS, qc={}, **sections)
    return execute(upwave.load_workflow(path), LogListener(), reporter, client)


def test_a_worker_draws_the_page_that_the_client_would(line, two_workers, tmp_path):
    run = reported(tmp_path, line, two_workers)
    page = (tmp_path / "run" / "report.html").read_text()
    assert re.search(r"<td>export</td>", page)
    assert page.count("data:image/jpeg") > 10
    upwave.write_report(run)
    assert (tmp_path / "run" / "report.html").read_text() == page


@pytest.mark.parametrize(("memory", "on_worker"), [("3GB", True), ("1GB", False)])
def test_only_a_roomy_worker_draws(line, two_workers, tmp_path, memory, on_worker):
    drawn = []
    reporter = Reporter([lambda run: os.getpid()] * 2, lambda run, *pids: drawn.extend(pids))
    reported(tmp_path, line, two_workers, reporter, cluster={"memory": memory})
    assert [pid != os.getpid() for pid in drawn] == [on_worker] * 2


@pytest.mark.parametrize("fail", [lambda: 1 / 0, lambda: sys.exit(1)], ids=["raises", "exits"])
def test_the_client_draws_what_a_worker_could_not(line, two_workers, tmp_path, fail):
    drawn, client = [], os.getpid()
    reporter = Reporter(
        [lambda run: "drawn" if os.getpid() == client else fail(), lambda run: "easy"],
        lambda run, *parts: drawn.extend(parts),
    )
    two_workers.wait_for_workers(2)
    before = set(two_workers.nthreads())
    run = reported(tmp_path, line, two_workers, reporter)
    assert before & set(two_workers.nthreads())
    assert not list((tmp_path / "run" / "progress").glob("*"))
    assert drawn == ["drawn", "easy"]
    assert not run.warnings
    assert (tmp_path / "result.sgy").stat().st_size == line.stat().st_size


def test_a_matplotlib_that_cannot_start_costs_only_the_report(line, tmp_path):
    workflow = write_workflow(tmp_path, line, STEPS, qc={}, cluster=TWO)
    done = command("run", workflow, env={**os.environ, "MPLBACKEND": "no such backend"})
    assert done.returncode == 0, done.stderr
    assert "The report could not be written" in done.stdout
    assert (tmp_path / "result.sgy").stat().st_size == line.stat().st_size


@pytest.mark.parametrize(("memory", "kept"), [("3GB", True), ("1GB", False)])
def test_the_fork_server_lives_only_if_the_workers_come_from_it(line, tmp_path, memory, kept):
    workflow = write_workflow(tmp_path, line, cluster={**TWO, "workers": 1, "memory": memory})
    with started([*COMMAND, "run", workflow], stdout=subprocess.DEVNULL) as process:
        wait_for(lambda: any((tmp_path / "run" / "cubes").glob("screening*")))
        children = [" ".join(child.cmdline()) for child in psutil.Process(process.pid).children()]
    assert any("forkserver" in child for child in children) == (kept and sys.platform == "linux")


@pytest.mark.parametrize("memory", ["3GB", "1GB"])
def test_no_process_of_a_run_imports_what_only_notebooks_need(line, tmp_path, memory):
    workflow = write_workflow(tmp_path, line, STEPS, qc={}, cluster={**TWO, "memory": memory})
    done = command("run", workflow, env={**os.environ, "PYTHONPROFILEIMPORTTIME": "1"})
    assert done.returncode == 0, done.stderr
    imported = {row.rpartition("|")[2].strip() for row in done.stderr.splitlines()}
    assert imported & {"numba", "pandas", "xarray"} == {"numba"}


def test_bokeh_is_imported_on_the_first_visit_to_the_dashboard():
    script = """
import sys, urllib.request
from upwave.engine.cluster.backends import connect
from upwave.workflow.cluster import Cluster
visit = urllib.request.build_opener(urllib.request.ProxyHandler({})).open
with connect(Cluster(workers=1, dashboard="0"), ".") as client:
    root = client.dashboard_link.removesuffix("status")
    print(visit(root + "health").status, "bokeh.models" in sys.modules)
    print(visit(root).url.endswith("/status"), "bokeh.models" in sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.split() == ["200", "False", "True", "True"], done.stderr
