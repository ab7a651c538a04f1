"""Small runs with reports, and what their pages hold."""

import base64
import json
import re
from pathlib import Path

import numpy as np
import segyio

import upwave
from upwave.modelling.spec import Model
from upwave.segy.write_synthetic import write_model

NAME = "<img src=x onerror=alert(1)> & $line$.sgy"
MODEL = {
    "earth": {"layers": [{"depth": 150, "velocity": 1800, "density": 1800}]},
    "recording": {"samples": 200},
    "receivers": {"channels": 48, "near_offset": 50, "depth": 20},
}


def processed(folder, client, steps=(), held=None, spoil=None, settings=None, **sections):
    model = Model.model_validate({**MODEL, **sections, "files": {NAME: held}})
    path, *_ = write_model(model, str(folder))
    if spoil:
        with segyio.open(path, "r+", ignore_geometry=True) as file:
            file.trace = spoil(file.trace.raw[:])
    workflow = {
        "input": {"pressure": path},
        "survey": {"earth": "flat"},
        "steps": list(steps),
        "output": {"directory": str(folder / "run")},
    }
    run = upwave.run(workflow, client, overrides=settings)
    assert not [text for text in run.warnings if "report" in text]
    return run


def page_of(run):
    """The page without its data and its script."""
    return Path(run.directory, "report.html").read_text().partition("<script")[0]


def headings(run):
    return re.findall(r"<h[23]>\s*([^<]+?)\s*<", page_of(run))


def data_of(run):
    text = Path(run.directory, "report.html").read_text()
    return json.loads(text.partition('id="data">')[2].partition("</script>")[0])


def scenes(run, heading):
    """Those of the last viewer with this heading."""
    found = re.findall(r'<div class="bar">\s*<h3>([^<]+)', page_of(run))
    return dict(zip(found, data_of(run)["viewers"], strict=True))[heading]["scenes"]


def array(run, key):
    return np.frombuffer(base64.b64decode(data_of(run)["arrays"][key]), f"<f{key[0]}")
