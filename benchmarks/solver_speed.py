"""The sparse solver against PyLops on a noisy 20 m tow, and the three solvers side by side.

PyLops is given the exact answer to choose its settings by, and only its best run is timed. Times
are for one core, and errors are in percent, without the last 0.2 s.
"""

import itertools
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from pylops.waveeqprocessing import Deghosting
from threadpoolctl import threadpool_limits

from upwave.modelling import RECEIVER_DEGHOSTED, SCATTERED, Dipping, Modeller, Plane, points, ricker
from upwave.physics.core.frequency_axis import useful_band
from upwave.physics.core.gather import Gather
from upwave.physics.deghosting.adaptive.shot_gather import deghost_adaptive
from upwave.physics.deghosting.fk.shot_gather import deghost_receiver
from upwave.physics.deghosting.sparse.shot_gather import deghost_sparse

TRACES, SAMPLES, DT, SPACING, DEPTH, NOISE = 320, 1000, 0.002, 6.25, 20.0, 0.03
ITERATIONS, DAMPINGS, TAPERS = (20, 60, 120), (0.0, 0.1), (1, 11)


def deep_tow() -> tuple[Gather, np.ndarray]:
    earth = Dipping([Plane(320, 0.35, 0.04), Plane(680, 0.12, -0.03), Plane(1050, -0.1, 0.01)])
    modeller = Modeller(earth, ricker(30), SAMPLES, DT)
    layout = (0, 0, 6), points(-100 - SPACING * np.arange(TRACES), 0, DEPTH)
    gather, exact = (modeller.gather(*layout, events) for events in (SCATTERED, RECEIVER_DEGHOSTED))
    noise = NOISE * exact.traces.std() * np.random.default_rng(0).standard_normal((TRACES, SAMPLES))
    return gather.with_traces(gather.traces + noise), exact.traces


def with_pylops(gather: Gather, iterations: int, damping: float, taper: int) -> np.ndarray:
    gain = np.sqrt(gather.times + 0.05)
    pressure = (gather.traces * gain).T
    upgoing, _ = Deghosting(
        *(pressure, SAMPLES, TRACES, DT, SPACING, gather.conditions.velocity, DEPTH),
        win=np.ones_like(pressure),
        npad=40,
        ntaper=taper,
        damp=damping,
        iter_lim=iterations,
    )
    return upgoing.T / gain


def seconds(work: Callable[[], object], repeats: int) -> float:
    def once() -> float:
        start = time.process_time()
        work()
        return time.process_time() - start

    return min(once() for _ in range(repeats))


def measure(folder: Path) -> dict[str, float]:
    gather, exact = deep_tow()
    scored = np.s_[:, : -round(0.2 / DT)]

    def error(traces: np.ndarray) -> float:
        return float(100 * np.linalg.norm((traces - exact)[scored]) / np.linalg.norm(exact[scored]))

    band = useful_band(gather.traces, DT)
    solvers = {
        "direct": partial(deghost_receiver, gather, max_frequency=band),
        "sparse": partial(deghost_sparse, gather, max_frequency=band),
        "adaptive": partial(deghost_adaptive, gather, sigma=None, max_frequency=band),
    }
    results = {}
    with threadpool_limits(1):
        for name, solver in solvers.items():
            results[f"{name}_deep_tow_error"] = error(solver().traces)
        # The solvers take turns, so that each meets the same memory and the same load.
        turns = [[seconds(solver, 2) for solver in solvers.values()] for _ in range(3)]
        times = dict(zip(solvers, np.min(turns, axis=0).tolist(), strict=True))
        results |= {f"{name}_ms_per_trace": 1000 * times[name] / TRACES for name in solvers}
        for name in ("sparse", "adaptive"):
            results[f"{name}_against_direct"] = times[name] / times["direct"]
        settings = itertools.product(ITERATIONS, DAMPINGS, TAPERS)
        least, best = min((error(with_pylops(gather, *trial)), trial) for trial in settings)
        pylops = 1000 * seconds(partial(with_pylops, gather, *best), 2) / TRACES
    return results | {
        "pylops_deep_tow_error": least,
        "pylops_deep_tow_iterations": best[0],
        "pylops_ms_per_trace": pylops,
        "sparse_against_pylops": pylops / results["sparse_ms_per_trace"],
    }


if __name__ == "__main__":
    for name, value in measure(Path(sys.argv[1] if sys.argv[1:] else ".")).items():
        print(f"{name}: {value:.3g}")
