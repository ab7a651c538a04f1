"""Continues the shots of an off-end line across the near gap and past the gun, from each other.

Prediction from a shot's own traces follows only a few events. Over a rugged seabed its errors run
along the line as steep noise. But the trace ahead of the gun is the reciprocal of one that a later
shot records, and a midpoint gather is even in offset across the gap.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from upwave.physics.core.arrays import Real
from upwave.physics.core.gather import Gather
from upwave.physics.core.tapers import fade
from upwave.physics.interpolation.kriging import interpolation_matrix
from upwave.physics.interpolation.regular_cable import regular_offsets
from upwave.physics.interpolation.water_nmo import along_moveout, moved_out

# Wavelengths past the gun out to which traces are borrowed.
BORROWED = 6.0
# The nearest traces whose mean, along moveout, fills the gap.
_BASIS = 3
# Wavelengths from the cable's end over which borrowed traces take over from predicted ones.
_HANDOVER = 1.0
# Sines of an event's angle at the near trace, between which the gap grows too wide for moveout.
_WIDE = 0.25, 0.4


@dataclass(frozen=True, eq=False)
class Reciprocals:
    """What the shots at `places` can lend. Lengths count along the line, towards the gun's front.

    `wanted` are the offsets that follow the cable's end, the first ones negative. `flat` holds each
    shot's nearest traces without their moveout, and `far` those at the offsets past the gap.
    """

    places: Real
    end: float
    wanted: Real
    flat: Real
    far: Real
    times: Real
    velocity: float
    wavelength: float

    @classmethod
    def of(
        cls, places: Real, reads: Sequence[Callable[[], Gather]], middle: Gather, origin: float
    ) -> Self | None:
        """None unless the `middle` shot's cable lies to one side of its gun, and long enough."""
        along = regular_offsets(middle, middle.spacing)[middle.live]
        near, spacing = float(abs(along).min()), middle.spacing
        if along[0] * along[-1] <= 0 or abs(along).max() < near + BORROWED * middle.wavelength:
            return None
        wanted = np.arange(spacing - near, near + BORROWED * middle.wavelength, spacing)
        known = np.r_[near + spacing * np.arange(_BASIS), wanted[wanted >= near]]
        times, velocity = middle.times - origin, middle.conditions.velocity

        def near_traces(shot: Gather) -> Real:
            offsets = abs(shot.along) if shot.conditions.source == "line" else shot.offsets
            traces, offsets = shot.traces[shot.live], offsets[shot.live]
            traces = along_moveout(traces, times, offsets, known, spacing, velocity)
            basis = known[:_BASIS]
            traces[:_BASIS] = moved_out(traces[:_BASIS], times, basis, 0 * basis, velocity)
            return traces

        lent = np.array([near_traces(read()) for read in reads])
        front = np.sign(middle.source[0] - middle.receivers[:, 0].mean())
        parts = lent[:, :_BASIS], lent[:, _BASIS:]
        return cls(front * places, -near, wanted, *parts, times, velocity, middle.wavelength)

    def mended(self, shot: int, predicted: Real, offsets: Real, gain: Real) -> Real:
        """A shot's `predicted` traces, with borrowed ones where those are better.

        They lie at the `offsets`, and carry a `gain[trace, time]`.
        """
        spacing = self.wanted[0] - self.end
        if abs(offsets[0] - self.wanted[0]) > spacing / 3:
            return predicted
        wanted = self.wanted[: len(predicted)]
        gap = wanted[wanted < -self.end]
        past, here = wanted[len(gap) :], self.places[shot]
        midpoints = here + (gap[:, None] - self.end + spacing * np.arange(_BASIS)) / 2
        weights, near = self._weights(np.r_[midpoints.ravel(), here + past])
        across = weights[: midpoints.size].reshape(len(gap), _BASIS, -1).swapaxes(1, 2)
        flat = across.reshape(len(gap), -1) @ self.flat[near].reshape(-1, len(self.times)) / _BASIS
        borrowed = np.concatenate(
            [
                moved_out(flat, self.times, 0 * gap, gap, self.velocity),
                np.einsum("os,sot->ot", weights[midpoints.size :], self.far[near, : len(past)]),
            ]
        )
        # The line may end before the shot that would lend a trace.
        lacking = np.r_[midpoints[:, 0], here + past] - self.places.max()
        share = fade(1 - (wanted - self.end) / (_HANDOVER * self.wavelength))
        share *= fade(lacking / self.wavelength)
        share = share[:, None] * self._narrow[: len(wanted)]
        result = predicted.copy()
        result[: len(wanted)] += share * (gain[: len(wanted)] * borrowed - result[: len(wanted)])
        return result

    @cached_property
    def _narrow(self) -> Real:
        """[wanted offset, time]: 1 where the gap is narrow enough for moveout."""
        paths = (self.velocity * self.times.clip(0)) ** 2 - self.wanted[:, None] ** 2
        sines = -self.end / np.sqrt(paths.clip(0) + self.end**2)
        return fade((sines - _WIDE[0]) / np.ptp(_WIDE))

    def _weights(self, wanted: Real) -> tuple[Real, slice]:
        """The matrix that interpolates some shots to the `wanted` places, and those shots."""
        interval = float(np.median(abs(np.diff(self.places))))
        weights = interpolation_matrix(self.places, wanted, interval)
        used = np.flatnonzero(weights.any(axis=0))
        near = slice(used[0], used[-1] + 1)
        return weights[:, near], near
