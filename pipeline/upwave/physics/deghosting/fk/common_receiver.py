"""Source deghosting of a line of shots, on its common-receiver gathers.

By reciprocity the source ghost is a receiver ghost of those gathers. They are aliased where shots
lie farther apart than groups, so they are never formed. Reflections are nearly flat along a common
offset, and the source's wavenumber is the difference of those along the offsets and the shots.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import TypedDict, Unpack

import numpy as np
from scipy import fft

from upwave.physics.core.arrays import Complex, Empty, Indices, Real, unit_scale
from upwave.physics.core.gather import Block, Gather, with_period
from upwave.physics.deghosting.fk.cable_regularisation import (
    CableTransform,
    plane_waves_for,
)
from upwave.physics.deghosting.fk.dealiasing import grids_for
from upwave.physics.deghosting.fk.grazing_noise import without_grazing_noise
from upwave.physics.deghosting.fk.reciprocal_extension import Reciprocals
from upwave.physics.deghosting.fk.shot_gather import LEVEL, check_depths, deghost_source
from upwave.physics.deghosting.fk.wiener_filter import (
    GhostFilter,
    cable_noise,
    mismatch_of,
    noise_gain,
    noise_level,
)
from upwave.physics.interpolation.shot_regularisation import (
    FEWEST_SHOTS,
    ShotAxis,
    runs_of,
    transform_in_place,
)
from upwave.physics.transforms.fk import FkGrid, nearest_alias

# How far the ends of the line smear a wavenumber, in radians a wavelength.
_SMEAR = 0.6
# The lowest frequency at which a wave's angle is worked out, in cycles a period.
_LOWEST = 0.027
# Wavelengths by which cables may be out of line with no effect.
_IN_LINE = 7.5e-4
# The sine of the angle from which a wave grazes the line of shots.
_GRAZING = 0.93


class Options(TypedDict, total=False):
    """Those of `deghost_receiver`."""

    output_depth: float | None
    sigma: float | None
    max_frequency: float | None
    peak_time: float


def deghost_sources(block: Block, own: slice = slice(None), **options: Unpack[Options]) -> Block:
    """The shots `own` of a line without their source ghost. The others serve as aperture.

    For each plane wave that leaves a source at the depth z, D = P / (1 - r exp(-2iqz)) (Zhang 2007,
    §2.3). Shots may be missing or unevenly spaced.
    """
    block = with_period(block)
    return Block.of(list(deghosted_shots(block, own, block.gather, **options)))


def deghosted_shots(
    block: Block,
    own: slice,
    read: Callable[[int], Gather],
    empty: Empty = np.empty,
    **options: Unpack[Options],
) -> Iterator[Gather]:
    """As `deghost_sources`, but shot by shot, so that only the line's plane waves are held.

    The block need have no samples: `read` gives the gather at one of its indices. `empty` makes
    the large arrays.
    """
    shots, makers = range(len(block))[own], dict[int, Iterator[Real]]()
    for run in runs_of(block):
        wanted = np.flatnonzero(np.isin(run, shots))
        if len(run) >= FEWEST_SHOTS and block.sources[run[-1], 0] > block.sources[run[0], 0]:
            line = _Run(block.sources[run], run, wanted, read, empty, options)
            makers |= dict.fromkeys(run[wanted].tolist(), line.deghosted())
    depth = options.get("output_depth")
    for shot in shots:
        if shot in makers:
            # A run's waves go with its last shot.
            gather = block.gather(shot).with_traces(next(makers.pop(shot)))
            yield gather if depth is None else gather.at_depth("source", depth)
        else:
            yield deghost_source(read(shot), **options)


@dataclass(frozen=True, eq=False)
class _Run:
    """The `shots` that are transformed together, and the places among them that are `wanted`."""

    sources: Real
    shots: Indices
    wanted: Indices
    read: Callable[[int], Gather]
    empty: Empty
    options: Options

    def deghosted(self) -> Iterator[Real]:
        check_depths(self.sources[:, 2], "source", self.options.get("output_depth"))
        middle = self.read(self.shots[len(self.shots) // 2])
        band = self.options.get("max_frequency")
        first, *others = grids_for(middle, plane_waves_for(middle, band))
        if not others:
            yield from self._on_grid(first, middle)
            return
        sums = self.empty((len(self.wanted), *middle.traces.shape), np.float32)
        for grid in (first, *others):
            for traces, part in zip(sums, self._on_grid(grid, middle), strict=True):
                traces[:] = part if grid is first else traces + part
        yield from map(np.array, sums)

    def _on_grid(self, grid: FkGrid, middle: Gather) -> Iterator[Real]:
        output_depth, sigma = self.options.get("output_depth"), self.options.get("sigma")
        origin, scale = self.options.get("peak_time", 0.0), unit_scale(middle.traces)
        axis, depth = (
            ShotAxis(self.sources[:, 0], grid.wavelength),
            float(self.sources[:, 2].mean()),
        )
        waves = self.empty((axis.size, grid.size, grid.axis.bins), np.complex64)
        planes = []
        reads = [partial(self.read, shot) for shot in self.shots]
        lenders = Reciprocals.of(self.sources[:, 0], reads, middle, origin)
        for place, (read, own_depth) in enumerate(zip(reads, self.sources[:, 2], strict=True)):
            part, mend = waves[place], partial(lenders.mended, place) if lenders else None
            planes.append(CableTransform.forward(read(), grid, origin, scale, part, mend))
            transform_in_place(part)
            _slide(part, grid, planes[-1].along[0] - planes[0].along[0])
            if abs(own_depth - depth) > LEVEL * depth / 2:
                part *= _change_of_depth(grid, own_depth, depth, sigma, bool(output_depth))
        axis.forward(waves)
        wiener = GhostFilter(grid, depth, sigma, planes[0].approximate)
        step, cable = axis.interval * float(middle.heading[0]), float(middle.receivers[:, 2].mean())
        noise_share = _filter(waves, wiener, step, cable, output_depth)
        axis.inverse(waves)
        for place in self.wanted:
            plane = planes[place]
            _slide(waves[place], grid, planes[0].along[0] - plane.along[0])
            spectra = without_grazing_noise(grid, waves[place], depth, noise_share, plane.opens)
            yield plane.inverse(spectra)


def _filter(
    waves: Complex, wiener: GhostFilter, step: float, cable: float, output_depth: float | None
) -> Real:
    """Deghost [shot wavenumber, wavenumber, frequency], and give each cell's share of noise.

    From one shot to the next, the gun advances along the cable by `step`.
    """
    grid = wiener.grid
    powers = np.array([grid.power(part) for part in waves])
    shifts = (-2 * np.pi * fft.fftfreq(len(waves)) / step).astype(np.float32)
    likeliest = _likeliest_wavenumbers(grid, powers.sum(axis=1), step)
    # Ambient noise is level along the shots' wavenumber. What uneven channels add is the same in
    # every shot, and level along the cable's.
    gain, ambient = noise_gain(grid, cable), noise_level(powers)
    uneven = np.array([cable_noise(grid, power, gain) for power in powers])
    # Diffractions raise the first level too, so it counts only as far as nothing stands above it.
    share = np.clip((ambient / (powers.mean(axis=0) + 1e-30)) ** 2, 0.06, 1)
    slowness = grid.velocity / (
        2 * np.pi * np.maximum(grid.cell_frequencies, _LOWEST / grid.period)
    )

    def at_source(row: int) -> Real:
        return nearest_alias(grid.kx, likeliest, abs(step), shifts[row])

    strongest = np.argsort(powers.sum(axis=(1, 2)))[-4:]
    sums = [wiener.notch_powers(waves[row], at_source(row)) for row in strongest]
    wiener = replace(wiener, mismatch=mismatch_of(np.sum(sums, axis=0)))
    for row, part in enumerate(waves):
        kx = at_source(row)
        # The errors of each shot's near extension run along the line, as waves that graze it.
        grazing = 3 * np.clip((abs(grid.at_cells(kx)) * slowness - _GRAZING) / 0.15, 0, 1)
        wiener.apply(part, powers[row], np.maximum(uneven[row], ambient * (share + grazing)), kx)
        if output_depth is not None:
            part *= grid.rise(wiener.depth - output_depth, kx)
    return np.minimum(0.5 * uneven, powers).sum(axis=0) / (powers.sum(axis=0) + 1e-30)


def _likeliest_wavenumbers(grid: FkGrid, power: Real, step: float) -> Real:
    """The middle of the range of source wavenumbers that each of the cable's waves may have.

    A reflection leaves the source as it reaches the cable, but for the main dip, which is read
    from `power[shot wavenumber, cell]`. A diffraction may leave at any angle. So the range starts
    from the reflection's wavenumber, and is drawn in until it holds no waves that cannot travel.
    """
    dips = np.linspace(-0.5, 0.5, 121)
    turns = np.exp(2j * np.pi * np.outer(dips * step / grid.velocity, grid.cell_frequencies))
    along_shots = np.exp(2j * np.pi * fft.fftfreq(len(power))) @ power
    dip = float(dips[np.argmax((turns @ along_shots).real)])
    reach = np.maximum(1.05 * grid.k + _SMEAR / grid.wavelength - np.pi / abs(step), 0)
    return np.clip(grid.kx + dip * grid.k, -reach, reach)


def _slide(waves: Complex, grid: FkGrid, distance: float) -> None:
    """Line up the offsets of a cable that lies `distance` farther along than the others."""
    if abs(distance) > _IN_LINE * grid.wavelength:
        phase = grid.kx * np.float32(-distance)
        waves *= np.cos(phase) + 1j * np.sin(phase)


def _change_of_depth(
    grid: FkGrid, depth: float, common: float, sigma: float | None, move: bool
) -> Complex:
    """Gives a shot the ghost of the `common` depth and, if it is to `move`, its travel times.

    The change is small, so the angle at the cable can stand for that at the source.
    """
    own, wanted = grid.ghost(depth, sigma), grid.ghost(common, sigma)
    damping = (2 * abs(grid.axis.omega) * (depth - common) / grid.velocity).astype(np.float32) ** 2
    change = 1 + (wanted - own) * own.conj() / (abs(own) ** 2 + damping)
    return change * grid.rise(depth - common) if move else change
