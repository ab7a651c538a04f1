"""A small line, and ways to run the command on it."""

import json
import socket
import subprocess
import sys
import time
from contextlib import contextmanager

import psutil

from upwave.engine.run_folder.status import Status
from upwave.errors import InputError
from upwave.modelling.spec import Model
from upwave.segy.write_synthetic import write_model

CHAIN = ["remove_direct_wave", "deghost_receiver", "deghost_source", "remove_multiples"]
COMMAND = [sys.executable, "-m", "upwave"]


def write_line(folder, shots=96, files=None, lines=1):
    model = {
        "earth": {"planes": [{"depth": 220, "reflectivity": 0.35, "slope_x": 0.02}]},
        "source": {"signature": "ricker", "peak": 22},
        "recording": {"samples": 250, "dt": 0.004},
        "shots": {"count": shots, "lines": lines, "interval": 12.5, "depth": 6},
        "receivers": {"channels": 32, "interval": 12.5, "depth": 9, "near_offset": 50},
        "files": files or {"line.sgy": {"noise": 0.01}},
    }
    write_model(Model.model_validate(model), str(folder))
    return folder / "line.sgy"


def write_workflow(folder, pressure, steps=CHAIN, **sections):
    workflow = {
        "input": {"pressure": str(pressure)},
        "steps": steps,
        "output": {"directory": "run", "segy": "result.sgy"},
        "qc": {"report": False},
        "cluster": {"workers": 1, "dashboard": False},
        **sections,
    }
    folder.mkdir(exist_ok=True)
    (folder / "workflow.yaml").write_text(json.dumps(workflow, indent=1))
    return folder / "workflow.yaml"


def command(*arguments, **options):
    return subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=400, **options
    )


@contextmanager
def started(arguments, **options):
    """A process in a group of its own, which is ended with all its children afterwards."""
    with subprocess.Popen(list(map(str, arguments)), start_new_session=True, **options) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                kill_tree(process.pid)


def kill_tree(pid):
    parent = psutil.Process(pid)
    for process in [parent, *parent.children(recursive=True)]:
        if process.is_running():
            process.kill()


def wait_for(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)
    return found


def state_of(directory):
    try:
        return Status.read(str(directory)).state
    except InputError:
        return None


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def computed(run):
    """The steps that did some work."""
    return {stage.name.partition(".")[0] for stage in run.timings if not stage.reused}
