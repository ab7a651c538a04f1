"""`bandpass`: a zero-phase filter with four corner frequencies."""

from functools import partial
from typing import Annotated

from pydantic import AfterValidator, Field

from upwave.errors import InputError
from upwave.physics.core.band import Corners, band_pass, band_passed_wavelet
from upwave.physics.core.wavelet import Wavelet
from upwave.steps.contract.passes import Batch, Facts, Pass, ShotPass
from upwave.steps.contract.step import Step
from upwave.steps.contract.survey import Survey

# The default corners, as shares of the frequency at which the signal ends.
_DEFAULT_SHARES = (0.02, 0.04, 0.85, 1.0)
Hertz = Annotated[float, Field(ge=0)]


def _rising(corners: Corners) -> Corners:
    if list(corners) != sorted(corners) or corners[0] == corners[3]:
        raise ValueError("the four frequencies must rise.\nWrite them like [2, 4, 90, 110].")
    return corners


FourCorners = Annotated[tuple[Hertz, Hertz, Hertz, Hertz], AfterValidator(_rising)]


class Bandpass(Step):
    """A zero-phase band-pass filter. It filters the wavelet, Vz and other second inputs too."""

    name = "bandpass"
    applies_to_partners = True
    keeps_receiver_arrays = True

    corners: FourCorners | None = None
    """Four frequencies in hertz. The gain rises as sin² from the first to the second, and falls so
    from the third to the fourth. By default 2, 4, 85 and 100% of where the signal ends."""

    def plan(self, survey: Survey) -> list[Pass]:
        corners, nyquist = self._corners(survey), 0.5 / survey.layout.dt
        if corners[1] >= nyquist:
            raise InputError(
                f"the pass band starts at {corners[1]:g} Hz, and {survey.files['pressure']} holds "
                f"nothing above {nyquist:g} Hz.\nLower the corners."
            )
        if self.corners is None:
            listed = ", ".join(f"{corner:.3g}" for corner in corners)
            survey.notes.append(f"bandpass takes the corners {listed} Hz from the signal's band.")
        return [ShotPass(name=self.name, apply=partial(_filter, corners))]

    def wavelet_after(self, wavelet: Wavelet, survey: Survey, facts: Facts) -> Wavelet:
        record = survey.layout.samples * survey.layout.dt
        return band_passed_wavelet(wavelet, self._corners(survey), record)

    def _corners(self, survey: Survey) -> Corners:
        a, b, c, d = (share * survey.band for share in _DEFAULT_SHARES)
        return self.corners or (a, b, c, d)


def _filter(corners: Corners, batch: Batch) -> Batch:
    return batch.each(lambda shot: shot.with_traces(band_pass(shot.traces, shot.dt, corners)))
