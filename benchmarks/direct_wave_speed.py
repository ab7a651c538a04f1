"""The direct wave's fit at 0.125 ms against 4 ms, for the same number of samples.

The sparker's survey is the air gun's with every length and time divided by 32. The oversampled one
is the air gun's own, recorded at 0.5 ms, against a record as many samples long at 4 ms.
"""

import time
from pathlib import Path

import numpy as np

from upwave.modelling import Dipping, Modeller, Plane, airgun, points, with_noise
from upwave.physics.direct_wave.water_bottom_pick import near_traces
from upwave.steps.preprocessing.remove_direct_wave import decide

SHOTS, CHANNELS, SAMPLES = 4, 48, 2400
SEABEDS = {"shallow": 80.0, "deep": 700.0}  # metres, at the air gun's scale


def seconds(seabed: float, scale: float, dt: float) -> float:
    """Of one core, the best of two."""
    earth = Dipping([Plane(scale * seabed, 0.3)])
    modeller = Modeller(earth, airgun(25 / scale, 0.1 * scale), SAMPLES, dt)
    receivers = scale * points(-100 - 12.5 * np.arange(CHANNELS), 0, 9)
    shot = modeller.gather((0, 0, 6 * scale), receivers)
    rms, times = 0.002 * float(abs(shot.traces).max()), []
    shots = [near_traces(with_noise(shot, rms, seed), 64) for seed in range(SHOTS)]
    for _ in range(2):
        start = time.process_time()
        found = decide(True, [*shots], {})
        times.append(time.process_time() - start)
    assert "subtracted" in found.facts["direct_wave"]
    return min(times)


def measure(_: Path) -> dict[str, float]:
    figures = {}
    for name, seabed in SEABEDS.items():
        usual = seconds(seabed, 1, 0.004)
        figures[f"{name} water, seconds at 4 ms"] = usual
        figures[f"{name} water, a sparker over that"] = seconds(seabed, 1 / 32, 0.000125) / usual
        figures[f"{name} water, oversampled over that"] = seconds(seabed, 1, 0.0005) / usual
    return figures
