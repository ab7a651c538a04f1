"""The wavelets that a run was given, or found."""

from collections.abc import Mapping

from upwave.engine.run_folder.result import Run
from upwave.physics.core.wavelet import Wavelet
from upwave.qc import charts
from upwave.qc.viewers import Scene, Section, Viewer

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


def wavelet_section(run: Run) -> Section | None:
    if not (found := wavelets_of(run)):
        return None
    note = "These may differ: a gun array sends one wavelet along the cable, and another downward."
    return Section("wavelet", "Wavelet", wavelet_viewers(found, run.band, note * (len(found) > 1)))


def wavelet_viewers(wavelets: Mapping[str, Wavelet], band: float, note: str = "") -> list[Viewer]:
    shapes, spectra = charts.wavelets(wavelets, band)
    return [
        Viewer("Wavelet", [Scene([shapes], note=note)], "flat", half=True),
        Viewer("Its spectrum", [Scene([spectra])], "flat", half=True),
    ]
