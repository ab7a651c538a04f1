"""Weak reflections to plant under the multiples, which show what becomes of primaries."""

import numpy as np
from scipy import fft

from upwave.physics.core.arrays import Real
from upwave.physics.core.frequency_axis import FrequencyAxis
from upwave.physics.core.tapers import fade
from upwave.physics.interpolation.water_nmo import moved
from upwave.physics.multiples.subtraction.balance import BACKGROUND, Balance

# Each names one set. Fewer would leave too much to chance on a lone shot.
SEEDS = range(4)
# Their size against the record's. Stronger ones would stand out, and be easier to spare.
_SIZE = 0.15
# Their moveout velocity against the water's. Real ones below the first multiple are mostly faster,
# and so easier to tell from multiples.
_VELOCITY = 1.2
# A peg-leg against its primary: twice a usual seabed's reflectivity, for the two ends of its path.
_PEG_LEG = -0.6
# Local filters shift an event by fewer periods than this, and peg-legs fade out by twice as many.
_REACH = 6.0


def planted_primaries(
    traces: Real, direct: Real, axis: FrequencyAxis, balance: Balance, seed: int
) -> Real:
    """A dense, random series of hyperbolas with the spectrum and the local level of `traces`.

    `direct` is each trace's offset over the water's velocity. A `seed` gives the same reflections
    at any offsets and sample interval.
    """
    phases = np.random.default_rng(seed).uniform(0, 2 * np.pi, axis.bins)
    series = fft.irfft(balance.amplitude * np.exp(1j * phases), axis.padded)
    series = np.broadcast_to(series[: traces.shape[1]] / series.std(), traces.shape)
    events = moved(series, axis.dt, axis.start, -((direct / _VELOCITY) ** 2))
    return _SIZE * events * np.sqrt(balance.power(traces, axis.dt, BACKGROUND))


def peg_legs(
    events: Real, direct: Real, axis: FrequencyAxis, balance: Balance, water: float
) -> Real:
    """The planted `events` after one more trip of `water` seconds through the water layer."""
    size = _PEG_LEG * float(fade(np.array(water / balance.period / _REACH - 1)))
    if not size:
        return np.zeros(1, np.float32)
    squares = (direct / _VELOCITY) ** 2
    flat = axis.forward(moved(events, axis.dt, axis.start, squares))
    late = axis.inverse(flat * np.exp(-1j * axis.omega * water))
    return size * moved(late, axis.dt, axis.start, -squares)
