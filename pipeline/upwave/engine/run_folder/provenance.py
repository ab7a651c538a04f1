"""What a run's record says of its name, its date and its software."""

import platform
from contextlib import suppress
from datetime import datetime
from importlib import metadata
from typing import Any

from upwave.files import storage
from upwave.workflow.schema import Workflow

_LIBRARIES = ("numpy", "scipy", "numba", "dask", "distributed", "zarr", "xarray", "segyio")


def provenance(workflow: Workflow, started: float) -> dict[str, Any]:
    """The run is named after its workflow's file, or else after its folder."""
    libraries = {"Python": platform.python_version()}
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            libraries[name] = metadata.version(name)
    return {
        "name": storage.name_of(workflow.path or workflow.output.directory),
        "started": datetime.fromtimestamp(started).astimezone().isoformat(timespec="seconds"),
        "libraries": libraries,
    }
