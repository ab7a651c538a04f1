"""The series over a flat earth, where it is a product for each plane wave."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from upwave.physics.core.arrays import Complex, Real
from upwave.physics.core.frequency_axis import FrequencyAxis
from upwave.physics.core.gather import Block, Gather, group_interval, with_period
from upwave.physics.multiples.prediction.offset_grid import EVANESCENT, OffsetGrid, Terms
from upwave.physics.multiples.prediction.offset_regularisation import (
    Datum,
    from_grid,
    near_depths,
    to_grid,
)
from upwave.physics.multiples.prediction.passivity import bounded_multiples, plane_wave_series
from upwave.physics.multiples.prediction.seabed import seabed_signature, water_times
from upwave.physics.multiples.prediction.trial_traces import Krylov, Sample, sampled_columns
from upwave.physics.transforms.hankel import RadialTransform, radial_transform

# The transform's radius, against the grid's: at least so much, for the products to fit,
_LEAST_RADIUS = 2.0
# and at most so much, which bounds the cost.
_MOST_RADIUS = 4.0


@dataclass(frozen=True, eq=False)
class FlatShot:
    """One shot's `data` D, and the `bounce` K W D that adds one trip to the sea surface."""

    gather: Gather
    grid: OffsetGrid
    datum: Datum
    seabed: Real
    transform: RadialTransform
    data: Complex
    bounce: Complex

    @classmethod
    def of(
        cls,
        gather: Gather,
        axis: FrequencyAxis,
        delay: float,
        residual_moveout: bool = False,
        sounding: float = 0.0,
    ) -> Self:
        """The wavelet peaks at the time `delay`. `sounding` is the headers' water depth, or 0."""
        gather = with_period(gather)
        longest = gather.offsets[gather.live].max()
        grid = OffsetGrid.fitting(
            axis, gather.conditions, group_interval(gather), longest, flat=True
        )
        datum = Datum(delay, near_depths(gather), residual_moveout)
        transform = _transform(grid)
        seabed = water_times(Block.of([gather]), delay, np.array([sounding]))
        data = transform.forward(
            to_grid(Block.of([gather]), slice(None), grid, datum, 1.0, seabed)[0]
        )
        operator = grid.surface_operator(transform.wavenumbers, datum.depths).T
        return cls(gather, grid, datum, seabed, transform, data, operator * data)

    def multiples(self, inverse: Complex, terms: Terms) -> Real:
        """-(D K D + D K D K D + ...) as traces, with `inverse` for 1/W."""
        ratio = self.bounce * inverse.astype(np.complex64)
        if terms == "all":
            return bounded_multiples(self.traces(-plane_wave_series(ratio)), self.gather.traces)
        series = ratio
        for _ in range(terms - 1):
            series = ratio * (1 + series)
        return self.traces(-series)

    def traces(self, factor: Complex) -> Real:
        """The data times `factor[wavenumber, frequency]`, at the gather's own receivers."""
        spectra = self.transform.inverse(self.data * factor)
        return from_grid(
            spectra[None], Block.of([self.gather]), self.grid, self.datum, self.seabed
        )[0]

    def sample(self) -> Sample:
        seabed = self.seabed[0]
        columns = sampled_columns(Block.of([self.gather]), self.grid)
        krylov = Krylov.of(self.data.T, lambda waves: waves * self.bounce.T)
        basis = self.transform.synthesis[columns] @ krylov.vectors.swapaxes(1, 2)
        direct = self.grid.offsets[columns] / self.gather.conditions.velocity
        signature = seabed_signature(self.gather, self.grid.axis, seabed, self.datum.delay)
        return Sample(basis, krylov.bounce, direct, seabed + self.datum.delay, True, signature)


def _transform(grid: OffsetGrid) -> RadialTransform:
    """So wide that a guided wave which comes back from its rim has wrapped round in time twice."""
    axis, velocity, count = grid.axis, grid.conditions.velocity, len(grid.offsets)
    path = velocity * axis.dt * (axis.padded + axis.samples) / grid.offsets[-1]
    wide = int(count * np.clip((path + 1) / 2, _LEAST_RADIUS, _MOST_RADIUS) / 2)
    highest = float(axis.omega[-1].real / velocity * (1 + EVANESCENT[1]))
    whole = radial_transform(wide, grid.spacing, grid.conditions.source, highest)
    return RadialTransform(whole.wavenumbers, whole.analysis[:, :count], whole.synthesis[:count])
