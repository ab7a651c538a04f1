"""Plane waves from one line of offsets over a flat earth.

A point source's field depends on the distance r alone, so its 2D Fourier transform is
F(k) = 2π ∫ f(r) J₀(kr) r dr. A line source's field is even in x: F(k) = 2 ∫ f(x) cos(kx) dx.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from upwave.physics.core.arrays import Complex, Real
from upwave.physics.core.gather import SourceKind


@dataclass(frozen=True, eq=False)
class RadialTransform:
    """The transform between [offset, frequency] and [wavenumber, frequency]."""

    wavenumbers: Real
    analysis: Real
    synthesis: Real

    def forward(self, spectra: Complex) -> Complex:
        return real_product(self.analysis, spectra)

    def inverse(self, waves: Complex) -> Complex:
        return real_product(self.synthesis, waves)


@lru_cache(maxsize=4)
def radial_transform(
    count: int, spacing: float, source: SourceKind, highest: float = np.inf
) -> RadialTransform:
    """The transform for the offsets 0, `spacing`, ... and wavenumbers up to `highest`.

    The inverse is the Fourier-Bessel (or cosine) series on twice the longest offset. What
    an operator moves past that radius comes back, as it wraps round in an FFT.
    """
    offsets = spacing * np.arange(count)
    radius = 2 * count * spacing
    terms = max(1, int(min(highest, np.pi / spacing) * radius / np.pi))
    if source == "point":
        zeros = special.jn_zeros(0, terms)
        wavenumbers = zeros / radius
        kernel = special.j0(np.outer(wavenumbers, offsets))
        rings = np.tile(2 * np.pi * spacing * offsets, (terms, 1))
        # Euler and Maclaurin's end correction to the trapezoid rule: r J₀(kr) is odd in r.
        series = np.polyval([1 / 46080, 1 / 1344, 1 / 40, 1], (wavenumbers * spacing) ** 2)
        rings[:, 0] = np.pi * spacing**2 / 6 * series
        modes = 1 / (np.pi * (radius * special.j1(zeros)) ** 2)
    else:
        wavenumbers = (np.arange(terms) + 0.5) * np.pi / radius
        kernel = np.cos(np.outer(wavenumbers, offsets))
        rings = spacing * np.where(offsets > 0, 2.0, 1.0)
        modes = np.full(terms, 1 / radius)
    return RadialTransform(
        wavenumbers,
        (kernel * rings).astype(np.float32),
        np.ascontiguousarray(kernel.T * modes, np.float32),
    )


def real_product(matrix: Real, spectra: Complex) -> Complex:
    """A float32 matrix times complex64 columns, at half the cost of a complex product."""
    pairs = np.ascontiguousarray(spectra, np.complex64).view(np.float32)
    return (matrix @ pairs).view(np.complex64)
