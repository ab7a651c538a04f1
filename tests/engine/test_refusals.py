"""Faults in the input get one clear message, before any long work."""

import errno
import os
import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import upwave
from running import CHAIN, command, write_line, write_workflow
from upwave.engine import run as execution
from upwave.engine.cluster import worker
from upwave.engine.tasks.failed_shot import ShotError
from upwave.engine.tasks.kinds import _finite
from upwave.steps.contract.passes import ShotPass
from upwave.steps.contract.step import Step


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    held = {
        "line.sgy": {},
        "no-depth.sgy": {"receiver_depth_error": -9},
        "few.sgy": {"sensor": "vz", "channels": list(range(1, 31))},
    }
    content = write_line(folder, shots=20, files=held).read_bytes()
    (folder / "cut.sgy").write_bytes(content[:-777])
    (folder / "text.sgy").write_text("This is a letter, not a survey.\n" * 400)
    os.link(folder / "line.sgy", folder / "twin.sgy")
    return folder


def check(files, tmp_path, pressure="line.sgy", overrides=None):
    workflow = write_workflow(tmp_path, files / pressure)
    return execution.check(upwave.load_workflow(workflow, overrides))


@pytest.mark.parametrize(
    ("pressure", "message"),
    [
        ("absent.sgy", "no such file"),
        ("text.sgy", "SEG-Y"),
        ("cut.sgy", "cut"),
        ("no-depth.sgy", "cable depth is 0 in every trace header.*survey.receiver_depth"),
    ],
)
def test_a_bad_file_ends_the_command_with_status_2(files, tmp_path, pressure, message):
    done = command("run", write_workflow(tmp_path, files / pressure, cluster={}))
    assert done.returncode == 2
    assert re.search(f"(?s){pressure}.*{message}", done.stderr)
    assert len(done.stderr.splitlines()) <= 3
    assert "Dashboard" not in done.stdout


@pytest.mark.parametrize(
    ("key", "name", "message"),
    [
        ("output.segy", "line.sgy", "also the input"),
        ("output.segy", "twin.sgy", "also the input"),
        ("output.segy", "line.sgy/result.sgy", "also an input"),
        ("output.segy", "cut.sgy/result.sgy", "is a file, not a folder"),
        ("output.directory", "cut.sgy", "is a file, not a folder"),
        ("input.vz", "few.sgy", "do not pair up.*30 channels"),
        ("survey.wavelet", "absent.txt", "no such file"),
    ],
)
def test_paths_that_cannot_work_are_refused(files, tmp_path, key, name, message):
    with pytest.raises(upwave.InputError, match=message):
        check(files, tmp_path, overrides={key: files / name})


def test_the_workflow_file_is_no_place_for_the_output(files, tmp_path):
    with pytest.raises(upwave.InputError, match="also an input"):
        check(files, tmp_path, overrides={"output.segy": "workflow.yaml"})


def test_a_depth_from_the_workflow_overrules_the_headers_and_says_so(files, tmp_path):
    assert check(files, tmp_path, "no-depth.sgy", {"survey.receiver_depth": 9}).plan.stages
    notes = check(files, tmp_path, overrides={"survey.source_depth": 7}).plan.notes
    assert "survey.source_depth, 7 m, overrules the headers' 6 m." in notes


def test_check_shows_stages_memory_and_disk_and_writes_nothing(files, tmp_path):
    done = command("check", write_workflow(tmp_path, files / "line.sgy"))
    assert done.returncode == 0, done.stderr
    for word in (*CHAIN, "receiver gathers", "frequency slices", "Memory:", "Disk:"):
        assert word in done.stdout
    assert [path.name for path in tmp_path.iterdir()] == ["workflow.yaml"]


def test_a_run_that_cannot_fit_in_memory_is_refused(files, tmp_path):
    with pytest.raises(upwave.InputError, match=r"(?s)in each worker.*cluster\.memory"):
        check(files, tmp_path, overrides={"cluster.memory": "200MB"})


def test_a_run_says_when_little_memory_may_change_its_result(tmp_path):
    write_line(tmp_path, shots=320)
    steps = {"steps": ["deghost_receiver", {"deghost_source": {"solver": "sparse"}}]}
    one, two = (
        check(tmp_path, tmp_path, overrides={"cluster.workers": n, **steps}) for n in (1, 2)
    )
    stage = next(stage for stage in one.plan.stages if stage.step == "deghost_source")
    assert one.rows([stage]) == two.rows([stage])
    tight = replace(one, memory=one.least_need(stage))
    assert tight.rows([stage]) < one.rows([stage])
    assert not one.doubts()
    assert "deghost_source" in tight.doubts()[0]


def test_more_memory_than_the_usual_never_makes_a_task_larger(files, tmp_path):
    sizer = check(files, tmp_path)
    for stage in sizer.plan.stages:
        for memory in (1e2, 1e3, 1e4):
            greedy = [replace(stage, work=replace(stage.work, memory=memory))]
            assert len({replace(sizer, memory=n).rows(greedy) for n in (3.5e9, 1e10, 1e12)}) == 1


@pytest.mark.parametrize("fault", ["raises", "returns NaN"])
def test_a_shot_that_fails_is_named_by_file_and_record(files, client, tmp_path, fault):
    def apply(batch):
        if 6 in batch.rows and fault == "raises":
            raise ZeroDivisionError("no luck")
        spoilt = np.where(batch.rows[:, None, None] == 6, np.nan, batch.block.traces)
        return batch.with_block(batch.block.with_traces(spoilt))

    class Failing(Step):
        name = "failing"

        def plan(self, survey):
            return [ShotPass(name="failing", apply=apply)]

    workflow = write_workflow(tmp_path, files / "line.sgy")
    with pytest.raises(ShotError, match=r"line\.sgy, record 1007: failing failed"):
        upwave.run(workflow, client, overrides={"steps": [Failing]})
    assert "record 1007" in command("status", tmp_path / "run").stdout
    assert not (tmp_path / "result.sgy").exists()


@pytest.mark.parametrize("value", [0, 1e-42, 3e38, -3e38, np.inf, -np.inf, np.nan])
def test_samples_of_any_size_pass_as_finite_and_no_others(value):
    values = np.ones((3, 5, 7), np.float32)
    values[1, 2:4, 3] = value
    assert _finite(values) == _finite(values[:, ::-1]) == np.isfinite(value)


@pytest.mark.parametrize(
    ("error", "tries"),
    [
        (OSError(errno.EIO, "I/O error"), 4),
        (ConnectionResetError(), 4),
        (TimeoutError(), 4),
        (OSError(errno.ENOSPC, "full"), 1),
        (FileNotFoundError(), 1),
        (ValueError(), 1),
    ],
)
def test_only_passing_storage_errors_are_retried(monkeypatch, error, tries):
    monkeypatch.setattr(worker, "RETRY_SECONDS", (0, 0, 0))
    calls = []

    def action():
        calls.append(error)
        raise error

    with pytest.raises(type(error)):
        worker.retrying(action)
    assert len(calls) == tries


def test_help_imports_nothing_heavy():
    arguments = [sys.executable, "-X", "importtime", "-m", "upwave", "--help"]
    done = subprocess.run(arguments, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "numba", "dask", "zarr", "scipy", "matplotlib", "pydantic"}
