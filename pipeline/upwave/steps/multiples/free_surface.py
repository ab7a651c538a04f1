"""The step that predicts free-surface multiples and subtracts them."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from upwave.cube.store.cube import Variable
from upwave.cube.store.layout import MOST_CHUNK_ROWS
from upwave.files.options import Positive
from upwave.physics.core.arrays import Complex, Real
from upwave.physics.multiples.free_surface import CONTROLLED, Subtract, Subtraction
from upwave.physics.multiples.prediction.coarse_grid import coarsened, through_grid
from upwave.physics.multiples.prediction.iss_2d import Stretch
from upwave.physics.multiples.prediction.offset_grid import Terms, orders_in_record
from upwave.physics.multiples.prediction.offset_regularisation import (
    from_grid,
    to_grid,
)
from upwave.physics.multiples.prediction.passivity import bounded_multiples
from upwave.physics.multiples.prediction.seabed import in_the_gap, water_times
from upwave.physics.multiples.subtraction.control import KEEP
from upwave.physics.multiples.subtraction.local_filters import MOST_TERMS
from upwave.steps.contract.passes import (
    Batch,
    Facts,
    Findings,
    Measure,
    Pass,
    ShotPass,
    SlicePass,
    Traces,
)
from upwave.steps.contract.step import Step
from upwave.steps.contract.survey import Survey
from upwave.steps.multiples.calibration import Predictor, calibration_of, datum_of, spectra_on
from upwave.steps.multiples.messages import outcome, tally, tell
from upwave.steps.multiples.protection import Protect
from upwave.steps.multiples.reverberations import fit_ringing, flat_shot, reverberations, ringing_of
from upwave.steps.multiples.three_d.passes import passes_in_3d
from upwave.steps.multiples.three_d.pictures import PANELS
from upwave.steps.multiples.three_d.scope import Prediction

# The options that bear on the subtraction alone. What `subtract` does to the wavelet is a fact,
# and `prediction` only chooses passes.
_SUBTRACTING = ("local_terms", "keep", "protect", "prediction")
_PREDICTING = ("terms", "aperture")
# Up to so many terms, their sum is cheaper than the solve for all of them.
_CHEAP_TERMS = 3
# The shots on which the control is run.
_CONTROL_PLACES = 4
# The shots on either side that the near gap's two interpolations and the seabed's median take.
_GAP_SHOTS = 10
# The arrays as large as one shot's spectra that filling its offsets takes.
_SHOT_WORK = 8
# Nanoseconds of one core for each sample: filling a line's offsets,
_FILL_COST = 40.0
# going back from them,
_MODEL_COST = 35.0
# all of that for a lone shot,
_FLAT_COST = 400.0
# the control,
_CONTROL_COST = 700.0
# and a subtraction with a local filter or two.
_SUBTRACT_COST = 45.0
# Nanoseconds for each station, frequency and offset in a line's series,
_BAND_COST = 30.0
# and for each pair of offsets.
_SERIES_COST = 0.3


class RemoveMultiples(Step):
    """Predict the free-surface multiples by the inverse scattering series, and subtract them."""

    name: ClassVar[str] = "remove_multiples"
    needs = ("surface_multiples",)
    needs_without = ("direct_wave", "receiver_ghost", "source_ghost")
    removes = ("surface_multiples",)
    outputs: ClassVar = {"multiples": "Multiple model", "prediction": "Prediction before matching"}
    panels: ClassVar = PANELS

    prediction: Prediction = "auto"
    """`3d` predicts across cables and sail lines. `auto` does so where there are several."""

    terms: Annotated[int, Field(ge=1, strict=True)] | Literal["auto", "all"] = "auto"
    """N terms of the series remove N orders of multiple. `auto` takes as many as the record has."""

    subtract: Subtract = "auto"
    """`direct` trusts the wavelet, `adaptive` uses local filters, `auto` does so where they pay."""

    keep: Annotated[float, Field(ge=0, le=1)] = KEEP
    """The share of their size that planted primaries must keep. Less subtracts harder."""

    local_terms: Annotated[int, Field(ge=0, le=32)] = MOST_TERMS
    """The most gains, and as many phases, in a local filter. 0 leaves only the global filter."""

    protect: Protect | None = None
    """A time window, or everything above a horizon, from which nothing is subtracted."""

    aperture: Positive | None = None
    """How far ahead of an off-end source, or in 3D beyond a trace, a multiple may meet the sea
    surface, in metres. By default it follows from the band, the record and the dips."""

    def plan(self, survey: Survey) -> list[Pass]:
        if self.subtract == "direct":
            survey.require_wavelet("remove_multiples with `subtract: direct`")
        predictor = Predictor.of(survey, trusted=self.subtract == "direct")
        layout, work, along = survey.layout, _Work(self, predictor), bool(predictor.interval)
        matched = ("pressure", "prediction", "seabed_time")
        # The local filters' work follows the band, and the control's the share of traces it takes.
        filters = self.local_terms * (1 + 2 * survey.band * layout.dt)
        near = 1.5 * CONTROLLED * survey.wavelength / predictor.grid.group / layout.width
        in_3d, section = passes_in_3d(
            self.prediction,
            survey,
            predictor,
            self.terms,
            self.aperture,
            _SUBTRACTING,
        )
        return [
            *predictor.calibration(survey, ignores=(*_SUBTRACTING, *_PREDICTING)),
            *(work.along_lines(survey) if along else []),
            ShotPass(
                name="model_multiples",
                apply=work.model,
                reads=("pressure", "predicted", "seabed_time") if along else ("pressure",),
                writes={"prediction": Traces(), "seabed_time": Variable(units="s")},
                ignores=(*_SUBTRACTING, "subtract"),
                memory=3,
                fixed_memory=(4 if along else 12) * predictor.swelling(layout) * layout.shot_bytes,
                cost=_MODEL_COST if along else _FLAT_COST,
            ),
            *in_3d,
            fit_ringing(predictor.grid.axis, ignores=_SUBTRACTING),
            Measure(
                name="plant_primaries",
                probe=work.control,
                decide=work.verdict,
                reads=matched,
                places=_CONTROL_PLACES,
                ignores=("protect",),
                memory=6 + min(near, 1) * (20 + filters),
                cost=_CONTROL_COST,
            ),
            ShotPass(
                name="subtract_multiples",
                apply=work.subtract,
                reads=matched,
                writes={
                    "pressure": Traces(),
                    "multiples": Traces(removed=True),
                    "adapted": Variable("bool"),
                    "water_layer": Variable("bool"),
                },
                memory=2.5,
                fixed_memory=(10 + 2 * filters) * layout.shot_bytes,
                cost=_SUBTRACT_COST,
                tally=partial(tally, frozenset(layout.lines) if in_3d else predictor.flat),
                tell=partial(tell, self.terms, layout, survey.wavelength),
            ),
            *section,
        ]


@dataclass(frozen=True)
class _Work:
    step: RemoveMultiples
    predictor: Predictor

    def along_lines(self, survey: Survey) -> list[Pass]:
        grid, interval = self.predictor.grid, self.predictor.interval
        spectra, layout = spectra_on(grid, survey), survey.layout
        entries = grid.half * grid.axis.bins * interval / grid.spacing
        near = max(1.4 * survey.offsets[0], 0.5 * survey.offsets[0] + 4 * grid.group)
        halo = int(near / interval) + _GAP_SHOTS
        # Its halo costs this pass little, and many small tasks are easier to share out.
        shots = MOST_CHUNK_ROWS * math.ceil(1.3 * halo / MOST_CHUNK_ROWS)
        own, swelling = (
            shots / max(min(shots + 2 * halo, layout.shots), shots),
            self.predictor.swelling(layout),
        )
        return [
            ShotPass(
                name="fill_offsets",
                apply=self.fill,
                writes={"filled": spectra, "seabed_time": Variable(units="s")},
                halo=halo,
                shots=shots,
                ignores=(*_SUBTRACTING, *_PREDICTING, "subtract"),
                memory=1 + own * swelling,
                fixed_memory=_SHOT_WORK * swelling * layout.shot_bytes,
                cost=_FILL_COST,
                exact_halo=True,
            ),
            SlicePass(
                name="predict_multiples",
                apply=self.predict,
                reads=("filled", "seabed_time"),
                writes=("predicted", spectra),
                halo=int(grid.half * grid.spacing / interval) + 8,
                cost=(_BAND_COST + _SERIES_COST * grid.half)
                * entries
                / (layout.width * layout.samples),
                ignores=(*_SUBTRACTING, "subtract"),
            ),
        ]

    def terms(self, batch: Batch, seabed: Real) -> Terms:
        """How many terms to sum for shots with these `seabed` times."""
        if calibration_of(batch.facts).origin == "none":
            return 1
        if self.step.terms != "auto":
            return self.step.terms
        axis = self.predictor.grid.axis
        end = axis.start + axis.samples * axis.dt
        orders = int(orders_in_record(end, seabed[seabed > 0]).max(initial=1))
        return orders if orders <= _CHEAP_TERMS else "all"

    def fill(self, batch: Batch) -> Batch:
        grid, datum, own = self.predictor.grid, datum_of(batch.facts), batch.cropped()
        if batch.line in self.predictor.flat:
            seabed: Real = np.zeros(len(batch.block))
            filled = np.zeros((len(own.rows), len(grid.offsets), grid.axis.bins), np.complex64)
        else:
            seabed = water_times(batch.block, datum.delay, batch.water_depths)
            filled = to_grid(batch.block, batch.own, grid, datum, batch.line.shot_interval, seabed)
        times = np.broadcast_to(seabed[batch.own, None], own.block.live.shape)
        return own.with_fields(filled=filled, seabed_time=times)

    def predict(self, batch: Batch, bins: slice) -> Complex:
        filled, seabed = batch.fields["filled"], batch.fields["seabed_time"][:, 0]
        if batch.line in self.predictor.flat or not batch.block.live[batch.own].any():
            return np.zeros_like(filled[batch.own])
        grid = self.predictor.grid
        stretch = Stretch(
            batch.block,
            batch.own,
            coarsened(grid, bins, batch.line.shot_interval),
            seabed=seabed,
            depths=batch.facts["multiples_depths"],
            interval=batch.line.shot_interval,
            aperture=self.step.aperture,
        )
        inverse, terms = calibration_of(batch.facts).inverse[bins], self.terms(batch, seabed)
        series = partial(stretch.multiples, bins=bins, inverse=inverse, terms=terms)
        return through_grid(series, filled, batch.block, grid, stretch.grid)

    def model(self, batch: Batch) -> Batch:
        batch = batch.cropped()
        block, grid, found = batch.block, self.predictor.grid, calibration_of(batch.facts)
        if batch.line in self.predictor.flat:
            model, seabed = np.zeros_like(block.traces), np.zeros(len(block))
            for shot in np.flatnonzero(block.live.any(axis=1)).tolist():
                waves = flat_shot(batch, shot, grid.axis)
                model[shot] = waves.multiples(found.inverse, self.terms(batch, waves.seabed))
                seabed[shot] = waves.seabed[0]
        else:
            seabed = batch.fields["seabed_time"][:, 0]
            model = from_grid(batch.fields["predicted"], block, grid, datum_of(batch.facts), seabed)
            if self.step.terms in ("auto", "all") and found.origin != "none":
                model = bounded_multiples(model, block.traces)
        times = np.broadcast_to(seabed[:, None], block.live.shape)
        return batch.with_fields(prediction=model, seabed_time=times)

    def subtraction(self, facts: Facts, flat: bool = False) -> Subtraction:
        step, axis = self.step, self.predictor.grid.axis
        found = calibration_of(facts)
        return Subtraction(found, axis, flat, step.subtract, step.keep, step.local_terms)

    def control(self, batch: Batch) -> Real | None:
        if ringing_of(batch.facts):
            return None
        subtraction = self.subtraction(batch.facts, batch.line in self.predictor.flat)
        predicted, seabed = batch.fields["prediction"][0], batch.fields["seabed_time"][0, 0]
        return subtraction.measure(batch.block.gather(0), predicted, float(seabed))

    def verdict(self, measured: list[Real | None], facts: Facts) -> Findings:
        subtraction = self.subtraction(facts)
        verdict = subtraction.judge(measured)
        told = outcome(subtraction, verdict, facts.get("wavelet_origin"), ringing_of(facts))
        return Findings({"multiples_control": vars(verdict)}, *told)

    def subtract(self, batch: Batch) -> Batch:
        batch, facts = batch.cropped(), batch.facts
        subtraction = self.subtraction(facts, batch.line in self.predictor.flat)
        found, freedom = subtraction.calibration, facts["multiples_control"]["freedom"]
        taken, ringing = np.zeros_like(batch.block.traces), ringing_of(facts)
        for shot in np.flatnonzero(batch.block.live.any(axis=1)).tolist():
            gather, unprotected = batch.block.gather(shot), np.ones(1, np.float32)
            if self.step.protect:
                taper = found.period or 8 * gather.dt
                unprotected = self.step.protect.unprotected(gather, batch.records[shot], taper)
            predicted, seabed = batch.fields["prediction"][shot], batch.fields["seabed_time"]
            taken[shot] = (
                unprotected * reverberations(batch, shot, subtraction.axis, ringing)
                if ringing
                else subtraction.multiples(
                    gather, predicted, float(seabed[shot, 0]), freedom, unprotected
                )
            )
        live, shallow = batch.block.live, in_the_gap(batch.block, batch.fields["seabed_time"][:, 0])
        return batch.with_block(batch.block.with_traces(batch.block.traces - taken)).with_fields(
            multiples=taken, adapted=live & (freedom > 0), water_layer=live & shallow[:, None]
        )
