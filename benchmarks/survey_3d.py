"""A modelled 3D survey through the whole chain, and its errors cable by cable.

Run as `python benchmarks/survey_3d.py [FOLDER]`. There are 3 sail lines, a file for each, with 2
guns that fire in turn and 6 feathered cables, over layers that dip along and across the lines.
"""

import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import upwave
from upwave.cube.inventory import expand, take_inventory
from upwave.modelling.spec import Model
from upwave.segy.write_synthetic import write_model

DEGHOSTED = {"direct_wave": False, "source_ghost": False, "receiver_ghost": False}
MODEL: dict[str, Any] = {
    "earth": {
        "planes": [
            {"depth": 300, "reflectivity": 0.3, "slope_x": 0.02, "slope_y": 0.02},
            {"depth": 720, "reflectivity": 0.12, "slope_x": -0.02, "slope_y": -0.01},
        ]
    },
    "source": {"signature": "airgun", "peak": 22},
    "recording": {"samples": 450, "dt": 0.004},
    "shots": {"count": 64, "interval": 12.5, "guns": [25, -25], "lines": 3, "line_spacing": 300},
    "receivers": {"channels": 96, "near_offset": 100, "depth": 9, "cables": 6, "feathering": 5},
    "files": {
        "data/line{line}.sgy": {"noise": 0.005},
        "deghosted/line{line}.sgy": DEGHOSTED,
        "primaries/line{line}.sgy": {**DEGHOSTED, "multiples": False},
    },
}
STEPS = ["remove_direct_wave", "deghost_receiver", "deghost_source", "remove_multiples"]


def exact(folder: Path) -> np.ndarray:
    inventory = take_inventory(expand([str(folder / "*.sgy")]))
    return inventory.read_cells(np.arange(inventory.layout.shots * inventory.layout.channels))


def errors(folder: Path, model: dict[str, Any], client: Any = None) -> dict[str, np.ndarray]:
    """For each cable, the error in percent of the exact answer's RMS, over all its traces."""
    if not (folder / "primaries").exists():
        write_model(Model.model_validate(model), str(folder))
    workflow = {
        "input": {"pressure": str(folder / "data/*.sgy")},
        "steps": STEPS,
        "output": {"directory": str(folder / "run"), "segy": str(folder / "result/{name}.sgy")},
        "qc": {"report": False},
    }
    run = upwave.run(workflow, client=client)
    receivers = model["receivers"]
    shape = (-1, receivers["cables"], receivers["channels"] * model["recording"]["samples"])

    def error(found: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        found, wanted = found.reshape(shape), wanted.reshape(shape)
        misfit, energy = (
            np.square(a).sum(axis=(0, 2), dtype=float) for a in (found - wanted, wanted)
        )
        return 100 * np.sqrt(misfit / energy)

    deghosted, primaries = run["deghost_source"].pressure.values, exact(folder / "primaries")
    return {
        "deghosting": error(deghosted, exact(folder / "deghosted")),
        "with multiples": error(deghosted, primaries),
        "without": error(exact(folder / "result"), primaries),
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        table = errors(Path(sys.argv[1] if sys.argv[1:] else scratch).resolve(), MODEL)
    for name, values in table.items():
        print(f"{name:<16}" + "".join(f"{value:7.1f}" for value in values))
