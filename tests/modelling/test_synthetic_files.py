import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import segyio
from segyio import TraceField as Field

from upwave.errors import InputError
from upwave.files import documents
from upwave.modelling import PRIMARIES, points, shooting
from upwave.modelling.spec import Model
from upwave.segy.write_synthetic import model_files, write_model

EXAMPLES = Path(__file__).parents[2] / "workflows" / "models"
SMALL = {
    "earth": {"planes": [{"depth": 120, "reflectivity": 0.3, "slope_x": 0.04}]},
    "recording": {"samples": 150},
    "shots": {"count": 4},
    "receivers": {"channels": 6, "near_offset": 100},
}


def written(folder, files, **sections):
    model = documents.validate({**SMALL, **sections, "files": files}, Model, "model.yaml")
    assert write_model(model, str(folder)) == model_files(model, str(folder))
    return model


def read(path):
    """Traces, and sources and receivers as (x, y, depth), as an outside reader finds them."""
    with segyio.open(path, ignore_geometry=True) as file:
        sources, receivers = (
            np.stack([file.attributes(field)[:] for field in fields], axis=1) / 100
            for fields in [
                (Field.SourceX, Field.SourceY, Field.SourceDepth),
                (Field.GroupX, Field.GroupY, Field.ReceiverGroupElevation),
            ]
        )
        return file.trace.raw[:], sources, receivers * [1, 1, -1]


@pytest.mark.parametrize(
    "receivers",
    [
        {"near_offset": 100, "depth": [8, 30], "cables": 2, "feathering": 8},
        {"depth": 30, "undulation": {"amplitude": 10, "length": 100}},
        {"kind": "fixed", "cables": 3, "cable_spacing": 12.5},
        {"kind": "fixed", "depth": "seabed", "first": -50},
        {"kind": "nodes", "depth": "seabed", "interval": 200},
    ],
    ids=["feathered", "curved", "areal", "ocean-bottom", "nodes"],
)
def test_every_trace_is_the_one_that_its_header_describes(tmp_path, receivers):
    shots = {"count": 3, "guns": [-25, 25], "lines": 2}
    model = written(tmp_path, {"a.sgy": None}, shots=shots, receivers={"channels": 4, **receivers})
    traces, sources, receivers = read(tmp_path / "a.sgy")
    assert len(np.unique(np.c_[sources, receivers], axis=0)) == 24 * model.receivers.cables
    modeller = model.modeller()
    for trace, source, receiver in list(zip(traces, sources, receivers, strict=True))[::5]:
        exact = modeller.gather(source, [receiver]).traces[0]
        assert np.linalg.norm(trace - exact) < 3e-3 * np.linalg.norm(exact)


def test_guns_fire_in_turn_and_each_sail_line_gets_its_file(tmp_path):
    written(tmp_path, {"data/{line}.sgy": {}}, shots={"count": 4, "guns": [-25, 25], "lines": 2})
    assert sorted(path.name for path in (tmp_path / "data").iterdir()) == ["1.sgy", "2.sgy"]
    _, sources, receivers = read(tmp_path / "data/2.sgy")
    assert sources[::6, 1].tolist() == [275, 325, 275, 325]
    assert receivers[6:8].tolist() == [[-75, 300, 9], [-87.5, 300, 9]]


def test_nodes_are_written_as_receiver_gathers_on_the_seabed(tmp_path):
    nodes = {"kind": "nodes", "channels": 2, "interval": 500, "depth": "seabed"}
    written(tmp_path, {"a.sgy": {}}, receivers=nodes)
    _, sources, receivers = read(tmp_path / "a.sgy")
    assert receivers.tolist() == 4 * [[-250, 0, 110]] + 4 * [[250, 0, 130]]
    assert sources[:, 0].tolist() == 2 * [0, 25, 50, 75]


def test_faults_change_only_what_they_name(tmp_path):
    faults = {"gain": -0.7, "dead": [2], "receiver_depth_error": 1.5, "source_depth_error": -1}
    files = {"true.sgy": {}, "faulty.sgy": faults, "one.sgy": {"channels": [3]}}
    written(tmp_path, files)
    (true, guns, cable), faulty = read(tmp_path / "true.sgy"), read(tmp_path / "faulty.sgy")
    assert np.array_equal(read(tmp_path / "one.sgy")[0], true[2::6])
    true[1::6] = 0
    assert np.allclose(faulty[0], -0.7 * true, atol=1e-9)
    assert np.array_equal(faulty[1] - guns, points(np.zeros(24), 0, -1))
    assert np.array_equal(faulty[2] - cable, points(np.zeros(24), 0, 1.5))


def test_noise_has_its_level_and_is_the_same_every_time(tmp_path):
    clean = {"direct_wave": False, "source_ghost": False, "receiver_ghost": False}
    written(
        tmp_path, {"a.sgy": {"noise": 0.1}, "b.sgy": {"noise": 0.1}, "c.sgy": {}, "d.sgy": clean}
    )
    a, b, c, d = (read(tmp_path / f"{name}.sgy")[0] for name in "abcd")
    assert np.array_equal(a, b)
    assert (a - c).std() == pytest.approx(0.1 * d[:6].std(), rel=0.05)
    assert abs(np.corrcoef((a - c)[:6].ravel(), (a - c)[6:12].ravel())[0, 1]) < 0.15


def test_the_time_axis_and_the_wavelet_are_written(tmp_path):
    recording = {"samples": 90, "dt": 0.002, "start": -0.02}
    written(tmp_path, {"a.sgy": {}}, recording=recording, wavelet="w.txt")
    with segyio.open(tmp_path / "a.sgy", ignore_geometry=True) as file:
        assert np.allclose(file.samples, -20 + 2 * np.arange(90))
    times, amplitudes = np.loadtxt(tmp_path / "w.txt").T
    assert (times[amplitudes.argmax()], amplitudes.max()) == pytest.approx((0.06, 1))


@pytest.mark.parametrize(
    ("sections", "cause"),
    [
        ({"earth": {}}, "either layers or planes"),
        ({"earth": {"layers": [{"depth": 90, "velocity": 2000}] * 2}}, "from the seabed down"),
        ({"shots": {"count": 9, "first": -3100}}, "in the water"),
        ({"shots": {"guns": [3e7]}}, "farther"),
        ({"source": {"peak": 80}}, "too high"),
        ({"source": {"kind": "line"}, "shots": {"guns": [50]}}, "2D"),
        ({"receivers": {"kind": "nodes", "near_offset": 5}}, "only a towed cable"),
        ({"receivers": {"channels": 2}}, "beyond the last"),
        ({"recording": {"start": 0.0005}}, "whole milliseconds"),
        ({"wavelet": "./a.sgy"}, "twice"),
    ],
)
def test_an_impossible_model_is_refused_before_anything_is_written(tmp_path, sections, cause):
    with pytest.raises(InputError, match=cause):
        written(tmp_path, {"a.sgy": {"dead": [3]}}, **sections)
    assert not list(tmp_path.iterdir())


def test_the_command_switches_events_off_and_keeps_its_own_model(tmp_path):
    text = "".join(f"{key}: {value}\n" for key, value in SMALL.items())
    (tmp_path / "model.yaml").write_text(text)
    command = [sys.executable, "-m", "upwave", "model", "model.yaml"]
    switches = ["--no-ghosts", "--no-multiples", "--no-direct-wave"]
    subprocess.run([*command, "a.sgy", *switches], cwd=tmp_path, check=True)
    traces, sources, receivers = read(tmp_path / "a.sgy")
    exact = Model.model_validate(SMALL).modeller().gather(sources[0], receivers[:6], PRIMARIES)
    assert np.array_equal(traces[:6], exact.traces)

    (tmp_path / "model.yaml").write_text(text := f"model: {SMALL}\nsteps: []")
    refused = subprocess.run([*command, "model.yaml"], cwd=tmp_path, capture_output=True, text=True)
    assert (refused.returncode, "written over" in refused.stderr) == (2, True)
    assert (tmp_path / "model.yaml").read_text() == text


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.yaml")), ids=lambda path: path.stem)
def test_an_example_model_stays_in_the_water(path):
    document = documents.Document.read(str(path))
    model = document.validate(document.data, Model)
    assert model.files
    for held in model.files.values():
        shooting.check(model, held)
