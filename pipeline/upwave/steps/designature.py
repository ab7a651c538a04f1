"""`designature`: debubbles the data and makes them zero-phase."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np

from upwave.cube.store.cube import Variable
from upwave.errors import InputError
from upwave.physics.core.arrays import Real
from upwave.physics.core.band import Corners
from upwave.physics.core.gather import FEWEST_TRACES, Block, Gather
from upwave.physics.core.wavelet import Wavelet
from upwave.physics.designature.from_reflections import (
    SeabedPulse,
    leaves_bubble,
    minimum_phase_wavelet,
)
from upwave.physics.designature.shaping import convolved, default_band, shaped, shaping_filter
from upwave.physics.direct_wave.water_bottom_pick import nearest_traces
from upwave.steps.contract.passes import (
    Batch,
    Facts,
    Findings,
    Kind,
    Measure,
    Pass,
    ShotPass,
    Traces,
)
from upwave.steps.contract.step import Step
from upwave.steps.contract.survey import Survey
from upwave.steps.multiples.calibration import wavelet_calibration
from upwave.steps.preprocessing.bandpass import FourCorners

# The correlation of the water bottom with the band's wavelet that confirms a found signature.
_CONFIRMED = 0.9
# Below this one, a found signature is too far off to be corrected.
_UNLIKE = 0.7
# The share of the band that may lie where the signature has no power, before the run warns.
_MOST_MISSED = 0.1
# Shots on either side whose median strength a shot is given.
_BALANCE_REACH = 5
# The most by which a shot is scaled. One that needs more has misfired.
_MOST_BALANCE = 3.0
_WORDS = {
    "given": "the given signature",
    "multiples": "the signature that the multiples calibrate",
    "direct_wave": "the signature in the direct wave",
    "spectrum": "the minimum-phase signature with the near traces' spectrum",
}


class Designature(Step):
    """Debubbles the data, and leaves each reflection as the zero-phase wavelet of a band."""

    name = "designature"
    applies_to_partners = True
    keeps_receiver_arrays = True
    pictures: ClassVar[Mapping[str, str]] = {"shot_strength": "Each shot's strength"}
    tables: ClassVar[Mapping[str, str]] = {"designature_operator": "seconds, amplitude"}

    band: FourCorners | None = None
    """Four frequencies in hertz. The wavelet's spectrum rises as sin² from the first to the second,
    and falls so from the third to the fourth. By default, where the near traces have power."""
    balance_shots: bool = False
    """Also evens out the source's strength from shot to shot."""

    def plan(self, survey: Survey) -> list[Pass]:
        nyquist = 0.5 / survey.layout.dt
        if self.band and self.band[1] >= nyquist:
            raise InputError(
                f"the band starts at {self.band[1]:g} Hz, and {survey.files['pressure']} holds "
                f"nothing above {nyquist:g} Hz.\nLower the band."
            )
        deghosted = survey.lacks("receiver_ghost") and survey.lacks("source_ghost")
        design = _Design(self.band, survey.band, deghosted, survey.files["pressure"])
        writes: dict[str, Kind] = {"pressure": Traces()}
        if self.balance_shots:
            writes["shot_strength"] = Variable()
        calibration = []
        if deghosted and not survey.has_wavelet and not survey.lacks("surface_multiples"):
            calibration = wavelet_calibration(survey)
        return [
            *calibration,
            Measure(name="design", probe=_near, decide=design, ignores=("balance_shots",)),
            ShotPass(
                name=self.name,
                apply=partial(_apply, self.balance_shots),
                writes=writes,
                halo=_BALANCE_REACH * self.balance_shots,
            ),
        ]

    def wavelet_after(self, wavelet: Wavelet, survey: Survey, facts: Facts) -> Wavelet:
        return convolved(wavelet, _operator(facts))


def _near(batch: Batch) -> Gather | None:
    gather = batch.block.gather(0)
    return nearest_traces(gather, 2 * FEWEST_TRACES) if gather.live.any() else None


@dataclass(frozen=True)
class _Design:
    """Chooses the signature. `highest` is the frequency at which the signal ends."""

    band: Corners | None
    highest: float
    deghosted: bool
    file: str

    def __call__(self, samples: list[Gather | None], facts: Facts) -> Findings:
        gathers = [gather for gather in samples if gather is not None and gather.traces.any()]
        if not gathers:
            raise InputError(f"{self.file}: designature finds no live trace in the sampled shots.")
        band, first = (
            self.band or default_band(minimum_phase_wavelet(gathers), self.highest),
            gathers[0],
        )
        origin, wavelet, said, warnings = self._signature(gathers, band, facts)
        operator, missed = shaping_filter(wavelet, band, first.dt, len(first.times) // 2)
        corners = ", ".join(f"{corner:.4g}" for corner in band)
        if missed > _MOST_MISSED:
            warnings.append(
                f"The signature has next to no power in {missed:.0%} of designature's band "
                f"({corners} Hz), so the wavelet is narrower than that. Narrow the band."
            )
        found = {
            "wavelet": wavelet,
            "wavelet_origin": origin,
            "designature_band": np.array(band),
            "designature_operator": np.column_stack([operator.times, operator.samples]),
        }
        note = f"designature shapes {said} to the zero-phase wavelet of {corners} Hz."
        return Findings(found, (note,), tuple(warnings))

    def _signature(
        self, gathers: list[Gather], band: Corners, facts: Facts
    ) -> tuple[str, Wavelet, str, list[str]]:
        """Its origin, the signature, how to name it, and any doubts."""

        def pulse_of(wavelet: Wavelet) -> SeabedPulse:
            near = [nearest_traces(gather, FEWEST_TRACES // 2) for gather in gathers]
            return SeabedPulse.of(near, wavelet, band)

        origin = facts.get("wavelet_origin")
        if origin and (origin != "direct_wave" or not self.deghosted):
            wavelet, doubts = facts["wavelet"], []
            if self.deghosted and (likeness := pulse_of(wavelet).likeness) < _UNLIKE:
                doubts.append(
                    f"After designature the water bottom is unlike the band's wavelet (correlation "
                    f"{likeness:.2f}). Check the signature's polarity, and that it has no ghost."
                )
            return origin, wavelet, _WORDS.get(origin, "the estimated signature"), doubts
        direct = facts.get("wavelet", facts.get("direct_wavelet"))
        for origin, wavelet in (
            ("multiples", facts.get("calibrated_wavelet")),
            ("direct_wave", direct),
        ):
            if wavelet is None or leaves_bubble(gathers, wavelet, band):
                continue
            if (pulse := pulse_of(wavelet)).likeness >= _UNLIKE:
                if pulse.likeness >= _CONFIRMED:
                    return origin, wavelet, _WORDS[origin], []
                said = f"{_WORDS[origin]}, corrected on the water-bottom reflection,"
                return origin, pulse.corrected(), said, []
        onset, doubts = 0.0, []
        said = f"{_WORDS['spectrum']}, corrected on the water-bottom reflection"
        if direct is not None:
            onset = direct.times[np.argmax(abs(direct.samples) > 0.2 * abs(direct.samples).max())]
            said += " and timed by the direct wave"
        if not self.deghosted:
            doubts.append(
                "designature has no signature, and takes the data to have no ghosts. If they do, "
                "put it after deghost_receiver and deghost_source, or set survey.wavelet."
            )
        wavelet = pulse_of(minimum_phase_wavelet(gathers, float(onset))).corrected()
        return "spectrum", wavelet, f"{said},", doubts


def _operator(facts: Facts) -> Wavelet:
    times, samples = facts["designature_operator"].T
    return Wavelet(samples, float(np.ptp(times) / (len(times) - 1)), float(times[0]))


def _apply(balance: bool, batch: Batch) -> Batch:
    operator, band = _operator(batch.facts), tuple(batch.facts["designature_band"])
    strengths = _strengths(batch.block)[batch.own] if balance else None
    batch = batch.each(lambda shot: shot.with_traces(shaped(shot.traces, operator, band)))
    if strengths is None:
        return batch
    block = replace(batch.block, traces=batch.block.traces / strengths[:, None, None])
    by_trace = np.broadcast_to(strengths[:, None], block.live.shape)
    return batch.with_block(block).with_fields(shot_strength=by_trace.copy())


def _strengths(block: Block) -> Real:
    """Each shot's RMS over its neighbours', so that the earth's trend along the line stays."""
    sizes = np.sqrt(np.einsum("ijk,ijk->ij", block.traces, block.traces, dtype=float))
    sizes = np.ma.masked_equal(sizes, 0)
    strengths = np.ones(len(block), np.float32)
    for shot, own in enumerate(sizes):
        near = sizes[max(shot - _BALANCE_REACH, 0) : shot + _BALANCE_REACH + 1]
        if own.count():
            # Without the greatest and the least, one misfire does not shift its neighbours.
            ratios = np.ma.median(near / own, axis=1).compressed()
            strengths[shot] = 1 / np.mean(np.sort(ratios)[1:-1] if len(ratios) > 2 else ratios)
    return strengths.clip(1 / _MOST_BALANCE, _MOST_BALANCE)
