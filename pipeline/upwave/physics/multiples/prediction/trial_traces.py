"""A few traces of one shot, with their whole series as a function of the unknown wavelet.

With B for one bounce at W = 1, and A = 1/W, the result is (1 - A B)⁻¹ D. Arnoldi's process
stands a small matrix in for B at each frequency. That keeps the first terms exactly and, unlike
their sum, stays finite where the series diverges. Its eigenvectors are held to a passive earth's
gain, as plane waves are: one that rang would condemn the true wavelet.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from upwave.physics.core.arrays import Complex, Indices, Real
from upwave.physics.core.gather import Block
from upwave.physics.multiples.prediction.offset_grid import OffsetGrid
from upwave.physics.multiples.prediction.offset_regularisation import recorded_columns
from upwave.physics.multiples.prediction.passivity import plane_wave_series

# The orders of multiple that a sample has exactly.
ORDERS = 12
# The most traces in a sample. Closer ones would repeat each other.
_TRACES = 32
# The sine of the angle, at the end of the record, of the farthest trace in a sample.
_WIDEST = 0.55


@dataclass(frozen=True, eq=False)
class Sample:
    """`basis` is [frequency, trace, vector], its first vector the data; `bounce` acts on it.

    `direct` is the time that the water takes to cross each offset, and `seabed` the time of the
    first reflection at zero offset, from the shot. In a `flat` one, the shot stood for its line.
    `signature` is the wavelet's spectrum as the water layer's events show it.
    """

    basis: Complex
    bounce: Complex
    direct: Real
    seabed: float
    flat: bool
    signature: Complex | None = None

    def thinned(self, step: int) -> Self:
        """Every `step`th trace."""
        return replace(self, basis=self.basis[:, ::step], direct=self.direct[::step])

    def result(self, inverse: Complex, slope: bool = False) -> Complex:
        """The traces without multiples as [trace, frequency], or their `slope` in A."""
        if not self.bounce[:, :, 1:].any() and not self.bounce[:, 0].any():
            # A lone first term has no eigenvectors, and cannot ring.
            first = (self.basis @ self.bounce[..., :1])[..., 0].T
            return first if slope else self.basis[..., 0].T + inverse * first
        values, waves = self._waves
        gains = 1 + plane_wave_series(inverse[:, None] * values)
        return (waves @ (values * gains**2 if slope else gains)[..., None])[..., 0].T

    @cached_property
    def _waves(self) -> tuple[Complex, Complex]:
        """B's eigenvalues, and the data's part [frequency, trace, part] that each acts on."""
        values, vectors = np.linalg.eig(self.bounce)
        return values, self.basis @ (vectors * np.linalg.pinv(vectors)[:, None, :, 0])


@dataclass(frozen=True, eq=False)
class Krylov:
    """Orthogonal `vectors[..., vector, value]`, as long as the first, and B among them."""

    vectors: Complex
    bounce: Complex

    @classmethod
    def of(cls, start: Complex, bounced: Callable[[Complex], Complex]) -> Self:
        """`start` is [..., value]; the leading axes are separate problems."""
        vectors = np.zeros((*start.shape[:-1], ORDERS, start.shape[-1]), complex)
        bounce = np.zeros((*start.shape[:-1], ORDERS, ORDERS), complex)
        size = np.linalg.norm(start.astype(complex), axis=-1, keepdims=True) + 1e-300
        vectors[..., 0, :] = start / size
        for order in range(ORDERS):
            new = bounced(vectors[..., order, :].astype(np.complex64)).astype(complex)
            known = vectors[..., : order + 1, :]
            for _ in range(2):
                shares = np.vecdot(known, new[..., None, :])
                new -= (shares[..., None, :] @ known)[..., 0, :]
                bounce[..., : order + 1, order] += shares
            if order + 1 < ORDERS:
                length = np.linalg.norm(new, axis=-1)
                bounce[..., order + 1, order] = length
                vectors[..., order + 1, :] = new / (length[..., None] + 1e-300)
        return cls(vectors * size[..., None], bounce)


def sampled_offset(grid: OffsetGrid) -> float:
    """How far out to sample. Moveout is what tells primaries from multiples, so it is far."""
    axis = grid.axis
    return _WIDEST * grid.conditions.velocity * (axis.start + axis.samples * axis.dt)


def sampled_columns(shot: Block, grid: OffsetGrid) -> Indices:
    """Recorded columns of a block's one shot."""
    columns = np.flatnonzero(recorded_columns(grid.recorded_offsets(shot)[shot.live], grid))
    distance = abs(grid.offsets[columns])
    columns = columns[distance <= max(sampled_offset(grid), 2.5 * distance.min())]
    return columns[:: -(-len(columns) // _TRACES)]
