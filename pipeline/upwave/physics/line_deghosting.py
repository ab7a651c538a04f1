"""Source deghosting of a line of shots, on its common-receiver gathers.

By reciprocity the source ghost is a receiver ghost of those gathers. They are aliased where shots
lie farther apart than groups, so they are never formed. Events are nearly flat along a common
offset, and the source's wavenumber is the difference of those along the offsets and the shots.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft

from upwave.physics.aliasing import grids_for
from upwave.physics.arrays import Complex, Indices, Real
from upwave.physics.cable_plane import CablePlane, fading, plane_waves_for
from upwave.physics.extension import predicted
from upwave.physics.gather import Block, Gather
from upwave.physics.ghost_filter import GhostFilter, T, mismatch_of, noise_level, notch_powers
from upwave.physics.plane_waves import PlaneWaves
from upwave.physics.pressure_deghosting import LEVEL, check_depths, deghost_source, unit_scale

_WIDEST_GAP = 6.5
_FEWEST_SHOTS = 6
_COLUMNS = 2048


def deghost_sources(
    block: Block,
    own: slice = slice(None),
    *,
    output_depth: float | None = None,
    sigma: float | None = None,
    band: float | None = None,
    peak_time: float = 0.0,
) -> Block:
    """The shots `own` of a line without their source ghost; the other shots lend their traces.

    For each plane wave that leaves a source at the depth z, D = P / (1 - r exp(-2iqz)) (Zhang 2007,
    §2.3). Shots may be missing or unevenly spaced. The options are those of `deghost_receiver`.
    """
    result = block.shots(own)
    result = result.with_traces(np.zeros(result.traces.shape, np.float32))
    outputs = dict(zip(range(len(block))[own], result.traces, strict=True))
    for run in _runs(block):
        wanted = {place: outputs[shot] for place, shot in enumerate(run) if shot in outputs}
        gathers = [block.gather(shot) for shot in run] if wanted else []
        if len(gathers) >= _FEWEST_SHOTS and gathers[-1].source[0] > gathers[0].source[0]:
            middle = gathers[len(gathers) // 2]
            for grid in grids_for(middle, plane_waves_for(middle, band)):
                _deghost_run(gathers, grid, wanted, output_depth, sigma, peak_time)
            continue
        for place, traces in wanted.items():
            traces[:] = deghost_source(
                gathers[place],
                output_depth=output_depth,
                sigma=sigma,
                band=band,
                peak_time=peak_time,
            ).traces
    return result if output_depth is None else result.at_depth("source", output_depth)


def _runs(block: Block) -> list[Indices]:
    """The live shots, split where a gap is too wide to bridge or the cable swings round."""
    counts = block.live.sum(axis=1)
    fit = np.flatnonzero(counts > 0.5 * counts.max())
    poor = np.setdiff1d(np.flatnonzero(counts), fit)
    steps = np.diff(block.sources[fit, 0])
    usual = np.median(steps[steps > 0]) if (steps > 0).any() else 0.0
    ahead = block.receivers[fit, -1, 0] > block.receivers[fit, 0, 0]
    breaks = np.flatnonzero((steps > _WIDEST_GAP * usual) | (ahead[1:] != ahead[:-1])) + 1
    return [*np.split(fit, breaks), *poor[:, None]]


def _deghost_run(
    gathers: list[Gather],
    grid: PlaneWaves,
    outputs: dict[int, Real],
    output_depth: float | None,
    sigma: float | None,
    peak_time: float,
) -> None:
    """Add to `outputs`, whose keys are places among the `gathers`."""
    middle = gathers[len(gathers) // 2]
    sources = np.array([gather.source for gather in gathers])
    check_depths(sources[:, 2], "source", output_depth)
    shots = _ShotAxis(sources[:, 0])
    waves = np.empty((shots.size, grid.size, grid.axis.bins), np.complex64)
    planes = []
    for part, gather in zip(waves, gathers, strict=False):
        plane, part[:] = CablePlane.forward(gather, grid, peak_time)
        planes.append(plane)
    scale, depth = unit_scale(waves[: len(planes) : 8]), float(sources[:, 2].mean())
    slides = np.array([plane.along[0] for plane in planes]) - planes[0].along[0]
    for part, slide, own_depth in zip(waves, slides, sources[:, 2], strict=False):
        part *= np.float32(1 / scale)
        part[:] = fft.fft(part, axis=0, overwrite_x=True)
        _slide(part, grid, slide)
        if abs(own_depth - depth) > LEVEL * depth / 2:
            part *= _change_of_depth(grid, own_depth, depth, sigma, output_depth is not None)
    shots.forward(waves)
    wiener = GhostFilter(grid, depth, sigma, planes[0].approximate)
    _filter(waves, wiener, shots.interval * float(middle.heading[0]), output_depth)
    shots.inverse(waves)
    for place, traces in outputs.items():
        _slide(waves[place], grid, -slides[place])
        traces += planes[place].inverse(fft.ifft(waves[place], axis=0, overwrite_x=True), scale)


def _filter(waves: Complex, wiener: GhostFilter, step: float, output_depth: float | None) -> None:
    """Deghost [shot wavenumber, wavenumber, frequency]; shots advance along the cable by `step`."""
    grid = wiener.grid
    powers = np.array([grid.power(part) for part in waves])
    # Noise differs from shot to shot, so it is level along their wavenumber.
    noise = T["Ns"] / T["Nr"] * noise_level(powers)
    shifts = -_phase_steps(powers.sum(axis=1), grid) / step
    strongest = np.argsort(powers.sum(axis=(1, 2)))[-4:]
    sums = [notch_powers(grid, waves[n], wiener.depth, wiener.sigma, shifts[n]) for n in strongest]
    wiener = replace(wiener, mismatch=mismatch_of(np.sum(sums, axis=0)))
    for part, power, shift in zip(waves, powers, shifts, strict=True):
        wiener.apply(part, power, noise, shift)
        if output_depth is not None:
            part *= grid.rise(wiener.depth - output_depth, shift)


def _phase_steps(power: Real, grid: PlaneWaves) -> Real:
    """The phase from one shot to the next, [shot wavenumber, frequency].

    Of its aliases, this is the one nearest to the main dip of `power[shot wavenumber, cell]`.
    """
    phases = 2 * np.pi * fft.fftfreq(len(power))
    delays = np.linspace(-0.03, 0.03, 121)
    turns = np.exp(2j * np.pi * np.outer(delays, grid.cell_frequencies))
    delay = delays[np.argmax((turns @ (np.exp(1j * phases) @ power)).real)]
    centres = -grid.axis.omega.real * delay * T["ps"]
    return phases[:, None] - 2 * np.pi * np.rint((phases[:, None] - centres) / (2 * np.pi))


def _slide(waves: Complex, grid: PlaneWaves, distance: float) -> None:
    """Line up the offsets of a cable that lies `distance` farther along than the others."""
    if abs(distance) > 0.03:
        phase = grid.kx * np.float32(-distance)
        waves *= np.cos(phase) + 1j * np.sin(phase)


def _change_of_depth(
    grid: PlaneWaves, depth: float, common: float, sigma: float | None, move: bool
) -> Complex:
    """Gives a shot the ghost of the `common` depth and, if it is to `move`, its travel times.

    The change is small, so the angle at the cable can stand for that at the source.
    """
    own, wanted = grid.ghost(depth, sigma), grid.ghost(common, sigma)
    damping = (2 * abs(grid.axis.omega) * (depth - common) / grid.velocity).astype(np.float32) ** 2
    change = 1 + (wanted - own) * own.conj() / (abs(own) ** 2 + damping)
    return change * grid.rise(depth - common) if move else change


@dataclass(frozen=True, eq=False)
class _ShotAxis:
    """The transform between shots at `positions` and the wavenumbers of a regular, longer line."""

    positions: Real

    @cached_property
    def _count(self) -> int:
        steps = np.diff(self.positions)
        usual = np.median(steps[steps > 0])
        usual = steps[abs(steps - usual) < 0.4 * usual].mean() if len(steps) > 8 else usual
        return max(round(steps.sum() / usual) + 1, len(self.positions))

    @property
    def interval(self) -> float:
        return float(np.ptp(self.positions) / (self._count - 1))

    @property
    def size(self) -> int:
        return fft.next_fast_len(self._count + T["spad"])

    @cached_property
    def _regridding(self) -> tuple[Real, Real] | None:
        """Matrices to the smoothest regular line that gives the shots back, and from it."""
        places = (self.positions - self.positions[0]) / self.interval
        nodes = np.arange(self._count)
        if len(places) == len(nodes) and abs(places - nodes).max() < 0.02:
            return None
        cross, among = (1 + 1 / (1 + ((x[:, None] - nodes) / 2) ** 2) for x in (places, nodes))
        back = np.linalg.solve(among, cross.T).T
        onto = np.linalg.solve(cross @ back.T + 1e-4 * np.eye(len(places)), cross).T
        return onto.astype(np.float32), back.astype(np.float32)

    def forward(self, waves: Complex) -> None:
        """In place, from the shots in the first rows."""
        count, reach = self._count, self.size - self._count
        for part in _strips(waves):
            if self._regridding:
                shots = part[: len(self.positions)].view(np.float32)
                part[:count] = (self._regridding[0] @ shots).view(np.complex64)
            line, taper = part[:count], fading(reach)
            part[count:] = taper * predicted(line[-12:], reach, T["sorder"])
            part[count:] += (taper * predicted(line[:12][::-1], reach, T["sorder"]))[::-1]
            part[:] = fft.fft(part, axis=0)

    def inverse(self, waves: Complex) -> None:
        for part in _strips(waves):
            line = fft.ifft(part, axis=0)[: self._count]
            if self._regridding:
                line = (self._regridding[1] @ line.view(np.float32)).view(np.complex64)
            part[: len(line)] = line


def _strips(waves: Complex) -> list[Complex]:
    """Views [shot, column] that are narrow enough to stay in the cache."""
    flat = waves.reshape(len(waves), -1)
    return [flat[:, first : first + _COLUMNS] for first in range(0, flat.shape[1], _COLUMNS)]
