"""Predicts the internal multiples of shots that are given as plane waves."""

from dataclasses import dataclass, replace

import numpy as np

from upwave.physics.core.arrays import Complex, Mask
from upwave.physics.core.frequency_axis import FrequencyAxis
from upwave.physics.multiples.internal.deconvolution import Deconvolution
from upwave.physics.multiples.internal.marchenko import Series
from upwave.physics.multiples.internal.plane_waves import PlaneWaves

# The padded length over the record's. With less, late events wrap round.
_PADDING = 1.4
# εT. More damping raises the ringing of the filter over angles, at the end of the record.
_DECAY = 2.5
# The share of K's size at normal incidence under which its inverse is held down.
_GRAZING = 0.05


def series_axis(samples: int, dt: float, start: float, band: float) -> FrequencyAxis:
    """The frequencies on which internal multiples are predicted."""
    return FrequencyAxis.fitting(
        samples, dt, start=start, padding=_PADDING, decay=_DECAY, band=band
    )


@dataclass(frozen=True, eq=False)
class Prediction:
    """How to predict: out to the angle in water with this `sine`, by every term or the first."""

    deconvolution: Deconvolution
    sine: float
    iterate: bool

    def multiples(self, waves: PlaneWaves, first: float) -> tuple[Complex, Mask]:
        """[shot, column, frequency] on the waves' grid, from the record's time `first` on.

        Also marks the shots on which the series diverged, which get its first term.
        """
        filters, axis = self.deconvolution, waves.grid.axis
        angles = waves.within(self.sine)
        kept = slice(angles.shape[1])
        # The series is the same for any origin of time, so it is given that of the record.
        shift = np.exp(1j * axis.omega[: filters.bins] * (axis.start - filters.delay))
        weights = (angles * (shift * filters.inverse)[:, None]).astype(np.complex64)
        data = waves.data[..., kept] * (weights * filters.pulse[:, None].astype("c8"))[:, None]
        series = Series(replace(axis, bins=filters.bins), filters.period, first - axis.start)
        model, diverged = series.multiples(waves.response(weights), data, self.iterate)
        surface = waves.surface[:, kept].astype(complex)
        level = (_GRAZING * abs(surface[:, :1])) ** 2 + np.finfo(float).tiny
        undo = (filters.restore / shift)[:, None] * surface.conj() / (abs(surface) ** 2 + level)
        return waves.on_grid(model * (undo * (angles > 0))[:, None].astype("c8")), diverged
