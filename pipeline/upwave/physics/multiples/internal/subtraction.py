"""From a shot's predicted internal multiples to what is subtracted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from upwave.physics.core.arrays import Real
from upwave.physics.core.frequency_axis import FrequencyAxis
from upwave.physics.core.gather import Gather, group_interval
from upwave.physics.core.tapers import fade
from upwave.physics.multiples.internal.agreement import Agreement, falls, trust
from upwave.physics.multiples.subtraction.balance import Balance
from upwave.physics.multiples.subtraction.control import Verdict, judge, measure
from upwave.physics.multiples.subtraction.local_filters import Matching

# The most gains in a local filter. More would eat primaries, which are the stronger here.
LOCAL_TERMS = 3
# The periods after the seabed's reflection within which the series predicts no multiple.
_AFTER_SEABED = 2.0
# A trace's first arrival is where its energy reaches this share of the whole.
_FIRST_ARRIVAL = 2e-3
# The traces of a shot on which the gain is measured. Closer ones would repeat each other.
_GAIN_TRACES = 32
# Primaries under the multiples move a fitted gain by this much, so nearer 1 it counts less.
_GAIN_SCATTER = 0.07
# The control is run on the traces within this many wavelengths of the nearest.
_CONTROLLED = 24.0

TimeRange = tuple[float, float]
# One shot's `falls`, and its scores in the control of planted primaries.
Measured = tuple[Real | None, Real | None]


@dataclass(frozen=True, eq=False)
class Subtraction:
    """Subtracts between the `times` in seconds, with at most `local_terms` in a local filter.

    `true_size` says that the prediction is meant to need no gain. A `seabed` time below is that of
    its reflection's peak at zero offset, from the shot.
    """

    axis: FrequencyAxis
    balance: Balance
    times: TimeRange
    keep: float
    local_terms: int
    true_size: bool

    def first(self, seabed: float) -> float:
        """The time from which multiples are wanted."""
        return max(self.times[0], seabed + _AFTER_SEABED * self.balance.period)

    def falls(self, data: Real, model: Real, direct: Real, seabed: float) -> Real | None:
        """The model's scores at each gain. `direct` is each offset over the water's velocity."""
        matching = Matching(self.axis, self.balance, self._allowed(data, seabed), 1.0)
        return falls(matching, data, model, direct)

    def measure(self, gather: Gather, predicted: Real, seabed: float) -> Measured:
        """Find one shot's gain, and run the control on it."""
        direct, live = gather.offsets / gather.conditions.velocity, np.flatnonzero(gather.live)
        some = live[:: -(-len(live) // _GAIN_TRACES)]
        scores = self.falls(gather.traces[some], predicted[some], direct[some], seabed)
        if scores is None or not (gain := Agreement.of([scores], self.true_size).gain):
            return scores, None
        near = direct <= direct[live].min() + _CONTROLLED * self.balance.period
        matching = self._matching(gather, seabed, 1.0)
        matching = replace(matching, allowed=matching.allowed[near])
        return scores, measure(
            matching,
            gather.traces[near],
            np.float32(gain) * matching.allowed * predicted[near],
            direct[near],
            np.zeros((0, 0), complex),
            keep=self.keep,
            most_terms=self.local_terms,
        )

    def judge(self, shots: Sequence[Measured]) -> tuple[float, Verdict]:
        """The prediction's gain over these shots, and how free the local filters may be."""
        gain = Agreement.of(
            [scores for scores, _ in shots if scores is not None], self.true_size
        ).gain
        if self.true_size and gain:
            gain = 1 + (gain - 1) ** 3 / ((gain - 1) ** 2 + _GAIN_SCATTER**2)
        return gain, judge([rungs for _, rungs in shots if rungs is not None], self.keep)

    def multiples(
        self,
        gather: Gather,
        model: Real,
        seabed: float,
        freedom: float,
        unprotected: Real | float = 1.0,
    ) -> Real:
        """What to take from a shot. `unprotected[trace, time]` is 0 where nothing may go."""
        matching = self._matching(gather, seabed, unprotected)
        if not (model := matching.allowed * model).any():
            return model
        model *= trust(matching, gather.traces, model)[:, None]
        return matching.adapted(gather.traces, model, freedom, self.local_terms)

    def _matching(self, gather: Gather, seabed: float, unprotected: Real | float) -> Matching:
        allowed = self._allowed(gather.traces, seabed) * gather.live[:, None] * unprotected
        wavelength = gather.conditions.velocity * self.balance.period / group_interval(gather)
        return Matching(self.axis, self.balance, allowed.astype(np.float32), wavelength)

    def _allowed(self, traces: Real, seabed: float) -> Real:
        """[trace, time]: 1 after the first arrival and inside the `times`, with a taper."""
        axis, period = self.axis, self.balance.period
        times = axis.start + axis.dt * np.arange(axis.samples)
        energy = np.cumsum(np.square(traces, dtype=float), axis=1)
        arrivals = times[np.argmax(energy >= _FIRST_ARRIVAL * energy[:, -1:], axis=1)]
        first = np.maximum(arrivals + _AFTER_SEABED * period, self.first(seabed))
        outside = np.maximum(first[:, None] - times, times - self.times[1])
        return fade(outside / period + 1)
