"""Carries an off-end cable on to the source and over the events' apexes.

Near the source events curve, which plain f-x prediction cannot follow. Along the hyperbolas of the
water's velocity they are nearly straight again.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from upwave.physics.core.arrays import Array, Real
from upwave.physics.core.frequency_axis import FrequencyAxis
from upwave.physics.core.gather import Gather
from upwave.physics.interpolation.regular_cable import (
    over_the_apex,
)
from upwave.physics.interpolation.water_nmo import filled

# Wavelengths that a cable is continued beyond the source, over the events' apexes.
PAST_THE_SOURCE = 3.75
# Wavelengths of near gap beyond which a prediction is not tried.
_WIDEST_GAP = 15.0
# The fewest traces to which the prediction is fitted.
_KNOWN_TRACES = 12
# The fewest wavelengths of cable to which it is fitted.
_KNOWN_LENGTH = 5.0
# The slope of the steepest cable that can be continued straight.
_STEEPEST = 0.06


def continued_to_source(
    gathers: Sequence[Gather], axis: FrequencyAxis, delay: float, past: float, alike: bool
) -> tuple[Sequence[Gather], slice]:
    """The gathers of one cable, continued to `past` metres beyond the source, and their own traces.

    If the gathers are `alike`, it is their difference from the first that is predicted.
    """
    first = gathers[0]
    along, spacing, size = first.along, first.spacing, len(first.live)
    leading = abs(along[0]) < abs(along[-1])
    gap = along[0] if leading else -along[-1]
    count = int((max(gap, 0) + past) / spacing + 0.1)
    fitted = max(_KNOWN_TRACES, round(_KNOWN_LENGTH * first.wavelength / spacing))
    known = np.arange(min(size, fitted))[::-1]
    known = known if leading else size - 1 - known
    step = (first.receivers[known[-1]] - first.receivers[known[0]]) / (len(known) - 1)
    live = np.logical_and.reduce([gather.live[known] for gather in gathers])
    steep = abs(step[2]) > min(
        _STEEPEST * spacing, 0.5 * first.receivers[known[-1], 2] / max(count, 1)
    )
    if count < 1 or not -past < gap < _WIDEST_GAP * first.wavelength or steep or live.mean() < 0.6:
        return gathers, slice(None)
    ahead = np.arange(1, count + 1)[:, None] * step
    ends = [
        replace(gather, traces=gather.traces[known], receivers=gather.receivers[known], live=live)
        for gather in gathers
    ]
    new = [_predicted(ends[0], ahead, axis, delay)]
    for end in ends[1:]:
        rest = end.with_traces(end.traces - ends[0].traces) if alike else end
        new.append(_predicted(rest, ahead, axis, delay) + (new[0] if alike else 0))

    beyond = np.clip((spacing * np.arange(1, count + 1) - max(gap, 0)) / (past or np.inf), 0, 1)
    fading = (np.cos(0.5 * np.pi * beyond) ** 2).astype(np.float32)[:, None]

    def joined(own: Array, more: Array) -> Array:
        return np.concatenate([more[::-1], own] if leading else [own, more])

    longer = [
        replace(
            gather,
            traces=joined(gather.traces, fading * traces),
            receivers=joined(gather.receivers, gather.receivers[known[-1]] + ahead),
            live=joined(gather.live, np.ones(count, bool)),
        )
        for gather, traces in zip(gathers, new, strict=True)
    ]
    return longer, slice(count, None) if leading else slice(0, size)


def _predicted(end: Gather, ahead: Real, axis: FrequencyAxis, delay: float) -> Real:
    """The traces at `ahead` from the last of `end`."""
    places = np.vstack([end.receivers, end.receivers[-1] + ahead])[:, :2] - end.source[:2]
    point = end.conditions.source == "point"
    offsets = np.linalg.norm(places, axis=1) if point else places @ end.heading
    lags = offsets / end.conditions.velocity
    return over_the_apex(filled(end, delay), lags, axis, end.start - delay, order=3)
