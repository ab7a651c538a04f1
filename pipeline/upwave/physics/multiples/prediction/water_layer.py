"""The water layer's own events: the seabed's reflection and its multiples, from image sources.

Order n comes from the depth 2nh, with the size -(-R)ⁿ. Fitted to the near traces, such a model
supplies the steep angles that shallow water leaves in the near gap.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import fft

from upwave.physics.core.arrays import Complex, Real
from upwave.physics.core.frequency_axis import FrequencyAxis
from upwave.physics.core.gather import Conditions
from upwave.physics.core.tapers import fade

# The offsets that show the water layer, against the nearest.
SPAN = 2.6
# The orders that are modelled. The next is under 1% of the first on the hardest seabed.
_ORDERS = np.arange(1, 9)[:, None]
# The reflectivities that are tried, and the seabed's velocities against the water's.
_REFLECTIVITIES = np.linspace(0.05, 0.54, 8)
_CONTRASTS = np.array([1.0, 1.04, 1.08, 1.13, 1.19, 1.26, 1.35, 1.5])
# Losses round off the critical angle, where rays would otherwise fail.
_LOSS = 0.1
# Seabeds count as the inverse of their misfit to this power, so that the estimate never jumps.
_SHARPNESS = 12
# Periods of the signature ahead of its peak.
_AHEAD = 4.0
# Periods behind its peak, which hold an air gun's bubbles.
_BEHIND = 16.0
# The frequencies at which seabeds are compared.
_FREQUENCIES = 64


@dataclass(frozen=True, eq=False)
class NearTraces:
    """`spectra[trace, frequency]` at `offsets`, with `depths` for zs + zg, and their `period`."""

    spectra: Complex
    offsets: Real
    depths: float
    period: float
    axis: FrequencyAxis
    conditions: Conditions

    def rays(self, depth: float, offsets: Real, bins: slice = slice(None)) -> tuple[Real, Complex]:
        """Each order's cosine [order, offset], and its field [order, offset, frequency]."""
        vertical = 2 * depth * _ORDERS - self.depths
        distance = np.hypot(vertical, offsets)
        times = (distance / self.conditions.velocity).astype(np.float32)[..., None]
        spreading = distance ** (-1.0 if self.conditions.source == "point" else -0.5)
        size = spreading.astype(np.float32)[..., None] * np.exp(-self.axis.damping * times)
        size *= times < self.axis.start + self.axis.samples * self.axis.dt
        angle = times * self.axis.omega[bins].real.astype(np.float32)
        return vertical / distance, size * (np.cos(angle) - 1j * np.sin(angle))

    def explained(self, depth: float, reflectivity: Real, contrast: Real) -> Real:
        """The share of the whitened traces that each seabed explains, with any signature."""
        top = np.searchsorted(self.axis.frequencies, 2 / self.period)
        bins = slice(top // 10, top, max(1, top // _FREQUENCIES))
        cosines, fields = self.rays(depth, self.offsets, bins)
        weights = np.sqrt(self.offsets, dtype=np.float32)[:, None]
        sizes = _sizes(cosines, reflectivity[:, None, None], contrast[:, None, None])
        models = sizes.transpose(2, 0, 1) @ (fields * weights).swapaxes(0, 1)
        data = self.spectra[:, None, bins] * weights[..., None].astype(float)
        shared = abs(np.sum(models.conj() * data, axis=0)) ** 2
        own, total = (np.sum(abs(one) ** 2, axis=0) for one in (models, data))
        return np.mean(shared / (own * total + 1e-300), axis=1)


@dataclass(frozen=True, eq=False)
class WaterLayer:
    """A seabed at `depth` of some `reflectivity`, under a source with the spectrum `signature`."""

    near: NearTraces
    depth: float
    reflectivity: float
    signature: Complex

    @classmethod
    def fitted(cls, near: NearTraces, seabed: float, delay: float) -> Self:
        """`seabed` is the reflection's zero-offset time, and `delay` about that of its peak."""
        depth = (near.conditions.velocity * seabed + near.depths) / 2
        tried = [values.ravel() for values in np.meshgrid(_REFLECTIVITIES, _CONTRASTS)]
        misfits = 1.001 - near.explained(depth, *tried)
        weights = (misfits.min() / misfits) ** _SHARPNESS
        reflectivity, contrast = np.average(tried, axis=1, weights=weights)
        cosines, fields = near.rays(depth, near.offsets)
        model = np.einsum("nx,nxf->xf", _sizes(cosines, reflectivity, contrast), fields)
        # The steeper an angle is, the less its reflection depends on what lies under the seabed.
        weighted = model.conj() * cosines[0, :, None] ** 2
        power = np.sum(weighted * model, axis=0).real
        signature = np.sum(weighted * near.spectra, axis=0) / (power + 0.01 * power.mean() + 1e-300)
        axis = near.axis
        lags = (fft.fftfreq(axis.padded, 1 / axis.padded) * axis.dt - delay) / near.period
        window = fade(2 * np.maximum(-lags / _AHEAD, lags / _BEHIND) - 1)
        signature = fft.rfft(fft.irfft(signature, axis.padded) * window)[: axis.bins]
        return cls(near, depth, float(reflectivity), signature)

    def traces(self, offsets: Real) -> Real:
        """With one reflectivity for all angles, for which image sources are exact."""
        sizes = (-((-self.reflectivity) ** _ORDERS[:, 0])).astype(np.complex64)
        fields = self.near.rays(self.depth, offsets)[1]
        return self.near.axis.inverse(np.tensordot(sizes, fields, 1) * self.signature)


def _sizes(cosines: Real, reflectivity: Real, contrast: Real) -> Complex:
    """-(-R)ⁿ at each order's angle, for a seabed that is `contrast` times as fast as water."""
    impedance = (1 + reflectivity) / (1 - reflectivity)
    loss = np.minimum(contrast**2 - 1, _LOSS)
    below = np.sqrt(1 - (1 - cosines**2) * (contrast**2 - 1j * loss)).conj()
    minus = (below - impedance * cosines) / (below + impedance * cosines)
    return -(minus.astype(np.complex64) ** _ORDERS.astype(np.float32))
