"""The Wiener filter that divides a ghost out of plane waves.

With G the ghost, N the noise's power and S the upgoing wave's, the filter is G* / (|G|² + λ), with
the damping λ = N/S. N and S are measured in the waves themselves, and so is the share of the
signal that the ghost's model misses.
"""

from dataclasses import dataclass

import numba
import numpy as np

from upwave.physics.arrays import Complex, Real
from upwave.physics.plane_waves import PlaneWaves
from upwave.physics.waves import ghost_response, sea_reflectivity, vertical_wavenumber

T = dict(
    Nr=6,
    Ns=6,
    col=1,
    rev=1,
    f0=2.5,
    delta=0.003,
    decay=6.0,
    px=0.6,
    beyond=300,
    far=600,
    win=300,
    pad=1.25,
    q=0.25,
    sorder=3,
    spad=32,
    gate=4,
    margin=0.03,
    fill=1,
    ps=1,
    mid=0.18,
    kn=12,
    no=3,
    wid=0.3,
    hp=0.85,
    nc=0.35,
    leak=0.5,
)


def noise_level(power: Real) -> Real:
    """The noise's power: the part of `power` that is level along the first axis."""
    rank = int(T["q"] * len(power))
    return 1.2 * np.partition(power, rank, axis=0)[rank]


def cable_noise(grid: PlaneWaves, power: Real) -> Real:
    """The noise on one cable. Where signal fills every wavenumber, it is taken not to rise."""
    noise = noise_level(power)
    crowded = grid.cell_frequencies > T["nc"] * grid.velocity / grid.spacing
    if crowded.any() and grid.part != "steep":
        noise[crowded] = np.minimum(noise[crowded], np.median(noise[crowded][:4]))
    return noise


@dataclass(frozen=True, eq=False)
class GhostFilter:
    """The filter for one `depth`.

    `approximate` says that the waves come from a point source or an extended near end, which a
    line's plane waves describe badly at the lowest frequencies. `mismatch` is the power that the
    data have in the ghost's notches, as a share of the upgoing wave's.
    """

    grid: PlaneWaves
    depth: float
    sigma: float | None
    approximate: bool
    mismatch: float = 0.0

    def apply(self, waves: Complex, power: Real, noise: Real, shift: Real | float = 0.0) -> None:
        """Filter `waves` in place. Their `power` and `noise` are given on the cells."""
        ghost = self.grid.ghost(self.depth, self.sigma, shift)
        damping = self.damping(power, noise, self.grid.power(ghost), shift)
        # Where the data do not show the notch, the filter must not cut one.
        notched = self.grid.axis.frequencies * 2 * self.depth / self.grid.velocity
        leak = T["leak"] * np.sqrt(self.mismatch) * np.clip(5 * notched - 3.5, 0, 1)
        _divide(waves.view(np.float32), ghost.view(np.float32), damping, leak.astype(np.float32))

    def damping(self, power: Real, noise: Real, ghost: Real, shift: Real | float = 0.0) -> Real:
        """λ as [wavenumber, frequency], from the power of the waves, noise and ghost on cells."""
        noise = T["Nr"] * noise
        ratio = noise * ghost / np.maximum(power - noise, noise * ghost + 1e-30)
        return self.grid.spread(ratio + self._least_damping(shift))

    def _least_damping(self, shift: Real | float) -> Real:
        grid = self.grid
        f, kx = grid.cell_frequencies, grid.cell_wavenumbers + grid.at_cells(shift)
        # At low frequency and vertical incidence, |G|² is this times f².
        growth = (4 * np.pi * self.depth / grid.velocity) ** 2
        cycles_squared = (
            growth * (f**2 - (kx * grid.velocity / (2 * np.pi)) ** 2) / (2 * np.pi) ** 2
        )
        damping = T["fill"] * self.mismatch * np.clip(4 * cycles_squared - 1, 0, 1)
        # Waves that graze the cable towards the gun come from its cut ends, not from the earth.
        sine = grid.lean * kx * grid.velocity / (2 * np.pi * np.maximum(f, 6))
        backward = np.square(np.square(np.clip(2 * sine - 1, 0, 1)))
        damping += T["rev"] * backward * np.minimum(1, growth * f**2 + 0.003)
        if self.approximate:
            damping += growth * (T["f0"] ** 2 / (1 + (f / T["f0"]) ** 4) + (T["delta"] * f) ** 2)
        return damping


def notch_powers(
    grid: PlaneWaves,
    waves: Complex,
    depth: float,
    sigma: float | None,
    shift: Real | float = 0.0,
) -> Real:
    """Sums along the ghost's notches, of the power that is not due there and of the upgoing power.

    The upgoing power is read from the flanks, one radian of the ghost's phase to either side.
    """
    axis = grid.axis
    hertz = grid.velocity / (2 * np.pi)
    shifts = shift + 0 * axis.frequencies
    orders = np.arange(1, int(2 * depth * axis.frequencies[-1] / grid.velocity + 0.15) + 1)[:3]
    rows = np.tile(np.arange(grid.size), 3)
    kx = grid.wavenumbers[rows] + grid.period * np.repeat([-1, 0, 1], grid.size)
    phases = 2 * np.pi * orders[:, None] + np.array([0, -1, 1])[:, None, None]
    moved = kx + np.interp(hertz * np.pi * orders[:, None] / depth, axis.frequencies, shifts)
    bins = np.rint(hertz * np.hypot(phases / (2 * depth), moved) * axis.padded * axis.dt)
    inside = bins < axis.bins
    bins = np.minimum(bins, axis.bins - 1).astype(int)
    valid = inside[1] & (abs(kx - grid.centres[bins[0]]) <= grid.period / 2)
    valid &= abs(moved) < np.pi * orders[:, None] / depth
    if not valid.any():
        return np.zeros(2)
    bins, rows = bins[:, valid], np.broadcast_to(rows, valid.shape)[valid]
    power = abs(waves[rows, bins]).astype(float) ** 2
    q = vertical_wavenumber(axis.omega[bins], moved[valid], grid.velocity)
    ghost = abs(ghost_response(q, depth, sea_reflectivity(axis.omega[bins], sigma))) ** 2
    flanks = inside[1:, valid]
    upgoing = (power[1:] * flanks).sum(axis=0) / (ghost[1:] * flanks).sum(axis=0)
    return np.array([np.sum(power[0] - ghost[0] * upgoing), upgoing.sum()])


def mismatch_of(sums: Real) -> float:
    """The share of the upgoing power that fills the notches, from `notch_powers`."""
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
