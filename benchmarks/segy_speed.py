"""Ingest and export on one core, against segyio's bulk read of the same file's samples.

Run as `python benchmarks/segy_speed.py [FOLDER]`. A ratio of 1 is segyio's speed.
"""

import shutil
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import segyio

from upwave.cube.export import export_job
from upwave.cube.ingest import ingest_job
from upwave.cube.inventory import take_inventory
from upwave.segy.sample_formats import IBM, IEEE, encode

SHOTS, CHANNELS, SAMPLES = 256, 240, 2000
REPEATS = 9


def write_line(path: Path, code: int) -> None:
    traces = np.random.default_rng(0).normal(size=(CHANNELS, SAMPLES)).astype(np.float32)
    binary = np.zeros(200, ">i2")
    binary[[8, 10, 12]] = 2000, SAMPLES, code
    with path.open("wb") as file:
        file.write(b"\x40" * 3200 + binary.tobytes())
        for shot in range(SHOTS):
            words = np.zeros((CHANNELS, 60), ">i4")
            words[:, 2], words[:, 3] = shot + 1, np.arange(CHANNELS) + 1
            words[:, 18], words[:, 20] = 25 * shot, 25 * (shot - 4 - np.arange(CHANNELS))
            words[:, 10], words[:, 12] = -9, 6
            words.view(">i2")[:, 57:59] = SAMPLES, 2000
            file.write(encode(words.view(np.uint8), traces, code, ">").data)


def read_with_segyio(path: Path) -> None:
    with segyio.open(path, ignore_geometry=True) as file:
        file.trace.raw[:]


def ingest(path: Path, cube: Path) -> None:
    ingest_job(take_inventory([str(path)]), str(cube)).run()


def export(cube: Path, path: Path, ibm: bool) -> None:
    export_job(str(cube), str(path), sample_format="ibm" if ibm else "ieee").run()


def seconds(work: Callable[[], None], output: Path | None = None) -> float:
    """The least processor time of several runs, which includes the kernel's copying."""
    times = []
    for _ in range(REPEATS):
        if output and output.exists():
            (shutil.rmtree if output.is_dir() else Path.unlink)(output)
        started = time.process_time()
        work()
        times.append(time.process_time() - started)
    return min(times)


def measure(folder: Path) -> dict[str, float]:
    ratios = {}
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        source, cube, result = (Path(scratch, name) for name in ("in.sgy", "cube.zarr", "out.sgy"))
        for name, code in (("ibm", IBM), ("ieee", IEEE)):
            write_line(source, code)
            peer = seconds(partial(read_with_segyio, source))
            ratios[f"ingest_{name}"] = peer / seconds(partial(ingest, source, cube), cube)
            writing = partial(export, cube, result, code == IBM)
            ratios[f"export_{name}"] = peer / seconds(writing, result)
    return ratios


if __name__ == "__main__":
    for key, ratio in measure(Path(sys.argv[1] if sys.argv[1:] else tempfile.gettempdir())).items():
        print(f"{key:<12}{ratio:.2f}")
