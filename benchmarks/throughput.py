"""Both direct deghosting steps on 2 GB, SEG-Y to SEG-Y, against the least that any tool must do."""

import os
import time
from pathlib import Path

import numpy as np
import segyio
from scipy import fft
from whole_runs import DEGHOSTING, run, write_line

SHOTS, CHANNELS, SAMPLES, DT = 512, 480, 2000, 0.002
ROUNDS = 5
_FLOOR_TRACES = 480  # that the floor takes at a time


def floor(line: Path) -> float:
    """Read with segyio, rfft, irfft and write, shot by shot, in single precision.

    It is the better of two passes: a run leaves the system's cache without the file.
    """
    return min(_copy(line), _copy(line))


def _copy(line: Path) -> float:
    os.sync()
    target, started = line.with_name("floor.bin"), time.perf_counter()
    with segyio.open(line, ignore_geometry=True) as source, target.open("wb") as sink:
        for first in range(0, source.tracecount, _FLOOR_TRACES):
            traces = source.trace.raw[first : first + _FLOOR_TRACES]
            sink.write(np.asarray(fft.irfft(fft.rfft(traces), traces.shape[1]), ">f4").data)
    seconds = time.perf_counter() - started
    target.unlink()
    return seconds


def measure(folder: Path) -> dict[str, float]:
    run(write_line(folder / "warm.sgy", 20, CHANNELS, SAMPLES, DT, False), DEGHOSTING, workers=1)
    line = write_line(folder / "line.sgy", SHOTS, CHANNELS, SAMPLES, DT, False)
    # Taking turns spreads the machine's moods over all three. Each figure is a median.
    rounds = [
        (floor(line), *(run(line, DEGHOSTING, watched=False, workers=count) for count in (1, 2)))
        for _ in range(ROUNDS)
    ]
    floors, ones, twos = zip(*rounds, strict=True)
    least = float(np.median(floors))
    one, two = (sorted(runs, key=lambda run: run.seconds)[ROUNDS // 2] for runs in (ones, twos))
    speed_ups = [alone.seconds / paired.seconds for alone, paired in zip(ones, twos, strict=True)]
    return {
        "gigabytes": line.stat().st_size / 1e9,
        "floor, s": least,
        "one worker, s": one.seconds,
        "two workers, s": two.seconds,
        "one worker over the floor": one.seconds / least,
        "speed-up from two workers": one.seconds / two.seconds,
        "speed-up in the worst round": min(speed_ups),
        "speed-up in the best round": max(speed_ups),
        **{f"one worker, {name}, s": seconds for name, seconds in one.stages.items()},
    }
