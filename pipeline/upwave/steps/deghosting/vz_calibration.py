"""Checks the gain and polarity of Vz on the data, and calibrates it."""

from dataclasses import dataclass, replace
from typing import Annotated, Literal

import numpy as np
from pydantic import AfterValidator

from upwave.physics.direct_wave.removal import mute_direct_wave, subtract_direct_wave
from upwave.physics.direct_wave.water_bottom_pick import seabed_time
from upwave.physics.green.direct_wave import is_alone, less_direct_wave
from upwave.physics.green.vz_calibration import Calibration, measure_vz_gain
from upwave.steps.contract.passes import Batch, Facts, Findings, Measure, Pass
from upwave.steps.contract.survey import Survey

# Coherences of the two sensors. The lower it is, the less a gain is believed.
_COHERENCE = (0.5, 0.9, 0.98)
# How far from 1 a gain must be at each of those, to be used.
_TOLERANCE = (0.4, 0.2, 0.1)
# Wavelengths by which the depth that suits both sensors must differ, to be named.
_WORTH_TELLING = 0.0075


def _not_zero(gain: object) -> object:
    if gain == 0:
        raise ValueError("the recorded Vz over the true one cannot be 0")
    return gain


VzGain = Annotated[float | Literal["auto", "estimate"], AfterValidator(_not_zero)]


def passes(
    survey: Survey, option: VzGain, sigma: float | None, subtracted: bool = False
) -> list[Pass]:
    """Sets the fact "vz_gain". `subtracted` says that `remove_direct_wave` has been at work."""
    file, wavelength = survey.files["vz"], survey.wavelength
    check = _Check(option, survey.flat_earth, sigma, survey.band, wavelength, file, subtracted)
    return [
        Measure(
            name="vz_gain",
            reads=("pressure", "vz"),
            probe=check.probe,
            decide=check.decide,
            all_cables=True,
            memory=16,
        )
    ]


def with_rescaled_direct_wave(batch: Batch, gain: float) -> Batch:
    """Mend a Vz of that `gain`, from which `remove_direct_wave` took the wave at a gain of 1."""
    how = batch.facts.get("direct_wave", "subtracted")
    if "subtracted" not in how:
        return batch
    wavelet = batch.facts.get("direct_wavelet", batch.facts.get("wavelet"))
    water = batch.block.conditions
    water = replace(water, velocity=batch.facts.get("direct_velocity", water.velocity))
    mended = []
    for pressure, vz in zip(batch.block, batch.partners["vz"], strict=True):
        vz = replace(vz, conditions=water)
        if how == "subtracted" and is_alone(replace(pressure, conditions=water), wavelet):
            # What is left stands clear of the reflections, and shows its own size.
            vz = less_direct_wave(vz, wavelet, "vz")
        elif gain != 1:
            rest = replace(wavelet, samples=(gain - 1) * wavelet.samples)
            vz = subtract_direct_wave(vz, rest, sensor="vz")
            seabed = seabed_time(pressure) if "muted" in how and pressure.live.any() else None
            vz = mute_direct_wave(vz, seabed=seabed) if seabed else vz
        mended.append(vz.traces)
    return batch.with_partners(vz=batch.partners["vz"].with_traces(np.array(mended)))


@dataclass(frozen=True)
class _Check:
    option: VzGain
    flat_earth: bool
    sigma: float | None
    band: float
    wavelength: float
    file: str
    subtracted: bool

    def probe(self, batch: Batch) -> Calibration:
        if self.subtracted:
            batch = with_rescaled_direct_wave(batch, 1.0)
        return measure_vz_gain(
            batch.block.gather(0),
            batch.partners["vz"].gather(0),
            flat_earth=self.flat_earth,
            sigma=self.sigma,
            max_frequency=self.band,
        )

    def decide(self, found: list[Calibration], facts: Facts) -> Findings:
        usable = [shot for shot in found if shot.coherence > _COHERENCE[0]]
        given = self.option if isinstance(self.option, float) else 1.0
        if not usable:
            said = (
                f"{self.file}: Vz does not follow the pressure well enough to check its gain, "
                f"which is taken as {given:g}. Check the receivers' depth, and that this is the "
                "vertical component."
            )
            return Findings({"vz_gain": given}, warnings=(said,))
        gain = float(np.median([shot.gain for shot in usable]))
        coherence = np.median([shot.coherence for shot in usable])
        deeper = float(np.median([shot.deeper for shot in usable]))
        measured = f"{self.file}: Vz is {abs(gain):.3g} times what the pressure implies"
        measured += ", and reversed" if gain < 0 else ""
        if abs(deeper) > _WORTH_TELLING * self.wavelength:
            measured += (
                f" (at a depth {abs(deeper):.2g} m {'more' if deeper > 0 else 'less'} than stated)"
            )
        off = abs(gain / given - 1) > np.interp(coherence, _COHERENCE, _TOLERANCE)
        if self.option == "estimate" or (self.option == "auto" and off):
            said = f"{measured}, so it is divided by {gain:.3g}. Set vz_gain to overrule that."
            return Findings({"vz_gain": gain}, notes=(said,))
        if off:
            said = f"{measured}, but vz_gain is {given:g}. `vz_gain: estimate` would calibrate it."
            return Findings({"vz_gain": given}, warnings=(said,))
        return Findings({"vz_gain": given}, notes=(f"{measured}; vz_gain stays {given:g}.",))
