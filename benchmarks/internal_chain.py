"""The whole chain on raw shots over dipping hard beds, with no wavelet given.

Traces are scored with a gain of t, without the record's last 0.15 s, and on the shots whose cable
lies under the line.
"""

import sys
from pathlib import Path

import numpy as np
import segyio
from whole_runs import CHAIN

import upwave

SHOTS, CHANNELS, SAMPLES, DT = 80, 80, 500, 0.004
SCORED = np.s_[30:, :, :-38]
NO_SURFACE = dict.fromkeys(("direct_wave", "source_ghost", "receiver_ghost", "multiples"), False)
# Each plane's depth, reflectivity and slope.
PLANES = [(300, 0.35, 0.03), (520, 0.35, -0.04), (760, -0.35, 0.03), (1250, 0.06, -0.02)]


def scored(traces: np.ndarray) -> np.ndarray:
    return (traces.reshape(SHOTS, CHANNELS, SAMPLES) * DT * np.arange(SAMPLES))[SCORED]


def read(path: Path) -> np.ndarray:
    with segyio.open(path, ignore_geometry=True) as file:
        return scored(file.trace.raw[:])


def measure(folder: Path) -> dict[str, float]:
    raw, whole, primaries = (folder / f"{name}.sgy" for name in ("raw", "whole", "primaries"))
    model = {
        "earth": {"planes": [{"depth": z, "reflectivity": r, "slope_x": s} for z, r, s in PLANES]},
        "source": {"signature": "airgun", "peak": 22},
        "recording": {"samples": SAMPLES, "dt": DT},
        "shots": {"count": SHOTS, "interval": 25},
        "receivers": {"channels": CHANNELS, "interval": 12.5, "near_offset": 125},
        "files": {
            str(raw): {"noise": 0.02},
            str(whole): NO_SURFACE,
            str(primaries): {**NO_SURFACE, "internal_multiples": False},
        },
    }
    run = upwave.run(
        {
            "model": model,
            "input": {"pressure": str(raw)},
            "steps": [*CHAIN, "remove_internal_multiples"],
            "output": {"directory": str(folder / "run")},
            "qc": {"report": False},
            "cluster": {"workers": 1, "dashboard": False},
        }
    )
    before, after = (scored(one.pressure.values) for one in (run["remove_multiples"], run.result))
    exact = read(primaries)
    multiples = read(whole) - exact

    def fall(given: np.ndarray, left: np.ndarray) -> float:
        return float(20 * np.log10(np.linalg.norm(given) / np.linalg.norm(left)))

    return {
        "internal_multiples_down_db": fall(multiples, multiples - (before - after)),
        "whole_error_down_db": fall(before - exact, after - exact),
        "primaries_kept_percent": float(100 * np.vdot(after, exact) / np.vdot(exact, exact)),
    }


if __name__ == "__main__":
    for name, value in measure(Path(sys.argv[1] if sys.argv[1:] else ".").resolve()).items():
        print(f"{name}: {value:.2f}")
