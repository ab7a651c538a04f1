import numpy as np
import pytest
import segyio

import upwave
from running import computed
from upwave import InputError
from upwave.engine.stacking import stack_file
from upwave.files.velocities import read_velocities
from upwave.modelling.spec import Model
from upwave.segy.write_synthetic import write_model

PRIMARIES = dict.fromkeys(("direct_wave", "receiver_ghost", "source_ghost", "multiples"), False)


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    """Two lines and two cables over a seabed that dips along and across them."""
    model = {
        "earth": {"planes": [{"depth": 300, "reflectivity": 0.4, "slope_x": 0.1, "slope_y": 0.05}]},
        "recording": {"samples": 200},
        "shots": {"count": 20, "lines": 2, "interval": 25, "depth": 5},
        "receivers": {"channels": 16, "cables": 2, "interval": 25, "near_offset": 50, "depth": 5},
        "files": {"in.sgy": PRIMARIES},
        "wavelet": "gun.txt",
    }
    return write_model(Model.model_validate(model), str(tmp_path_factory.mktemp("survey")))


def workflow(survey, folder, **qc):
    return {
        "input": {"pressure": survey[0]},
        "survey": {"wavelet": survey[1]},
        "output": {"directory": str(folder / "run"), "stack": str(folder / "stack.sgy")},
        "qc": {"report": False, **qc},
    }


def read(path):
    with segyio.open(path, ignore_geometry=True) as file:
        fields = {byte: file.attributes(byte)[:] for byte in (21, 29, 33, 181, 185, 189, 193)}
        return file.trace.raw[:], fields


def test_every_line_and_cable_is_stacked_where_the_earth_is(survey, client, tmp_path, monkeypatch):
    run = upwave.run(workflow(survey, tmp_path), client)
    assert run.outputs == [str(tmp_path / "stack.sgy")]
    traces, fields = read(run.outputs[0])
    assert fields[33].sum() == 2 * 2 * 20 * 16
    assert fields[33].max() == 8
    assert (np.diff(2 * fields[189] + fields[193]) >= 0).all()
    assert len(set(2 * fields[189] + fields[193])) == 4
    depth = (295 + 0.1 * fields[181] / 100 + 0.05 * fields[185] / 100) / np.hypot(1, 0.112)
    full, arrival = fields[33] == 8, 2 * depth / 1500 + run.wavelet.peak_time
    assert 0.004 * traces.argmax(axis=1)[full] == pytest.approx(arrival[full], abs=0.004)
    assert computed(upwave.run(workflow(survey, tmp_path), client)) == set()

    # The picks that were written out give the same file, however it is cut into parts.
    first, picks = (tmp_path / "stack.sgy").read_bytes(), tmp_path / "run" / "velocities.txt"
    (tmp_path / "stack.sgy").unlink()
    monkeypatch.setattr(stack_file, "SMALLEST_PART", 50_000)
    again = upwave.run(workflow(survey, tmp_path, velocity=str(picks)), client)
    assert again.timings[-1].total == 5
    assert (tmp_path / "stack.sgy").read_bytes() == first
    assert picks.exists()

    upwave.run(workflow(survey, tmp_path, velocity=2500), client)
    assert read(run.outputs[0])[0][full].max() < 0.8 * traces[full].max()
    assert not picks.exists()


def test_only_the_chosen_shots_are_stacked(survey, client, tmp_path):
    settings = workflow(survey, tmp_path, velocity=[[0, 1500], [1, 1600]])
    settings["input"]["shots"], settings["output"]["format"] = "1005-1008", "ibm"
    traces, fields = read(upwave.run(settings, client).outputs[0])
    assert fields[33].sum() == 4 * 2 * 16
    assert 1e-4 < traces.max() < 1e-3


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"output.stack": "{0}"}, "also the input"),
        ({"output.stack": "{1}"}, "also the input"),
        ({"output.stack": "{2}/mine.sgy"}, "did not write"),
        ({"output.segy": "{2}/stack.sgy"}, "name one file"),
        ({"qc.velocity": "{2}/absent.txt"}, "no such file"),
        ({"qc.report": True, "qc.shots": 7}, "no shot 7"),
        ({"qc.report": True, "qc.lines": 3}, "no line `3`"),
        ({"qc.report": True, "qc.cables": "2-3"}, "no cable 3"),
    ],
)
def test_faults_show_before_any_work(survey, client, tmp_path, change, cause):
    (tmp_path / "mine.sgy").write_bytes(bytes(range(256)))
    spelt = {k: v.format(*survey, tmp_path) if type(v) is str else v for k, v in change.items()}
    with pytest.raises(InputError, match=cause):
        upwave.run(workflow(survey, tmp_path), client, overrides=spelt)
    assert not (tmp_path / "run" / "cubes").exists()


@pytest.mark.parametrize(
    "text", ["0.5 1500\n2 2100", "TWT (ms), Vrms\r\n2000, 2100\r\n500, 1500 # seabed\r\n"]
)
def test_a_velocity_file_is_read_as_people_write_it(tmp_path, text):
    (tmp_path / "v").write_text(text)
    found = read_velocities(str(tmp_path / "v"), 1500, 3).at(np.zeros((1, 2)), np.array([0, 1.25]))
    assert found.tolist() == [[1500, 1800]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0.5 1.5", "line 1: 1.5 m/s"),
        ("1500 0.5", "line 1: 0.5 m/s"),
        ("101 0.5 1500", "line 1: the row has 3"),
        ("0.5 1500\n1 16OO", "line 2: a value is not a number"),
        ("0.5 1500\nnan 1600", "line 2"),
        ("# none", "no velocities"),
    ],
)
def test_a_velocity_file_that_is_unclear_is_refused(tmp_path, text, cause):
    (tmp_path / "v").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_velocities(str(tmp_path / "v"), 1500, 3)
