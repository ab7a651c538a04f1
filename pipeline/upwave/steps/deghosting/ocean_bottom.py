"""`deghost_receiver` for hydrophones on the seabed."""

from functools import partial
from typing import ClassVar, Literal

from upwave.physics.core.gather import Side
from upwave.physics.green.ocean_bottom import deghost_ocean_bottom
from upwave.steps.contract.passes import Batch, Pass, ShotPass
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
from upwave.steps.deghosting.options import Deghosting


class OceanBottom(Deghosting):
    """The triangle relation, then Green's theorem. It removes the direct wave too."""

    name: ClassVar[str] = "deghost_receiver"
    side: ClassVar[Side] = "receiver"
    needs = ("receiver_ghost",)
    removes = ("receiver_ghost", "direct_wave")

    method: Literal["ocean_bottom"]
    """Pressure on the seabed, and the wavelet."""
    direct_wave: DirectWave = "auto"
    """Whether the input holds the direct wave. `absent` needs no wavelet; `auto` looks for it."""
    sigma: Roughness = None

    def plan(self, survey: Survey) -> list[Pass]:
        self.check_depths(survey)
        if self.direct_wave != "absent":
            survey.require_wavelet("`method: ocean_bottom`")
            survey.require_depth("source")
        all_cables = choose_form(survey, "Ocean-bottom deghosting")
        nearest, depth = survey.offsets[0], survey.depths["receiver"][0]
        if nearest > max(0.25 * depth, 2 * survey.examples["pressure"].gather(0).spacing):
            survey.warnings.append(
                f"{survey.files['pressure']}: the near offsets are missing (the nearest is "
                f"{nearest:.0f} m). The ghosts of the waves that arrived there stay in the result."
            )
        state = direct_wave_state(survey, self.direct_wave)
        apply = partial(self._apply, state=state, flat_earth=survey.flat_earth, band=survey.band)
        return [
            *look_for_direct_wave(state),
            ShotPass(name=self.name, apply=apply, all_cables=all_cables, moves=self.moves),
        ]

    def _apply(self, batch: Batch, state: DirectWave, flat_earth: bool, band: float) -> Batch:
        wavelet, present = direct_wave_of(batch, state)
        method = partial(
            deghost_ocean_bottom,
            wavelet=wavelet,
            output_depth=self.output_depth,
            flat_earth=flat_earth,
            sigma=self.sigma,
            direct_wave=present,
            max_frequency=band,
        )
        return at_output_depth(batch.each(method), self.side, self.output_depth)
