"""Waves in the water layer.

k = ω/c and q = √(k² - kx²) with Im q ≤ 0, so upgoing waves vary as exp(+iqz).
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import special

from upwave.physics.core.arrays import Array, Complex, Real, rounded
from upwave.physics.core.frequency_axis import FrequencyAxis
from upwave.physics.core.gather import SourceKind

# Wavelengths. A deeper receiver is on the seabed, whose reflection comes with the direct wave.
DEEPEST_STREAMER = 1.75
# The kR beyond which four terms of Hankel's series are exact in single precision.
_FAR_FIELD = 12.0


def vertical_wavenumber(omega: Array | complex, kx: Array | float, velocity: float) -> Complex:
    """q on the branch that decays downward, for ω with Re ω ≥ 0 and Im ω ≤ 0."""
    q = np.sqrt((np.asarray(omega) / velocity) ** 2 - np.asarray(kx) ** 2 + 0j)
    return abs(q.real) - 1j * abs(q.imag)


def sea_reflectivity(omega: Array, sigma: float | None) -> Array:
    """r(f) = exp(-f²/σ²), where the sea reflects with -r. Without σ the sea is calm."""
    if sigma is None:
        return np.ones_like(omega)
    return np.exp(-((omega / (2 * np.pi * sigma)) ** 2))


def phase_shift(q: Complex, distance: Real | float) -> Complex:
    """exp(-iq distance), from the real functions, which numpy vectorises."""
    angle, size = q.real * -distance, np.exp(np.clip(q.imag * distance, -25, 12))
    shift = np.empty(np.shape(angle), np.result_type(angle, np.complex64))
    shift.real, shift.imag = size * np.cos(angle), size * np.sin(angle)
    return shift


def ghost_response(q: Complex, depth: Real | float, reflectivity: Array | float = 1.0) -> Complex:
    """What the sea surface multiplies an upgoing plane wave by: 1 - r exp(-2iqz)."""
    return np.subtract(1, reflectivity * phase_shift(q, 2 * depth))


def free_field(k: Complex, distance: Real, source: SourceKind, slope: bool = False) -> Complex:
    """The pressure of a unit source in open water, or with `slope` its derivative in R.

    A point gives exp(-ikR)/R. A line, which is one such point per metre, gives -iπ H₀⁽²⁾(kR).
    """
    if source == "point":
        field: Array = np.exp(-1j * k * distance) / distance
        return field * (-1j * k - 1 / distance) if slope else field
    if slope:
        return 1j * np.pi * k * special.hankel2(1, k * distance)
    return -1j * np.pi * special.hankel2(0, k * distance)


def spreading(k: Complex, distance: Real, line: bool, slope: bool) -> Array:
    """`free_field` without its exp(-ikR). For a line that is Hankel's series, where it holds.

    It is [distance, frequency], or broadcasts to that.
    """
    inverse, ik = (1 / distance[:, None]).astype(np.float32), (1j * k).astype(np.complex64)
    if not line:
        return -(ik + inverse) * inverse if slope else inverse
    u = inverse * (1 / ik)
    a, b, c = (3 / 8, -15 / 128, 105 / 1024) if slope else (-1 / 8, 9 / 128, -75 / 1024)
    field = (1 + u * (a + u * (b + u * c))) * np.sqrt(inverse)
    field *= np.sqrt(2 * np.pi / ik) * (-ik if slope else 1)
    rows, bins = np.nonzero(distance[:, None] * abs(k) < _FAR_FIELD)
    k, distance = k[bins], distance[rows]
    field[rows, bins] = free_field(k, distance, "line", slope) * np.exp(1j * k * distance)
    return field


@dataclass(frozen=True, eq=False)
class PlaneWaves:
    """Plane waves `[..., frequency]` in single precision, with `horizontal[..., 1]` wavenumbers."""

    axis: FrequencyAxis
    velocity: float
    horizontal: Real

    @cached_property
    def k(self) -> Complex:
        return (self.axis.omega / self.velocity).astype(np.complex64)

    @cached_property
    def q(self) -> Complex:
        # k² - kx² lies below the real axis, so the root needs no general complex arithmetic.
        real = (self.k**2).real - self.horizontal**2
        imag = abs((self.k**2).imag)
        larger = np.sqrt(0.5 * (np.sqrt(real * real + imag * imag) + abs(real)) + np.float32(1e-20))
        smaller = 0.5 * imag / larger
        q = np.empty(real.shape, np.complex64)
        q.real, q.imag = np.where(real > 0, larger, smaller), -np.where(real > 0, smaller, larger)
        return q

    @cached_property
    def obliquities(self) -> tuple[Complex, Complex]:
        """∂P/∂z over ikP, for an upgoing wave and for a downgoing one: ±q/k."""
        cosine = self.q * (1 / self.k)
        return cosine, -cosine

    def delay(self, distance: float) -> Complex:
        """exp(-iq distance): what a wave is multiplied by as it goes that far up, or down."""
        return phase_shift(self.q, float(distance))

    def ghost(self, depth: float, sigma: float | None) -> Complex:
        """The downgoing wave at `depth` for a unit upgoing one: -r exp(-2iq depth)."""
        return _ghost(self, rounded(depth, 16), sigma)


# The shots of a survey share it.
@lru_cache(maxsize=2)
def _ghost(waves: PlaneWaves, depth: float, sigma: float | None) -> Complex:
    return waves.delay(2 * depth) * -sea_reflectivity(waves.axis.omega, sigma).astype(np.complex64)
