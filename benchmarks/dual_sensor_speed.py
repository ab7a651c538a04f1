"""Dual-sensor deghosting of one shot against PyLops' `WavefieldDecomposition`.

PyLops runs its one-pass kind, which is both its faster and its more accurate here, on data scaled
by √t. It is given the exact answer to choose its settings by, and only its best run is timed. Its
iterative kind is timed too. Times are for one core, and errors are in percent, without the last
0.2 s. Upwave keeps its operator from one shot to the next, as it does in a run.
"""

import itertools
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from pylops.waveeqprocessing import WavefieldDecomposition
from threadpoolctl import threadpool_limits

from upwave.modelling import RECEIVER_DEGHOSTED, SCATTERED, Dipping, Modeller, Plane, points, ricker
from upwave.physics.core.frequency_axis import useful_band
from upwave.physics.core.gather import Gather
from upwave.physics.green.dual_sensor import deghost_dual_sensor

TRACES, SAMPLES, DT, SPACING, DEPTH = 480, 2000, 0.002, 6.25, 22.0
LENGTHS, CRITICAL, TAPERS = ((512, 2048), (1024, 2048)), (90.0, 100.0), (4, 10)


def shot() -> tuple[Gather, Gather, np.ndarray]:
    earth = Dipping([Plane(320, 0.35, 0.04), Plane(680, 0.12, -0.03), Plane(1050, -0.1, 0.01)])
    record = partial(
        Modeller(earth, ricker(25), SAMPLES, DT).gather,
        (0, 0, 6),
        points(-100 - SPACING * np.arange(TRACES), 0, DEPTH),
    )
    return record(SCATTERED), record(SCATTERED, "vz"), record(RECEIVER_DEGHOSTED).traces


def with_pylops(pressure: Gather, vz: Gather, **settings: Any) -> np.ndarray:
    gain, water = np.sqrt(pressure.times + 0.05), pressure.conditions
    with np.errstate(divide="ignore", invalid="ignore"):
        upgoing, _ = WavefieldDecomposition(
            *(pressure.traces * gain, vz.traces * gain, SAMPLES, TRACES, DT, SPACING),
            *(water.density, water.velocity),
            **settings,
        )
    return upgoing / gain


def seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def measure(folder: Path) -> dict[str, float]:
    pressure, vz, exact = shot()
    scored = np.s_[:, : -round(0.2 / DT)]

    def error(traces: np.ndarray) -> float:
        return float(100 * np.linalg.norm((traces - exact)[scored]) / np.linalg.norm(exact[scored]))

    band = useful_band(pressure.traces, DT)
    ours = partial(deghost_dual_sensor, pressure, vz, direct_wave=False, max_frequency=band)
    trials = [
        partial(with_pylops, pressure, vz, kind="analytical", nffts=n, critical=c, ntaper=taper)
        for n, c, taper in itertools.product(LENGTHS, CRITICAL, TAPERS)
    ]
    with threadpool_limits(1):
        own_error, errors = error(ours().traces), [error(trial()) for trial in trials]
        # Of the settings that are nearly the best, the first is the fastest.
        best = next(index for index, found in enumerate(errors) if found < 1.02 * min(errors))
        times = np.array([[seconds(ours), seconds(trials[best])] for _ in range(21)]).min(axis=0)
        iterative = seconds(partial(trials[best], kind="inverse", scaling=1.5e6, iter_lim=10))
    return {
        "dual_sensor_error": own_error,
        "pylops_dual_sensor_error": errors[best],
        "dual_sensor_ms": 1000 * times[0],
        "pylops_dual_sensor_ms": 1000 * times[1],
        "dual_sensor_against_pylops": times[1] / times[0],
        "dual_sensor_against_iterative_pylops": iterative / times[0],
    }


if __name__ == "__main__":
    for name, value in measure(Path(sys.argv[1] if sys.argv[1:] else ".")).items():
        print(f"{name}: {value:.3g}")
