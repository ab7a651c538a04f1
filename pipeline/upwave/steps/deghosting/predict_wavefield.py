"""The `predict_wavefield` step: the pressure at another depth above the cable."""

from functools import partial
from typing import ClassVar

from upwave.errors import InputError
from upwave.files.options import Positive
from upwave.physics.core.gather import Side
from upwave.physics.green.wavefield_prediction import predict_wavefield
from upwave.steps.contract.passes import Batch, Pass, ShotPass, Traces
from upwave.steps.contract.step import Step
from upwave.steps.contract.survey import Survey
from upwave.steps.deghosting.greens_checks import (
    DirectWave,
    Roughness,
    at_output_depth,
    choose_form,
    direct_wave_of,
    direct_wave_state,
    look_for_direct_wave,
)

GRADIENT = "pressure_gradient"


class PredictWavefield(Step):
    """What a cable at another depth would have recorded, with its ghosts."""

    name: ClassVar[str] = "predict_wavefield"
    needs = ("receiver_ghost",)

    depth: Positive
    """The depth of the prediction, between the sea surface and the cable."""
    gradient: bool = False
    """Also keep ∂P/∂z at that depth, as the variable `pressure_gradient` of the step's cube."""
    direct_wave: DirectWave = "auto"
    """Whether the input holds the direct wave. `absent` needs no wavelet; `auto` looks for it."""
    sigma: Roughness = None

    def moved_depth(self, side: Side) -> float | None:
        return self.depth if side == "receiver" else None

    def plan(self, survey: Survey) -> list[Pass]:
        survey.require_depth("receiver")
        cable = survey.depths["receiver"][0]
        if self.depth > cable + 1e-6:
            raise InputError(
                f"depth is {self.depth:g} m, below the cable at {cable:g} m in "
                f"{survey.files['pressure']}.\nChoose a depth above the cable."
            )
        state = direct_wave_state(survey, self.direct_wave)
        if state != "absent":
            survey.require_wavelet("Predicting the direct wave (unless `direct_wave: absent`)")
            survey.require_depth("source")
        all_cables = choose_form(survey, "Field prediction")
        apply = partial(self._apply, state=state, flat_earth=survey.flat_earth, band=survey.band)
        names = ("pressure", GRADIENT) if self.gradient else ("pressure",)
        return [
            *look_for_direct_wave(state),
            ShotPass(
                name=self.name,
                apply=apply,
                writes=dict.fromkeys(names, Traces()),
                all_cables=all_cables,
                moves=("receiver",),
            ),
        ]

    def _apply(self, batch: Batch, state: DirectWave, flat_earth: bool, band: float) -> Batch:
        wavelet, present = direct_wave_of(batch, state)
        method = partial(
            predict_wavefield,
            depth=self.depth,
            wavelet=wavelet,
            flat_earth=flat_earth,
            sigma=self.sigma,
            direct_wave=present,
            max_frequency=band,
        )
        result = at_output_depth(batch.each(method), "receiver", self.depth)
        if not self.gradient:
            return result
        gradient = batch.each(partial(method, gradient=True)).block.traces
        return result.with_fields(**{GRADIENT: gradient})
