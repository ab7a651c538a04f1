"""Dipping density contrasts in one velocity, by image sources.

Such a contrast reflects every angle alike and bends no ray, so each path through the stack is
exactly one mirror image of the source.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numba
import numpy as np
from scipy import fft

from upwave.errors import InputError
from upwave.modelling.events import Request, chebyshev_nodes
from upwave.physics.core.arrays import Complex, Indices, Real
from upwave.physics.core.frequency_axis import FrequencyAxis
from upwave.physics.core.water_waves import free_field

# The product of reflectivities below which a path is dropped.
_WEAKEST = 3e-5
# Paths beyond which an earth is refused, as the time would grow without bound.
_MOST_PATHS = 2_000_000
# Mirrors a position in the sea surface.
_MIRROR = np.array([1.0, 1.0, -1.0])
# Arrivals are spread over this many cells of a grid that is twice as fine as the band needs.
_TAPS = 8
# Steps between two cells for which the spreading weights are tabulated.
_PHASES = 2048
# Receivers that are modelled at a time, which bounds the memory.
_BATCH = 128


@dataclass(frozen=True)
class Plane:
    """A density contrast at z = depth + slope_x x + slope_y y.

    Parameters
    ----------
    depth : float
        Its depth at x = y = 0, in metres.
    reflectivity : float
        Its reflection coefficient from above, the same at every angle.
    slope_x : float
        Metres down for each metre along the sail line.
    slope_y : float
        Metres down for each metre to port.
    """

    depth: float
    reflectivity: float
    slope_x: float = 0.0
    slope_y: float = 0.0


@dataclass(frozen=True)
class Dipping:
    """Water over dipping planes in one velocity, modelled by image sources.

    Parameters
    ----------
    planes : sequence of Plane
        From the seabed down. They must not cross under the survey.
    """

    planes: Sequence[Plane]

    def __post_init__(self) -> None:
        object.__setattr__(self, "planes", tuple(self.planes))
        if not self.planes or any(abs(plane.reflectivity) >= 1 for plane in self.planes):
            raise InputError("An earth needs planes, with reflectivities between -1 and 1.")

    @property
    def flat(self) -> bool:
        return not any(plane.slope_x or plane.slope_y for plane in self.planes)

    def depths(self, points: Real) -> Real:
        """[interface, ...] depths under `points[..., 3]`; the seabed comes first."""
        x, y = points[..., 0], points[..., 1]
        return np.array([p.depth + p.slope_x * x + p.slope_y * y for p in self.planes])

    def reflections(self, request: Request, source: Real, receivers: Real) -> Complex:
        """[receiver, frequency] of the waves that have touched the earth."""
        line = request.conditions.source == "line"
        if line and any(plane.slope_y for plane in self.planes):
            raise InputError("A line source needs a 2D earth.\nSet slope_y to 0, or use a point.")
        reach = request.duration * request.conditions.velocity
        images, weights, bounces = self._images(request, source, reach)
        total = np.zeros((len(receivers), request.axis.bins), complex)
        if not len(images):
            return total
        if request.sigma is None:
            weights, bounces = weights * (-1.0) ** bounces, np.zeros_like(bounces)
        # But for its delay, the Green's function is a polynomial in 1/R: exactly for a point,
        # and closely for a line. So a few trains of spikes hold all the arrivals.
        closest = np.clip(images, receivers.min(axis=0), receivers.max(axis=0))
        nearest = max(1.0, np.linalg.norm(images - closest, axis=1).min())
        power = 0.5 if line else 1.0
        nodes = chebyshev_nodes(0, 2 ** -np.floor(np.log2(nearest)), 4 if line else 2)
        nodes = nodes if line or request.gradient else nodes[:1]
        size, stencils, response = _gridding(request.axis)
        shapes = np.array([_shape(request, 1 / node, power) for node in nodes]) / response
        seas = request.sea ** np.arange(bounces.max() + 1)[:, None]
        filters = (seas[:, None] * shapes).reshape(-1, request.axis.bins)
        velocity = request.conditions.velocity
        cells_per_metre = size / (request.axis.padded * request.axis.dt * velocity)
        for first in range(0, len(receivers), _BATCH):
            batch = np.ascontiguousarray(receivers[first : first + _BATCH])
            trains = np.zeros((len(batch), len(filters), size))
            _spread(
                trains, batch, images, weights, bounces, nodes, stencils, cells_per_metre,
                request.axis.damping / velocity, reach, line, request.gradient,
            )  # fmt: skip
            spectra = fft.rfft(trains)[..., : request.axis.bins]
            total[first : first + _BATCH] = np.einsum("rtf,tf->rf", spectra, filters)
        return total

    def _images(self, request: Request, source: Real, reach: float) -> tuple[Real, Real, Indices]:
        """Each arrival's image source, its weight, and how often it has met the sea surface."""
        events = request.events
        surfaces = [Plane(0.0, 1.0), *self.planes]
        normals = np.array([(-plane.slope_x, -plane.slope_y, 1.0) for plane in surfaces])
        lengths = np.linalg.norm(normals, axis=1)
        normals /= lengths[:, None]
        levels = np.array([plane.depth for plane in surfaces]) / lengths
        coefficients = np.array([plane.reflectivity for plane in surfaces])
        highest = np.inf if events.orders is None else max(events.orders, default=0)

        # A wave is (x, y, z, weight, ghost, order, the surface ahead, +1 down or -1 up).
        starts = [(*source, 1, 0, 0, 1, 1), (*source * _MIRROR, 1, 1, 0, 1, 1)]
        waves = np.array(starts[: 1 + events.source_ghost], float)
        arrived, paths = [], 0
        while len(waves):
            paths += len(waves)
            if paths > _MOST_PATHS:
                raise InputError(
                    "The planes make too many multiples to follow one by one.\n"
                    "Use fewer or weaker planes, a shorter record, or flat layers."
                )
            ahead, sense = waves[:, 6].astype(int), waves[:, 7]
            height = (waves[:, :3] * normals[ahead]).sum(axis=1) - levels[ahead]
            rock = ahead > 0
            arrived.append(waves[~rock])
            back, on = waves.copy(), waves.copy()
            back[:, :3] -= 2 * height[:, None] * normals[ahead]
            back[:, 3] *= np.where(rock, sense * coefficients[ahead], 1)
            back[:, 5] += ~rock
            back[:, 6:] = np.c_[ahead - sense, -sense]
            on[:, 3] *= 1 + sense * coefficients[ahead]
            on[:, 6] += sense
            # A wave from the wrong side has left the wedge between two planes for good.
            timely = (abs(height) < reach) & (height * sense <= 0)
            turns = ~rock | (sense > 0) | events.internal_multiples
            waves = np.concatenate([back[timely & turns], on[timely & rock]])
            strong = abs(waves[:, 3]) > _WEAKEST
            waves = waves[strong & (waves[:, 5] <= highest) & (waves[:, 6] < len(surfaces))]

        waves = np.concatenate(arrived)
        waves = waves[events.keeps(waves[:, 5].astype(int))]
        images, weights, bounces = waves[:, :3], waves[:, 3], (waves[:, 4] + waves[:, 5])
        if events.receiver_ghost:
            images = np.concatenate([images, images * _MIRROR])
            weights, bounces = np.tile(weights, 2), np.concatenate([bounces, bounces + 1])
        return images.copy(), weights.copy(), bounces.astype(np.int64)


@lru_cache(maxsize=64)
def _shape(request: Request, distance: float, power: float) -> Complex:
    """The Green's function, or its slope, at one distance, without its delay and spreading."""
    field = free_field(request.k, np.array(distance), request.conditions.source, request.gradient)
    return field * np.exp(1j * request.k * distance) * distance**power


@lru_cache(maxsize=8)
def _gridding(axis: FrequencyAxis) -> tuple[int, Real, Real]:
    """The fine grid's size, a Kaiser window's [phase, tap] samples, and the window's spectrum."""
    size = fft.next_fast_len(4 * axis.bins + _TAPS, real=True)
    half, beta = _TAPS / 2, 2.3 * _TAPS
    cells = np.arange(1 - half, half + 1) - np.linspace(0, 1, _PHASES + 1)[:, None]
    stencils = np.i0(beta * np.sqrt(1 - (cells / half) ** 2))
    root = np.sqrt(beta**2 - (np.pi * _TAPS * np.arange(axis.bins) / size) ** 2)
    return size, stencils, _TAPS * np.sinh(root) / root


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _spread(
    trains: Real,
    receivers: Real,
    images: Real,
    weights: Real,
    bounces: Indices,
    nodes: Real,
    stencils: Real,
    cells_per_metre: float,
    decay_per_metre: float,
    reach: float,
    line: bool,
    gradient: bool,
) -> None:
    """Add every arrival to `trains[receiver, bounces x node, cell]`."""
    size = trains.shape[2]
    for r in range(len(receivers)):
        for i in range(len(images)):
            x, y = receivers[r, 0] - images[i, 0], receivers[r, 1] - images[i, 1]
            z = receivers[r, 2] - images[i, 2]
            distance = np.sqrt(x * x + y * y + z * z)
            if distance > reach:
                continue
            amplitude = weights[i] * np.exp(-decay_per_metre * distance)
            amplitude /= np.sqrt(distance) if line else distance
            if gradient:
                amplitude *= z / distance
            position = distance * cells_per_metre
            cell = int(position)
            phase = int((position - cell) * _PHASES)
            blend = (position - cell) * _PHASES - phase
            for n in range(len(nodes)):
                share = amplitude
                for m in range(len(nodes)):
                    if m != n:
                        share *= (1 / distance - nodes[m]) / (nodes[n] - nodes[m])
                train = bounces[i] * len(nodes) + n
                for tap in range(_TAPS):
                    value = (1 - blend) * stencils[phase, tap] + blend * stencils[phase + 1, tap]
                    # A negative index wraps round, as the periodic axis requires.
                    index = cell + tap + 1 - _TAPS // 2
                    trains[r, train, index - size if index >= size else index] += share * value
