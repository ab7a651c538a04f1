"""The wavelets that a run was given, or found."""

from upwave.engine.run_folder.result import Run
from upwave.physics.core.wavelet import Wavelet

_ORIGINS = {
    "given": "As given",
    "direct_wave": "From the direct wave",
    "dual_sensor": "From pressure and Vz",
    "extra_hydrophone": "From the extra hydrophone",
    "multiples": "From the multiples",
    "spectrum": "From the spectrum",
}


def wavelets_of(run: Run) -> dict[str, Wavelet]:
    """Each distinct one by its origin, the run's own first."""
    found = {}
    if run.wavelet:
        found[_ORIGINS.get(origin := run.facts["wavelet_origin"], origin)] = run.wavelet
    if "direct_wavelet" in run.facts:
        found.setdefault(_ORIGINS["direct_wave"], run.facts["direct_wavelet"])
    if run.facts.get("multiples_calibration", {}).get("origin") in ("conformed", "multiples"):
        found.setdefault(_ORIGINS["multiples"], run.facts["calibrated_wavelet"])
    return found
