"""Green's integral in space and frequency, over a surface of any shape.

U(x) = ∫ (g ∂P/∂n - P ∂g/∂n) dS, with n pointing down and g the Green's function of open water,
is the field above the surface that comes from below it (Zhang 2007, section 2.3).
"""

from functools import lru_cache

import numba
import numpy as np
from scipy import special

from upwave.physics.core.arrays import Complex, Real
from upwave.physics.core.frequency_axis import FrequencyAxis

# The least distance at which g is evaluated, in the band's shortest wavelengths. g has a pole.
_NEAREST = 0.003
# The ratio of one tabulated distance to the one before.
_RATIO = 1.01


def greens_integral(
    pressure: Complex,
    flux: Complex,
    points: Real,
    normals: Real,
    targets: Real,
    axis: FrequencyAxis,
    velocity: float,
    *,
    areal: bool,
) -> Complex:
    """The upgoing field [target, frequency] from P and `flux` = ∂P/∂n dS, [point, frequency].

    `normals` is n dS at each of the `points`. An `areal` surface has g = exp(-ikR)/(4πR); a cable
    stands for a surface that is uniform across it, and has g = -i H₀⁽²⁾(kR)/4. The plain sum is
    accurate for targets that are about two intervals or more from the surface.
    """
    extent = np.linalg.norm(np.ptp(np.vstack([points, targets]), axis=0))
    nearest = _NEAREST * velocity * axis.padded * axis.dt / axis.bins
    octaves = int(np.ceil(np.log2(extent / nearest + 1)))
    table = _amplitudes(axis, velocity, areal, nearest, octaves)
    fields = np.stack([flux.real, flux.imag, pressure.real, pressure.imag], axis=1)
    step = 2 * np.pi / (axis.padded * axis.dt * velocity)
    points, normals, targets = (np.ascontiguousarray(p, float) for p in (points, normals, targets))
    total = _sum(
        fields.astype(np.float32, order="C"),
        points,
        normals,
        targets,
        table,
        nearest,
        step,
        axis.damping / velocity,
        1.0 if areal else 0.5,
    )
    return total[:, 0] + np.complex64(1j) * total[:, 1]


@lru_cache(maxsize=4)
def _amplitudes(
    axis: FrequencyAxis, velocity: float, areal: bool, nearest: float, octaves: int
) -> Real:
    """g and ∂g/∂R without their phase and spreading, which leaves them smooth in log R."""
    count = int(octaves * np.log(2) / np.log(_RATIO)) + 2
    distance = nearest * _RATIO ** np.arange(count)[:, None]
    k = axis.omega / velocity
    if areal:
        green = np.full((count, axis.bins), 0.25 / np.pi + 0j)
        slope = green * (-1j * k - 1 / distance)
    else:
        green = -0.25j * special.hankel2e(0, k * distance) * np.sqrt(distance)
        slope = 0.25j * k * special.hankel2e(1, k * distance) * np.sqrt(distance)
    return np.stack([green.real, green.imag, slope.real, slope.imag], axis=1).astype(np.float32)


# Real and imaginary parts lie apart, with frequency innermost, so that the loops vectorise.
@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _sum(
    fields: Real,
    points: Real,
    normals: Real,
    targets: Real,
    table: Real,
    nearest: float,
    step: float,
    decay: float,
    spreading: float,
) -> Real:
    """`step` is the interval of Re k, and `decay` is -Im k."""
    bins = fields.shape[2]
    total = np.zeros((len(targets), 2, bins), np.float32)
    cos, sin = np.empty(bins + 16, np.float32), np.empty(bins + 16, np.float32)
    fine_cos, fine_sin = np.empty(16, np.float32), np.empty(16, np.float32)
    for target in range(len(targets)):
        for point in range(len(points)):
            square = leaning = 0.0
            for part in range(3):
                apart = points[point, part] - targets[target, part]
                square += apart * apart
                leaning += apart * normals[point, part]
            distance = max(np.sqrt(square), nearest)
            logarithm = np.log(distance)
            row = int((logarithm - np.log(nearest)) / np.log(_RATIO) + 0.5)
            turn = complex(np.cos(step * distance), -np.sin(step * distance))
            phase = 1 + 0j
            for f in range(16):
                fine_cos[f], fine_sin[f] = phase.real, phase.imag
                phase *= turn
            coarse = np.exp(-decay * distance - spreading * logarithm) + 0j
            for first in range(0, bins, 16):
                c, s = np.float32(coarse.real), np.float32(coarse.imag)
                for f in range(16):
                    cos[np.uint32(first + f)] = c * fine_cos[f] - s * fine_sin[f]
                    sin[np.uint32(first + f)] = c * fine_sin[f] + s * fine_cos[f]
                coarse *= phase
            lean = np.float32(leaning / distance)
            for f in range(bins):
                gr, gi = table[row, 0, f], table[row, 1, f]
                dr, di = lean * table[row, 2, f], lean * table[row, 3, f]
                fr, fi = fields[point, 0, f], fields[point, 1, f]
                pr, pi = fields[point, 2, f], fields[point, 3, f]
                real = gr * fr - gi * fi - dr * pr + di * pi
                imag = gr * fi + gi * fr - dr * pi - di * pr
                total[target, 0, f] += real * cos[f] - imag * sin[f]
                total[target, 1, f] += real * sin[f] + imag * cos[f]
    return total
