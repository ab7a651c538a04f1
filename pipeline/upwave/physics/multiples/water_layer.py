"""The water layer's multiples, where the seabed's reflection is lost in the near gap.

The series needs that reflection at small angles. For each plane wave it is K D = -R exp(-2iqh),
whatever the wavelet, and a deeper reflection rings in the water at both ends of its path. So
D₀ = (1 + R exp(-2iqh))² D (Backus, 1959). The depth h and the reflectivity R come from the ripple
that this ringing leaves in the log spectrum. The ripple moves with the angle, which a wavelet's
does not.
"""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
from scipy import fft, ndimage

from upwave.physics.core.arrays import Complex, Real
from upwave.physics.core.frequency_axis import FrequencyAxis
from upwave.physics.core.gather import Gather
from upwave.physics.core.tapers import fade
from upwave.physics.core.water_waves import vertical_wavenumber
from upwave.physics.direct_wave.water_bottom_pick import seabed_peak_time
from upwave.physics.multiples.prediction.iss_1d import FlatShot

# The depths of water that are sought, in metres, and the most as a share of the near offset.
_SHALLOWEST, _DEEPEST, _GAP_SHARE = 25.0, 220.0, 0.75
# The sines of the angles that are measured. R is taken to hold up to the last.
_SINES = np.linspace(0.02, 0.6, 24)
# Correlations with the ripple: one that layered primaries seldom reach, and one that will do for a
# depth near the survey's.
_SURE, _LIKELY = 0.4, 0.25
# Such primaries can also pass for a seabed of up to about 0.13.
_SOFTEST, _HARDEST = 0.18, 0.5
_FEWEST_TRACES = 24


@dataclass(frozen=True)
class WaterLayer:
    depth: float
    reflectivity: float

    @classmethod
    def found_in(cls, gather: Gather, delay: float, usual: Self | None = None) -> Self | None:
        """The layer that rings in a deghosted shot, if its seabed lies within the near gap.

        `delay` is the time of the wavelet's peak. Given the survey's `usual` layer, only the depth
        is sought.
        """
        if gather.live.sum() < _FEWEST_TRACES:
            return None
        velocity = gather.conditions.velocity
        deepest = min(_DEEPEST, _GAP_SHARE * gather.offsets[gather.live].min())
        depths = np.arange(_SHALLOWEST, deepest, 0.5)
        # The first strong reflection is the seabed's, or one that follows it closely.
        lags = seabed_peak_time(gather, delay) - 2 * depths / velocity
        depths = depths[(lags > -0.05) & (lags < 0.15)]
        ripple = _Ripple.of(gather) if len(depths) > 2 else None
        if ripple is None:
            return None
        scores, sizes = np.transpose([ripple.against(depth / velocity) for depth in depths])
        needed = np.full(len(depths), _SURE)
        if usual is not None:
            needed[abs(depths / usual.depth - 1) < 0.2] = _LIKELY
        best = int(np.argmax(np.where(scores > needed, scores, 0)))
        # A best match at the end of the range is the flank of one beyond it.
        if not 0 < best < len(depths) - 1:
            return None
        depth = float(depths[best])
        if usual is not None:
            return cls(depth, usual.reflectivity)
        # Layers in the earth bias one measure of R, and the bubble the other.
        size = min(sizes[best], ripple.against(depth / velocity, wavelet_too=True)[1], _HARDEST)
        return cls(depth, float(size)) if size > _SOFTEST else None

    def multiples(self, gather: Gather, axis: FrequencyAxis, delay: float) -> Real:
        """The layer's multiples in a shot, short of the angles at which waves are trapped in it."""
        waves, velocity = FlatShot.of(gather, axis, delay), gather.conditions.velocity
        kx = waves.transform.wavenumbers[:, None]
        trip = np.exp(-2j * self.depth * vertical_wavenumber(axis.omega, kx, velocity))
        trip *= self.reflectivity * fade((kx * velocity / abs(axis.omega) - 0.55) / 0.3)
        model = waves.traces((-trip * (2 + trip)).astype(np.complex64))
        # Just behind the first arrival the model rests on the gap's fill, and must not add energy.
        smooth = partial(ndimage.uniform_filter, size=(7, round(0.3 / gather.dt)))
        shared, own = (smooth(model * other.astype(float)) for other in (gather.traces, model))
        return model * smooth(np.clip(2 * shared / (abs(own) + 1e-300), 0, 1)).astype(np.float32)


class _Ripple:
    """The `logs` of the plane waves' power as [angle, frequency], and the `weights` of signal."""

    def __init__(self, logs: Real, weights: Real, frequencies: Real) -> None:
        self.logs, self.weights = logs, weights
        self.phases = (4 * np.pi * np.sqrt(1 - _SINES**2)[:, None] * frequencies).astype("f4")
        self.smoothing = np.exp(-0.5 * ((frequencies[:, None] - frequencies) / 8) ** 2).astype("f4")
        self.totals = weights @ self.smoothing
        self.rough = self._rough(logs, wavelet_too=False)

    @classmethod
    def of(cls, gather: Gather) -> Self | None:
        """None if too few plane waves stand above the noise."""
        spectra, frequencies = _levelled(gather)
        if len(frequencies) < 16:
            return None
        turns = np.outer(2 * np.pi * gather.offsets / gather.conditions.velocity, frequencies)
        turns, step = turns.astype(np.float32), frequencies[1] - frequencies[0]

        def power(sine: float) -> Real:
            angle = turns * np.float32(sine)
            return abs(np.einsum("xf,xf->f", spectra, np.cos(angle) + 1j * np.sin(angle))) ** 2

        outward = ndimage.gaussian_filter1d([power(sine) for sine in _SINES], 0.3 / step) + 1e-20
        # Little but noise runs towards the gun.
        noise = np.median([power(-sine) for sine in np.linspace(0.2, 0.9, 9)], axis=0)
        noise = ndimage.gaussian_filter1d(noise, 2 / step)
        level = ndimage.gaussian_filter(outward, (1, 4 / step))
        weights = np.clip(1 - 6 * noise / level, 0, 1) ** 2
        weights *= np.minimum(50 * level / level.max(axis=0), 1)
        if weights.mean() < 0.1:
            return None
        some = np.s_[..., :: max(1, int(0.5 / step))]
        return cls(np.log(outward[some]), weights[some] + np.float32(1e-6), frequencies[some])

    def against(self, time: float, wavelet_too: bool = False) -> tuple[float, float]:
        """The correlation with -4R cos(2qh), for a one-way `time` h/c, and the R that fits."""
        logs = self._rough(self.logs, True) if wavelet_too else self.rough
        shape = self._rough(-4 * np.cos(np.float32(time) * self.phases), wavelet_too)
        shared, own, total = (
            float(np.sum(self.weights * a * b))
            for a, b in ((logs, shape), (shape,) * 2, (logs,) * 2)
        )
        return shared / np.sqrt(own * total + 1e-30), shared / (own + 1e-30)

    def _rough(self, values: Real, wavelet_too: bool) -> Real:
        """Without what is smooth in frequency and, unless `wavelet_too`, what all angles share."""
        for _ in range(2):
            if not wavelet_too:
                values = values - np.average(values, axis=0, weights=self.weights)
            values = values - (self.weights * values) @ self.smoothing / self.totals
        return values


def _levelled(gather: Gather) -> tuple[Complex, Real]:
    """Spectra from 4 to 90 Hz of what follows the guided waves, with every time about as loud."""
    times, traces = gather.times, gather.traces / (abs(gather.traces).max() or 1)
    power = abs(ndimage.uniform_filter(traces.astype(float) ** 2, (9, round(0.6 / gather.dt))))
    gain = (power + 30 * np.quantile(power, 0.1) + 1e-7 * power.max() + 1e-300) ** -0.5
    behind = times - 1.05 * gather.offsets[:, None] / gather.conditions.velocity - 0.1
    gain *= np.clip(behind / 0.15, 0, 1) * np.clip((times[-1] - times) / 0.2, 0, 1)
    gain *= fade(5 * abs(np.linspace(-1, 1, len(traces) + 2))[1:-1, None] - 4)
    frequencies = fft.rfftfreq(len(times), gather.dt)
    band = (frequencies > 4) & (frequencies < 90)
    return fft.rfft((traces * gain).astype(np.float32))[:, band], frequencies[band]
