"""Both direct deghosting steps on a line at 4 ms, whose signal fills most of its band."""

from pathlib import Path

import numpy as np
from throughput import floor
from whole_runs import DEGHOSTING, run, write_line

SHOTS, CHANNELS, SAMPLES, DT = 1400, 240, 1500, 0.004
ROUNDS = 3


def measure(folder: Path) -> dict[str, float]:
    run(write_line(folder / "warm.sgy", 20, CHANNELS, SAMPLES, DT, False), DEGHOSTING, workers=1)
    line = write_line(folder / "line.sgy", SHOTS, CHANNELS, SAMPLES, DT, False)
    rounds = [(floor(line), run(line, DEGHOSTING, watched=False, workers=1)) for _ in range(ROUNDS)]
    least = float(np.median([seconds for seconds, _ in rounds]))
    middle = sorted((one for _, one in rounds), key=lambda one: one.seconds)[ROUNDS // 2]
    return {
        "floor, s": least,
        "one worker, s": middle.seconds,
        "one worker over the floor": middle.seconds / least,
        **{f"{name}, s": seconds for name, seconds in middle.stages.items()},
    }
