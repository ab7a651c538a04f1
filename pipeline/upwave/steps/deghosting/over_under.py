"""`deghost_receiver` from over/under cables, and `deghost_source` from over/under guns."""

from functools import partial
from typing import ClassVar, Literal

import numpy as np

from upwave.cube.store.layout import Line
from upwave.errors import InputError
from upwave.physics.core.arrays import Real
from upwave.physics.core.gather import Block, Side
from upwave.physics.green.over_under import (
    LEAST_SEPARATION,
    deghost_over_under,
    deghost_over_under_guns,
)
from upwave.steps.contract.passes import Batch, Pass, ShotPass
from upwave.steps.contract.survey import Survey
from upwave.steps.deghosting.depth_estimation import origin_of
from upwave.steps.deghosting.greens_checks import (
    Roughness,
    at_output_depth,
    choose_form,
    clear_direct_wave,
    direct_wave_passes,
)
from upwave.steps.deghosting.options import Deghosting

_READS = ("pressure", "pressure_under")
# Wavelengths of shots on either side that a shot needs as aperture.
_HALO_LENGTH = 15.0
# The most shots in that, which bounds the memory.
_MOST_HALO = 48


class _OverUnder(Deghosting):
    method: Literal["over_under"]
    """Pressure at two depths: `input.pressure` above, and `input.pressure_under` below."""
    sigma: Roughness = None

    def check_pair(self, survey: Survey) -> None:
        """The under input must be deeper on this step's side, and the same on the other."""
        under = survey.require_input("pressure_under", "`method: over_under`", self)
        self.check_depths(survey)
        over, file = survey.examples["pressure"], survey.files["pressure_under"]
        cables = self.side == "receiver"
        other: Side = "source" if cables else "receiver"
        what, rest = ("cable", "gun") if cables else ("gun", "cable")
        upper, lower = _depths(over, self.side), _depths(under, self.side)
        least = LEAST_SEPARATION * survey.wavelength
        aside = abs(_depths(under, other) - _depths(over, other)).mean() > 2.5 * least
        if np.any(lower - upper < least):
            worst = np.argmin(lower - upper)
            cure = f"Set survey.{'under_depth' if cables else 'under_source_depth'}"
            if aside:
                cure = f"Its {rest} is at another depth, so use over_under in deghost_{other}"
            elif lower[worst] > 0 and upper[worst] - lower[worst] > least:
                cure = "Swap input.pressure and input.pressure_under"
            raise InputError(
                f"{file}: the under {what} is at a depth of {lower[worst]:g} m, which is not below "
                f"the over {what} at {upper[worst]:g} m. The method needs two depths.\n{cure}."
            )
        if aside and _depths(under, other).all():
            raise InputError(
                f"{file}: both its cable and its gun lie at other depths than those of "
                f"{survey.files['pressure']}.\nGive as input.pressure_under the recording that "
                f"differs in the {what}'s depth alone."
            )

    def _by_gather(self, batch: Batch, flat_earth: bool, direct_wave: bool, band: float) -> Batch:
        method = partial(
            deghost_over_under,
            side=self.side,
            output_depth=self.output_depth,
            flat_earth=flat_earth,
            sigma=self.sigma,
            direct_wave=direct_wave,
            max_frequency=band,
            peak_time=origin_of(batch.facts),
        )
        return at_output_depth(batch.each(method, "pressure_under"), self.side, self.output_depth)


class OverUnderCables(_OverUnder):
    """The upgoing wave from two cables, one above the other. It removes the direct wave too."""

    name: ClassVar[str] = "deghost_receiver"
    side: ClassVar[Side] = "receiver"
    needs = ("receiver_ghost",)
    removes = ("receiver_ghost", "direct_wave")

    def plan(self, survey: Survey) -> list[Pass]:
        self.check_pair(survey)
        all_cables = choose_form(survey, "Over/under deghosting")
        first, each_shot = clear_direct_wave(survey)
        apply = partial(
            self._by_gather,
            flat_earth=survey.flat_earth,
            direct_wave=each_shot,
            band=survey.band,
        )
        return [
            *first,
            ShotPass(
                name=self.name, reads=_READS, apply=apply, all_cables=all_cables, moves=self.moves
            ),
        ]


class OverUnderGuns(_OverUnder):
    """The shots without their source ghost, from two guns, one above the other."""

    name: ClassVar[str] = "deghost_source"
    side: ClassVar[Side] = "source"
    needs = ("source_ghost",)
    removes = ("source_ghost", "direct_wave")

    def plan(self, survey: Survey) -> list[Pass]:
        self.check_pair(survey)
        # The direct wave has a source ghost like any reflection, so only subtraction removes it.
        first = direct_wave_passes(survey)
        flat = survey.flat_lines()
        intervals = [line.shot_interval for line in survey.layout.lines if line not in flat]
        aperture = _HALO_LENGTH * survey.wavelength
        halo = min(int(np.ceil(aperture / min(intervals))), _MOST_HALO) if intervals else 0
        all_cables = survey.flat_earth and choose_form(survey, "Over/under source deghosting")
        return [
            *first,
            ShotPass(
                name=self.name,
                reads=_READS,
                apply=partial(self._apply, flat=flat, band=survey.band),
                halo=halo,
                all_cables=all_cables,
                moves=self.moves,
                memory=6,
            ),
        ]

    def _apply(self, batch: Batch, flat: frozenset[Line], band: float) -> Batch:
        if batch.line in flat or batch.block.live.any(axis=1).sum() < 4:
            return self._by_gather(batch, flat_earth=True, direct_wave=False, band=band)
        return batch.with_block(
            deghost_over_under_guns(
                batch.block,
                batch.partners["pressure_under"],
                output_depth=self.output_depth,
                sigma=self.sigma,
                max_frequency=band,
                peak_time=origin_of(batch.facts),
            )
        )


def _depths(block: Block, side: Side) -> Real:
    return block.receivers[0, :, 2] if side == "receiver" else block.sources[:, 2]
