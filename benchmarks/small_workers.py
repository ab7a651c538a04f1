"""The default chain on a survey four times the size of the workers' whole memory limit."""

import math
from pathlib import Path

from whole_runs import CHAIN, run, write_line

CHANNELS, SAMPLES, DT = 64, 1000, 0.002
LIMIT = 640 * 10**6


def measure(folder: Path) -> dict[str, float]:
    shots = math.ceil(4 * LIMIT / (4 * CHANNELS * SAMPLES))
    line = write_line(folder / "line.sgy", shots, CHANNELS, SAMPLES, DT)
    measured = run(line, CHAIN, workers=1, memory=f"{LIMIT}B")
    return {
        "survey over the memory limit": line.stat().st_size / LIMIT,
        "workers restarted": measured.workers - 1,
        "seconds": measured.seconds,
    }
