"""The periodic grid on which a gather is inverted, with room for what was not recorded."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import fft

from upwave.physics.core.arrays import Complex, Mask, Real
from upwave.physics.core.frequency_axis import FrequencyAxis
from upwave.physics.core.gather import Block, Gather
from upwave.physics.core.tapers import fading
from upwave.physics.interpolation.fx_prediction import predicted
from upwave.physics.interpolation.regular_cable import (
    line_source_gain,
    over_the_apex,
)
from upwave.physics.interpolation.water_nmo import filled
from upwave.physics.transforms.local_fk import Patches

# Traces from one patch to the next. Events are about straight over twice as many.
_PATCH_TRACES = 16
# The least periods from one patch to the next: about a wavelet's length.
_PATCH_PERIODS = 1.5
# Unknown traces between the cable's two ends, which keep them apart in the FFT.
_SPARE_TRACES = 48
# Unknown patches after the record, for the ghosts of its last events.
_SPARE_PATCHES = 5
# εT. It is light, as undamping raises late noise.
_DECAY = 1.5
# Traces at each end to which the f-x prediction is fitted.
_FITTED_TRACES = 40
# Traces that it adds at each end.
_PREDICTED_TRACES = 32
# Those of them that are good enough to count as data at first.
_WELL_PREDICTED = 6


class Observed(NamedTuple):
    """`data[..., trace, time]`, of which the traces that are not `known` hold a first guess.

    The `guessed` ones lie near enough to known traces for it to be a good one.
    """

    data: Real
    known: Mask
    guessed: Mask


@dataclass(frozen=True, eq=False)
class PaddedGrid:
    """`width` traces of `length` samples, only as fine in time as the band needs.

    Its fields are damped as `axis` damps them, and scaled by `gain[time]`: to a size near 1, and
    for a point source by √t, which makes them spread as a line source's do. `period` is
    the signal's dominant one.
    """

    axis: FrequencyAxis
    patches: Patches
    width: int
    length: int
    gain: Real
    peak_time: float
    period: float

    @classmethod
    def fitting(
        cls,
        data: Gather | Block,
        traces: int,
        *,
        depth: Real,
        band: float,
        peak_time: float,
        patch: int = _PATCH_TRACES,
        periods: float = _PATCH_PERIODS,
    ) -> Self:
        """For so many `traces` like those of `data`, with a patch every `patch` and `periods`."""
        samples, delay = data.traces.shape[-1], 2 * depth.max() / data.conditions.velocity
        padding = 1 + (_SPARE_PATCHES * periods * data.period + 2 * delay) / (samples * data.dt)
        axis = FrequencyAxis.fitting(samples, data.dt, padding=padding, decay=_DECAY, band=band)
        hop = max(4, 2 * round(max(periods * data.period, delay) * axis.frequencies[-1]))
        width = patch * fft.next_fast_len(-(-(traces + _SPARE_TRACES) // patch))
        length = hop * fft.next_fast_len(max(4, -(-2 * axis.bins // hop)), real=True)
        gain = line_source_gain(data, peak_time) / (abs(data.traces).max() or 1)
        patches = Patches(patch, hop)
        return cls(axis, patches, width, length, gain.astype(np.float32), peak_time, data.period)

    @property
    def dt(self) -> float:
        return self.axis.padded * self.axis.dt / self.length

    @cached_property
    def recorded(self) -> Mask:
        """The samples that lie within the record."""
        return self.dt * np.arange(self.length) <= (self.axis.samples - 1) * self.axis.dt

    @property
    def samples(self) -> int:
        """How many they are."""
        return int(self.recorded.sum())

    def from_traces(self, traces: Real) -> Complex:
        return self.axis.forward(traces * self.gain)

    def to_traces(self, spectra: Complex) -> Real:
        return self.axis.inverse(spectra) / self.gain

    def field(self, spectra: Complex) -> Real:
        return fft.irfft(spectra, self.length)

    def spectra(self, field: Real) -> Complex:
        return fft.rfft(field)[..., : self.axis.bins]

    def laid_out(self, gather: Gather) -> Observed:
        """The gather from the first trace on, filled along moveout and predicted past its ends."""
        count, traces = len(gather.traces), filled(gather, self.peak_time) * self.gain
        spectra = np.zeros((self.width, self.axis.bins), np.complex64)
        spectra[:count] = self.axis.forward(traces)
        spectra[count : count + _PREDICTED_TRACES] += self._beyond(gather, traces, 1)
        spectra[-_PREDICTED_TRACES:] += self._beyond(gather, traces, -1)[::-1]
        data = self.field(spectra)
        guessed = (
            np.arange(self.width) + _WELL_PREDICTED
        ) % self.width < count + 2 * _WELL_PREDICTED
        return Observed(data, np.pad(gather.live, (0, self.width - count)), guessed)

    def _beyond(self, gather: Gather, traces: Real, way: int) -> Complex:
        """The fading spectra past the last trace, or with a `way` of -1 past the first."""
        along, traces = gather.along[::way][-_FITTED_TRACES:], traces[::way][-_FITTED_TRACES:]
        taper = fading(_PREDICTED_TRACES)
        if way * along[-1] > 0:
            return predicted(self.axis.forward(traces), len(taper), 8, taper)
        ahead = along[-1] + way * gather.spacing * np.arange(1, len(taper) + 1)
        lags, first = (
            np.append(along, ahead) / gather.conditions.velocity,
            gather.start - self.peak_time,
        )
        return self.axis.forward(over_the_apex(traces, lags, self.axis, first, taper=taper))

    def noise(self, traces: Real) -> Real:
        """The power of incoherent noise in `traces[trace, time]`, as [patch along t, frequency].

        Signal takes up few of a patch's wavenumbers, so their median is noise; the quieter
        patches are the ones to trust, unless they are muted.
        """
        hop = self.patches.traces
        rows = np.resize(np.arange(len(traces)), hop * max(2, len(traces) // hop))
        power = abs(self.patches.analysis(self.field(self.from_traces(traces[rows])))) ** 2
        centres = self.dt * self.patches.samples * np.arange(1, power.shape[-2] + 1)
        sample = np.minimum(centres / self.axis.dt, self.axis.samples - 1).astype(int)
        scale = (self.gain[sample] * np.exp(-self.axis.damping * centres))[:, None] ** 2
        muted = (traces[rows][:, sample] == 0).reshape(-1, hop, len(sample)).any(axis=1)
        usable = ~(muted | np.roll(muted, -1, axis=0)) & (sample < self.axis.samples - 1)
        if not usable.any():
            return np.zeros(power.shape[-2:], np.float32)
        # A sort along the last axis is several times as fast as `np.median`.
        middle = np.sort(np.moveaxis(power, 1, -1)[usable])[..., hop - 1 : hop + 1].mean(axis=-1)
        medians = middle / scale[np.nonzero(usable)[1]]
        return (np.quantile(medians, 0.4, axis=0) / np.log(2) * scale).astype(np.float32)
