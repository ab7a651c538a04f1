"""The passes that take the 2D prediction to 3D.

The first measures the dips, and takes the data less the 2D multiples for the primaries. The wavelet
is then checked again, since a 2D fit takes up the error of the dip. One term on those primaries
has the first order right in 3D, and the higher ones nearly. A second follows if a trial asks.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from upwave.cube.store.cube import Variable
from upwave.cube.store.layout import Layout
from upwave.physics.core.arrays import Real
from upwave.physics.core.gather import Block
from upwave.physics.multiples.prediction.passivity import bounded_multiples
from upwave.physics.multiples.prediction.three_d.donors import HELD_PIECES
from upwave.physics.multiples.prediction.three_d.fallback import better_of
from upwave.physics.multiples.prediction.three_d.moveout import Sampling
from upwave.physics.multiples.prediction.three_d.products import Term
from upwave.physics.multiples.prediction.three_d.slopes import measured_slopes
from upwave.physics.multiples.prediction.three_d.stations import Stations
from upwave.physics.multiples.prediction.three_d.surface import Surface
from upwave.steps.contract.passes import Batch, Facts, Measure, Pass, ShotPass, Traces
from upwave.steps.contract.survey import Survey
from upwave.steps.multiples.calibration import Predictor, calibration_of
from upwave.steps.multiples.three_d import pictures, trial
from upwave.steps.multiples.three_d.neighbourhood import Neighbourhood, after
from upwave.steps.multiples.three_d.scope import Prediction, Scope, chosen_scope

# Shots on either side that lend their traces to a shot's slopes.
_SLOPE_HALO = 3
# Shots on which the wavelet is checked and the aperture is measured.
_PLACES = 6
# No multiple comes ahead of this many times the seabed's time under the shot.
_EARLIEST = 1.5
# Nanoseconds of one core for each sample, to measure the slopes.
_SLOPE_COST = 200.0
# The same to take a term from the stations to the receivers, and to blend it.
_TRACE_COST = 150.0
# The size of a piece in the two pools together, with its slopes, against that of its traces.
_POOLED = 3.0
_TRACES = ("pressure", "first_guess", "prediction", "multiples")


def passes_in_3d(
    prediction: Prediction,
    survey: Survey,
    predictor: Predictor,
    terms: int | str,
    aperture: float | None,
    ignores: tuple[str, ...],
) -> tuple[list[Pass], list[Pass]]:
    """The passes ahead of the subtraction, and those after it. A prediction in 2D has none.

    Parameters
    ----------
    prediction, terms, aperture
        The step's options.
    survey, predictor
        The survey, and its prediction in 2D.
    ignores
        The options that bear on the subtraction alone.
    """
    scope = chosen_scope(prediction, survey, predictor, aperture)
    if scope is None:
        return [], []
    count = terms if isinstance(terms, int) else None
    work = _Work(predictor, scope, survey.layout, count, aperture, ignores)
    return work.passes(), [work.section()]


@dataclass(frozen=True)
class _Work:
    """`terms` is a number of terms of the series, or None for every order in the record."""

    predictor: Predictor
    scope: Scope
    layout: Layout
    terms: int | None
    aperture: float | None
    ignores: tuple[str, ...]

    def passes(self) -> list[Pass]:
        """They replace the variable "prediction"."""
        scope, windows = self.scope, self._sampling(0.0).windows
        slopes = Variable("float16", (("slope", 3), ("slope_window", windows)))
        reads = ("pressure", "prediction", "seabed_time")
        passes: list[Pass] = [
            ShotPass(
                name="measure_dips",
                apply=self._prepare,
                writes={"slopes": slopes, "first_guess": Traces()},
                when=_has_multiples,
                cost=_SLOPE_COST,
                **self._reading(scope.box(0.0), _SLOPE_HALO, reads, own=2.0),
            ),
            Measure(
                name="check_wavelet_3d",
                probe=self._probe,
                decide=partial(trial.decide, self.predictor, self.aperture, scope.reach),
                places=_PLACES,
                when=_has_multiples,
                **self._in_aperture(own=1.0),
            ),
            self._term(1, _explained),
        ]
        if self.terms:
            return passes + [self._term(term, _explained) for term in range(2, self.terms + 1)]
        worth = Measure(
            name="try_second_term_3d",
            probe=self._try,
            decide=trial.decide_on_second_term,
            places=_PLACES,
            when=_explained,
            **self._in_aperture(own=1.0),
        )
        return [*passes, worth, self._term(2, _second_term_pays)]

    def _term(self, term: int, when: Callable[[Facts], bool]) -> Pass:
        scope, layout, axis = self.scope, self.layout, self._sampling(0.0).working
        shots = min(scope.tile, max(line.shots for line in layout.lines))
        sums = 2 * scope.stations * axis.bins / (layout.channels * layout.samples)
        return ShotPass(
            name=f"predict_3d_term_{term}",
            apply=partial(self._predict, term),
            writes={"prediction": Traces(), "share_3d": Variable()},
            when=when,
            shots=shots,
            cost=scope.cost(layout, axis.samples, axis.bins, shots) + _TRACE_COST,
            tally=_tally if term == 1 else None,
            tell=_tell if term == 1 else None,
            **self._in_aperture(own=3 + sums),
        )

    def section(self) -> Pass:
        """The pass that draws the crossline section, once the multiples are subtracted."""
        scope = self.scope
        along = scope.near + 2 * scope.interval
        box, halo = (along, scope.box(scope.reach)[1]), int(along / scope.interval)
        return Measure(
            name="crossline_section",
            probe=lambda batch: pictures.crossline_section(self._around(batch)),
            decide=pictures.first_section,
            places=1,
            when=_has_multiples,
            **self._reading(box, halo, ("pressure", "multiples"), own=1.0),
        )

    def _reading(
        self, box: tuple[float, float], halo: int, reads: tuple[str, ...], own: float
    ) -> dict[str, Any]:
        """A pass that reads around its shots, and holds `own` times their pressure."""
        return {
            "reads": reads,
            "on_demand": reads,
            "all_cables": True,
            "halo": halo,
            "aperture": box,
            "ignores": self.ignores,
            "memory": own / sum(name in _TRACES for name in reads),
            "fixed_memory": _POOLED * HELD_PIECES * self.layout.chunk_rows * self.layout.shot_bytes,
        }

    def _in_aperture(self, own: float) -> dict[str, Any]:
        reads = ("pressure", "first_guess", "prediction", "slopes", "seabed_time")
        return self._reading(self.scope.box(self.scope.reach), self.scope.halo, reads, own)

    def _sampling(self, delay: float) -> Sampling:
        grid = self.predictor.grid
        return Sampling.of(grid.axis, delay, grid.conditions.velocity)

    def _around(self, batch: Batch) -> Neighbourhood:
        found = calibration_of(batch.facts)
        sampling, group = self._sampling(found.delay), self.predictor.grid.group
        return Neighbourhood(batch, self.layout, sampling, group, found.period)

    def _prepare(self, batch: Batch) -> Batch:
        around, own = self._around(batch), batch.cropped()
        shape, period = own.block.live.shape, around.period / self.layout.dt
        slopes = np.zeros((*shape, 3, around.sampling.windows), np.float16)
        primaries = np.zeros((*shape, self.layout.samples), np.float32)
        if not own.block.live[own.needed].any():
            return own.with_fields(slopes=slopes, first_guess=primaries)
        pool, fits = (
            around.pool("pressure", sloped=False),
            calibration_of(batch.facts).origin != "none",
        )
        for cable in range(self.layout.cables):
            found = measured_slopes(pool, around.numbers(cable), around.group, self.scope.farthest)
            slopes[:, around.channels(cable)] = np.linalg.inv(around.from_stored) @ found[batch.own]
            left = primaries[:, around.channels(cable)]
            left[:] = around.own("pressure", cable)
            if fits and not self.terms:
                for data, model in zip(left, around.own("prediction", cable), strict=True):
                    data -= better_of(data, np.zeros_like(data), model, period)[0]
        return own.with_fields(slopes=slopes, first_guess=primaries)

    def _probe(self, batch: Batch) -> trial.Probed | None:
        return trial.probe(self._around(batch), self.predictor, self.scope, self.aperture)

    def _predict(self, term: int, batch: Batch) -> Batch:
        around, own, facts = self._around(batch), batch.cropped(), batch.facts
        live = own.block.live & own.needed[:, None]
        primaries = ("pressure", "prediction") if term > 1 else ("first_guess",)
        model = self._multiples(around, replace(own.block, live=live), primaries)
        shares = np.zeros(own.block.live.shape, np.float32)
        times, period = around.recorded_times, around.period
        for cable in range(self.layout.cables):
            channels = around.channels(cable)
            data, before, seabed = (
                around.own(name, cable) for name in ("pressure", "prediction", "seabed_time")
            )
            for shot in np.flatnonzero(live[:, channels].any(axis=1)).tolist():
                new: Real = model[shot, channels] * after(
                    times, _EARLIEST * seabed[shot, :1], period
                )
                if not self.terms:
                    new = bounded_multiples(new, data[shot])
                fallback = before[shot] * np.float32(term > 1 or facts["fits_in_2d"])
                model[shot, channels], share = better_of(
                    data[shot], fallback, new, period / self.layout.dt
                )
                size = np.square(abs(new) / (abs(new).max() or 1)) + np.float32(1e-20)
                shares[shot, channels] = np.average(share, axis=1, weights=size)
        return own.with_fields(prediction=model, share_3d=shares)

    def _multiples(self, around: Neighbourhood, block: Block, primaries: tuple[str, ...]) -> Real:
        scope = self.scope
        if not block.live.any():
            return np.zeros((*block.live.shape, self.layout.samples), np.float32)
        # Straight cables then lie on rows of stations.
        origin = np.array([0, np.median(block.receivers[:, around.channels(0), 1])])
        stations = Stations.of(block, scope.spacing, origin, scope.rows)
        return self._series_term(around, primaries).multiples(block, stations)

    def _series_term(self, around: Neighbourhood, primaries: tuple[str, ...]) -> Term:
        """Its source legs are the first of the variables `primaries`, less the others."""
        facts = around.batch.facts
        inverse = calibration_of(facts).inverse * self.predictor.grid.passband
        surface = Surface(self.scope.spacing, tuple(facts["aperture_3d"]))
        return Term(around.pool(*primaries), around.pool("pressure"), surface, inverse)

    def _try(self, batch: Batch) -> Real:
        around = self._around(batch)
        change = self._series_term(around, ("pressure", "prediction", "first_guess"))
        return trial.second_term(around, change, self.predictor)


def _has_multiples(facts: Facts) -> bool:
    return calibration_of(facts).checked


def _explained(facts: Facts) -> bool:
    return _has_multiples(facts) and calibration_of(facts).origin != "none"


def _second_term_pays(facts: Facts) -> bool:
    return _explained(facts) and bool(facts["second_term_3d"])


def _tally(batch: Batch) -> dict[str, float]:
    live = batch.block.live & batch.needed[:, None]
    return {"traces": float(live.sum()), "share": float(batch.fields["share_3d"][live].sum())}


def _tell(totals: Mapping[str, float]) -> list[str]:
    share = totals["share"] / max(totals["traces"], 1)
    return [
        f"The 3D prediction makes up {share:.0%} of the model; elsewhere the 2D one fits better."
    ]
