import numpy as np
import pytest
import segyio

import upwave
from multiple_scenes import DT, misfit
from running import CHAIN
from upwave.errors import InputError
from upwave.modelling.spec import Model
from upwave.physics.core.frequency_axis import FrequencyAxis
from upwave.segy.write_synthetic import write_model

SHOTS, CHANNELS, SAMPLES = 40, 48, 280
NO_SURFACE = dict.fromkeys(("direct_wave", "source_ghost", "receiver_ghost", "multiples"), False)
# The shots whose receivers have shots over them.
COVERED = slice(18, 34)


def write(folder, source, shots=SHOTS, dip=0.01):
    planes = [(220, 0.35, 2 * dip), (370, 0.4, -3 * dip), (490, -0.35, dip)]
    model = {
        "earth": {"planes": [{"depth": z, "reflectivity": r, "slope_x": s} for z, r, s in planes]},
        "source": {"kind": source, "signature": "airgun", "peak": 18},
        "recording": {"samples": SAMPLES},
        "shots": {"count": shots, "interval": 25},
        "receivers": {"channels": CHANNELS, "near_offset": 75},
        "files": {
            "raw.sgy": {"noise": 0.005},
            "data.sgy": NO_SURFACE,
            "exact.sgy": {**NO_SURFACE, "internal_multiples": False},
        },
        "wavelet": "wavelet.txt",
    }
    write_model(Model.model_validate(model), str(folder))
    return read(folder / "data.sgy"), read(folder / "exact.sgy")


def read(path):
    with segyio.open(path, ignore_geometry=True) as file:
        return file.trace.raw[:].reshape(-1, CHANNELS, SAMPLES)


def run(folder, client, data, steps, survey=None, **output):
    workflow = {
        "input": {"pressure": str(folder / data)},
        "survey": {"max_frequency": 55, **(survey or {})},
        "steps": steps,
        "output": {"directory": str(folder / "run"), **output},
        "qc": {"report": False},
    }
    return upwave.run(workflow, client=client)


def test_the_whole_chain_takes_them_from_raw_shots_over_dipping_beds(tmp_path, client):
    data, exact = write(tmp_path, "point")
    steps = [*CHAIN, "designature", "remove_internal_multiples"]
    model = {"internal_multiples": str(tmp_path / "model.sgy")}
    done = run(tmp_path, client, "raw.sgy", steps, variables=model)
    assert any("by the whole series" in note for note in done.notes)
    times, samples = done.facts["designature_operator"].T
    axis = FrequencyAxis.fitting(SAMPLES, DT, padding=2)
    operator = upwave.Wavelet(samples, DT, times[0]).spectrum(axis)
    data, exact = (axis.inverse(axis.forward(one[COVERED]) * operator) for one in (data, exact))
    taken, result = read(tmp_path / "model.sgy"), done.result.pressure.values
    assert misfit(done["designature"].pressure.values - result, taken) < 1e-5
    assert misfit(taken[COVERED], data - exact) < 10 ** (-10 / 20)
    assert abs(np.vdot(result[COVERED], exact) / np.vdot(exact, exact) - 1) < 0.05


def test_a_wild_shot_and_a_dead_one_cost_a_line_little(tmp_path, client):
    data, exact = write(tmp_path, "line")
    data[22], exact[22] = 0, 0
    data[30, :, 80:200] += 5 * abs(data).max() * np.sin(0.5 * np.arange(120))
    with segyio.open(tmp_path / "data.sgy", "r+", ignore_geometry=True) as file:
        file.trace[:] = data.reshape(-1, SAMPLES)
    survey = {"source": "line", "wavelet": str(tmp_path / "wavelet.txt")}
    options = {"max_angle": 90, "protect": {"between": [0.9, 1.2]}}
    done = run(tmp_path, client, "data.sgy", [{"remove_internal_multiples": options}], survey)
    taken = done["internal_multiples"].internal_multiples.values
    assert not done.warnings
    assert not taken[..., 226:].any()
    assert misfit(taken[16:30, :, :235], (data - exact)[16:30, :, :235]) < 0.35
    before, after = (np.linalg.norm(data - exact - one, axis=(1, 2)) for one in (0, taken))
    assert (after <= 1.05 * before).all()


@pytest.mark.parametrize(
    ("steps", "words"),
    [
        (["remove_internal_multiples", "remove_multiples"], "without the surface multiples"),
        ([{"remove_internal_multiples": {"time_range": [2, 1]}}], "the earlier time first"),
    ],
)
def test_what_makes_no_sense_is_refused(steps, words):
    workflow = {"input": {"pressure": "line.sgy"}, "steps": steps}
    with pytest.raises(InputError, match=words):
        upwave.load_workflow(workflow)


def test_lone_shots_are_predicted_over_a_flat_earth_and_a_time_range(tmp_path, client):
    data, exact = write(tmp_path, "point", shots=2, dip=0)
    steps = [{"remove_internal_multiples": {"time_range": [0.75, 1.2]}}]
    done = run(tmp_path, client, "data.sgy", steps, {"wavelet": str(tmp_path / "wavelet.txt")})
    result = done.result.pressure.values
    np.testing.assert_array_equal(result[..., :187], data[..., :187])
    assert misfit(*(one[..., 200:] for one in (result, exact, data - exact))) < 0.35
