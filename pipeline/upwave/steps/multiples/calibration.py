"""The passes that fit the wavelet to the multiples. Any step on deghosted data may plan them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from upwave.cube.store.layout import Layout, Line
from upwave.physics.core.gather import group_interval
from upwave.physics.direct_wave.given_signature import ghost_delay
from upwave.physics.multiples.free_surface import mistimed
from upwave.physics.multiples.prediction.iss_1d import FlatShot
from upwave.physics.multiples.prediction.iss_2d import line_sample
from upwave.physics.multiples.prediction.offset_grid import OffsetGrid, prediction_axis
from upwave.physics.multiples.prediction.offset_regularisation import Datum, near_depths
from upwave.physics.multiples.prediction.seabed import wavelet_time
from upwave.physics.multiples.prediction.trial_traces import Sample, sampled_offset
from upwave.physics.multiples.subtraction.calibration import Calibration, calibrate
from upwave.steps.contract.passes import Batch, Facts, Findings, Measure, Pass, Spectra
from upwave.steps.contract.survey import FEWEST_SHOTS, Survey

# A probe of a line holds no more bytes of data than this,
_PROBE_BYTES = 48 * 2**20
# and needs this many more to work in.
_PROBE_WORK = 30 * 2**20
# Probes of lone shots.
_SHOT_PLACES = 8
# Probes of stretches of a short line, which cost far more.
_LINE_PLACES = 3
# The most of those on any survey.
_MOST_LINE_PLACES = 8
# A longer survey gets one more probe for every so many shots.
_SHOTS_A_PLACE = 200
# Nanoseconds of one core for each sample that is probed, on a line.
_PROBE_COST = 80.0
# The same in a lone shot.
_LONE_PROBE_COST = 2000.0


def wavelet_calibration(survey: Survey) -> list[Pass]:
    """Passes that leave the fact "calibrated_wavelet", if the data show multiples.

    It is a `Wavelet` of the true size, polarity and time, without a ghost.
    """
    return Predictor.of(survey).calibration(survey)


def spectra_on(grid: OffsetGrid, survey: Survey) -> Spectra:
    """The kind of a variable on the grid. An off-end cable covers half of it."""
    example = survey.examples["pressure"]
    covered = grid.covered(replace(example, live=np.ones_like(example.live)))
    used = (covered.stop - covered.start) / len(grid.offsets)
    return Spectra(len(grid.offsets), grid.axis.bins, used)


def calibration_of(facts: Facts) -> Calibration:
    return Calibration(**facts["multiples_calibration"])


def datum_of(facts: Facts) -> Datum:
    return Datum(calibration_of(facts).delay, facts["multiples_depths"])


@dataclass(frozen=True)
class _Probed:
    sample: Sample
    delay: float
    depths: float
    ghost_delay: float


@dataclass(frozen=True)
class Predictor:
    """The `grid` of a line's prediction, and the `flat` lines, whose shots are predicted alone.

    `interval` is the least shot interval of the other lines, or 0 if there are none. A `trusted`
    wavelet is used whatever the multiples show.
    """

    grid: OffsetGrid
    flat: frozenset[Line]
    interval: float
    trusted: bool = False

    @classmethod
    def of(cls, survey: Survey, trusted: bool = False) -> Self:
        survey.require_depth("source")
        survey.require_depth("receiver")
        layout, flat = survey.layout, survey.flat_lines()
        axis = prediction_axis(layout.samples, layout.dt, layout.start, survey.band)
        group = group_interval(replace(survey.examples["pressure"], dt=layout.dt).gather(0))
        grid = OffsetGrid.fitting(axis, survey.conditions, group, survey.offsets[1], flat=False)
        intervals = [line.shot_interval for line in layout.lines if line not in flat]
        return cls(grid, flat, min(intervals, default=0.0), trusted)

    def swelling(self, layout: Layout) -> float:
        """The size of a shot on the grid, against its traces'."""
        return 8 * len(self.grid.offsets) * self.grid.axis.bins / layout.shot_bytes

    def calibration(self, survey: Survey, ignores: tuple[str, ...] = ()) -> list[Pass]:
        """The fit, and a second one if the first filled the near gap from a wrong time zero."""
        layout, swelling = survey.layout, self.swelling(survey.layout)
        shots, places = 1, _SHOT_PLACES
        if self.interval:
            fitting = _PROBE_BYTES // layout.shot_bytes
            # A quarter of the stretch lies ahead of the sampled shot.
            length = 4 / 3 * min(sampled_offset(self.grid), survey.offsets[1])
            shots = max(FEWEST_SHOTS, min(int(length / self.interval), fitting))
            places = min(_LINE_PLACES + layout.shots // _SHOTS_A_PLACE, _MOST_LINE_PLACES)
        fit = Measure(
            name="check_wavelet",
            probe=self._probe,
            decide=self._decide,
            places=places,
            shots=shots,
            memory=2 + 2 * swelling + (20 * swelling + _PROBE_WORK / layout.shot_bytes) / shots,
            ignores=ignores,
            cost=_PROBE_COST if self.interval else _LONE_PROBE_COST,
        )
        return [fit, replace(fit, name="recheck_wavelet", when=_mistimed)]

    def _probe(self, batch: Batch) -> _Probed | None:
        block, facts = batch.block, batch.facts
        alive = np.flatnonzero(block.live.any(axis=1))
        if not alive.size:
            return None
        middle = alive[len(alive) // 2]
        gather, sounding = block.gather(middle), float(batch.water_depths[middle])
        if "multiples_calibration" in facts:
            delay = calibration_of(facts).delay
        else:
            wavelet = facts.get("wavelet", facts.get("rough_wavelet"))
            guess = wavelet.peak_time if wavelet else 0.0
            delay = wavelet_time(gather, self.grid.axis, guess, sounding)
        if batch.line in self.flat:
            sample = FlatShot.of(gather, self.grid.axis, delay, sounding=sounding).sample()
        else:
            sample = line_sample(
                block, self.grid, delay, batch.line.shot_interval, batch.water_depths
            )
        return _Probed(sample, delay, near_depths(gather), ghost_delay(gather))

    def _decide(self, results: list[_Probed | None], facts: Facts) -> Findings:
        probed = [result for result in results if result is not None]
        rows = [(one.delay, one.depths, one.ghost_delay) for one in probed]
        delay, depths, ghost = np.median(rows or [(0.0, 0.0, 0.0)], axis=0).tolist()
        samples, axis = [one.sample for one in probed], self.grid.axis
        known, rough = facts.get("wavelet"), facts.get("rough_wavelet")
        found, wavelet = calibrate(
            samples, axis, known, ghost_delay=ghost, trusted=self.trusted, rough=rough
        )
        if found.origin == "none":
            found = replace(found, delay=delay)
        return Findings(
            {
                "multiples_calibration": vars(found),
                "multiples_depths": depths,
                "multiples_mistimed": mistimed(found, delay),
                **({"calibrated_wavelet": wavelet} if wavelet and found.checked else {}),
            }
        )


def _mistimed(facts: Facts) -> bool:
    return bool(facts["multiples_mistimed"])
