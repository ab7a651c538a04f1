"""The whole chain on shots of real size: time, disk and memory, and what `check` says of them."""

import json
import threading
from contextlib import suppress
from pathlib import Path

import numpy as np
from throughput import floor
from whole_runs import CHAIN, Measured, run, write_line

import upwave
from upwave.engine.planning.core_hours import core_seconds
from upwave.engine.run import check

SHOTS, CHANNELS, SAMPLES, DT = 240, 636, 4000, 0.002
LOOK_SECONDS = 2.0  # between looks at the run folder's size


def stored(folder: Path) -> int:
    """Files that are linked count once."""
    sizes = {}
    for path in folder.rglob("*"):
        with suppress(OSError):
            found = path.stat()
            sizes[found.st_ino] = found.st_size
    return sum(sizes.values())


def watched(line: Path, output: dict[str, str]) -> tuple[Measured, int, list[float]]:
    """A run, its folder's peak, and its estimates of the time left against the truth.

    Those are from the end of the first tenth of the run to the start of the last.
    """
    folder, sizes, said, ended = line.with_name("run"), [0], [], threading.Event()

    def watch() -> None:
        while not ended.wait(LOOK_SECONDS):
            with suppress(OSError, ValueError):
                sizes.append(stored(folder))
                status = json.loads((folder / "status.json").read_text())
                said.append((status["updated"] - status["started"], status["seconds_left"]))

    threading.Thread(target=watch, daemon=True).start()
    measured = run(line, CHAIN, output=output, workers=1)
    ended.set()
    whole = measured.seconds
    ratios = [left / (whole - at) for at, left in said if left and 0.1 < at / whole < 0.9]
    return measured, max(sizes), ratios


def measure(folder: Path) -> dict[str, float]:
    run(write_line(folder / "warm.sgy", 20, 48, 500, 0.004), CHAIN, workers=1)
    line = write_line(folder / "line.sgy", SHOTS, CHANNELS, SAMPLES, DT)
    floors, size = [floor(line)], line.stat().st_size
    _, deleting, _ = watched(line, {"intermediates": "delete"})
    measured, keeping, forecasts = watched(line, {})
    least = float(np.mean([*floors, floor(line)]))
    sizer = check(upwave.load_workflow(line.with_suffix(".yaml")))
    needs = (sizer.need([stage], sizer.rows([stage])) for stage in sizer.plan.stages)
    return {
        "gigabytes": size / 1e9,
        "floor, s": least,
        "one worker, s": measured.seconds,
        "one worker over the floor": measured.seconds / least,
        "check's time over the true time": sum(core_seconds(sizer.plan).values())
        / measured.seconds,
        "time left, said over true, least": min(forecasts),
        "time left, said over true, greatest": max(forecasts),
        "peak of the run folder over the input": keeping / size,
        "the same with intermediates: delete": deleting / size,
        "memory that check states, GB": max(needs) / 1e9,
        "peak memory of the worker, GB": measured.worker_memory / 1e9,
        **{f"{name}, s": seconds for name, seconds in measured.stages.items()},
    }
