"""Whatever befalls a run, it ends with the same bytes, and never with half an output."""

import os
import resource
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from functools import partial

import dask
import pytest
from distributed import WorkerPlugin

import upwave
from running import (
    COMMAND,
    command,
    computed,
    kill_tree,
    started,
    state_of,
    wait_for,
    write_workflow,
)
from upwave.engine.cluster.backends import connect
from upwave.engine.run_folder.status import Journal, LogListener
from upwave.workflow.cluster import Cluster


def reached(folder, stage):
    return lambda: any((folder / "run" / "cubes").glob(f"{stage}*"))


def resumes(folder, client, reference):
    assert not (folder / "result.sgy").exists()
    run = upwave.run(folder / "workflow.yaml", client)
    assert (folder / "result.sgy").read_bytes() == reference
    assert "ingest" not in computed(run)
    assert {path.name for path in folder.iterdir()} == {"workflow.yaml", "run", "result.sgy"}


def test_two_workers_write_the_same_bytes_as_one(line, reference, tmp_path):
    done = command("run", write_workflow(tmp_path, line, cluster={}), "--workers", 2)
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "result.sgy").read_bytes() == reference
    assert "Dashboard: http://127.0.0.1:" in done.stdout
    assert "deghost_source" in done.stdout
    assert str(tmp_path / "result.sgy") in done.stdout
    assert done.stderr == ""


def test_neither_a_users_scripts_nor_a_long_temporary_path_stop_the_workers(line, tmp_path):
    for module in ("scipy", "pandas", "numba"):
        (tmp_path / f"{module}.py").write_text("raise SystemExit('a script of my own')")
    workflow = write_workflow(tmp_path, line, steps=["deghost_receiver"])
    for temporary in (tmp_path, tmp_path / ("x" * 120)):
        temporary.mkdir(exist_ok=True)
        done = subprocess.run(
            [sys.executable, "-P", *COMMAND[1:], "run", workflow, "--restart"],
            cwd=tmp_path,
            env={**os.environ, "TMPDIR": str(temporary)},
            capture_output=True,
            text=True,
        )
        assert (done.returncode, done.stderr) == (0, "")


def test_a_worker_killed_in_every_stage_changes_nothing(line, reference, tmp_path):
    deaths = tmp_path / "deaths"
    deaths.mkdir()

    class Killer(WorkerPlugin):
        """Once for each kind of task, dies with a file half written or, in a probe, half read."""

        def setup(self, worker):
            def hook(event, arguments):
                reads = event == "open" and "/c/" in str(arguments[0])
                if not (reads or event == "os.rename"):
                    return
                for task in list(worker.state.executing):
                    name = task.key[0].rpartition("-")[0]
                    writes = any((tmp_path / "run" / "progress").glob(f"{name.split('+')[0]}-*"))
                    if reads != writes and not (deaths / name).exists():
                        (deaths / name).touch()
                        os.kill(os.getpid(), signal.SIGKILL)

            sys.addaudithook(hook)

    # However soon dask would give up on a lost worker, each must come back.
    impatient = dask.config.set({"distributed.deploy.lost-worker-timeout": "1ms"})
    with impatient, connect(Cluster(workers=2, dashboard=False), ".") as client:
        client.register_plugin(Killer())
        run = upwave.run(write_workflow(tmp_path, line), client)
    killed = {name for path in deaths.iterdir() for name in path.name.split("+")}
    assert killed == {stage.name for stage in run.timings}
    assert (tmp_path / "result.sgy").read_bytes() == reference


def test_a_killed_run_resumes(line, reference, client, tmp_path):
    with started([*COMMAND, "run", write_workflow(tmp_path, line)]) as process:
        wait_for(lambda: any((tmp_path / "run" / "progress").glob("remove_direct_wave*/0")))
        kill_tree(process.pid)
    assert state_of(tmp_path / "run") == "stopped"
    resumes(tmp_path, client, reference)
    timings = upwave.open_run(tmp_path / "run").timings
    assert next(stage for stage in timings if stage.name == "remove_direct_wave").skipped


def test_ctrl_c_stops_a_run_cleanly_and_it_resumes(line, reference, client, tmp_path):
    arguments = [*COMMAND, "run", write_workflow(tmp_path, line)]
    # Tests that were started in the background would hand on a shell's deafness to Ctrl-C.
    listen = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with started(arguments, stderr=subprocess.PIPE, text=True, preexec_fn=listen) as process:
        wait_for(reached(tmp_path, "deghost_receiver"))
        os.killpg(process.pid, signal.SIGINT)
        said = process.communicate(timeout=120)[1]
    assert process.returncode == 1
    assert said == "Interrupted. Run the same command again to resume.\n"
    assert state_of(tmp_path / "run") == "interrupted"
    resumes(tmp_path, client, reference)


def test_a_ctrl_c_that_is_swallowed_still_stops_the_run(tmp_path):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with Journal(str(tmp_path), LogListener()).kept() as journal:
            with suppress(KeyboardInterrupt):
                signal.raise_signal(signal.SIGINT)
            with pytest.raises(KeyboardInterrupt):
                journal.check()
    finally:
        assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


@contextmanager
def small_disk(folder):
    """A real file system of 200 MB where one can be mounted. Yields whether it was."""
    mount = ["mount", "-t", "tmpfs", "-o", "size=200m", "tmpfs", folder]
    mounted = os.geteuid() == 0 and subprocess.run(mount, capture_output=True).returncode == 0
    try:
        yield mounted
    finally:
        if mounted:
            subprocess.run(["umount", "--lazy", folder], check=True)


def test_a_full_disk_is_named_and_the_run_resumes(line, reference, client, tmp_path):
    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (len(reference) // 2,) * 2)

    with small_disk(tmp_path) as mounted:
        arguments = [*COMMAND, "run", write_workflow(tmp_path, line)]
        limit = None if mounted else limit_files
        with started(arguments, stderr=subprocess.PIPE, text=True, preexec_fn=limit) as process:
            wait_for(reached(tmp_path, "deghost_receiver"))
            with open(tmp_path / "filler", "wb", buffering=0) as filler:
                room = os.statvfs(tmp_path)
                if mounted:
                    filler.write(bytes(room.f_bavail * room.f_frsize))
            said = process.communicate(timeout=240)[1]
        assert process.returncode == 1
        assert "Free some space, and run again" in said
        assert "Traceback" not in said
        (tmp_path / "filler").unlink()
        resumes(tmp_path, client, reference)


def test_a_submitted_run_holds_its_folder_until_cancelled(line, reference, client, tmp_path):
    workflow = write_workflow(tmp_path, line)
    submitted = command("submit", workflow)
    assert submitted.returncode == 0, submitted.stderr
    assert state_of(tmp_path / "run") == "running"
    with pytest.raises(upwave.InputError, match="another run is using this folder"):
        upwave.run(workflow, client)
    assert "cancelled" in command("cancel", tmp_path / "run").stdout
    shown = command("status", tmp_path / "run").stdout
    assert "State: cancelled" in shown
    assert "waiting" in shown
    assert not (tmp_path / "result.sgy").exists()

    command("submit", workflow)
    assert wait_for(lambda: {state_of(tmp_path / "run")} - {"running"}) == {"finished"}
    assert (tmp_path / "result.sgy").read_bytes() == reference


def test_submit_reports_a_fault_in_the_workflow_itself(tmp_path):
    refused = command("submit", write_workflow(tmp_path, tmp_path / "absent.sgy"))
    assert refused.returncode == 2
    assert "absent.sgy" in refused.stderr
