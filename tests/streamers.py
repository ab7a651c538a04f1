"""Small modelled shots and lines, for the steps up to the one-pass deghosting."""

import numpy as np

from upwave.modelling import Dipping, Gun, Modeller, Plane, airgun, points, with_noise
from upwave.physics.core.gather import Conditions

PEAK_TIME = 0.06
DIPPING = Dipping([Plane(300, 0.35, 0.04), Plane(560, 0.15, -0.03)])
FLAT = Dipping([Plane(300, 0.35), Plane(560, 0.15)])
OFFSETS = 125 + 12.5 * np.arange(64)


def modeller(earth=DIPPING, source="point", signature=None, samples=350, **options):
    signature = signature or airgun(25, 0.11)
    return Modeller(
        earth, signature, samples, 0.004, conditions=Conditions(source=source), **options
    )


def shot(events, *, x=-OFFSETS, y=0.0, depth=9.0, gun=6.0, sensor="pressure", **options):
    return modeller(**options).gather((0, 0, gun), points(x, y, depth), events, sensor)


def noisy(recorded, level, seed=0):
    noise = np.random.default_rng(seed).standard_normal(recorded.traces.shape, np.float32)
    return recorded.with_traces(recorded.traces + level * recorded.traces.std() * noise)


def error(result, exact):
    """In percent on the live traces, without the end of the record, whose ghosts are cut off."""
    kept = np.s_[result.live, : -round(0.2 / result.dt)]
    wanted = exact.traces[kept].astype(float)
    return 100 * np.linalg.norm(result.traces[kept] - wanted) / np.linalg.norm(wanted)


def line(events, shots=12, x=-OFFSETS, **options):
    """Shots 25 m apart, with a little ambient noise."""
    at = 25.0 * np.arange(shots)
    block = modeller(**options).block(points(at, 0, 6), points(at[:, None] + x, 0, 9), events)
    return with_noise(block, 0.01 * block.traces.std())


def six_guns():
    """An array 15 m long, whose bubbles are strong and of different periods."""
    places = zip(np.linspace(-7.5, 7.5, 6), [0.14, 0.08, 0.12, 0.07, 0.1, 0.09], strict=True)
    return [Gun(x, 4.0 * (-1) ** n, airgun(25, lag, 0.5)) for n, (x, lag) in enumerate(places)]
