"""The step that predicts free-surface multiples and subtracts them."""

from dataclasses import astuple, dataclass, replace
from functools import partial
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from upwave.cube.store.cube import Variable
from upwave.cube.store.layout import Layout, Line
from upwave.files.options import Positive
from upwave.physics.core.arrays import Complex, Real
from upwave.physics.multiples.free_surface import (
    Choice,
    Subtract,
    Subtraction,
    Taken,
    mistimed,
    peak_time,
)
from upwave.physics.multiples.prediction.iss_1d import FlatShot
from upwave.physics.multiples.prediction.iss_2d import APERTURE, Stretch, line_sample
from upwave.physics.multiples.prediction.offset_grid import Grid, prediction_axis
from upwave.physics.multiples.prediction.offset_regularisation import (
    Datum,
    from_grid,
    near_depths,
    seabed_times,
    to_grid,
)
from upwave.physics.multiples.prediction.trial_traces import Sample
from upwave.physics.multiples.subtraction.inverse_wavelet import Estimate, estimate
from upwave.physics.multiples.subtraction.matching_filter import MOST_SHAPES
from upwave.physics.multiples.water_layer import WaterLayer
from upwave.steps.contract.passes import (
    Batch,
    Facts,
    Findings,
    Measure,
    Pass,
    ShotPass,
    SlicePass,
    Spectra,
    Traces,
)
from upwave.steps.contract.step import Step
from upwave.steps.contract.survey import Survey
from upwave.steps.multiples.messages import tally, tell

_OPTIONS = ("terms", "subtract", "local_terms", "aperture")
_PROBE_BYTES, _PROBE_WORK = 48 * 2**20, 30 * 2**20


class RemoveMultiples(Step):
    """Predict the free-surface multiples by the inverse scattering series, and subtract them."""

    name: ClassVar[str] = "remove_multiples"
    needs = ("surface_multiples",)
    needs_without = ("direct_wave", "receiver_ghost", "source_ghost")
    removes = ("surface_multiples",)
    outputs: ClassVar = {"multiples": "Multiple model"}

    terms: Annotated[int, Field(ge=1, strict=True)] | Literal["all"] = 1
    """How many terms of the series to sum. N terms remove the first N orders of multiple."""

    subtract: Subtract = "auto"
    """`direct` trusts the wavelet, `adaptive` fits the prediction to the data, `auto` chooses."""

    local_terms: Annotated[int, Field(ge=0, le=32)] = MOST_SHAPES
    """The most gains, and as many phases, in a local filter. Fewer spare more of the primaries."""

    aperture: Positive = APERTURE
    """How far ahead of an off-end source a multiple may meet the sea surface, in metres."""

    def plan(self, survey: Survey) -> list[Pass]:
        survey.require_depth("source")
        survey.require_depth("receiver")
        if self.subtract == "direct":
            survey.require_wavelet("remove_multiples with `subtract: direct`")
        layout, flat = survey.layout, survey.flat_lines()
        axis = prediction_axis(layout.samples, layout.dt, layout.start, survey.band)
        cable = survey.examples["pressure"].gather(0)
        group = cable.spacing or 12.5
        grid = Grid.fitting(axis, survey.conditions, group, survey.offsets[1], flat=False)
        work = _Work(self, grid, flat)
        intervals = [line.shot_interval for line in layout.lines if line not in flat]
        check = work.measure(survey, intervals)
        return [
            check,
            replace(check, name="recheck_wavelet", when=_mistimed),
            *(work.along_lines(survey, min(intervals)) if intervals else []),
            ShotPass(
                name="model_multiples",
                apply=work.model,
                reads=("pressure", "predicted", "seabed_time") if intervals else ("pressure",),
                writes={"multiples": Traces()},
                ignores=("local_terms",),
                memory=3 + (2 if intervals else 12 * work.swelling(layout)) / layout.chunk_rows,
            ),
            ShotPass(
                name="subtract_multiples",
                apply=work.subtract,
                reads=("pressure", "multiples"),
                writes={
                    "pressure": Traces(),
                    "multiples": Traces(),
                    "adapted": Variable("bool"),
                    "water_layer": Variable("bool"),
                },
                halo=0 if self.subtract == "direct" else 1,
                memory=2.5 + (10 + 3.5 * self.local_terms) / (layout.chunk_rows + 2),
                tally=partial(tally, flat),
                tell=partial(tell, self.subtract, self.local_terms, survey.layout),
            ),
        ]


def _mistimed(facts: Facts) -> bool:
    return mistimed(Estimate(**facts["multiples_estimate"]), facts.get("wavelet"))


@dataclass(frozen=True)
class _Work:
    step: RemoveMultiples
    grid: Grid
    flat: frozenset[Line]

    def swelling(self, layout: Layout) -> float:
        """The size of a shot on the grid, against its traces'."""
        return 8 * len(self.grid.offsets) * self.grid.axis.bins / layout.shot_bytes

    def measure(self, survey: Survey, intervals: list[float]) -> Measure:
        layout, swelling, shots = survey.layout, self.swelling(survey.layout), 1
        if intervals:
            fitting = _PROBE_BYTES // layout.shot_bytes
            shots = max(16, min(int(1200 / min(intervals)), fitting))
        return Measure(
            name="check_wavelet",
            probe=self.probe,
            decide=self.decide,
            places=3 if intervals else 8,
            shots=shots,
            memory=2 + 2 * swelling + (20 * swelling + _PROBE_WORK / layout.shot_bytes) / shots,
            ignores=_OPTIONS,
        )

    def along_lines(self, survey: Survey, interval: float) -> list[Pass]:
        grid = self.grid
        spectra = Spectra(len(grid.offsets), grid.axis.bins)
        near = max(2.25 * survey.offsets[0], survey.offsets[0] + 8 * grid.group)
        return [
            ShotPass(
                name="fill_offsets",
                apply=self.fill,
                writes={"filled": spectra, "seabed_time": Variable(units="s")},
                halo=int(near / interval) + 4,
                ignores=_OPTIONS,
                memory=2 + 1.2 * self.swelling(survey.layout),
            ),
            SlicePass(
                name="predict_multiples",
                apply=self.predict,
                reads=("filled", "seabed_time"),
                writes=("predicted", spectra),
                halo=int(grid.half * grid.spacing / interval) + 8,
                ignores=("local_terms", "subtract") if self.step.terms == 1 else ("local_terms",),
            ),
        ]

    def probe(self, batch: Batch) -> tuple[Sample, float, WaterLayer | None] | None:
        block, delay = batch.block, peak_time(batch.facts.get("wavelet"))
        if "multiples_estimate" in batch.facts:
            delay = self.choice(batch.facts).delay
        alive = np.flatnonzero(block.live.any(axis=1))
        if not alive.size:
            return None
        gather = block.gather(alive[len(alive) // 2])
        if batch.line in self.flat:
            sample = FlatShot.of(gather, self.grid.axis, delay).sample()
        else:
            sample = line_sample(block, self.grid, delay, batch.line.shot_interval)
        return sample, near_depths(gather), WaterLayer.found_in(gather, delay)

    def decide(self, results: list[Any], facts: Facts) -> Findings:
        results = [result for result in results if result is not None]
        found = estimate([sample for sample, _, _ in results], self.grid.axis, facts.get("wavelet"))
        layers = [astuple(layer) for _, _, layer in results if layer]
        return Findings(
            {
                "multiples_estimate": vars(found),
                "multiples_depths": float(np.median([depths for _, depths, _ in results] or [0])),
                "water_layer": np.median(layers, axis=0).tolist() if layers else [],
            }
        )

    def choice(self, facts: Facts) -> Choice:
        found = Estimate(**facts["multiples_estimate"])
        layer = WaterLayer(*facts["water_layer"]) if facts["water_layer"] else None
        return Choice.of(found, facts.get("wavelet"), self.step.subtract, layer)

    def datum(self, facts: Facts) -> Datum:
        return Datum(self.choice(facts).delay, facts["multiples_depths"])

    def fill(self, batch: Batch) -> Batch:
        datum, interval = self.datum(batch.facts), batch.line.shot_interval
        own = batch.cropped()
        if batch.line in self.flat:
            seabed: Real = np.zeros(len(batch.block))
            filled = np.zeros((len(own.rows), len(self.grid.offsets), self.grid.axis.bins), "c8")
        else:
            seabed = seabed_times(batch.block, datum.delay)
            filled = to_grid(batch.block, batch.own, self.grid, datum, interval, seabed)
        times = np.broadcast_to(seabed[batch.own, None], own.block.live.shape)
        return own.with_fields(filled=filled, seabed_time=times)

    def predict(self, batch: Batch, bins: slice) -> Complex:
        filled, terms = batch.fields["filled"], self.step.terms
        if batch.line in self.flat or not batch.block.live[batch.own].any():
            return np.zeros_like(filled[batch.own])
        stretch = Stretch(
            batch.block,
            batch.own,
            self.grid,
            seabed=batch.fields["seabed_time"][:, 0],
            depths=batch.facts["multiples_depths"],
            interval=batch.line.shot_interval,
            aperture=self.step.aperture,
        )
        # One term is linear in 1/W, which can wait: the product then serves any `subtract`.
        inverse = np.ones(filled.shape[2], complex)
        if terms != 1:
            inverse = self.choice(batch.facts).inverse[bins]
        return stretch.multiples(filled, bins, inverse, terms)

    def model(self, batch: Batch) -> Batch:
        batch = batch.cropped()
        block, choice, terms = batch.block, self.choice(batch.facts), self.step.terms
        if batch.line in self.flat:
            model = np.zeros_like(block.traces)
            for shot in np.flatnonzero(block.live.any(axis=1)):
                waves = FlatShot.of(block.gather(int(shot)), self.grid.axis, choice.delay)
                model[shot] = waves.multiples(choice.inverse, terms)
        else:
            spectra = batch.fields["predicted"]
            if terms == 1:
                spectra = spectra * choice.inverse.astype(np.complex64)
            seabed = batch.fields["seabed_time"][:, 0]
            model = from_grid(spectra, block, self.grid, self.datum(batch.facts), seabed)
        return batch.with_fields(multiples=model)

    def subtract(self, batch: Batch) -> Batch:
        step, choice = self.step, self.choice(batch.facts)
        take = Subtraction(choice, self.grid.axis, step.terms, step.subtract, step.local_terms)
        taken, how = take(batch.block, batch.fields["multiples"], batch.own)
        batch = batch.cropped()
        marks = batch.block.live * np.array(how)[:, None]
        return batch.with_block(batch.block.with_traces(batch.block.traces - taken)).with_fields(
            multiples=taken, adapted=marks == Taken.ADAPTED, water_layer=marks == Taken.WATER_LAYER
        )
