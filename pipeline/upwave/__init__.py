"""Green's theorem deghosting and inverse-scattering multiple elimination for marine seismic data.

The names in `__all__` are the public interface. Each is imported when first used, so that the
command starts quickly.
"""

import importlib
from typing import Any

from upwave._version import __version__

_HOMES = {
    "api": ("open_run", "run", "write_report"),
    "cube.store.dataset": ("open_cube",),
    "engine.run_folder.result": ("Run",),
    "errors": ("InputError", "UpwaveError"),
    "physics.deghosting.adaptive.shot_gather": ("deghost_adaptive",),
    "physics.direct_wave.removal": ("mute_direct_wave", "subtract_direct_wave"),
    "physics.direct_wave.signature": ("wavelet_from_direct_wave",),
    "physics.core.gather": ("Block", "Conditions", "Gather", "Group"),
    "physics.green.dual_sensor": ("deghost_dual_sensor",),
    "physics.green.ocean_bottom": ("deghost_ocean_bottom",),
    "physics.green.over_under": ("deghost_over_under", "deghost_over_under_guns"),
    "physics.green.wavefield_prediction": ("predict_wavefield",),
    "physics.green.receiver_array": ("compensate_array",),
    "physics.green.signature": ("wavelet_from_dual_sensor", "wavelet_from_extra_hydrophone"),
    "physics.multiples.free_surface": ("remove_multiples",),
    "physics.deghosting.depth_from_notches": ("estimate_depth",),
    "physics.deghosting.fk.shot_gather": ("deghost_receiver", "deghost_source"),
    "physics.deghosting.sparse.shot_gather": ("deghost_sparse",),
    "physics.core.wavelet": ("Wavelet",),
    "workflow.loader": ("load_workflow",),
    "workflow.schema": ("Workflow",),
}
_MODULES = {name: module for module, names in _HOMES.items() for name in names}

_PACKAGES = ("modelling", "qc")

__all__ = ["__version__"]
__all__ += [*_PACKAGES, *sorted(_MODULES)]


def __getattr__(name: str) -> Any:
    if name in _PACKAGES:
        return importlib.import_module(f"upwave.{name}")
    if name not in _MODULES:
        raise AttributeError(f"module 'upwave' has no attribute {name!r}")
    return getattr(importlib.import_module(f"upwave.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
