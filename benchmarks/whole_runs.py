"""Models a survey, and times `upwave run` on it as a user would start it."""

import json
import os
import shutil
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

import upwave
from upwave.modelling.spec import Model
from upwave.segy.write_synthetic import write_model

DEGHOSTING = ["deghost_receiver", "deghost_source"]
CHAIN = ["remove_direct_wave", *DEGHOSTING, "remove_multiples"]


@dataclass(frozen=True)
class Measured:
    """`memory` is the peak of all the run's processes together, and `worker_memory` of any one.

    `workers` is how many it made.
    """

    seconds: float
    memory: int
    worker_memory: int
    workers: int
    stages: dict[str, float]
    output: str


def write_line(
    path: Path, shots: int, channels: int, samples: int, dt: float, direct_wave: bool = True
) -> Path:
    """An air gun every 25 m ahead of 12.5 m groups, over flat sediments, with 2% of noise."""
    layers = [
        {"depth": 300, "velocity": 1600, "density": 1800},
        {"depth": 620, "velocity": 1900, "density": 2000},
        {"depth": 1000, "velocity": 2400, "density": 2250},
    ]
    model = {
        "earth": {"layers": layers},
        "source": {"signature": "airgun", "peak": 25},
        "recording": {"samples": samples, "dt": dt},
        "shots": {"count": shots, "interval": 25, "depth": 6},
        "receivers": {"channels": channels, "interval": 12.5, "depth": 9, "near_offset": 150},
        "files": {path.name: {"noise": 0.02, "direct_wave": direct_wave}},
    }
    write_model(Model.model_validate(model), str(path.parent))
    return path


def _works(member: psutil.Process) -> bool:
    return "spawn_main" in " ".join(member.cmdline())


def run(
    line: Path,
    steps: Sequence[Any],
    env: dict[str, str] | None = None,
    watched: bool = True,
    survey: dict[str, Any] | None = None,
    output: dict[str, Any] | None = None,
    **cluster: Any,
) -> Measured:
    """A whole run with default options, from the command's start to its end, report included.

    Unless it is `watched`, which takes a little of a core, memory and workers are not counted.
    """
    folder, result = line.with_name("run"), line.with_name("result.sgy")
    workflow = {
        "input": {"pressure": str(line)},
        "survey": survey or {},
        "steps": steps,
        "output": {"directory": str(folder), "segy": str(result), **(output or {})},
        "cluster": cluster,
    }
    line.with_suffix(".yaml").write_text(json.dumps(workflow))
    os.sync()
    command = [sys.executable, "-m", "upwave", "run", str(line.with_suffix(".yaml"))]
    started, peak, workers = time.perf_counter(), 0, set[int]()
    with line.with_suffix(".txt").open("w+") as said:
        # An installed Upwave has its bytecode, so a checkout must be allowed to keep it too.
        variables = {**os.environ, "PYTHONDONTWRITEBYTECODE": "", **(env or {})}
        process = psutil.Popen(command, stdout=said, env=variables)
        family, polls, largest = [process], 0, 0
        while watched and process.poll() is None:
            try:
                if polls % 10 == 0:
                    family = [process, *process.children(recursive=True)]
                    workers |= {member.pid for member in family[1:] if _works(member)}
                sizes = [member.memory_info().rss for member in family]
                peak, largest = max(peak, sum(sizes)), max([largest, *sizes[1:]])
            except psutil.Error:
                polls = -1
            polls += 1
            time.sleep(0.05)
        process.wait()
        seconds = time.perf_counter() - started
        said.seek(0)
        told = said.read()
    if process.returncode:
        raise RuntimeError(f"upwave run failed:\n{told}")
    stages = {stage.name: stage.seconds for stage in upwave.open_run(folder).timings}
    shutil.rmtree(folder)
    result.unlink()
    return Measured(seconds, peak, largest, len(workers), stages, told)
