"""Errors against exact answers, on the project's own models.

Usage: python benchmarks/accuracy.py [PART OF A NAME...]. The error is the RMS of the result less
the exact answer, in percent of that answer's RMS, over all live traces without the record's last
0.2 s, whose ghosts were never recorded. On a line, the first and last quarter of the shots are left
out, since their receiver gathers are one-sided.
"""

import sys
import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import segyio
from distributed import Client

import upwave

NO_RECEIVER_GHOST = {"direct_wave": False, "receiver_ghost": False}
NO_GHOSTS = {**NO_RECEIVER_GHOST, "source_ghost": False}
NO_SURFACE = {**NO_GHOSTS, "multiples": False}
DEGHOST = ("remove_direct_wave", "deghost_receiver", "deghost_source")
CHAIN = (*DEGHOST, "remove_multiples")
SPARSE = ({"deghost_receiver": {"solver": "sparse"}},)


def planes(seabed: float, slope: float) -> dict[str, Any]:
    depths, strengths = (seabed, seabed + 350, seabed + 680), (0.33, 0.13, -0.1)
    slopes = (slope, slope - 0.06, slope - 0.03)
    rows = zip(depths, strengths, slopes, strict=True)
    return {"planes": [{"depth": z, "reflectivity": r, "slope_x": s} for z, r, s in rows]}


def layers(seabed: float, velocity: float = 1650) -> dict[str, Any]:
    rows = ((0, velocity, 1800), (290, velocity + 300, 2000), (640, velocity + 750, 2250))
    return {"layers": [{"depth": seabed + z, "velocity": v, "density": d} for z, v, d in rows]}


@dataclass(frozen=True)
class Case:
    """By default, an air gun of unknown signature ahead of a 1.5 km cable, with 2% of noise."""

    steps: tuple[Any, ...] = CHAIN
    answer: dict[str, Any] = field(default_factory=NO_SURFACE.copy)
    earth: dict[str, Any] = field(default_factory=lambda: planes(320, 0.04))
    shots: dict[str, Any] = field(default_factory=dict)
    receivers: dict[str, Any] = field(default_factory=dict)
    recorded: dict[str, Any] = field(default_factory=dict)
    source: dict[str, Any] = field(default_factory=dict)
    dt: float = 0.004
    missing: int = 0

    def workflow(self, folder: Path) -> dict[str, Any]:
        shots = {"count": 160, "interval": 25, "depth": 6, **self.shots}
        shots["first"] = -0.5 * shots["interval"] * (shots["count"] - 1)
        cable = {"channels": 120, "interval": 12.5, "near_offset": 125, "depth": 9}
        model = {
            "earth": self.earth,
            "source": {"signature": "airgun", "peak": 26, **self.source},
            "recording": {"samples": round(2.2 / self.dt), "dt": self.dt},
            "shots": shots,
            "receivers": {**cable, **self.receivers},
            "files": {
                str(folder / "line.sgy"): {"noise": 0.02, "dead": [17, 42], **self.recorded},
                str(folder / "exact.sgy"): self.answer,
            },
        }
        kept = np.random.default_rng(1).permutation(shots["count"])[self.missing :]
        return {
            "model": model,
            "input": {"pressure": str(folder / "line.sgy"), "shots": (1001 + kept).tolist()},
            "steps": self.steps,
            "output": {"directory": str(folder / "run")},
            "qc": {"report": False},
        }


def one_shot(steps: tuple[Any, ...], depth: Any, **recorded: Any) -> Case:
    return Case(
        steps,
        NO_RECEIVER_GHOST,
        shots={"count": 1},
        receivers={"channels": 240, "interval": 6.25, "depth": depth},
        recorded={"direct_wave": False, **recorded},
        dt=0.002,
    )


CASES = {
    "deghosting, a towed line": Case(DEGHOST, NO_GHOSTS),
    "deghosting, no noise": Case(DEGHOST, NO_GHOSTS, recorded={"noise": 0}),
    "deghosting, 10% of noise": Case(DEGHOST, NO_GHOSTS, recorded={"noise": 0.1}),
    "chain, a towed line": Case(),
    "chain, the first term only": Case((*DEGHOST, {"remove_multiples": {"terms": 1}})),
    "chain, flat sediments": Case(earth=layers(320)),
    "chain, a hard seabed": Case(earth=layers(320, 2200)),
    "chain, a dip of 8 degrees": Case(earth=planes(520, 0.14)),
    "chain, 25 m groups": Case(receivers={"channels": 60, "interval": 25}),
    "chain, shots 37.5 m apart": Case(shots={"count": 108, "interval": 37.5}),
    "chain, shots 50 m apart": Case(shots={"count": 80, "interval": 50}),
    "chain, a tenth of the shots missing": Case(missing=16),
    "chain, a near offset of 250 m": Case(receivers={"near_offset": 250}),
    "chain, a cable at 15 m": Case(receivers={"depth": 15}),
    "chain, a cable slanting from 8 to 25 m": Case(receivers={"depth": [8, 25]}),
    "one shot, 20 m deep, direct": one_shot(("deghost_receiver",), 20),
    "one shot, 20 m deep, sparse": one_shot(SPARSE, 20),
    "one shot, slanting from 8 to 35 m, sparse": one_shot(SPARSE, [8, 35]),
    "one shot, 15 m given as 16.5 m, sparse": one_shot(SPARSE, 15, receiver_depth_error=1.5),
    "one shot, the same with depth: estimate": one_shot(
        ({"deghost_receiver": {"solver": "sparse", "depth": "estimate"}},),
        15,
        receiver_depth_error=1.5,
    ),
}


def errors(case: Case, client: Client) -> tuple[float, float]:
    """The errors of the input and of the result."""
    with tempfile.TemporaryDirectory(prefix="upwave-") as folder:
        run = upwave.run(case.workflow(Path(folder)), client)
        result = run.result
        with segyio.open(Path(folder) / "exact.sgy", ignore_geometry=True) as file:
            exact = file.trace.raw[:].reshape(-1, *result.pressure.shape[1:])
        scored = run["input"].pressure.values.any(axis=2)
        margin = len(scored) // 4
        scored[:margin] = scored[len(scored) - margin :] = False
        window = np.s_[:, : -round(0.2 / case.dt)]
        exact = exact[result.record.values - 1001][scored][window]
        before, after = (
            100
            * np.linalg.norm(data.pressure.values[scored][window] - exact)
            / np.linalg.norm(exact)
            for data in (run["input"], result)
        )
        return float(before), float(after)


def main() -> None:
    print("| Case | Input, % | Result, % |\n|---|---|---|")
    with Client(threads_per_worker=1, dashboard_address="127.0.0.1:0") as client:
        for name, case in CASES.items():
            if not sys.argv[1:] or any(part in name for part in sys.argv[1:]):
                before, after = errors(case, client)
                print(f"| {name.capitalize()} | {before:.0f} | {after:.1f} |", flush=True)


if __name__ == "__main__":
    main()
