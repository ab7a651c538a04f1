"""What the report and the stack add to the quickest usual run on 2 GB: both deghosting steps."""

import json
import resource
import subprocess
import sys
import time
from pathlib import Path

from throughput import CHANNELS, SAMPLES, SHOTS
from whole_runs import DEGHOSTING, write_line

import upwave


def core_seconds(line: Path, **output: str) -> float:
    """Of a run with no report, in all its processes."""
    workflow = {
        "input": {"pressure": str(line)},
        "steps": DEGHOSTING,
        "output": {"directory": f"{line.stem}-run", "segy": f"{line.stem}-result.sgy", **output},
        "qc": {"report": False},
        "cluster": {"workers": 1, "dashboard": False},
    }
    line.with_suffix(".yaml").write_text(json.dumps(workflow))
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    command = [sys.executable, "-m", "upwave", "run", line.with_suffix(".yaml")]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def measure(folder: Path) -> dict[str, float]:
    core_seconds(write_line(folder / "warm.sgy", 20, 48, 500, 0.004, False), stack="warm-stack.sgy")
    upwave.write_report(upwave.open_run(folder / "warm-run"))
    line = write_line(folder / "line.sgy", SHOTS, CHANNELS, SAMPLES, 0.002, False)
    run, started = core_seconds(line), time.process_time()
    page = Path(upwave.write_report(upwave.open_run(folder / "line-run")))
    report, size = time.process_time() - started, page.stat().st_size
    return {
        "gigabytes": line.stat().st_size / 1e9,
        "the run, core-s": run,
        "the report over the run": report / run,
        "the report, MB": size / 1e6,
        "a rerun that adds the stack, over the run": core_seconds(line, stack="stack.sgy") / run,
    }
