"""What a run imports, and what it does without."""

import os
import sys
from pathlib import Path

import upwave
from running import command, write_workflow

STEPS = ["deghost_receiver"]


def test_a_report_that_cannot_be_drawn_costs_only_the_report(line, client, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "upwave.qc.report", None)
    run = upwave.run(write_workflow(tmp_path, line, STEPS, qc={}), client)
    assert "The report could not be written" in (Path(run.directory) / "run.log").read_text()
    assert (tmp_path / "result.sgy").stat().st_size == line.stat().st_size


def test_no_process_of_a_run_imports_what_only_notebooks_need(line, tmp_path):
    workflow = write_workflow(tmp_path, line, STEPS, qc={})
    done = command("run", workflow, env={**os.environ, "PYTHONPROFILEIMPORTTIME": "1"})
    assert done.returncode == 0, done.stderr
    imported = {row.rpartition("|")[2].strip() for row in done.stderr.splitlines()}
    assert imported & {"numba", "xarray"} == {"numba"}
