"""`solver: direct` and `solver: sparse`, for both deghosting steps."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from upwave.cube.store.layout import Line
from upwave.physics.core.gather import Block, Gather, Side
from upwave.physics.deghosting.fk.cable_regularisation import plane_waves_for
from upwave.physics.deghosting.fk.common_receiver import Options, deghosted_shots
from upwave.physics.deghosting.fk.reciprocal_extension import BORROWED
from upwave.physics.deghosting.fk.shot_gather import (
    deghost_receiver,
    deghost_source,
    notch_mismatch,
)
from upwave.physics.deghosting.guided_waves import GuidedWaves
from upwave.physics.deghosting.sparse.common_receiver import deghost_sources_sparse
from upwave.physics.deghosting.sparse.shot_gather import deghost_sparse
from upwave.physics.direct_wave.signature import holds_direct_wave
from upwave.physics.direct_wave.water_bottom_pick import seabed_time
from upwave.physics.interpolation.shot_regularisation import extension_for
from upwave.physics.noise.attenuation import REACH, lifted_noise
from upwave.steps.contract.passes import Batch, Pass, ShotPass
from upwave.steps.contract.survey import Survey
from upwave.steps.deghosting.depth_estimation import origin_of

Solver = Literal["direct", "sparse"]

# Wavelengths of shots, in the direction of its cable, that a shot needs as aperture.
_HALO_LENGTH = 15.0
# Shots that it needs in the other direction.
_FEW = 6
# A notch that holds this share of the upgoing power is not where it should be.
_MISSED_NOTCH = 0.12
# One shot in so many is inspected.
_INSPECTED = 50
# One shot in so many starts a search for noise, which costs more.
_SEARCHED = 400
# The channels that are searched: enough for another vessel's shot to show its dip.
_SEARCHED_CHANNELS = 64
# Noise of this share of the signal, once it is lifted, is worth a step of its own.
_TOO_NOISY = 0.1
# The sparse solver's memory on one shot, in multiples of the batch.
_SHOT_MEMORY = 4
# The same along a line, where it works on several shots at once.
_LINE_MEMORY = 18
# Wavelengths of each shot's traces that the direct solver holds, to lend to the other shots.
_LENT = 1.5 * BORROWED
# The share of the band above which there is too little signal for aliasing to matter.
_STRONG_BAND = 0.8
# The arrays as large as one shot's plane waves that it works with.
_SHOT_WORK = 12
# Nanoseconds of one core for each sample, shot by shot.
_COSTS = {"direct": 24.0, "sparse": 750.0}
# The factor on that along a line, with its halo.
_ALONG_LINE = 2.2
# The same for the inspection, which works on few shots.
_INSPECTION = 5.0


def passes(
    survey: Survey, side: Side, solver: Solver, *, output_depth: float | None, sigma: float | None
) -> list[Pass]:
    lines = survey.layout.lines
    by_shot = survey.flat_lines() if side == "source" else frozenset(lines)
    intervals = [line.shot_interval for line in lines if line not in by_shot]
    aperture = _HALO_LENGTH * survey.wavelength
    halo = int(np.clip(aperture / min(intervals) + 0.3, _FEW, 48)) if intervals else 0
    grid = plane_waves_for(_blank_shot(survey), survey.band)
    memory, spare, fixed = 3.0, 0.0, 0.0
    if halo:
        # The plane waves of the shots and of the line's extension, and an aliased line's result.
        waves = 8 * grid.size * grid.axis.bins / survey.layout.shot_bytes
        shots = min(6 * halo, max(line.shots for line in lines))
        spare = waves * (1 + extension_for(min(intervals), survey.wavelength) / shots)
        spare += 2 / 3 * (grid.aliased_from < _STRONG_BAND * survey.band)
        memory = spare + min(1.0, _LENT * survey.wavelength / grid.spacing / survey.layout.width)
        fixed = survey.layout.shot_bytes * (_SHOT_WORK * waves + 4 * survey.layout.chunk_rows)
    if solver == "sparse":
        memory, spare = memory + (_LINE_MEMORY if halo else _SHOT_MEMORY), 0.0
    other: Side = "source" if side == "receiver" else "receiver"
    other_ghost = not survey.lacks(f"{other}_ghost") and survey.depths[other][0] > 0
    solving = _Solving(side, solver, by_shot, output_depth, sigma, survey.band, other_ghost)
    streams = halo and solver == "direct"
    solve = ShotPass(
        name=f"deghost_{side}",
        apply=Batch.cropped if streams else solving,
        halo=halo,
        stream=solving.stream if streams else None,
        moves=() if output_depth is None else (side,),
        memory=memory,
        fixed_memory=fixed,
        scratch=spare,
        cost=_COSTS[solver] * (_ALONG_LINE if halo else 1),
    )
    if side == "source":
        return [solve]
    watch = not survey.lacks("direct_wave")
    tally = partial(_inspect, watch, not survey.follows("attenuate_noise"), sigma, survey.band)
    return [
        ShotPass(
            name="inspect",
            apply=Batch.cropped,
            writes={},
            cost=_INSPECTION,
            tally=tally,
            tell=_tell,
        ),
        solve,
    ]


def _blank_shot(survey: Survey) -> Gather:
    """One cable of one shot, with the survey's geometry and time axis."""
    example, layout = survey.examples["pressure"], survey.layout
    traces = np.zeros((layout.width, layout.samples), np.float32)
    receivers = example.receivers[0, : layout.width]
    return Gather(traces, layout.dt, example.sources[0], receivers, conditions=survey.conditions)


@dataclass(frozen=True)
class _Solving:
    """Call it on a batch, unless the direct solver works along lines: that takes the `stream`."""

    side: Side
    solver: Solver
    by_shot: frozenset[Line]
    output_depth: float | None
    sigma: float | None
    band: float
    other_ghost: bool

    def __call__(self, batch: Batch) -> Batch:
        if batch.line in self.by_shot:
            return batch.each(self._alone(batch))
        needed, own = _needed(batch)
        result = deghost_sources_sparse(batch.block.shots(needed), own, **self._options(batch))
        batch, guided = batch.cropped(), self._guided(batch)
        return batch.with_block(Block.of(list(map(guided.mended, batch.block, result))))

    def stream(self, batch: Batch, read: Callable[[int], Gather]) -> Iterator[Gather]:
        if batch.line in self.by_shot:
            return map(self._alone(batch), map(read, range(len(batch.block))[batch.own]))
        needed, own = _needed(batch)
        block, options = batch.block.shots(needed), self._options(batch)
        guided, shallow = self._guided(batch), dict[int, float]()

        def watched(shot: int) -> Gather:
            gather = read(needed.start + shot)
            if own.start <= shot < own.stop and shot not in shallow:
                shallow[shot] = guided.share(gather)
            return gather

        # Only shots in shallow water are read once more.
        solved = deghosted_shots(block, own, watched, batch.scratch, **options)
        results = enumerate(solved, own.start)
        return (
            guided.mended(read(needed.start + shot), result) if shallow[shot] else result
            for shot, result in results
        )

    def _alone(self, batch: Batch) -> Callable[[Gather], Gather]:
        method = deghost_receiver if self.side == "receiver" else deghost_source
        if self.solver == "sparse":
            method = partial(deghost_sparse, side=self.side)
        guided, options = self._guided(batch), self._options(batch)
        return lambda gather: guided.mended(gather, method(gather, **options))

    def _guided(self, batch: Batch) -> GuidedWaves:
        wavelet = batch.facts.get("wavelet", batch.facts.get("direct_wavelet"))
        peak_time = wavelet.peak_time if wavelet else 0.0
        return GuidedWaves(self.side, self.other_ghost, self.sigma, peak_time)

    def _options(self, batch: Batch) -> Options:
        return Options(
            output_depth=self.output_depth,
            sigma=self.sigma,
            max_frequency=self.band,
            peak_time=origin_of(batch.facts),
        )


def _needed(batch: Batch) -> tuple[slice, slice]:
    """The shots less most of the halo on a side where the cable is not, and the own among them."""
    block, own = batch.block, batch.own
    offsets = (block.receivers[..., 0] - block.sources[:, None, 0]) / block.wavelength
    # The shots ahead lend the traces that lie past the gun.
    ahead = (BORROWED + abs(offsets).min()) * block.wavelength
    few = max(_FEW, int(ahead / (batch.line.shot_interval or np.inf)))
    first = 0 if offsets.min() < -_HALO_LENGTH / 2 else max(own.start - few, 0)
    stop = len(block) if offsets.max() > _HALO_LENGTH / 2 else own.stop + few
    return slice(first, stop), slice(own.start - first, own.stop - first)


def _inspect(
    watch: bool, raw: bool, sigma: float | None, band: float, batch: Batch
) -> dict[str, float]:
    """Counts, among a few shots, those with a direct wave and those that miss their notch."""
    chosen = ((batch.rows - batch.line.first) % _INSPECTED == 0) & batch.block.live.any(axis=1)
    gathers = [batch.block.gather(int(shot)) for shot in np.flatnonzero(chosen)]
    clear = [gather for gather in gathers if watch and seabed_time(gather) is not None]
    mismatches = np.array([notch_mismatch(gather, "receiver", sigma, band) for gather in gathers])
    return {
        "shots": len(gathers),
        "direct": sum(map(holds_direct_wave, clear)),
        "missed": float(np.sum(mismatches > _MISSED_NOTCH)),
        "noisy": float(raw and _is_noisy(batch)),
    }


def _is_noisy(batch: Batch) -> bool:
    """Whether a corner of the batch is, if this is one of the few batches that are searched."""
    if not ((batch.rows - batch.line.first) % _SEARCHED == 0).any():
        return False
    block, near = batch.block.shots(slice(2 * REACH)), np.s_[:, :_SEARCHED_CHANNELS]
    part = replace(
        block, traces=block.traces[near], receivers=block.receivers[near], live=block.live[near]
    )
    return lifted_noise(part) > _TOO_NOISY


def _tell(totals: Mapping[str, float]) -> list[str]:
    notes = {
        "direct": "The traces still hold the direct wave, which deghosting amplifies and smears. "
        "Put remove_direct_wave ahead of deghost_receiver.",
        "missed": "The data do not show the notch that the cable's depth implies, so "
        "deghost_receiver does not lift it. If the depth may be wrong, use `depth: estimate`.",
    }
    said = [note for key, note in notes.items() if 2 * totals.get(key, 0) > totals.get("shots", 0)]
    if totals.get("noisy"):
        said.append(
            "The traces hold swell, another vessel's shots or other erratic noise, which "
            "deghosting amplifies. Put attenuate_noise first."
        )
    return said
