"""`deghost_receiver` from pressure and vertical particle velocity."""

from functools import partial
from typing import ClassVar, Literal

from upwave.files.options import Positive
from upwave.physics.core.gather import Side
from upwave.physics.green.choose_geometry import steepest_slope
from upwave.physics.green.dual_sensor import deghost_dual_sensor
from upwave.physics.green.surface.base import LEVEL_SLOPE
from upwave.steps.contract.passes import Batch, Pass, ShotPass
from upwave.steps.contract.survey import Survey
from upwave.steps.deghosting import vz_calibration
from upwave.steps.deghosting.depth_estimation import origin_of
from upwave.steps.deghosting.greens_checks import (
    Roughness,
    at_output_depth,
    choose_form,
    clear_direct_wave,
    naming,
)
from upwave.steps.deghosting.options import Deghosting
from upwave.steps.deghosting.vz_calibration import VzGain


class DualSensor(Deghosting):
    """Green's theorem on `input.pressure` and `input.vz`. It removes the direct wave too."""

    name: ClassVar[str] = "deghost_receiver"
    side: ClassVar[Side] = "receiver"
    needs = ("receiver_ghost",)
    removes = ("receiver_ghost", "direct_wave")

    method: Literal["dual_sensor"]
    """Pressure and vertical particle velocity, on cables or a patch of any shape."""
    vz_gain: VzGain = "auto"
    """The recorded Vz over the true one, negative if reversed. It is always checked on the data:
    `estimate` uses what is found, and `auto` does so if that is more than 10% from 1."""
    pressure_below: Positive | None = None
    """The frequency below which Vz is too noisy to use, and is predicted from the pressure."""
    sigma: Roughness = None

    def plan(self, survey: Survey) -> list[Pass]:
        survey.require_input("vz", "`method: dual_sensor`", self)
        self.check_depths(survey)
        with naming(survey.files["pressure"]):
            slope = steepest_slope(survey.examples["pressure"].gather(0), survey.flat_earth)
        how = "; the spread is level, so it takes the wavenumber form"
        if slope > LEVEL_SLOPE:
            how = f"; the spread slopes by {slope:.1%}, so it integrates over its shape"
        all_cables = choose_form(survey, "Dual-sensor deghosting", how)
        first, each_shot = clear_direct_wave(survey)
        subtracted = bool(first) or survey.follows("remove_direct_wave")
        apply = partial(
            self._apply,
            flat_earth=survey.flat_earth,
            direct_wave=each_shot,
            subtracted=subtracted,
            max_frequency=survey.band,
        )
        return [
            *first,
            *vz_calibration.passes(survey, self.vz_gain, self.sigma, subtracted),
            ShotPass(
                name=self.name,
                reads=("pressure", "vz"),
                apply=apply,
                all_cables=all_cables,
                moves=self.moves,
            ),
        ]

    def _apply(
        self,
        batch: Batch,
        flat_earth: bool,
        direct_wave: bool,
        subtracted: bool,
        max_frequency: float,
    ) -> Batch:
        if subtracted:
            batch = vz_calibration.with_rescaled_direct_wave(batch, batch.facts["vz_gain"])
        method = partial(
            deghost_dual_sensor,
            output_depth=self.output_depth,
            flat_earth=flat_earth,
            vz_gain=batch.facts["vz_gain"],
            pressure_below=self.pressure_below,
            sigma=self.sigma,
            direct_wave=direct_wave,
            max_frequency=max_frequency,
            peak_time=origin_of(batch.facts),
        )
        return at_output_depth(batch.each(method, "vz"), self.side, self.output_depth)
