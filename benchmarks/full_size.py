"""The whole chain on shots of real size: time, disk and memory, and what `check` says of them."""

import threading
from contextlib import suppress
from pathlib import Path

from throughput import floor
from whole_runs import CHAIN, run, write_line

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


def measure(folder: Path) -> dict[str, float]:
    run(write_line(folder / "warm.sgy", 20, 48, 500, 0.004), CHAIN, workers=1)
    line = write_line(folder / "line.sgy", SHOTS, CHANNELS, SAMPLES, DT)
    sizes, ended = [0], threading.Event()

    def watch() -> None:
        while not ended.wait(LOOK_SECONDS):
            with suppress(OSError):
                sizes.append(stored(folder / "run" / "cubes"))

    least = floor(line)
    threading.Thread(target=watch, daemon=True).start()
    measured = run(line, CHAIN, workers=1)
    ended.set()
    least = (least + floor(line)) / 2
    sizer = check(upwave.load_workflow(line.with_suffix(".yaml")))
    needs = (sizer.need([stage], sizer.rows([stage])) for stage in sizer.plan.stages)
    return {
        "gigabytes": line.stat().st_size / 1e9,
        "floor, s": least,
        "one worker, s": measured.seconds,
        "one worker over the floor": measured.seconds / least,
        "check's time over the true time": sum(core_seconds(sizer.plan).values())
        / measured.seconds,
        "peak of the cubes over the input": max(sizes) / line.stat().st_size,
        "memory that check states, GB": max(needs) / 1e9,
        "peak memory of the worker, GB": measured.worker_memory / 1e9,
        **{f"{name}, s": seconds for name, seconds in measured.stages.items()},
    }
