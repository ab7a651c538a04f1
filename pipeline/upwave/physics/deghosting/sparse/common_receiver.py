"""Source deghosting of a line of shots, as a sparse inversion.

The source ghost acts along common-receiver gathers, which are aliased where shots lie farther apart
than groups. So it is applied to the whole block, where the source's wavenumber is the difference
of those along the offsets and the shots, while each shot gather is kept sparse.

The linear solver's result is the start. It also stands wherever the ghost is under a quarter period
late: those waves come from far along the line, and have no notch to be filled.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft

from upwave.physics.core.arrays import Complex, Real
from upwave.physics.core.frequency_axis import useful_band
from upwave.physics.core.gather import Block, Gather, with_period
from upwave.physics.deghosting.fk.common_receiver import deghost_sources
from upwave.physics.deghosting.fk.variable_depth import wrapped
from upwave.physics.deghosting.sparse.padded_grid import Observed, PaddedGrid
from upwave.physics.deghosting.sparse.shot_gather import (
    PlaneWaveGhost,
    RegularCable,
    deghost_sparse,
    refinement,
)
from upwave.physics.deghosting.sparse.solver import Schedule, Sea, invert
from upwave.physics.interpolation.fx_prediction import extended
from upwave.physics.interpolation.shot_regularisation import FEWEST_SHOTS, ShotAxis, runs_of

# Shots that are inverted together, which bounds the memory.
_AT_ONCE = 16
# Shots on either side of those, whose results are not kept.
_MARGIN = 4
# Predicted shots that keep the block's two ends apart in the FFT.
_SPARE_SHOTS = 8
# Shots on which the noise is measured.
_NOISE_SHOTS = 4
# Fewer iterations than for one gather, as the direct solver gives the start.
_SCHEDULE = Schedule(iterations=12, falling=10, first=0.03, least=1e-3, momentum=0.68)


def deghost_sources_sparse(
    block: Block,
    own: slice = slice(None),
    *,
    output_depth: float | None = None,
    sigma: float | None = None,
    max_frequency: float | None = None,
    peak_time: float = 0.0,
) -> Block:
    """The shots `own` of a line without their source ghost. The others serve as aperture.

    Shots may be missing or unevenly spaced. The options are those of `deghost_sparse`.
    """
    if block.live.any():
        block = with_period(block)
        band = max_frequency or useful_band(block.traces[block.live][::7], block.dt)
        options = _Options(output_depth, sigma, band, peak_time)
        block = block.with_traces(_deghosted(block, range(len(block))[own], options))
    result = block.shots(own)
    return result if output_depth is None else result.at_depth("source", output_depth)


class _Options(NamedTuple):
    output_depth: float | None
    sigma: float | None
    max_frequency: float
    peak_time: float


def _deghosted(block: Block, wanted: range, options: _Options) -> Real:
    """The block's traces, with the `wanted` shots deghosted a few at a time to bound the memory."""
    traces = block.traces.copy()
    linear = deghost_sources(
        block, sigma=options.sigma, max_frequency=options.max_frequency, peak_time=options.peak_time
    )
    for run in runs_of(block):
        places = np.flatnonzero(np.isin(run, wanted))
        for own in np.array_split(places, -(-len(places) // _AT_ONCE)) if len(places) else []:
            first = max(min(own[0] - _MARGIN, len(run) - FEWEST_SHOTS), 0)
            shots = run[first : max(own[-1] + 1 + _MARGIN, FEWEST_SHOTS)]
            if len(shots) >= FEWEST_SHOTS and np.ptp(block.sources[shots, 0]):
                part, start = (
                    Block.of([x.gather(shot) for shot in shots]) for x in (block, linear)
                )
                traces[run[own]] = _inverted(part, start, options).traces[own - first]
            else:
                for shot in run[own]:
                    alone = deghost_sparse(block.gather(shot), "source", **options._asdict())
                    traces[shot] = alone.traces
    return traces


def _inverted(block: Block, linear: Block, options: _Options) -> Block:
    output_depth, sigma, band, peak_time = options
    gathers, depths = list(block), block.sources[:, 2]
    middle = gathers[len(gathers) // 2]
    cables, firsts = _on_common_offsets(gathers, refinement(middle, band), peak_time)
    span = len(cables[0].gather.traces) + max(firsts)
    grid = PaddedGrid.fitting(block, span, depth=depths, band=band, peak_time=peak_time)
    shots = ShotAxis(block.sources[:, 0], block.wavelength)
    onto, back = shots.regridding or (np.eye(len(gathers), dtype=np.float32),) * 2
    size = fft.next_fast_len(len(onto) + _SPARE_SHOTS)
    observed = _laid_out(cables, firsts, grid, onto, size)
    guesses = [replace(cable, recorded=x) for cable, x in zip(cables, linear, strict=True)]
    start = _laid_out(guesses, firsts, grid, onto, size).data
    kx = 2 * np.pi * fft.fftfreq(grid.width, cables[0].spacing)
    kx = kx - 2 * np.pi * fft.fftfreq(size, shots.interval)[:, None] * middle.heading[0]
    # A shot that stands in for a missing one has the ghosts of those it was made from.
    row = wrapped(np.clip(onto @ depths, depths.min(), depths.max()), size)[:, None]

    def restored(spectra: Complex) -> Block:
        lines = (np.tensordot(weights, spectra[: len(onto)], 1) for weights in back)
        placed = zip(cables, firsts, lines, strict=True)
        return Block.of([cable.restored(grid, line[first:]) for cable, first, line in placed])

    ghost = PlaneWaveGhost.of(grid, kx, row, middle, Sea(sigma)).tuned(observed)
    ghost = ghost.matched(block, "source", lambda: restored(ghost.nearest(observed.data)))
    sample = gathers[:: -(-len(gathers) // _NOISE_SHOTS)]
    noise = np.median([grid.noise(gather.traces[gather.live]) for gather in sample], axis=0)
    np.copyto(observed.data, ghost.record(start), where=~observed.known[..., None])
    field = invert(ghost, grid, observed, noise, _SCHEDULE, start)
    operator, phase = ghost.operator, 2 * ghost.operator.q.real * np.float32(depths.mean())
    change = ghost.waves(field - start) * np.clip(phase / np.pi - 0.5, 0, 1)
    return restored(operator.upgoing(ghost.waves(start) + change, output_depth))


def _laid_out(
    cables: list[RegularCable], firsts: list[int], grid: PaddedGrid, onto: Real, size: int
) -> Observed:
    """The shots, taken `onto` a regular line, and predicted past its ends to `size` shots."""
    laid = [grid.laid_out(cable.gather) for cable in cables]
    data, known, guessed = (
        np.array([np.roll(part, first, axis=0) for part, first in zip(parts, firsts, strict=True)])
        for parts in zip(*laid, strict=True)
    )
    spectra = grid.spectra(np.tensordot(onto, data, 1)).reshape(len(onto), -1)
    spectra = extended(spectra, size, size - len(onto), order=3, window=12)
    nearest, spare = abs(onto).argmax(axis=1), [(0, size - len(onto)), (0, 0)]
    return Observed(
        grid.field(spectra.reshape(size, grid.width, -1)),
        np.pad(known[nearest], spare),
        np.pad(guessed[nearest], spare, "edge"),
    )


def _on_common_offsets(
    gathers: list[Gather], factor: int, peak_time: float
) -> tuple[list[RegularCable], list[int]]:
    """Cables whose traces lie on one grid of offsets, and where on it each of them starts."""
    cables = [RegularCable.of(gather, factor, peak_time) for gather in gathers]
    middle = cables[len(cables) // 2]
    slides = [round(np.mean(cable.along - middle.along) / middle.spacing) for cable in cables]
    cables = [
        replace(cable, along=middle.along + slide * middle.spacing)
        for cable, slide in zip(cables, slides, strict=True)
    ]
    return cables, [slide - min(slides) for slide in slides]
