"""remove_internal_multiples against pymarchenko's multiple elimination, and on a longer line.

pymarchenko needs a line source, a shot at every receiver of a fixed spread, and the earth's
response at its true size, so the line is such, and that response is modelled for it. It is timed
on a few shots at once, and Upwave on its whole run. Errors are what is left of those shots'
multiples. Times are those of one core.
"""

import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import whole_runs
from distributed import Client
from pymarchenko.mme import MME
from threadpoolctl import threadpool_limits

import upwave
from upwave.modelling import PRIMARIES
from upwave.modelling.spec import Model
from upwave.physics.core.band import band_passed_wavelet
from upwave.segy.write_synthetic import write_model

STATIONS, SPACING, SAMPLES, DT, DEPTH = 81, 15.0, 250, 0.004, 3.0
SCORED = slice(39, 42), slice(20, 61), slice(0, -15)
# With twelve, pymarchenko's error is the same.
ITERATIONS = 6
# Seconds that pymarchenko's window keeps clear of its ends: the best of 0.04, 0.05 and 0.06.
CLEARANCE = 0.06
# The frequencies that it uses, up to 65 Hz.
BINS = 130
NO_SURFACE = dict.fromkeys(("direct_wave", "source_ghost", "receiver_ghost", "multiples"), False)
PLANES = [
    {"depth": 150, "reflectivity": 0.35, "slope_x": 0.02},
    {"depth": 300, "reflectivity": 0.4, "slope_x": -0.03},
    {"depth": 420, "reflectivity": -0.35, "slope_x": 0.01},
]


def write(folder: Path, earth: dict, shots: dict, receivers: dict) -> Model:
    model = Model.model_validate(
        {
            "earth": earth,
            "source": {"kind": "line", "peak": 20},
            "recording": {"samples": SAMPLES, "dt": DT},
            "shots": {**shots, "depth": DEPTH},
            "receivers": {**receivers, "interval": SPACING, "depth": DEPTH},
            "files": {"line.sgy": NO_SURFACE},
            "wavelet": "wavelet.txt",
        }
    )
    write_model(model, str(folder))
    return model


def survey(folder: Path) -> dict:
    return {"source": "line", "wavelet": str(folder / "wavelet.txt"), "max_frequency": 65}


def against_pymarchenko(folder: Path) -> dict[str, float]:
    shots = {"count": STATIONS, "interval": SPACING, "first": -SPACING * (STATIONS // 2)}
    model = write(folder, {"planes": PLANES}, shots, {"kind": "fixed", "channels": STATIONS})
    workflow = {
        "input": {"pressure": str(folder / "line.sgy")},
        "survey": survey(folder),
        "steps": ["remove_internal_multiples"],
        "qc": {"report": False},
    }
    with Client(
        processes=False, n_workers=1, threads_per_worker=1, dashboard_address=None
    ) as client:
        start = time.process_time()
        run = upwave.run({**workflow, "output": {"directory": str(folder / "run")}}, client)
        ours = (time.process_time() - start) / STATIONS

    modeller = model.modeller()
    sources = upwave.modelling.points(SPACING * (np.arange(STATIONS) - STATIONS // 2), 0, DEPTH)
    where = sources, np.broadcast_to(sources, (STATIONS, STATIONS, 3))
    some = where[0][SCORED[0]], where[1][SCORED[0]]
    data = modeller.block(*some, PRIMARIES).traces
    exact = modeller.block(*some, replace(PRIMARIES, internal_multiples=False)).traces
    assert np.allclose(run["input"].pressure.values[SCORED[0]], data, atol=1e-3 * data.max())
    # The response is as late as the data, so that an event's correlation with itself is at lag 0.
    spike = upwave.Wavelet([1 / DT], DT, DT * round(modeller.wavelet.peak_time / DT))
    spike = band_passed_wavelet(spike, (0, 0, 52, 64), 0.2)
    gradient = replace(modeller, signature=spike).block(*where, PRIMARIES, sensor="gradient")
    response = gradient.traces / np.float32(2 * np.pi)

    start = time.process_time()
    solver = MME(response, None, dt=DT, dr=SPACING, nfmax=BINS, toff=CLEARANCE, nsmooth=5)
    theirs = solver.apply_multisrc(data, usematmul=True, n_iter=ITERATIONS)
    seconds = (time.process_time() - start) / len(data)

    def left(result: np.ndarray) -> float:
        errors = ((one - exact)[:, *SCORED[1:]] for one in (result, data))
        return float(100 * np.divide(*map(np.linalg.norm, errors)))

    return {
        "internal_against_pymarchenko": seconds / ours,
        "internal_seconds_a_shot": ours,
        "internal_error_percent": left(run.result.pressure.values[SCORED[0]]),
        "pymarchenko_error_percent": left(theirs),
    }


def peak_memory(folder: Path, shots: int) -> int:
    """Of the worker, on an off-end line over flat beds."""
    folder.mkdir()
    earth = {"planes": [{**plane, "slope_x": 0} for plane in PLANES]}
    write(folder, earth, {"count": shots, "interval": 25}, {"channels": 48, "near_offset": 60})
    steps = ["remove_internal_multiples"]
    return whole_runs.run(
        folder / "line.sgy", steps, survey=survey(folder), workers=1
    ).worker_memory


def measure(folder: Path) -> dict[str, float]:
    with threadpool_limits(1):
        figures = against_pymarchenko(folder)
    short, long = (peak_memory(folder / str(shots), shots) for shots in (200, 800))
    return {**figures, "internal_memory_on_four_times_the_line": long / short}


if __name__ == "__main__":
    for name, value in measure(Path(sys.argv[1] if sys.argv[1:] else ".")).items():
        print(f"{name}: {value:.2f}")
