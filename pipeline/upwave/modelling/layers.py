"""Flat acoustic layers, by wavenumber integration.

Inside a cylinder with a pressure-release wall the integral over wavenumber is exactly a
Fourier-Bessel series, and between two such walls a cosine series. The wall stands far enough
away that its echo comes after the record has ended.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy import special

from upwave.errors import InputError
from upwave.modelling.events import Request, chebyshev_nodes
from upwave.physics.core.arrays import Array, Complex, Real
from upwave.physics.core.gather import SourceKind
from upwave.physics.core.water_waves import vertical_wavenumber

# Evanescent waves are summed until they have decayed by exp(-16) on their way to a receiver.
_DECAY = 16.0
# Metres: the shortest path allowed for, which bounds the evanescent waves to sum.
_LEAST_GAP = 2.0
# Values in one block of the sum, which bounds the memory.
_MOST_VALUES = 2**19


@dataclass(frozen=True)
class Layer:
    """A flat acoustic layer, which reaches down to the next.

    Parameters
    ----------
    depth : float
        The depth of its top in metres.
    velocity : float
        Its velocity in m/s.
    density : float
        Its density in kg/m³.
    """

    depth: float
    velocity: float
    density: float = 1000.0


@dataclass(frozen=True)
class Layered:
    """Water over flat layers, modelled by wavenumber integration.

    Parameters
    ----------
    layers : sequence of Layer
        From the seabed down. The last is a half-space.
    """

    layers: Sequence[Layer]

    def __post_init__(self) -> None:
        object.__setattr__(self, "layers", tuple(self.layers))
        depths = [0.0, *(layer.depth for layer in self.layers)]
        if not self.layers or min(np.diff(depths)) <= 0:
            raise InputError(
                f"The layers' depths are {depths[1:]}.\nList at least one, from the seabed down."
            )

    @property
    def flat(self) -> bool:
        return True

    def depths(self, points: Real) -> Real:
        """[interface, ...] depths under `points[..., 3]`; the seabed comes first."""
        return np.array([np.full(points.shape[:-1], layer.depth) for layer in self.layers])

    def reflections(self, request: Request, source: Real, receivers: Real) -> Complex:
        """[receiver, frequency] of the waves that have touched the earth."""
        offsets = np.linalg.norm(receivers[:, :2] - source[:2], axis=1)
        fastest = max(request.conditions.velocity, *(layer.velocity for layer in self.layers))
        reach = fastest * request.duration
        # Sizes are rounded up, so that the shots of a survey share their plane waves.
        wall = 0.5 * (reach + min(reach, 1000 * np.ceil(offsets.max() / 1000 + 0.01)))
        gap = max(2 * self.layers[0].depth - source[2] - receivers[:, 2].max(), _LEAST_GAP)
        largest = np.hypot(request.k.real.max(), _DECAY / 2 ** np.floor(np.log2(gap)))
        count = int(largest * wall / np.pi) + 2
        kx, weights = _series(request.conditions.source, wall, count)

        depths, shares = _depth_basis(receivers[:, 2], largest)
        shares[:, offsets >= reach] = 0
        basis = special.j0 if request.conditions.source == "point" else np.cos
        total = np.zeros((len(receivers), request.axis.bins), complex)
        step = max(1, _MOST_VALUES // max(request.axis.bins, len(offsets)))
        for part in (slice(first, first + step) for first in range(0, count, step)):
            q, rising = _plane_waves(self, request, float(source[2]), tuple(kx[part]))
            lateral = basis(np.outer(offsets, kx[part])) * weights[part]
            for depth, share in zip(depths, shares, strict=True):
                field = rising * _sensed(request, q, depth, self.layers[0].depth)
                total += share[:, None] * (lateral @ field.view(float)).view(complex)
        return total


@lru_cache(maxsize=4)
def _series(source: SourceKind, wall: float, count: int) -> tuple[Real, Real]:
    """The wavenumbers that vanish at the wall, and their weights."""
    if source == "point":
        zeros = special.jn_zeros(0, count)
        return zeros / wall, 2 / (wall * special.j1(zeros)) ** 2
    return (np.arange(count) + 0.5) * np.pi / wall, np.full(count, 2 * np.pi / wall)


@lru_cache(maxsize=4)
def _plane_waves(
    earth: Layered, request: Request, source_depth: float, wavenumbers: tuple[float, ...]
) -> tuple[Complex, Complex]:
    """[wavenumber, frequency] of q, and of the upgoing waves at the seabed."""
    kx = np.array(wavenumbers)
    q = vertical_wavenumber(request.axis.omega, kx[:, None], request.conditions.velocity)
    seabed = earth.layers[0].depth
    # The response of all that lies deeper is carried up from the half-space, through each top.
    below: Array = vertical_wavenumber(request.axis.omega, kx[:, None], earth.layers[-1].velocity)
    water = Layer(seabed, request.conditions.velocity, request.conditions.density)
    reflection = np.zeros_like(q)
    for layer, deeper in reversed(list(pairwise((water, *earth.layers)))):
        above = vertical_wavenumber(request.axis.omega, kx[:, None], layer.velocity)
        upper, lower = above / layer.density, below / deeper.density
        top = (upper - lower) / (upper + lower)
        ringing = 1 + top * reflection if request.events.internal_multiples else 1
        reflection = top + (1 - top**2) * reflection / ringing
        reflection *= np.exp(-2j * above * (deeper.depth - layer.depth))
        below = above

    round_trip = request.sea * reflection * np.exp(-2j * q * seabed)
    orders = request.events.orders
    series = 1 / (1 - round_trip) if orders is None else sum(round_trip**n for n in orders)
    sinking = np.exp(-1j * q * (seabed - source_depth))
    if request.events.source_ghost:
        sinking += request.sea * np.exp(-1j * q * (seabed + source_depth))
    return q, sinking / (1j * q) * reflection * series


def _sensed(request: Request, q: Complex, depth: float, seabed: float) -> Complex:
    """What a receiver makes of a plane wave that leaves the seabed with unit pressure."""
    up = np.exp(-1j * q * (seabed - depth))
    down = request.sea * np.exp(-1j * q * (seabed + depth)) if request.events.receiver_ghost else 0
    return 1j * q * (up - down) if request.gradient else up + down


def _depth_basis(depths: Real, wavenumber: float) -> tuple[Real, Real]:
    """A few depths, and the [depth, receiver] weights that interpolate the field between them."""
    half_phase = 0.5 * wavenumber * np.ptp(depths)
    count = int(half_phase + 3 * half_phase ** (1 / 3)) + 3
    nodes = np.unique(depths)
    if len(nodes) > count:
        nodes = chebyshev_nodes(nodes[0], nodes[-1], count)
    shares = np.ones((len(nodes), len(depths)))
    for index, node in enumerate(nodes):
        others = np.delete(nodes, index)[:, None]
        shares[index] = np.prod((depths - others) / (node - others), axis=0)
    return nodes, shares
