from pathlib import Path

import numpy as np
import pytest
import segyio

import upwave
from upwave.errors import InputError
from upwave.modelling.spec import Model
from upwave.segy.write_synthetic import write_model

EXAMPLE = Path(__file__).parents[3] / "workflows" / "wide-azimuth.yaml"


def write(folder, shots=1, source=6, cable=16, **wrong):
    model = {
        "earth": {"planes": [{"depth": 240, "reflectivity": 0.35, "slope_x": 0.02}]},
        "source": {"peak": 26},
        "recording": {"samples": 220},
        "shots": {"count": shots, "interval": 16, "depth": source},
        "receivers": {"channels": 40, "interval": 8, "depth": cable, "near_offset": 80},
        "files": {
            "line.sgy": {"direct_wave": False, "noise": 0.005, **wrong},
            "exact.sgy": {"direct_wave": False, "source_ghost": False, "receiver_ghost": False},
        },
    }
    write_model(Model.model_validate(model), str(folder))


def run(folder, client, *steps):
    workflow = {
        "input": {"pressure": str(folder / "line.sgy")},
        "steps": list(steps),
        "output": {"directory": str(folder / "run"), "segy": str(folder / "result.sgy")},
        "qc": {"report": False},
    }
    return upwave.run(workflow, client=client)


def error(folder):
    def read(name):
        with segyio.open(str(folder / name), ignore_geometry=True) as file:
            return file.trace.raw[:][:, :-40]

    exact = read("exact.sgy")
    return 100 * np.linalg.norm(read("result.sgy") - exact) / np.linalg.norm(exact)


def test_both_depths_are_found_and_both_ghosts_inverted_along_a_line(tmp_path, client):
    write(tmp_path, 18, source=13, cable=21, source_depth_error=1.0, receiver_depth_error=-21)
    options = {"solver": "sparse", "depth": "estimate"}
    done = run(tmp_path, client, {"deghost_receiver": options}, {"deghost_source": options})
    for side, depth in (("receiver", 21), ("source", 13)):
        cube = done[f"deghost_{side}"]
        assert cube[f"estimated_{side}_depth"].values == pytest.approx(depth, rel=0.015)
        assert cube[f"{side}_depth"].values == pytest.approx(depth, rel=0.015)
    assert any("the cable at" in note and "give none" in note for note in done.notes)
    assert any("the source at" in note and "say 14.00 m" in note for note in done.notes)
    assert error(tmp_path) < 12


def test_a_depth_that_the_data_cannot_show_stays_the_headers(tmp_path, client):
    write(tmp_path, source=5, source_depth_error=0.5)
    done = run(tmp_path, client, {"deghost_source": {"solver": "sparse", "depth": "estimate"}})
    assert (done["deghost_source"].source_depth.values == 5.5).all()
    assert any("5.50 m is kept" in note for note in done.notes)
    assert sum("too few shots" in note for note in done.notes) == 1


def test_a_depth_that_neither_shows_is_asked_for(tmp_path, client):
    write(tmp_path, cable=5, receiver_depth_error=-5)
    with pytest.raises(InputError, match=r"Set survey\.receiver_depth"):
        run(tmp_path, client, {"deghost_receiver": {"depth": "estimate"}})


def test_the_wide_azimuth_example_finds_the_sea_and_keeps_its_delays(tmp_path, client):
    workflow = tmp_path / EXAMPLE.name
    workflow.write_text(EXAMPLE.read_text().replace("count: 2", "count: 1"))
    done = upwave.run(workflow, client=client, overrides={"qc.report": False})
    assert error(tmp_path / "runs" / "wide-azimuth") < 8
    assert done.facts["receiver_sigma"] == pytest.approx(240, rel=0.2)
    for side, depth in (("receiver", 18), ("source", 10)):
        cosines = done[f"deghost_{side}"][f"{side}_delay"].values * 1500 / (2 * depth)
        assert cosines.shape[:2] == (1, 161)
        assert 0.55 < np.median(cosines) < 0.8


def test_a_search_that_finds_no_notch_says_so(tmp_path, client):
    write(tmp_path, source=4)
    done = run(tmp_path, client, {"deghost_source": {"method": "adaptive", "sigma": "estimate"}})
    assert any("searched for 0%" in note for note in done.notes)
    assert any("Hz is used" in note for note in done.notes)


def test_a_search_range_that_runs_backwards_is_refused(tmp_path, client):
    with pytest.raises(InputError, match=r"\[least, greatest\]"):
        run(tmp_path, client, {"deghost_source": {"method": "adaptive", "search": [1.2, 0.5]}})
