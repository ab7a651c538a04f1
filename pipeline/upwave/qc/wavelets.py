"""The wavelets that a run was given, or found."""

from dataclasses import replace

import numpy as np

from upwave.engine.run_folder.result import Run
from upwave.physics.core.gather import Gather
from upwave.physics.core.wavelet import Wavelet
from upwave.physics.multiples.prediction.offset_grid import prediction_axis
from upwave.qc.measures import power_spectrum

_ORIGINS = {
    "given": "As given",
    "direct_wave": "From the direct wave",
    "dual_sensor": "From pressure and Vz",
    "extra_hydrophone": "From the extra hydrophone",
}
_LEAD, _LENGTH = 0.05, 0.6
_DAMPING = 0.03


def wavelets_of(run: Run, results: list[Gather]) -> dict[str, Wavelet]:
    """Each distinct one by its origin, the run's own first. `results` are some processed shots."""
    found = {}
    if run.wavelet:
        found[_ORIGINS[run.facts["wavelet_origin"]]] = run.wavelet
    if "direct_wavelet" in run.facts:
        found.setdefault(_ORIGINS["direct_wave"], run.facts["direct_wavelet"])
    if results and (wavelet := _from_multiples(run, results)):
        found["From the multiples"] = wavelet
    return found


def _from_multiples(run: Run, results: list[Gather]) -> Wavelet | None:
    """The inverse of the filter 1/W that fits the multiples, within the band of the data."""
    estimate, layout = run.facts.get("multiples_estimate"), run.layout
    if not estimate or np.array_equal(estimate["inverse"], estimate["known_inverse"]):
        return None
    inverse = estimate["inverse"]
    axis = prediction_axis(layout.samples, layout.dt, layout.start, run.band)
    level = np.interp(axis.frequencies, *power_spectrum(results))
    # Another release may have fitted it at other frequencies.
    if len(inverse) != axis.bins or not (spiked := level * abs(inverse) ** 2).any():
        return None
    spectrum = level * inverse.conj() / (spiked + _DAMPING * np.average(spiked, weights=level))
    samples, lead = min(round(_LENGTH / axis.dt), axis.samples), round(_LEAD / axis.dt)
    shown = replace(axis, samples=samples, start=-lead * axis.dt)
    return Wavelet(shown.inverse(spectrum), shown.dt, shown.start)
