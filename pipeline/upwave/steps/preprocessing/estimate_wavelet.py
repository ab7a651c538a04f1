"""The `estimate_wavelet` step: the source's signature, from a sample of the shots."""

from abc import abstractmethod
from functools import partial
from typing import ClassVar, Literal

import numpy as np

from upwave.errors import InputError
from upwave.files.options import Positive
from upwave.physics.core.gather import subset
from upwave.physics.core.wavelet import Wavelet
from upwave.physics.direct_wave.signature import wavelet_from_direct_wave
from upwave.physics.green.direct_wave import nearest_cable
from upwave.physics.green.signature import (
    require_near_offsets,
    useful_hydrophones,
    wavelet_from_dual_sensor,
    wavelet_from_extra_hydrophone,
)
from upwave.steps.contract.passes import Batch, Facts, Findings, Measure, Pass
from upwave.steps.contract.step import Step
from upwave.steps.contract.survey import Survey
from upwave.steps.deghosting import vz_calibration
from upwave.steps.deghosting.greens_checks import (
    Roughness,
    choose_form,
    naming,
)
from upwave.steps.deghosting.vz_calibration import VzGain

# The share of the direct wave that a shot's wavelet may leave.
_MOST_MISFIT = 0.6
# Wavelengths of near offset from which the cable sees the source only from the side.
_FAR_OFFSET = 2.5


class _EstimateWavelet(Step):
    name: ClassVar[str] = "estimate_wavelet"
    needs = ("direct_wave",)
    keeps_receiver_arrays = True

    method: str
    duration: Positive | None = None
    """The length of the wavelet in seconds. By default it is about 40 of its periods, or 1 s for
    air guns."""

    def finds_wavelet(self) -> bool:
        return True

    @abstractmethod
    def of_shot(self, batch: Batch, flat_earth: bool, band: float) -> Wavelet:
        """The wavelet of the batch's one shot. Raises `InputError` if that shot shows none."""

    def measure(self, survey: Survey, *partners: str) -> Pass:
        for side in ("source", "receiver"):
            survey.require_depth(side)
        nearest = np.hypot(survey.offsets[0], survey.depths["receiver"][0])
        if survey.layout.start > nearest / survey.conditions.velocity + 0.75 * survey.period:
            raise InputError(
                f"{survey.files['pressure']}: the record starts at {survey.layout.start:g} s, "
                "after the direct wave has reached the near offsets.\nSet survey.wavelet."
            )
        if survey.has_wavelet:
            survey.notes.append("The estimated wavelet takes the place of survey.wavelet.")
        return Measure(
            name=self.name,
            reads=("pressure", *partners),
            probe=partial(self._probe, flat_earth=survey.flat_earth, band=survey.band),
            decide=partial(self._decide, file=survey.files["pressure"]),
            all_cables=True,
            memory=16,
        )

    def _probe(self, batch: Batch, flat_earth: bool, band: float) -> Wavelet | str:
        if not batch.block.live.any():
            return "The shots that were tried are dead.\nSet survey.wavelet."
        try:
            return self.of_shot(batch, flat_earth, band)
        except InputError as error:
            return str(error)

    def _decide(self, found: list[Wavelet | str], facts: Facts, file: str) -> Findings:
        wavelets = [shot for shot in found if isinstance(shot, Wavelet)]
        if not wavelets:
            raise InputError(f"{file}, {self.name}: {found[0]}")
        wavelet, scatter = _typical(wavelets)
        said = f"The wavelet comes from {len(wavelets)} of {len(found)} sampled shots"
        said += f", which differ from it by {scatter:.1%}." if wavelets[1:] else "."
        facts = {"wavelet": wavelet, "wavelet_origin": self.method}
        return Findings(facts, warnings=(said,)) if scatter > 0.3 else Findings(facts, (said,))


class DirectWaveWavelet(_EstimateWavelet):
    """The wavelet that best explains the direct wave and its ghost."""

    default_method: ClassVar[bool] = True

    method: Literal["direct_wave"] = "direct_wave"
    """From the pressure alone."""

    def plan(self, survey: Survey) -> list[Pass]:
        if survey.offsets[0] > _FAR_OFFSET * survey.wavelength:
            survey.notes.append(
                f"The near offsets are missing (the nearest is {survey.offsets[0]:.3g} m), so the "
                "wavelet is what the source sends sideways. A gun array sends another downward."
            )
        return [self.measure(survey)]

    def of_shot(self, batch: Batch, flat_earth: bool, band: float) -> Wavelet:
        gather = batch.block.gather(0)
        cable = subset(gather, nearest_cable(gather))
        wavelet, misfit = wavelet_from_direct_wave([cable], self.duration)
        if misfit > _MOST_MISFIT:
            raise InputError(
                f"No wavelet explains the direct wave: the best leaves {misfit:.0%} of it.\nIf it "
                "was muted or removed, set survey.wavelet. Otherwise check the near offsets."
            )
        return wavelet


class DualSensorWavelet(_EstimateWavelet):
    """The wavelet by the triangle relation, even where reflections overlap the direct wave."""

    method: Literal["dual_sensor"]
    """From `input.pressure` and `input.vz` near the source."""
    vz_gain: VzGain = "auto"
    """The recorded Vz over the true one, as in `deghost_receiver`."""
    sigma: Roughness = None

    def plan(self, survey: Survey) -> list[Pass]:
        survey.require_input("vz", "`method: dual_sensor`", self)
        measure = self.measure(survey, "vz")
        with naming(survey.files["pressure"]):
            require_near_offsets(survey.examples["pressure"].gather(0), survey.offsets[0])
        choose_form(survey, "The triangle relation")
        return [*vz_calibration.passes(survey, self.vz_gain, self.sigma), measure]

    def of_shot(self, batch: Batch, flat_earth: bool, band: float) -> Wavelet:
        return wavelet_from_dual_sensor(
            batch.block.gather(0),
            batch.partners["vz"].gather(0),
            duration=self.duration,
            flat_earth=flat_earth,
            vz_gain=batch.facts["vz_gain"],
            sigma=self.sigma,
            max_frequency=band,
        )


class ExtraHydrophoneWavelet(_EstimateWavelet):
    """The wavelet from what the cable cannot predict of a hydrophone above it."""

    method: Literal["extra_hydrophone"]
    """From `input.pressure` and `input.pressure_extra`, near the source and above the cable."""
    sigma: Roughness = None

    def plan(self, survey: Survey) -> list[Pass]:
        extra = survey.require_input("pressure_extra", "`method: extra_hydrophone`", self)
        measure, example = self.measure(survey, "pressure_extra"), survey.examples["pressure"]
        with naming(survey.files["pressure"]):
            require_near_offsets(example.gather(0), survey.offsets[0])
        with naming(survey.files["pressure_extra"]):
            useful_hydrophones(example.gather(0), extra.gather(0).receivers)
        return [measure]

    def of_shot(self, batch: Batch, flat_earth: bool, band: float) -> Wavelet:
        return wavelet_from_extra_hydrophone(
            batch.block.gather(0),
            batch.partners["pressure_extra"].gather(0),
            duration=self.duration,
            sigma=self.sigma,
            max_frequency=band,
        )


def _typical(wavelets: list[Wavelet]) -> tuple[Wavelet, float]:
    """The median of each sample, and the median share by which a wavelet differs from it."""
    dt, start = wavelets[0].dt, min(wavelet.start for wavelet in wavelets)
    leads = [round((wavelet.start - start) / dt) for wavelet in wavelets]
    length = max(lead + len(w.samples) for lead, w in zip(leads, wavelets, strict=True))
    samples = np.zeros((len(wavelets), length))
    for row, lead, wavelet in zip(samples, leads, wavelets, strict=True):
        row[lead : lead + len(wavelet.samples)] = wavelet.samples
    median = np.median(samples, axis=0)
    scatter = np.median(np.linalg.norm(samples - median, axis=1)) / (np.linalg.norm(median) or 1)
    return Wavelet(median, dt, start), float(scatter)
