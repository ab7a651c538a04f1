"""The default chain's error against the depth of the water, with no wavelet given.

Usage: python benchmarks/water_depth.py [PART OF A NAME...]. The error is the RMS of the result less
the exact primaries, in percent of their RMS. It is taken as a processor would look: with a low cut,
a gain of t, from the first multiple on, and inside a mute at 1000 m/s.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import segyio
from accuracy import CHAIN, NO_SURFACE
from distributed import Client

import upwave
from upwave.physics.core.band import band_pass

DT = 0.004  # seconds
SHOT_INTERVAL = 25.0  # metres
LOW_CUT = (4.0, 8.0, 125.0, 125.0)  # hertz
OFFSETS = 150 + 12.5 * np.arange(64)  # metres


def level(depth):
    """Twenty beds under a level seabed. Shots that lack others over their cable are not scored."""
    random = np.random.default_rng(0)
    below = np.append(0, np.cumsum(random.uniform(15, 110, 20)) * (1 + depth / 600))
    speeds = np.linspace(1700, 2350, 21) + 70 * random.standard_normal(21) * (below > 0)
    beds = [
        {"depth": depth + z, "velocity": v, "density": 1900 * (v / 1700) ** 0.25}
        for z, v in zip(below.tolist(), speeds.tolist(), strict=True)
    ]
    return {"layers": beds}, np.full(64, float(depth)), slice(40, 52)


def sloping():
    """Three planes, and a vessel that sails from 300 m of water into 40 m. Every shot is scored."""
    planes = ((170, 0.33, -0.1), (620, 0.12, 0.0), (980, -0.1, 0.03))
    earth = {"planes": [{"depth": z, "reflectivity": r, "slope_x": s} for z, r, s in planes]}
    return earth, np.linspace(300, 40, 105), slice(None)


CASES = {f"{depth} m": level(depth) for depth in (20, 40, 70, 100, 150, 300, 800, 2000)}
CASES["300 m to 40 m"] = sloping()


def errors(earth, depths, scored, client):
    """After deghosting alone, and after the whole chain."""
    samples = round((1.4 + 4 * depths.max() / 1500) / DT)
    first = -0.5 * SHOT_INTERVAL * (len(depths) - 1)
    with tempfile.TemporaryDirectory(prefix="upwave-") as name:
        line, exact = (str(Path(name) / file) for file in ("line.sgy", "exact.sgy"))
        model = {
            "earth": earth,
            "source": {"signature": "airgun", "peak": 22},
            "recording": {"samples": samples, "dt": DT},
            "shots": {"count": len(depths), "interval": SHOT_INTERVAL, "first": first, "depth": 6},
            "receivers": {"channels": len(OFFSETS), "near_offset": OFFSETS[0], "depth": 9},
            "files": {line: {"noise": 0.002}, exact: NO_SURFACE},
        }
        workflow = {
            "model": model,
            "input": {"pressure": line},
            "steps": CHAIN,
            "output": {"directory": str(Path(name) / "run")},
            "qc": {"report": False},
        }
        run = upwave.run(workflow, client)
        with segyio.open(exact, ignore_geometry=True) as file:
            primaries = file.trace.raw[:].reshape(len(depths), len(OFFSETS), samples)
        times = DT * np.arange(samples)
        mute = np.hypot(4 * depths[:, None, None] / 1500, OFFSETS[:, None] / 1000)
        gain = times * (times > mute) * (times < times[-1] - 0.2)

        def size(traces):
            return np.linalg.norm(gain[scored] * band_pass(traces[scored], DT, LOW_CUT))

        return [
            100 * size(data.pressure.values - primaries) / size(primaries)
            for data in (run["deghost_source"], run.result)
        ]


def main():
    print("| Water | Deghosted, % | Whole chain, % |\n|---|---|---|")
    with Client(n_workers=1, threads_per_worker=1, dashboard_address="127.0.0.1:0") as client:
        for name, case in CASES.items():
            if not sys.argv[1:] or any(name.startswith(part) for part in sys.argv[1:]):
                before, after = errors(*case, client)
                print(f"| {name} | {before:.0f} | {after:.0f} |", flush=True)


if __name__ == "__main__":
    main()
