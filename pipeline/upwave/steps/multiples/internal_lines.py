"""The passes of remove_internal_multiples that predict for a shot from the line around it."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from upwave.cube.store.cube import Variable
from upwave.cube.store.layout import Layout
from upwave.physics.core.arrays import Complex, Real
from upwave.physics.core.gather import Block, group_interval
from upwave.physics.multiples.internal.line_source import MARGIN, as_point_source, converted
from upwave.physics.multiples.internal.plane_waves import LineWaves, aperture, matrix_values
from upwave.physics.multiples.internal.removal import LoneShot, farthest, on_axis, whole_length
from upwave.physics.multiples.internal.trial import Tried
from upwave.physics.multiples.internal.wild_shots import NEIGHBOURS, stand_ins
from upwave.physics.multiples.prediction.offset_grid import OffsetGrid
from upwave.physics.multiples.prediction.offset_regularisation import (
    Datum,
    from_grid,
    seabed_times,
    to_grid,
)
from upwave.physics.multiples.prediction.passivity import bounded_multiples
from upwave.steps.contract.passes import Batch, Facts, Measure, Pass, ShotPass, SlicePass
from upwave.steps.contract.survey import Survey
from upwave.steps.multiples.calibration import spectra_on
from upwave.steps.multiples.internal_work import Work, has_setup, setup_of

# Shots that share one response. More would widen it, and take the waves out of the cache.
_TILE = 16
# The arrays of plane waves that the series holds at one time.
_WORKING_ARRAYS = 10
# Nanoseconds for each number of the response, and each frequency. The steps go as the frequencies.
_PRODUCT_COST = 0.03
# The same for each number of a shot's plane waves, which go to time and back.
_TRANSFORM_COST = 8.0


@dataclass(frozen=True)
class AlongLines:
    """The `grid` holds line-source data, which `point` sources are turned into.

    `interval` is the least shot interval of the lines that are not flat, or 0 if there are none.
    """

    work: Work
    grid: OffsetGrid
    interval: float
    point: bool

    @classmethod
    def of(cls, work: Work, survey: Survey) -> Self:
        layout, conditions = survey.layout, replace(survey.conditions, source="line")
        group = group_interval(replace(survey.examples["pressure"], dt=layout.dt).gather(0))
        longest = min(survey.offsets[1], farthest(work.axis, conditions))
        grid = OffsetGrid.fitting(work.axis, conditions, group, longest, flat=False)
        intervals = [line.shot_interval for line in layout.lines if line not in work.flat]
        return cls(work, grid, min(intervals, default=0.0), survey.conditions.source == "point")

    @property
    def predicted(self) -> tuple[str, ...]:
        """What `model` reads of the other passes' results."""
        spectra = "point_multiples" if self.point else "line_multiples"
        return (spectra, "seabed_time", "diverged") if self.interval else ()

    @property
    def _data(self) -> str:
        return "line_data" if self.point else "filled"

    def passes(self, survey: Survey, places: int, ignores: tuple[str, ...]) -> list[Pass]:
        """The trial on so many `places`, with the passes that go before and after it on a line."""
        layout, grid = survey.layout, self.grid
        trial = Measure(
            name="try_internal",
            probe=self.trial,
            decide=self.work.choose,
            places=places,
            when=has_setup,
            ignores=ignores,
            memory=60,
            cost=3 * self.cost(layout),
        )
        if not self.interval:
            return [trial]
        spectra, reads = spectra_on(grid, survey), (self._data, "seabed_time")
        size, cable = 8 * len(grid.offsets) * grid.axis.bins, grid.half * grid.spacing
        halo = int(cable / self.interval) + MARGIN
        near = max(2.25 * survey.offsets[0], survey.offsets[0] + 8 * grid.group)
        response = 8 * matrix_values(grid, self._stretch, max(self.work.sines)) / size
        # The halo is read 16 frequencies at a time, and copied once.
        held = response + 2 * (2 * halo + _TILE) * 16 / grid.axis.bins
        fill = ShotPass(
            name="fill_for_internal",
            apply=self.fill,
            writes={"filled": spectra, "seabed_time": Variable(units="s")},
            halo=int(near / self.interval) + NEIGHBOURS,
            ignores=(*ignores, "max_angle"),
            memory=2 + 1.2 * size / layout.shot_bytes,
            cost=120,
        )
        to_line = SlicePass(
            name="to_line_source",
            apply=partial(self.convert, "filled", True),
            reads=("filled",),
            writes=("line_data", spectra),
            halo=halo // 2 + MARGIN,
            ignores=fill.ignores,
            memory=6,
            cost=80,
        )
        trial = replace(
            trial,
            reads=("pressure", *reads),
            on_demand=("pressure", self._data),
            halo=halo,
            memory=trial.memory + held,
            cost=20 * self.cost(layout),
        )
        predict = ShotPass(
            name="predict_internal",
            apply=self.predict,
            reads=reads,
            on_demand=(self._data,),
            writes={"line_multiples": spectra, "diverged": Variable("bool")},
            halo=halo,
            ignores=ignores,
            memory=_WORKING_ARRAYS + held / min(_TILE, 4 * layout.chunk_rows),
            cost=self.cost(layout),
        )
        to_point = replace(
            to_line,
            name="to_point_source",
            apply=partial(self.convert, "line_multiples", False),
            reads=("line_multiples",),
            writes=("point_multiples", spectra),
            ignores=ignores,
        )
        return [fill, to_line, trial, predict, to_point] if self.point else [fill, trial, predict]

    @property
    def _stretch(self) -> float:
        """The metres of line that a tile of off-end shots needs."""
        return (self.grid.half + aperture(self.grid)) * self.grid.spacing + _TILE * self.interval

    def cost(self, layout: Layout) -> float:
        """Nanoseconds for each sample. The number of iterations follows that of the frequencies."""
        axis, times = self.grid.axis, self.work.time_range
        share = max(1 - (times[0] - axis.start) / (axis.samples * axis.dt), 0.1) if times else 1
        values = matrix_values(self.grid, self._stretch, float(np.median(self.work.sines)))
        each = _PRODUCT_COST * values + _TRANSFORM_COST * np.sqrt(values * axis.bins)
        return float(min(share, 1) * axis.bins * each / (layout.width * layout.samples))

    def fill(self, batch: Batch) -> Batch:
        grid, block, own = self.grid, self._as_line(batch.block), batch.cropped()
        seabed: Real = np.zeros(len(block))
        filled = np.zeros((len(own.rows), len(grid.offsets), grid.axis.bins), np.complex64)
        if self._is_on_line(batch):
            datum, shots = _datum(batch.facts), stand_ins(block)
            if (shots != np.arange(len(block))).any():
                live = block.live & block.live[shots]
                block = replace(block, traces=block.traces[shots], live=live)
            seabed = seabed_times(block, datum.delay)
            filled = to_grid(block, batch.own, grid, datum, batch.line.shot_interval, seabed)
        times = np.broadcast_to(seabed[batch.own, None], own.block.live.shape)
        return own.with_fields(filled=filled, seabed_time=times)

    def convert(self, name: str, to_line: bool, batch: Batch, _: slice) -> Complex:
        if not self._is_on_line(batch):
            return np.zeros_like(batch.fields[name][batch.own])
        block, interval = self._as_line(batch.block), batch.line.shot_interval
        return converted(batch.fields[name], block, batch.own, self.grid, interval, to_line=to_line)

    def trial(self, batch: Batch) -> Tried | None:
        work, setup, own = self.work, setup_of(batch.facts), batch.cropped()
        rows, subtraction = slice(own.rows[0], own.rows[0] + 1), work.subtraction(setup)
        if batch.line in work.flat:
            if batch.read:
                traces = batch.read("pressure", rows, batch.cable)
                own = own.with_block(own.block.with_traces(traces))
            if (gather := work.gather(own, 0)) is None:
                return None
            return LoneShot(gather, setup, work.axis).trial(setup, subtraction, work.sines)
        if not (shot := self._as_line(own.block)).live.any():
            return None
        assert batch.read
        return setup.trial(
            self._waves(batch, batch.own, max(work.sines)),
            shot,
            batch.read(self._data, rows, batch.cable)[0],
            as_recorded=partial(as_point_source, grid=self.grid) if self.point else np.asarray,
            seabed=float(own.fields["seabed_time"][0, 0]) + _datum(batch.facts).delay,
            subtraction=subtraction,
            sines=work.sines,
        )

    def predict(self, batch: Batch) -> Batch:
        own, grid = batch.cropped(), self.grid
        spectra = np.zeros((len(own.rows), len(grid.offsets), grid.axis.bins), np.complex64)
        diverged, block = np.zeros(len(spectra), bool), self._as_line(own.block)
        alive = np.asarray(block.live.any(axis=1))
        for first in range(0, len(spectra), _TILE) if self._is_on_line(batch) else ():
            tile = slice(first, min(first + _TILE, len(spectra)))
            if not (alive & own.needed)[tile].any():
                continue
            setup, start = setup_of(batch.facts), batch.own.start
            seabed = own.fields["seabed_time"][tile, 0][alive[tile]].min()
            waves = self._waves(
                batch, slice(start + first, start + tile.stop), setup.prediction.sine
            )
            earliest = self.work.subtraction(setup).first(seabed + _datum(batch.facts).delay)
            spectra[tile], diverged[tile] = setup.prediction.multiples(waves, earliest)
        spectra *= grid.coverage(block)[..., None]
        return own.with_fields(line_multiples=spectra, diverged=own.block.live & diverged[:, None])

    def model(self, batch: Batch) -> Batch:
        """The prediction as traces. A shot that stands for its line is predicted here."""
        batch, work = batch.cropped(), self.work
        block = self._as_line(batch.block)
        model, seabed = np.zeros_like(block.traces), np.zeros(len(block))
        diverged = np.zeros(len(block), bool)
        if self._is_on_line(batch):
            spectra, datum = batch.fields[self.predicted[0]], _datum(batch.facts)
            # With no seabed time, nothing is muted: these multiples may follow the seabed closely.
            model = bounded_multiples(
                from_grid(spectra, block, self.grid, datum, seabed), block.traces
            )
            seabed = batch.fields["seabed_time"][:, 0] + datum.delay
            diverged[:] = batch.fields["diverged"].any(axis=1)
        elif has_setup(batch.facts):
            setup = setup_of(batch.facts)
            for shot in np.flatnonzero(batch.needed).tolist():
                if gather := work.gather(batch, shot):
                    lone = LoneShot(gather, setup, work.axis)
                    model[shot], diverged[shot] = lone.multiples(setup, work.subtraction(setup))
                    seabed[shot] = lone.seabed
        return batch.with_fields(
            internal_prediction=whole_length(model, len(batch.block.times)),
            seabed_time=np.broadcast_to(seabed[:, None], block.live.shape),
            diverged=block.live & diverged[:, None],
        )

    def _is_on_line(self, batch: Batch) -> bool:
        return batch.line not in self.work.flat and has_setup(batch.facts)

    def _as_line(self, block: Block) -> Block:
        """Labelled as from a line source, so that the offsets are filled with no gain of √t."""
        return replace(on_axis(block, self.work.axis), conditions=self.grid.conditions)

    def _waves(self, batch: Batch, own: slice, sine: float) -> LineWaves:
        """The plane waves of the batch's shots `own`, from only as many others as bear on them."""
        block, grid, interval = self._as_line(batch.block), self.grid, batch.line.shot_interval
        x, cable = block.sources[:, 0], grid.offsets[grid.covered(block)]
        reach = (
            np.maximum([-cable[0], cable[-1]], aperture(grid) * grid.spacing) + MARGIN * interval
        )
        first, stop = np.searchsorted(x, [x[own][0] - reach[0], x[own][-1] + reach[1]])
        rows, setup = slice(batch.rows[first], batch.rows[stop - 1] + 1), setup_of(batch.facts)
        assert batch.read
        return LineWaves(
            block.shots(slice(first, stop)),
            slice(own.start - first, own.stop - first),
            partial(batch.read, self._data, rows, batch.cable),
            grid,
            bins=setup.prediction.deconvolution.bins,
            seabed=batch.fields["seabed_time"][first:stop, 0],
            depths=setup.depths,
            interval=interval,
            sine=sine,
        )


def _datum(facts: Facts) -> Datum:
    setup = setup_of(facts)
    return Datum(setup.prediction.deconvolution.delay, setup.depths, residual_moveout=True)
