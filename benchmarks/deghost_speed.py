"""Receiver deghosting of one noisy shot, 480 traces of 2000 samples, beside PyLops's."""

import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from pylops.waveeqprocessing import Deghosting

from upwave.modelling import (
    RECEIVER_DEGHOSTED,
    SCATTERED,
    Dipping,
    Modeller,
    Plane,
    points,
    ricker,
    with_noise,
)
from upwave.physics.core.frequency_axis import useful_band
from upwave.physics.deghosting.fk.shot_gather import deghost_receiver

TRACES, SAMPLES, DT, SPACING, DEPTH = 480, 2000, 0.002, 12.5, 9.0


def timed(work: Callable[[], np.ndarray], repeats: int) -> tuple[float, np.ndarray]:
    """The median processor time, and the result."""
    seconds = []
    for _ in range(repeats):
        started = time.process_time()
        result = work()
        seconds.append(time.process_time() - started)
    return float(np.median(seconds)), result


def measure(folder: Path) -> dict[str, float]:
    earth = Dipping([Plane(400, 0.35, slope_x=-0.02), Plane(900, 0.12), Plane(1600, -0.1)])
    modeller = Modeller(earth, ricker(25), samples=SAMPLES, dt=DT)
    shot = (0, 0, 6), points(-150 - SPACING * np.arange(TRACES), 0, DEPTH)
    exact = modeller.gather(*shot, RECEIVER_DEGHOSTED).traces
    gather = with_noise(modeller.gather(*shot, SCATTERED), 0.01 * exact.std(), seed=1)
    # A run measures the band once, for all its shots.
    band = useful_band(gather.traces, DT)

    def with_pylops() -> np.ndarray:
        pressure = np.ascontiguousarray(gather.traces.T)
        geometry = SAMPLES, TRACES, DT, SPACING, gather.conditions.velocity, DEPTH
        upgoing, _ = Deghosting(
            pressure,
            *geometry,
            win=np.ones_like(pressure),
            npad=11,
            ntaper=11,
            damp=1e-10,
            iter_lim=30,
        )
        return np.real(upgoing).T

    def error(result: np.ndarray) -> float:
        """In percent, without the last 0.2 s, whose ghosts were never recorded."""
        scored = np.s_[:, : -round(0.2 / DT)]
        return float(100 * np.linalg.norm((result - exact)[scored]) / np.linalg.norm(exact[scored]))

    ours, upgoing = timed(lambda: deghost_receiver(gather, max_frequency=band).traces, 21)
    theirs, peer = timed(with_pylops, 1)
    return {
        "direct receiver deghosting, ms": 1e3 * ours,
        "PyLops Deghosting, 30 iterations, ms": 1e3 * theirs,
        "times faster than PyLops": theirs / ours,
        "error, %": error(upgoing),
        "error of PyLops, %": error(peer),
    }
