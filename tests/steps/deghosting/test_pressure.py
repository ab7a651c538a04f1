import numpy as np
import pytest
import segyio

import upwave
from upwave.errors import InputError
from upwave.modelling.spec import Model
from upwave.segy.write_synthetic import write_model

STEPS = ["remove_direct_wave", "deghost_receiver", "deghost_source"]
NO_GHOSTS = {"direct_wave": False, "source_ghost": False, "receiver_ghost": False}


def write(folder, shots, files, slope=0.03):
    model = {
        "earth": {"planes": [{"depth": 300, "reflectivity": 0.35, "slope_x": slope}]},
        "source": {"signature": "airgun", "peak": 25},
        "recording": {"samples": 300, "dt": 0.004},
        "shots": {"count": shots, "interval": 50, "depth": 6},
        "receivers": {"channels": 48, "interval": 12.5, "depth": 9, "near_offset": 125},
        "files": files,
    }
    write_model(Model.model_validate(model), str(folder))


def run(client, folder, name, steps, **inputs):
    inputs = {key: str(folder / file) for key, file in {"pressure": name, **inputs}.items()}
    output = {"directory": str(folder / f"run-{name}")}
    workflow = {"input": inputs, "steps": steps, "output": output, "qc": {"report": False}}
    return upwave.run(workflow, client=client)


def samples(folder, name):
    with segyio.open(folder / name, ignore_geometry=True) as file:
        return file.trace.raw[:]


def error(found, exact):
    found = found.values.reshape(exact.shape)
    live = found.any(axis=1)
    return 100 * np.linalg.norm((found - exact)[live, :-50]) / np.linalg.norm(exact[live, :-50])


def said(result, words):
    return sum(words in text for text in (*result.notes, *result.warnings))


def test_a_line_of_several_tasks_loses_its_direct_wave_and_ghosts(client, tmp_path):
    write(tmp_path, 56, {"p.sgy": {"noise": 0.01, "dead": [7]}, "exact.sgy": NO_GHOSTS})
    result = run(client, tmp_path, "p.sgy", STEPS)
    assert error(result["deghost_source"].pressure, samples(tmp_path, "exact.sgy")) < 2.5
    assert said(result, "56 of 2,688 traces are set aside: 56 dead") == 1
    assert said(result, "wavelet found in it") == 1
    assert not said(result, "still hold") + said(result, "notch")
    assert result.wavelet.peak_time == pytest.approx(0.06, abs=0.004)


def test_a_few_shots_stand_for_their_line_and_depth_overrules_the_headers(client, tmp_path):
    files = {"p.sgy": {"direct_wave": False, "receiver_depth_error": 3}, "exact.sgy": NO_GHOSTS}
    write(tmp_path, 2, files, slope=0.0)
    result = run(client, tmp_path, "p.sgy", [{"deghost_receiver": {"depth": 9}}, "deghost_source"])
    assert error(result["deghost_source"].pressure, samples(tmp_path, "exact.sgy")) < 2.5
    assert said(result, "too few shots") == 1


def test_a_direct_wave_left_in_and_a_wrong_depth_are_told(client, tmp_path):
    files = {"p.sgy": {}, "deep.sgy": {"direct_wave": False, "receiver_depth_error": 7}}
    write(tmp_path, 1, files)
    assert said(run(client, tmp_path, "p.sgy", ["deghost_receiver"]), "still hold the direct wave")
    assert said(run(client, tmp_path, "deep.sgy", ["deghost_receiver"]), "`depth: estimate`")


def test_the_direct_wave_goes_from_the_particle_velocity_too(client, tmp_path):
    vz = {"sensor": "vz"}
    write(tmp_path, 1, {"p.sgy": {}, "vz.sgy": vz, "exact.sgy": {**vz, "direct_wave": False}})
    result = run(client, tmp_path, "p.sgy", ["remove_direct_wave"], vz="vz.sgy")
    assert error(result["remove_direct_wave"].vz, samples(tmp_path, "exact.sgy")) < 0.5


def test_an_output_depth_below_the_overruling_depth_is_refused(client, tmp_path):
    write(tmp_path, 1, {"p.sgy": {}})
    with pytest.raises(InputError, match="output_depth is 8 m, below the cable at 7 m"):
        run(client, tmp_path, "p.sgy", [{"deghost_receiver": {"depth": 7, "output_depth": 8}}])
