"""The Wiener filter that divides a ghost out of plane waves.

With G the ghost, N the noise's power and S the upgoing wave's, the filter is G* / (|G|² + λ), with
the damping λ = N/S. N and S are measured in the waves themselves, and so is the share of the
signal that the ghost's model misses.
"""

from dataclasses import dataclass
from functools import lru_cache

import numba
import numpy as np

from upwave.physics.core.arrays import Array, Complex, Real
from upwave.physics.core.water_waves import ghost_response, sea_reflectivity, vertical_wavenumber
from upwave.physics.transforms.fk import FkGrid

# Chance peaks of the noise must not pass for signal, so it is taken this much stronger.
_CAUTION = 3.0
# Cycles a period below which approximate plane waves are too far off to be amplified in full.
_LOWEST_FREQUENCY = 0.06
# Cycles a period below which the grid is too coarse to show a wave's angle.
_LOWEST_ANGLE = 0.16
# The relative error that any depth or water velocity is taken to have.
_DEPTH_ERROR = 0.003


def noise_level(power: Real) -> Real:
    """The noise's power: the level that a quarter of the first axis stays under."""
    rank = len(power) // 4
    return 1.2 * np.partition(power, rank, axis=0)[rank]


def cable_noise(grid: FkGrid, power: Real, removed: Real | float = 1.0) -> Real:
    """The noise among one cable's waves, which was white until a ghost was `removed`.

    Where the signal fills every wavenumber, the noise is taken not to rise with frequency.
    """
    noise = noise_level(power)
    crowded = grid.cell_frequencies > 0.35 * grid.velocity / grid.spacing
    if crowded.any() and grid.part != "steep":
        noise[crowded] = np.minimum(noise[crowded], noise[crowded][:4].mean())
    return noise * removed


def noise_gain(grid: FkGrid, depth: float) -> Real | float:
    """What removing the ghost of a cable at this depth, if known, did to the noise's power."""
    return np.maximum(1, 1 / (grid.power(grid.ghost(depth)) + 0.01)) if depth > 0 else 1.0


@dataclass(frozen=True, eq=False)
class GhostFilter:
    """The filter for one `depth`. Its methods take the waves' wavenumbers at that depth, `kx`.

    `approximate` says that the waves come from a point source or an extended near end, which a
    line's plane waves describe badly at the lowest frequencies. `mismatch` is the power that the
    data have in the ghost's notches, as a share of the upgoing wave's.
    """

    grid: FkGrid
    depth: float
    sigma: float | None
    approximate: bool = True
    mismatch: float = 0.0

    def apply(self, waves: Complex, power: Real, noise: Real, kx: Real | None = None) -> None:
        """Filter `waves` in place. Their `power` and `noise` are given on the cells.

        Without `kx` the wavenumbers are the grid's own, whose ghost is kept from shot to shot.
        """
        ghost = self.grid.ghost(self.depth, self.sigma, kx)
        wavenumbers = self.grid.kx if kx is None else kx
        damping = self.damping(wavenumbers, power, noise, self.grid.power(ghost))
        # Where the data do not show the notch, the filter must not cut one.
        notched = np.clip(5 * self.grid.k * self.depth / np.pi - 3.5, 0, 1)
        leak = (0.5 * np.sqrt(self.mismatch) * notched).astype(np.float32)
        _divide(waves.view(np.float32), ghost.view(np.float32), damping, leak)

    def damping(self, kx: Real, power: Real, noise: Real, ghost: Real) -> Real:
        """λ as [wavenumber, frequency], from the power of the waves, noise and ghost on cells."""
        noise = _CAUTION * noise
        ratio = noise * ghost / np.maximum(power - noise, noise * ghost + 1e-30)
        return self.grid.spread(ratio + self._least_damping(self.grid.at_cells(kx)))

    def _least_damping(self, kx: Real) -> Real:
        grid = self.grid
        f, grazing = grid.cell_frequencies, kx * (grid.velocity / (2 * np.pi))
        first_notch = grid.velocity / (2 * self.depth)
        damping = self.mismatch * np.clip(4 * (f**2 - grazing**2) / first_notch**2 - 1, 0, 1)
        # At low frequency and vertical incidence, |G|² is this times f².
        growth = (2 * np.pi / first_notch) ** 2
        # Waves that graze the cable towards the gun come from its cut ends, not from the earth.
        least = _LOWEST_ANGLE / grid.period
        backward = np.clip(4 * grid.lean * grazing / np.maximum(f, least) - 3, 0, 1)
        damping += np.square(np.square(backward)) * np.minimum(1, growth * f**2 + 0.003)
        if self.approximate:
            corner = _LOWEST_FREQUENCY / grid.period
            lowest = corner**2 / (1 + (f / corner) ** 4)
            damping += growth * (lowest + (_DEPTH_ERROR * f) ** 2)
        return damping

    def notch_powers(self, waves: Complex, kx: Real | None = None) -> Real:
        """Sums along the notches: of the power that is not due there, and of the upgoing power.

        The upgoing power is read from the flanks, one radian of the ghost's phase to either side.
        """
        given = self.grid, self.depth, self.sigma
        places = _own_notches(*given) if kx is None else _notches(*given, kx)
        if not places:
            return np.zeros(2)
        (power, due, count), (flank_power, flank_due, flanks) = (
            (np.bincount(row, abs(waves[row, column]).astype(float) ** 2, len(waves)), *sums)
            for row, column, *sums in places
        )
        both = (count > 0) & (flanks > 0)
        upgoing = flank_power[both] / flank_due[both]
        # Ripples in the spectrum make the flanks a rough guide, so allow three times the model.
        undue = (power[both] - 3 * due[both] * upgoing) / count[both]
        return np.array([undue.sum(), upgoing.sum()])


def _notches(grid: FkGrid, depth: float, sigma: float | None, kx: Real) -> list[tuple[Array, ...]]:
    """For the notches, then their flanks: rows, columns, and each row's sum of |G|² and count."""
    first = int(np.searchsorted(grid.k, 0.8 * np.pi / depth))
    # Padding has made neighbouring wavenumbers alike.
    rows = np.flatnonzero(np.rint(grid.size * np.fft.fftfreq(grid.size)) % 2 == 0)
    kx, k = kx[rows, first:], grid.k[first:]
    if len(k) < 2:
        return []
    phase = 2 * depth * np.sqrt(np.maximum(k**2 - kx**2, 0))
    away = np.where(phase > np.pi, abs(phase - 2 * np.pi * np.rint(phase / (2 * np.pi))), 3)
    width, places = max(0.03, 1.5 * depth * (k[1] - k[0])), []
    for chosen in (away < width, abs(away - 1) < width):
        row, column = np.nonzero(chosen)
        omega = grid.axis.omega[first + column]
        q = vertical_wavenumber(omega, kx[chosen], grid.velocity)
        ghost = ghost_response(q, depth, sea_reflectivity(omega, sigma))
        sums = (np.bincount(rows[row], term, grid.size) for term in (abs(ghost) ** 2, None))
        places.append((rows[row], first + column, *sums))
    return places


@lru_cache(maxsize=3)
def _own_notches(grid: FkGrid, depth: float, sigma: float | None) -> list[tuple[Array, ...]]:
    """The shots of a cable share them."""
    return _notches(grid, depth, sigma, grid.kx)


def mismatch_of(sums: Real) -> float:
    """The share of the upgoing power that fills the notches, from `GhostFilter.notch_powers`."""
    return float(np.clip(sums[0] / sums[1], 0, 1)) if sums[1] > 0 else 0.0


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _divide(waves: Real, ghost: Real, damping: Real, leak: Real) -> None:
    """Damping only holds back amplification: it never lifts the denominator above 1."""
    for row in range(len(damping)):
        w, g, d = waves[row], ghost[row], damping[row]
        for f in range(len(d)):
            a, b, c, e = w[2 * f], w[2 * f + 1], g[2 * f], g[2 * f + 1]
            power = c * c + e * e
            c += leak[f] * max(np.float32(1) - power, np.float32(0))
            scale = np.float32(1) / max(power, min(power + d[f], np.float32(1)), np.float32(1e-12))
            w[2 * f], w[2 * f + 1] = (a * c + b * e) * scale, (b * c - a * e) * scale
