"""The ghost delay 2z cos θ / c that geometry leads one to expect of each local event.

A cable measures only the inline part of θ, as an event's slope. The crossline part is that of a
hyperbola about the gun, y / v²t, and v shows in how the slope changes along the cable.
"""

import numpy as np
from scipy import ndimage

from upwave.physics.core.arrays import Real
from upwave.physics.core.gather import Gather, Side, depths_by_trace
from upwave.physics.deghosting.adaptive.tau_p_events import Events

# The cosine of the widest angle allowed, as the ghost cancels what grazes.
LEAST_COSINE = 0.2
# The trial (c/v)² of the moveout.
_BENDS = np.linspace(1.0, 0.1, 19)
# The share by which another velocity must fit better than the water's.
_WATER_MARGIN = 0.1
# The greatest difference in sine that is put down to the earth's dip.
_STEEPEST_DIP = 0.15
# A wavelet that starts with the shot peaks about this many mean periods later.
_RISE_PERIODS = 1.3


def vertical_delays(events: Events, gather: Gather, side: Side) -> Real:
    """2z/c in each window."""
    return 2 * events.means(depths_by_trace(gather, side)) / gather.conditions.velocity


def crossline_offsets(events: Events, gather: Gather) -> Real:
    """Those of each window. A line source has none."""
    return events.means(gather.across) * (gather.conditions.source == "point")


def nominal_delays(events: Events, gather: Gather, side: Side, peak_time: float | None) -> Real:
    """The delay of each event's ghost, where the earth does not dip across the cable."""
    velocity = gather.conditions.velocity
    vertical = vertical_delays(events, gather, side)[events.window]
    if peak_time is None:
        peak_time = _RISE_PERIODS * events.period
    # An event is timed by its envelope, which lies midway between it and its ghosts.
    ghosts = vertical + (2 * gather.source[2] / velocity if side == "receiver" else 0)
    times = np.maximum(gather.start + events.time - peak_time - 0.35 * ghosts, gather.period)
    bends = _bends(events, gather, times)
    along, across = (
        offsets[events.window] * bends / (velocity * times)
        for offsets in (events.means(gather.along), crossline_offsets(events, gather))
    )
    inline = velocity * events.slope
    if side == "source":
        # A dip that steepens the ray at the cable flattens it at the gun by as much.
        dip = along - inline
        inline = inline + 2 * np.where((bends == 1) & (abs(dip) < _STEEPEST_DIP), dip, 0)
    return vertical * np.sqrt(np.maximum(1 - inline**2 - across**2, LEAST_COSINE**2))


def _bends(events: Events, gather: Gather, times: Real) -> Real:
    """(c/v)² of the hyperbola along which the windows around each event hold the most energy."""
    velocity, middles = gather.conditions.velocity, events.means(gather.along)
    trials = _BENDS / velocity**2
    scores = np.zeros((len(times), len(trials)))
    for middle, energy in zip(middles, events.energy, strict=True):
        steps = middle - middles[events.window]
        near = abs(steps) < 0.4 * velocity * times
        step, time, slope = steps[near, None], times[near, None], events.slope[near, None]
        squares = time**2 + 2 * time * slope * step + trials * step**2
        later = np.sqrt(np.maximum(squares, gather.period**2 / 4))
        slopes = (time * slope + trials * step) / later
        rows = (slopes - events.slopes[0]) / (events.slopes[1] - events.slopes[0])
        cells = (later - time + events.time[near, None]) / events.cell
        amplitude = np.sqrt(ndimage.convolve1d(energy, [0.5, 1, 0.5], axis=0))
        scores[near] += ndimage.map_coordinates(amplitude, [rows, cells], order=1)
    scores[:, 0] *= 1 + _WATER_MARGIN
    return _BENDS[scores.argmax(axis=1)]
