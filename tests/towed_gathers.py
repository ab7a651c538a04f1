"""Small modelled gathers with their exact answers, for the sparse and adaptive solvers."""

from dataclasses import replace

import numpy as np

from upwave.modelling import RECEIVER_DEGHOSTED, SCATTERED, Dipping, Modeller, Plane, points, ricker
from upwave.physics.core.gather import Conditions

EARTH = Dipping([Plane(240, 0.35, 0.03), Plane(430, 0.15, -0.02)])
FLAT = Dipping([Plane(240, 0.35), Plane(430, 0.15)])


def noisy(recorded, level, seed=0):
    noise = np.random.default_rng(seed).standard_normal(recorded.traces.shape)
    return recorded.with_traces(recorded.traces + level * recorded.traces.std() * noise)


def towed(
    depth,
    *,
    x=None,
    y=0.0,
    gun=6.0,
    noise=0.02,
    peak=28,
    kind="point",
    sigma=None,
    earth=EARTH,
    events=(SCATTERED, RECEIVER_DEGHOSTED),
):
    """A noisy gather, and the same without one ghost."""
    modeller = Modeller(
        earth, ricker(peak), 300, 0.004, conditions=Conditions(source=kind), sigma=sigma
    )
    receivers = points(-100 - 8.0 * np.arange(72) if x is None else x, y, depth)
    recorded, exact = (modeller.gather((0, 0, gun), receivers, which) for which in events)
    return noisy(recorded, noise), exact


def without(gather, dead):
    return replace(gather, live=~np.isin(np.arange(len(gather.traces)), dead))


def error(result, exact):
    """In percent on the live traces, without the end of the record, whose ghosts are cut off."""
    kept = np.s_[result.live, : -round(0.15 / result.dt)]
    wanted = exact.traces[kept].astype(float)
    return 100 * np.linalg.norm(result.traces[kept] - wanted) / np.linalg.norm(wanted)
