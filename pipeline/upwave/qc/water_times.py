"""Where the seabed's reflection and its first multiple lie in a gather."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from upwave.physics.core.arrays import Real
from upwave.physics.core.gather import Gather
from upwave.physics.direct_wave.water_bottom_pick import nearest_traces, seabed_peak_time
from upwave.qc import measures

_FEWEST_SAMPLES = 16  # In which a seabed can be looked for.
_LATEST_PEAK = 4  # Periods after the shot, by which any wavelet has peaked.
_CLEAR = 0.05  # Of the autocorrelation's peak, for a trough to be a multiple's.


class WaterTimes(NamedTuple):
    """In seconds: the wavelet's `delay`, and the two zero-offset times that count from it."""

    delay: float
    seabed: float
    multiple: float

    def arrivals(self, gather: Gather, offsets: Real) -> tuple[Real, Real]:
        """Of the reflection and of the multiple, at these offsets."""
        lags = offsets / gather.conditions.velocity
        return self.delay + np.hypot(self.seabed, lags), self.delay + np.hypot(self.multiple, lags)


def under_streamer(gather: Gather, delay: float, events: Collection[str]) -> WaterTimes | None:
    """From the first strong reflection; None if the gather shows none.

    A ghost among the gather's `events` centres each arrival as if it were towed at the surface.
    """
    if gather.live.sum() < 2 or len(gather.times) < _FEWEST_SAMPLES or not gather.traces.any():
        return None
    depths = {"source_ghost": gather.source[2], "receiver_ghost": gather.receivers[:, 2].mean()}
    towed = sum(depth for ghost, depth in depths.items() if ghost not in events)
    seabed = seabed_peak_time(gather, delay)
    return WaterTimes(delay, seabed, 2 * seabed + float(towed) / gather.conditions.velocity)


def at_node(gather: Gather, delay: float) -> WaterTimes:
    """A node on the seabed has the water's depth."""
    gun, depth, speed = gather.source[2], gather.receivers[:, 2].mean(), gather.conditions.velocity
    return WaterTimes(delay, (depth - gun) / speed, (3 * depth - gun) / speed)


def with_unknown_delay(times: WaterTimes, recorded: Gather) -> WaterTimes:
    """The times for the delay that puts the multiple in the trough of the autocorrelation."""
    near = nearest_traces(recorded, measures.NEAR_TRACES)
    best, deepest, lagged = times, -_CLEAR, measures.autocorrelation(near)
    nearest = near.offsets[0] / near.conditions.velocity
    for delay in np.arange(0, _LATEST_PEAK * near.period, near.dt).tolist():
        if (slanted := times.arrivals(near, near.offsets[:1])[0][0] - delay) <= nearest:
            break
        seabed = float(np.sqrt(slanted**2 - nearest**2))
        trial = WaterTimes(delay, seabed, times.multiple + 2 * (seabed - times.seabed))
        first, second = trial.arrivals(near, near.offsets)
        lags = np.rint((second - first) / near.dt).astype(int)
        if lags.max() < lagged.shape[1]:
            trough = lagged[np.arange(len(lags)), lags].mean()
            best, deepest = (trial, trough) if trough < deepest else (best, deepest)
    return best
