"""The ghost of a cable, or a row of shots, whose depth varies from trace to trace.

An upgoing plane wave U, given at the greatest depth b, is recorded at the depth z as

    P = U exp(-iq(b - z)) (1 - r exp(-2iqz)),

which is smooth in z. It is computed at a few Chebyshev depths, with one FFT each, and interpolated
to each trace's own: one depth for a level cable, two or three for decimetres of unevenness, and
about ten for a slant of 30 m.
"""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
from scipy import fft

from upwave.physics.core.arrays import Array, Complex, Real
from upwave.physics.core.water_waves import ghost_response, phase_shift
from upwave.physics.interpolation.chebyshev import chebyshev_nodes

# The relative error allowed in interpolating the operator between depths.
_INTERPOLATION_ERROR = 2e-3


class VariableDepthGhost:
    """The ghost operator, from `[..., wavenumber, frequency]` to `[..., trace, frequency]`.

    `q` has that shape, with every axis but the last in FFT order. `depths` broadcasts against
    those axes, and covers their padding too (see `wrapped`).
    """

    def __init__(self, q: Complex, depths: Real | float, reflectivity: Array | float = 1.0) -> None:
        self.q = q.astype(np.complex64, copy=False)
        self.axes = tuple(axis for axis in range(q.ndim - 1) if q.shape[axis] > 1) or (0,)
        self.deepest = float(np.max(depths))
        self.nodes, self.weights = _chebyshev(np.asarray(depths, float), float(q.real.max()))
        r = np.asarray(reflectivity, np.complex64)
        self.responses = [self._rise(z) * ghost_response(self.q, z, r) for z in self.nodes]

    @property
    def level(self) -> bool:
        return len(self.nodes) == 1

    def record(self, waves: Complex) -> Complex:
        """What the hydrophones record of the upgoing `waves`."""
        return self._at_traces(waves, self.responses)

    def adjoint(self, spectra: Complex) -> Complex:
        if self.level:
            return self._conjugates[0] * self.waves(spectra)
        total = np.zeros(self.q.shape, np.complex64)
        for weight, conjugate in zip(self.weights, self._conjugates, strict=True):
            part = self.waves(weight * spectra)
            part *= conjugate
            total += part
        return total

    def upgoing(self, waves: Complex, depth: float | None = None) -> Complex:
        """The `waves` without their ghost, at each trace's own depth or at one `depth`."""
        if depth is not None:
            return self.traces(waves * self._rise(depth))
        return self._at_traces(waves, map(self._rise, self.nodes))

    def solve(
        self, spectra: Complex, damping: Real | float, tolerance: float = 5e-3, most: int = 40
    ) -> Complex:
        """The waves U with the least |record(U) - spectra|² + damping |U|².

        On a level cable that is the Wiener filter G* / (|G|² + damping). Otherwise that filter
        preconditions at `most` so many conjugate gradients, which stop once an update is below
        `tolerance` of the result. `damping` broadcasts against `q`.
        """
        damping = np.asarray(damping, np.float32)
        scale = 1 / (self.mean_power + damping + np.float32(1e-12))
        residual = self.adjoint(spectra)
        direction = residual * scale
        if self.level:
            return direction
        waves, size = np.zeros_like(residual), _dots(residual, direction)
        for _ in range(most):
            image = self.adjoint(self.record(direction)) + damping * direction
            step = _ratio(size, _dots(direction, image))
            waves += step * direction
            residual -= step * image
            update = residual * scale
            if _dots(update, update).sum() <= tolerance**2 * _dots(waves, waves).sum():
                return waves + update
            size, last = _dots(residual, update), size
            direction = update + _ratio(size, last) * direction
        return waves

    def waves(self, spectra: Complex) -> Complex:
        return fft.fftn(spectra, axes=self.axes, norm="ortho")

    def traces(self, waves: Complex) -> Complex:
        return fft.ifftn(waves, axes=self.axes, norm="ortho")

    @cached_property
    def mean_power(self) -> Real:
        """The power that a trace records of each plane wave, on average."""
        weights = np.array([weight.ravel() for weight in self.weights])
        shares, mixes = np.linalg.eigh(weights @ weights.T / weights.shape[1])
        power = np.zeros(self.q.shape, np.float32)
        for share, mix in zip(shares, mixes.T, strict=True):
            mixed = sum(part * response for part, response in zip(mix, self.responses, strict=True))
            power += max(share, 0) * abs(mixed) ** 2
        return power

    @cached_property
    def greatest_power(self) -> Real:
        """The most power that any depth records of each plane wave."""
        return np.max([abs(response) ** 2 for response in self.responses], axis=0)

    @cached_property
    def _conjugates(self) -> list[Complex]:
        return [response.conj() for response in self.responses]

    def _rise(self, depth: float) -> Complex:
        return phase_shift(self.q, float(self.deepest - depth))

    def _at_traces(self, waves: Complex, responses: Iterable[Complex]) -> Complex:
        if self.level:
            return self.traces(waves * next(iter(responses)))
        total = np.zeros(self.q.shape, np.complex64)
        for weight, response in zip(self.weights, responses, strict=True):
            part = self.traces(waves * response)
            part *= weight
            total += part
        return total


def wrapped(depths: Real, size: int) -> Real:
    """`depths[trace]` on a periodic axis of `size` traces: each end's depth holds beyond it."""
    spare = size - len(depths)
    turn = np.clip(4 * (np.arange(spare) + 0.5) / max(spare, 1) - 1.5, 0, 1)
    return np.concatenate([depths, depths[-1] + (depths[0] - depths[-1]) * turn])


def _chebyshev(depths: Real, wavenumber: float) -> tuple[list[float], list[Real]]:
    """Depths between which exp(iqz) can be interpolated, and each one's weight on each trace."""
    reach = np.ptp(depths) / 2
    count, error = 1, wavenumber * reach
    while error > _INTERPOLATION_ERROR:
        count += 1
        error *= wavenumber * reach / (2 * count)
    return chebyshev_nodes(depths, count)


def _dots(a: Complex, b: Complex) -> Real:
    """Re Σ a* b for each frequency."""
    left, right = (
        np.ascontiguousarray(x).view(np.float32).reshape(-1, 2 * x.shape[-1]) for x in (a, b)
    )
    return np.einsum("ij,ij->j", left, right).reshape(-1, 2).sum(axis=1)


def _ratio(above: Real, below: Real) -> Real:
    return np.divide(above, below, out=np.zeros_like(above), where=below > 0)
