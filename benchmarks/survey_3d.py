"""Modelled 3D surveys through the whole chain, with multiples predicted in 2D and in 3D.

Run as `python benchmarks/survey_3d.py [FOLDER [EARTH ...]]`. There are 3 sail lines, a file for
each, with 2 guns that fire in turn and 4 feathered cables. No wavelet is given.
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
SURVEY: dict[str, Any] = {
    "source": {"signature": "airgun", "peak": 16},
    "recording": {"samples": 400, "dt": 0.004},
    "shots": {"count": 64, "interval": 12.5, "guns": [25, -25], "lines": 3, "line_spacing": 200},
    "receivers": {"channels": 48, "near_offset": 100, "depth": 9, "cables": 4, "feathering": 5},
    "files": {
        "data/line{line}.sgy": {"noise": 0.005},
        "deghosted/line{line}.sgy": DEGHOSTED,
        "primaries/line{line}.sgy": {**DEGHOSTED, "multiples": False},
    },
}
STEPS = ["remove_direct_wave", "deghost_receiver", "deghost_source"]
# Samples at the end of the record, whose ghosts were never recorded.
UNSCORED = 50


def earth(crossline_slope: float, diffractors: bool, second: float) -> dict[str, Any]:
    """The diffractors lie 30 m above the seabed, and have a third of its strength at their apex."""
    seabed = {"depth": 320 - 200 * crossline_slope, "slope_x": 0.02, "slope_y": crossline_slope}
    deeper = {"depth": second, "slope_x": -0.02, "slope_y": -0.5 * crossline_slope}
    return {
        "planes": [{**seabed, "reflectivity": 0.3}, {**deeper, "reflectivity": 0.12}],
        "diffractors": [
            {"x": x, "y": y, "depth": 290 + 0.02 * x + crossline_slope * (y - 200), "strength": 14}
            for x, y in ((50, 60), (250, 400), (450, -20))
            if diffractors
        ],
    }


EARTHS = {
    "dip_and_diffractors": earth(0.14, diffractors=True, second=720),
    "level": earth(0.0, diffractors=False, second=880),
}


def exact(folder: Path) -> np.ndarray:
    inventory = take_inventory(expand([str(folder / "*.sgy")]))
    return inventory.read_cells(np.arange(inventory.layout.shots * inventory.layout.channels))


def figures(
    folder: Path, model: dict[str, Any], prediction: str, client: Any = None
) -> dict[str, np.ndarray]:
    """For each cable and then for all, over every trace, with the survey's edges.

    Errors are in percent of the exact answer's RMS. What is left of the multiples is the
    difference between the exact ones and what was subtracted, so it counts lost primaries too.
    """
    if not (folder / "primaries").exists():
        write_model(Model.model_validate(model), str(folder))
    workflow = {
        "input": {"pressure": str(folder / "data/*.sgy")},
        "steps": [*STEPS, {"remove_multiples": {"prediction": prediction}}],
        "output": {"directory": str(folder / "run"), "segy": str(folder / "result/{name}.sgy")},
        "qc": {"report": False},
        "cluster": {"workers": 1, "dashboard": False},
    }
    run = upwave.run(workflow, client=client)
    receivers = model["receivers"]
    shape = (-1, receivers["cables"], receivers["channels"], model["recording"]["samples"])
    found, result, deghosted, primaries = (
        traces.reshape(shape)[..., :-UNSCORED]
        for traces in (
            run["deghost_source"].pressure.values,
            *(exact(folder / name) for name in ("result", "deghosted", "primaries")),
        )
    )

    def share(error: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        misfit, energy = (np.square(a).sum(axis=(0, 2, 3), dtype=float) for a in (error, wanted))
        return np.sqrt(np.r_[misfit / energy, misfit.sum() / energy.sum()])

    multiples = deghosted - primaries
    return {
        "deghosting: error, %": 100 * share(found - deghosted, deghosted),
        "with multiples: error, %": 100 * share(found - primaries, primaries),
        "result: error, %": 100 * share(result - primaries, primaries),
        "multiples lowered, dB": -20 * np.log10(share(multiples - (found - result), multiples)),
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(sys.argv[1] if sys.argv[1:] else scratch).resolve()
        for name in sys.argv[2:] or EARTHS:
            for prediction in ("2d", "3d"):
                print(f"{name}, {prediction}")
                table = figures(root / name, {**SURVEY, "earth": EARTHS[name]}, prediction)
                for title, values in table.items():
                    print(f"  {title:<26}" + "".join(f"{value:7.1f}" for value in values))
