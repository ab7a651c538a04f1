"""The default chain on a long line: its time and memory against a short one's."""

from pathlib import Path

from whole_runs import CHAIN, run, write_line

CHANNELS, SAMPLES, DT = 120, 600, 0.004
SHOTS = 4 * 66  # four times the distance from the gun to the cable's tail


def measure(folder: Path) -> dict[str, float]:
    short = write_line(folder / "short.sgy", SHOTS, CHANNELS, SAMPLES, DT)
    run(short, CHAIN, workers=1)
    second = run(short, CHAIN, {"NUMBA_DEBUG_CACHE": "1", "PYTHONUNBUFFERED": "1"}, workers=1)
    line = write_line(folder / "long.sgy", 10 * SHOTS, CHANNELS, SAMPLES, DT)
    long = run(line, CHAIN, workers=1)
    return {
        "kernels loaded by a second run": second.output.count("data loaded"),
        "kernels compiled by a second run": second.output.count("data saved"),
        "long line, GB": line.stat().st_size / 1e9,
        "long line, s": long.seconds,
        "long line, peak MB": long.memory / 1e6,
        "time, long over short": long.seconds / second.seconds,
        "memory, long over short": long.memory / second.memory,
        **{f"long line, {name}, s": seconds for name, seconds in long.stages.items()},
    }
