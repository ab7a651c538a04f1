"""Small exact surveys, and how far a result is from its answer."""

from dataclasses import replace

import numpy as np

from upwave.modelling import Dipping, Modeller, Plane, airgun, points
from upwave.physics.core.gather import Conditions

GUN = (0.0, 0.0, 6.0)
FLAT = Dipping([Plane(220, 0.35), Plane(470, 0.12)])
DIPPING = Dipping([Plane(220, 0.35, slope_x=0.05), Plane(470, 0.12, slope_x=-0.03)])
IMPEDANCE = 1.5e6


def modeller(earth=DIPPING, source="point", signature=None, samples=300, group=None, **options):
    conditions = Conditions(source=source, group=group)
    return Modeller(
        earth, signature or airgun(22, 0.09), samples, 0.004, conditions=conditions, **options
    )


def off_end(depth, near=100.0, count=96, aside=0.0):
    return points(-near - 12.5 * np.arange(count), aside, depth)


def split(depth, half=60, interval=12.5):
    return points(interval * np.arange(-half, half + 1), 0, depth)


def error(result, exact):
    """In percent of the answer's RMS, on live traces and without the last 0.2 s."""
    end = -round(0.2 / exact.dt)
    ours, theirs = result.traces[result.live][:, :end], exact.traces[result.live][:, :end]
    return 100 * np.linalg.norm(ours - theirs) / np.linalg.norm(theirs)


def wavelet_error(found, exact):
    assert found.start == exact.start == 0
    size = max(len(found.samples), len(exact.samples))
    ours, theirs = (np.pad(w.samples, (0, size - len(w.samples))) for w in (found, exact))
    return 100 * np.linalg.norm(ours - theirs) / np.linalg.norm(theirs)


def spoilt(gather, noise, dead=0.05, seed=0):
    """The gather with white noise of that RMS, and a share of its traces dead."""
    random = np.random.default_rng(seed)
    traces = gather.traces + noise * random.standard_normal(gather.traces.shape)
    return replace(gather, traces=traces, live=random.random(len(traces)) >= dead)
