"""Waves in the water layer.

k = ω/c and q = √(k² - kx²) with Im q ≤ 0, so upgoing waves vary as exp(+iqz).
"""

import numpy as np
from scipy import special

from upwave.physics.core.arrays import Array, Complex, Real
from upwave.physics.core.gather import SourceKind

# A receiver below this depth is on the seabed, whose reflection comes with the direct wave.
DEEPEST_STREAMER = 60.0


def vertical_wavenumber(omega: Array | complex, kx: Array | float, velocity: float) -> Complex:
    """q on the branch that decays downward, for ω with Re ω ≥ 0 and Im ω ≤ 0."""
    q = np.sqrt((np.asarray(omega) / velocity) ** 2 - np.asarray(kx) ** 2 + 0j)
    return abs(q.real) - 1j * abs(q.imag)


def sea_reflectivity(omega: Array, sigma: float | None) -> Array:
    """r(f) = exp(-f²/σ²), where the sea reflects with -r. Without σ the sea is calm."""
    if sigma is None:
        return np.ones_like(omega)
    return np.exp(-((omega / (2 * np.pi * sigma)) ** 2))


def ghost_response(q: Complex, depth: Real | float, reflectivity: Array | float = 1.0) -> Complex:
    """What the sea surface multiplies an upgoing plane wave by: 1 - r exp(-2iqz)."""
    return np.subtract(1, reflectivity * np.exp(-2j * q * depth))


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
