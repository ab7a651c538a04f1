"""Green's theorem deghosting and inverse-scattering multiple elimination for marine seismic data.

The names in `__all__` are the public interface. Each is imported when first used, so that the
command starts quickly.
"""

import importlib
from typing import Any

from upwave._version import __version__

_HOMES = {
    "api": ("open_run", "run", "write_report"),
    "cube.dataset": ("open_cube",),
    "engine.record": ("Run",),
    "errors": ("InputError", "UpwaveError"),
    "physics.gather": ("Conditions", "Gather"),
    "physics.wavelet": ("Wavelet",),
    "workflow.loader": ("load_workflow",),
    "workflow.schema": ("Workflow",),
}
_MODULES = {name: module for module, names in _HOMES.items() for name in names}

__all__ = ["__version__"]
__all__ += sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'upwave' has no attribute {name!r}")
    return getattr(importlib.import_module(f"upwave.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
