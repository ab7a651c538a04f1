"""Puts a gather on a straight, regular cable in line with the gun, and continues it to the gun.

Wavenumber operators need such a cable. Traces reach it along the hyperbolas of the water's
velocity, which take a ghost to the ghost of that cable, whatever the inline dip.
"""

import numpy as np
from scipy import ndimage

from upwave.physics.core.arrays import Real
from upwave.physics.core.frequency_axis import FrequencyAxis
from upwave.physics.core.gather import Block, Gather
from upwave.physics.interpolation.fx_prediction import predicted
from upwave.physics.interpolation.water_nmo import moved

# Periods. A smaller shift changes the top of the band by 3% at most, and is not made.
_NEGLIGIBLE_SHIFT = 0.002
# Periods after the shot before which no reflection is due, and so no shift counts.
_FIRST_REFLECTION = 7.5
# Periods. Spreading is not undone ahead of this time, where the gain would fall to nothing.
_EARLIEST = 1.85


def regular_offsets(gather: Gather, spacing: float) -> Real:
    """The signed offsets, `spacing` apart, that lie nearest to the gather's own."""
    steps = spacing * np.arange(len(gather.traces))
    return steps + np.mean(gather.along - steps)


def moveout_to(gather: Gather, along: Real) -> Real | None:
    """The changes of t² with which `moved` takes the traces to the inline offsets `along`.

    It is None if they are as good as there already.
    """
    velocity = gather.conditions.velocity
    offsets = abs(gather.along) if gather.conditions.source == "line" else gather.offsets
    squares = (offsets**2 - along**2) / velocity**2
    shifts = abs(squares) / (2 * np.maximum(offsets / velocity, _FIRST_REFLECTION * gather.period))
    return squares if shifts.max() > _NEGLIGIBLE_SHIFT * gather.period else None


def line_source_gain(data: Gather | Block, peak_time: float) -> Real:
    """√t for a point source, with which its waves spread as a line source's do; otherwise 1."""
    power = 0.5 if data.conditions.source == "point" else 0.0
    return np.maximum(data.times - peak_time, _EARLIEST * data.period) ** power


def over_the_apex(
    traces: Real,
    lags: Real,
    axis: FrequencyAxis,
    first: float,
    *,
    order: int = 4,
    taper: Real | None = None,
    level_span: float | None = None,
) -> Real:
    """The traces that follow `traces` on the way to the gun and past it.

    Events curve there, so they are predicted in f-x with their moveout taken out. `lags` is
    offset over velocity, for the given traces and then the wanted ones, and `first` is the first
    sample's time from the wavelet's peak. A filter for each frequency smears loud events over the
    record; with a `level_span`, the new traces' power over so many seconds is held to the others'.
    """
    known = len(traces)
    squares = lags**2 - lags[known - 1] ** 2
    flat = moved(traces, axis.dt, first, squares[:known])
    new = axis.inverse(predicted(axis.forward(flat), len(lags) - known, order, taper))
    if level_span:
        new[:, : np.argmax(flat.any(axis=0))] = 0
        powers = np.square([flat[-4:], new[:4]], dtype=float).mean(axis=1)
        due, found = abs(ndimage.uniform_filter1d(powers, max(3, round(level_span / axis.dt))))
        new *= np.sqrt(np.minimum(1, 2 * due / (found + 1e-300))).astype(np.float32)
    return moved(new, axis.dt, first, -squares[known:])
