import re

import numpy as np
import pytest

import upwave
from multiple_scenes import misfit
from upwave.cube.inventory import take_inventory
from upwave.errors import InputError
from upwave.modelling.spec import Model
from upwave.segy.write_synthetic import write_model

DEGHOSTED = {"direct_wave": False, "source_ghost": False, "receiver_ghost": False}


def write(folder, shots, receivers, slope_y=0.0):
    plane = {"depth": 200, "reflectivity": 0.35, "slope_x": 0.02, "slope_y": slope_y}
    model = {
        "earth": {"planes": [plane, {"depth": 340, "reflectivity": 0.1}]},
        "source": {"peak": 18},
        "recording": {"samples": 280},
        "shots": shots,
        "receivers": {"channels": 32, "near_offset": 75, **receivers},
        "files": {"data.sgy": DEGHOSTED, "exact.sgy": {**DEGHOSTED, "multiples": False}},
        "wavelet": "wavelet.txt",
    }
    write_model(Model.model_validate(model), str(folder))
    np.savetxt(folder / "wrong.txt", np.loadtxt(folder / "wavelet.txt") * [1, -3])
    inventory = take_inventory([str(folder / "exact.sgy")])
    layout = inventory.layout
    traces = inventory.read_cells(np.arange(layout.shots * layout.channels))
    return traces.reshape(layout.shots, layout.channels, -1)


def run(folder, client, wavelet="wavelet.txt", data="data.sgy", **options):
    survey = {"max_frequency": 55} | ({"wavelet": str(folder / wavelet)} if wavelet else {})
    workflow = {
        "input": {"pressure": str(folder / data)},
        "survey": survey,
        "steps": [{"remove_multiples": options}],
        "output": {"directory": str(folder / "run")},
        "qc": {"report": False},
    }
    return upwave.run(workflow, client=client)


def left(done, exact, which=slice(None)):
    data, result = done["input"].pressure.values, done.result.pressure.values
    return misfit(result[which], exact[which], (data - exact)[which])


@pytest.fixture(scope="module")
def towed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("towed")
    return folder, write(folder, {"count": 40}, {})


@pytest.mark.parametrize(
    ("wavelet", "words", "most"),
    [
        ("wavelet.txt", "The wavelet explains the multiples.", 0.08),
        ("wrong.txt", "its polarity reversed", 0.08),
        (None, "with a wavelet estimated from them", 0.12),
    ],
)
def test_auto_says_how_it_subtracted_and_keeps_the_model(towed, client, wavelet, words, most):
    folder, exact = towed
    done = run(folder, client, wavelet, terms="all")
    assert sum(words in note for note in done.notes) == 1
    assert left(done, exact) < most
    assert any(
        re.search(r"down \d+\.\d dB; planted primaries keep (9.|100)%", n) for n in done.notes
    )
    true = np.loadtxt(folder / "wavelet.txt").T
    found = done.facts["calibrated_wavelet"]
    assert np.linalg.norm(found.samples - np.interp(found.times, *true)) < 0.2 * np.linalg.norm(
        true[1]
    )
    taken = done["input"].pressure.values - done.result.pressure.values
    assert misfit(done["remove_multiples"].multiples.values, taken) < 1e-5


def test_a_line_without_multiples_is_left_alone(towed, client):
    folder, exact = towed
    done = run(folder, client, data="exact.sgy")
    assert misfit(done.result.pressure.values, exact) < 0.01
    assert any("nothing was subtracted" in warning for warning in done.warnings)
    assert done["remove_multiples"].prediction.values.any()


def test_every_order_goes_by_default_and_too_few_terms_are_noted(towed, client):
    folder, exact = towed
    default, first = run(folder, client), run(folder, client, terms=1)
    assert not any("orders of multiple" in note for note in default.notes)
    assert any("orders of multiple. `terms: 1`" in note for note in first.notes)
    assert left(run(folder, client), exact) < 0.08


@pytest.mark.parametrize(
    ("protect", "first", "last"),
    [
        ({"above": 0.8}, 0.0, 0.8),
        ({"between": [0.6, 0.7], "velocity": 1500}, 0.6, 0.7),
        ({"above": {1001: 0.6, 1040: 0.99}}, 0.0, 0.6 + 0.01 * np.arange(40)[:, None, None]),
    ],
)
def test_nothing_is_taken_from_what_is_protected(towed, client, protect, first, last):
    cube = run(towed[0], client, protect=protect)["remove_multiples"]
    taken, predicted = cube.multiples.values, cube.prediction.values
    lags = (75 + 12.5 * np.arange(32))[:, None] / protect.get("velocity", np.inf)
    outside = np.maximum(
        np.hypot(first, lags) - cube.time.values, cube.time.values - np.hypot(last, lags)
    )
    assert not (taken * (outside < -1e-6)).any()
    assert (predicted * (outside < 0)).any()
    assert misfit(taken * (outside > 0.06), predicted * (outside > 0.06), predicted) < 0.02


@pytest.mark.parametrize("protect", [{}, {"between": [2, 1]}, {"above": {}}, {"above": -1}])
def test_a_protection_that_means_nothing_is_refused(towed, client, protect):
    with pytest.raises(InputError, match="protect"):
        run(towed[0], client, protect=protect)


def test_another_way_of_subtracting_reuses_the_prediction(towed, client):
    run(towed[0], client, subtract="direct")
    again = run(towed[0], client, subtract="adaptive")
    fresh = {stage.name.partition(".")[2] for stage in again.timings if not stage.reused}
    assert "subtract_multiples" in fresh
    assert not fresh & {"fill_offsets", "predict_multiples", "model_multiples"}


def test_direct_subtraction_without_a_wavelet_is_refused(towed, client):
    with pytest.raises(InputError, match="needs the wavelet"):
        run(towed[0], client, None, subtract="direct")


def test_a_few_shots_each_stand_for_the_line(tmp_path, client):
    exact = write(tmp_path, {"count": 3}, {})
    done = run(tmp_path, client, terms="all")
    assert any("too few shots" in note for note in done.notes)
    assert left(done, exact) < 0.3


@pytest.mark.parametrize("kind", ["fixed", "nodes"])
def test_receivers_on_the_seabed_lose_their_multiples(tmp_path, client, kind):
    spread = {"kind": kind, "near_offset": None, "first": 0, "depth": 180, "interval": 25}
    exact = write(tmp_path, {"count": 32}, spread)
    assert left(run(tmp_path, client, terms="all"), exact, np.s_[10:22, 10:22]) < 0.3


def test_no_feathered_cable_is_made_worse_and_each_is_reported(tmp_path, client):
    cables = {"cables": 3, "cable_spacing": 200, "feathering": 8}
    exact = write(tmp_path, {"count": 32, "guns": [25, -25]}, cables, slope_y=0.05)
    done = run(tmp_path, client, prediction="2d")
    for gun, cable in np.ndindex(2, 3):
        assert (
            left(done, exact, np.s_[16 * gun : 16 * gun + 16, 32 * cable : 32 * cable + 32]) < 0.7
        )
    (note,) = (note for note in done.notes if "predicted in 2D" in note)
    assert note.count("°") == 6
