"""The client's peak memory on surveys of two sizes, and what follows for 100 million traces.

The traces are very short, since the client's memory does not depend on their length. Each figure
is the peak resident size of a fresh process, on Linux; a run's workers are other processes. The
figure for 100 million traces lies on the straight line through the two sizes. The cost of a shot
is too small to show there, so it is measured on as many shots of a short cable.
"""

import multiprocessing
import re
import shutil
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import upwave
from upwave.engine.run import check
from upwave.segy.new_headers import CENTIMETRES, file_header

CHANNELS, SAMPLES, DT = 636, 8, 0.004
LINE_TRACES = 64 * 8 * CHANNELS  # In a sail line, which is a file.
# In the two sizes. The smaller has 2 million traces, and fills the report's sample of shots.
LINES = {"check": (6, 24), "run": (6, 12)}
SHORT_CABLE = (1000, 1, 24)  # A line's shots, cables and channels, for the cost of a shot.
FULL_SIZE = 100e6  # Traces.


def write_line(path: Path, line: int, shape: tuple[int, int, int]) -> None:
    """Two guns and feathered cables of uneven depth. No header numbers the cables or the guns."""
    rng = np.random.default_rng(line)
    (shot, cable, group), (_, cables, channels) = np.indices(shape), shape
    source = 500_000 + 6_000_000j + 25 * shot + 1j * (400 * line + 50 * (shot % 2))
    behind = 12.5 * group * np.exp(0.05j * np.sin(shot / 20))
    receiver = source - 150 - behind + 1j * (100 * (cable - (cables - 1) / 2) - 50 * (shot % 2))
    fields = {
        9: (">i4", 1001 + shot),
        13: (">i4", 1 + cable * channels + group),
        29: (">i2", np.where(rng.random(shape) < 0.001, 2, 1)),
        37: (">i4", abs(receiver - source)),
        41: (">i4", -900 + 30 * np.sin(group / 50 + shot)),
        49: (">i4", 600),
        **dict.fromkeys((69, 71), (">i2", CENTIMETRES)),
        73: (">i4", 100 * source.real),
        77: (">i4", 100 * source.imag),
        81: (">i4", 100 * receiver.real),
        85: (">i4", 100 * receiver.imag),
        115: (">i2", SAMPLES),
        117: (">i2", 1e6 * DT),
    }
    headers = np.zeros((*shape, 240), np.uint8)
    for byte, (kind, values) in fields.items():
        field = np.full((*shape, 1), np.rint(values)[..., None], kind).view(np.uint8)
        headers[..., byte - 1 : byte - 1 + field.shape[-1]] = field
    samples = rng.normal(size=(*shape, SAMPLES)).astype(">f4").view(np.uint8)
    with path.open("wb") as file:
        file.write(file_header([], SAMPLES, DT, channels, "shot"))
        file.write(np.concatenate([headers, samples], axis=-1).data)


def peak_bytes(command: str, folder: Path) -> int:
    workflow = {
        "input": {"pressure": f"{folder}/line*.sgy"},
        "steps": [{"bandpass": {"corners": [2, 4, 90, 110]}}],
        "output": {name: f"{folder}/{name}" for name in ("directory", "segy", "stack")},
        "cluster": {"workers": 1, "dashboard": False},
    }
    if command == "check":
        check(upwave.load_workflow(workflow))
    else:
        upwave.run(workflow)
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def peak_on(folder: Path, command: str, lines: int, shape: tuple[int, int, int]) -> int:
    """On so many sail lines, each a file of this many shots, cables and channels."""
    (survey := folder / "survey").mkdir()
    for line in range(lines):
        write_line(survey / f"line{line}.sgy", line, shape)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        peak = process.submit(peak_bytes, command, survey).result()
    shutil.rmtree(survey)
    return peak


def measure(folder: Path) -> dict[str, float]:
    figures = {}
    for command, cables in (("check", 1), ("check", 8), ("run", 8)):
        shape, (few, many) = (LINE_TRACES // cables // CHANNELS, cables, CHANNELS), LINES[command]
        peaks = [peak_on(folder, command, lines, shape) for lines in (few, many)]
        slope = (peaks[1] - peaks[0]) / (LINE_TRACES * (many - few))
        name, traces = f"{command}, {cables} x {CHANNELS}", LINE_TRACES * many
        full_size = peaks[1] + max(slope, 0) * (FULL_SIZE - traces)
        figures[f"{name}: MB for {traces / 1e6:.1f} million traces"] = peaks[1] / 1e6
        figures[f"{name}: bytes for each further trace"] = slope
        figures[f"{name}: GB for 100 million traces"] = full_size / 1e9
    peaks = [peak_on(folder, "check", lines, SHORT_CABLE) for lines in (40, 160)]
    figures["check, 160,000 shots of 24 channels: MB"] = peaks[1] / 1e6
    figures["check: bytes for each further shot"] = (peaks[1] - peaks[0]) / (120 * SHORT_CABLE[0])
    return figures
