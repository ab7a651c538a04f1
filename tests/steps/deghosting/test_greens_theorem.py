"""The steps in a run, and what `upwave check` says of those that cannot be run."""

import numpy as np
import pytest
import segyio

import upwave
from green_scenes import wavelet_error
from upwave.engine.run import check as check_workflow
from upwave.errors import InputError
from upwave.files.wavelets import read_wavelet
from upwave.modelling.spec import Model
from upwave.segy.write_synthetic import write_model

UPGOING = {"direct_wave": False, "receiver_ghost": False}
VZ = {"sensor": "vz"}
SPLIT = {"channels": 97, "depth": 12}
TOWED = {"channels": 64, "near_offset": 100, "depth": 12}
NODES = {"kind": "nodes", "channels": 3, "interval": 100, "depth": "seabed"}


def receiver(method, **options):
    return {"deghost_receiver": {"method": method, **options}}


def estimate(method, **options):
    return {"estimate_wavelet": {"method": method, **options}}


GUNS = {"deghost_source": {"method": "over_under"}}


class Survey:
    """Modelled files, each named after the input that it is, and runs on them."""

    def __init__(self, folder, client, receivers, files, slope=0.03, shots=None):
        self.folder, self.client = folder, client
        model = {
            "earth": {"planes": [{"depth": 220, "reflectivity": 0.35, "slope_x": slope}]},
            "source": {"signature": "airgun", "peak": 20, "bubble_period": 0.08},
            "recording": {"samples": 250},
            "shots": shots or {},
            "receivers": receivers,
            "files": {f"{name}.sgy": held for name, held in {"pressure": {}, **files}.items()},
            "wavelet": "signature.txt",
        }
        write_model(Model.model_validate(model), str(folder))
        self.inputs = ["pressure", *(name for name in files if name.startswith(("vz", "pressure")))]
        self.wavelet = str(folder / "signature.txt")

    def workflow(self, steps, survey):
        return {
            "input": {name: str(self.folder / f"{name}.sgy") for name in self.inputs},
            "survey": survey,
            "steps": steps,
            "output": {
                "directory": str(self.folder / "run"),
                "segy": str(self.folder / "result.sgy"),
            },
            "qc": {"report": False},
        }

    def run(self, *steps, **survey):
        return upwave.run(self.workflow(list(steps), survey), self.client)

    def check(self, *steps, **survey):
        return check_workflow(upwave.load_workflow(self.workflow(list(steps), survey)))

    def read(self, name):
        with segyio.open(self.folder / f"{name}.sgy", ignore_geometry=True) as file:
            return file.trace.raw[:][:, :-50]

    def error(self, answer="exact", result=None):
        exact = self.read(answer)
        result = self.read("result") if result is None else result[:, :-50]
        return 100 * np.linalg.norm(result - exact) / np.linalg.norm(exact)


@pytest.fixture
def survey(tmp_path, client):
    return lambda *arguments, **options: Survey(tmp_path, client, *arguments, **options)


@pytest.mark.parametrize("receivers", [SPLIT, TOWED])
@pytest.mark.parametrize("before", [[], ["remove_direct_wave"]])
def test_vz_is_calibrated_whether_or_not_the_direct_wave_went_first(survey, receivers, before):
    files = survey(receivers, {"vz": {**VZ, "gain": -0.7}, "exact": UPGOING})
    files.run(*before, receiver("dual_sensor"))
    assert files.error() < 2


def test_a_given_vz_gain_that_the_data_contradict_is_warned_of(survey):
    run = survey(TOWED, {"vz": {**VZ, "gain": -1}}).run(receiver("dual_sensor", vz_gain=1))
    assert "reversed, but vz_gain is 1" in " ".join(run.warnings)


def test_a_patch_of_cables_is_taken_whole_and_its_arrays_are_compensated(survey):
    patch = {"kind": "fixed", "channels": 29, "cables": 17, "cable_spacing": 20, "depth": 15}
    held = {"pressure": {"direct_wave": False}, "vz": {**VZ, "direct_wave": False}}
    files = survey({**patch, "group_length": 20}, {**held, "exact": {**UPGOING, "array": False}})
    run = files.run(receiver("dual_sensor"), group_length=20, group_elements=8)
    assert "full 3D" in " ".join(run.notes)
    assert files.error() < 1.5


def test_a_continuous_array_is_not_described_by_the_points_that_stand_for_it(survey):
    notes = survey(TOWED, {}).check("deghost_receiver", group_length=12.5).plan.notes
    assert "The response of the receiver arrays is undone." in notes


@pytest.mark.parametrize("before", [[], ["remove_direct_wave"]])
@pytest.mark.parametrize("method", ["ocean_bottom", "dual_sensor"])
def test_a_line_of_nodes_is_deghosted(survey, method, before):
    shots = {"count": 121, "interval": 12.5, "first": -750}
    files = survey(NODES, {"vz": VZ, "exact": UPGOING}, slope=0, shots=shots)
    files.run(*before, receiver(method), wavelet=files.wavelet)
    assert files.error() < 2


def test_a_seabed_cable_whose_direct_wave_is_gone_is_recognised(survey):
    cable = {"kind": "fixed", "channels": 121, "depth": "seabed"}
    files = survey(cable, {"pressure": {"direct_wave": False}, "exact": UPGOING}, slope=0)
    run = files.run(receiver("ocean_bottom"), wavelet=files.wavelet, earth="flat")
    assert "removed already" in " ".join(run.notes)
    assert files.error() < 2


def test_over_under_guns_deghost_a_line_that_still_has_its_direct_wave(survey):
    held = {
        "pressure_under": {"source_depth": 10},
        "exact": {"direct_wave": False, "source_ghost": False},
    }
    files = survey({**TOWED, "channels": 48}, held, shots={"count": 32})
    files.run(GUNS)
    assert files.error() < 2


def test_the_estimated_wavelet_is_written_and_feeds_the_prediction(survey):
    held = {
        "pressure_extra": {"receiver_depth": 3, "channels": [49]},
        "exact": {"receiver_depth": 9},
        "slope": {"receiver_depth": 9, "sensor": "gradient"},
    }
    files = survey(SPLIT, held)
    run = files.run(
        estimate("extra_hydrophone"), {"predict_wavefield": {"depth": 9, "gradient": True}}
    )
    written, exact = (
        read_wavelet(path, 0.004) for path in (f"{run.directory}/wavelet.txt", files.wavelet)
    )
    assert run.facts["wavelet_origin"] == "extra_hydrophone"
    assert wavelet_error(written, exact) < 1
    assert files.error() < 2
    assert files.error("slope", run["predict_wavefield"].pressure_gradient.values[0]) < 2


@pytest.mark.parametrize("method", ["direct_wave", "dual_sensor"])
def test_the_wavelet_is_cut_to_its_duration(survey, method):
    files = survey(SPLIT, {"vz": {**VZ, "gain": 1.4}}, shots={"count": 3})
    wavelet = files.run(estimate(method, duration=0.4)).wavelet
    assert wavelet.times[-1] == pytest.approx(0.4)
    assert wavelet_error(wavelet, read_wavelet(files.wavelet, 0.004)) < 2


UNDER, GUN_UNDER = {"receiver_depth": 18}, {"source_depth": 10}


@pytest.mark.parametrize(
    ("held", "steps", "message"),
    [
        ({}, [receiver("dual_sensor")], "Set input.vz"),
        ({"vz": {**VZ, "channels": list(range(1, 41))}}, [receiver("dual_sensor")], "pair up"),
        ({"vz": VZ}, [receiver("dual_sensor", output_depth=13)], "13 m, below the cable at 12"),
        ({"vz": VZ}, [receiver("dual_sensor", vz_gain=0)], "cannot be 0"),
        ({"vz": VZ}, ["deghost_source", receiver("dual_sensor")], "but not input.vz"),
        ({"vz": VZ}, [estimate("dual_sensor")], "near offsets are missing"),
        ({"pressure_under": {}}, [receiver("over_under")], "needs two depths.\nSet survey.under_d"),
        ({"pressure_under": {"receiver_depth": 8}}, [receiver("over_under")], "Swap input"),
        ({"pressure_under": GUN_UNDER}, [receiver("over_under")], "over_under in deghost_source"),
        ({"pressure_under": UNDER}, [GUNS], "over_under in deghost_receiver"),
        ({"pressure_under": UNDER | GUN_UNDER}, [GUNS], "both its cable and its gun"),
        ({"pressure_under": GUN_UNDER}, ["deghost_receiver", GUNS], "Put deghost_source ahead"),
        ({}, [receiver("ocean_bottom")], "needs the wavelet"),
        ({}, [{"predict_wavefield": {"depth": 5}}], "needs the wavelet"),
        ({}, [{"predict_wavefield": {"depth": 15}}], "15 m, below the cable at 12"),
        ({}, ["deghost_receiver", {"predict_wavefield": {"depth": 5}}], "needs the receiver ghost"),
        ({}, [estimate("extra_hydrophone")], "Set input.pressure_extra"),
    ],
)
def test_check_says_why_a_step_cannot_be_run(survey, held, steps, message):
    with pytest.raises(InputError, match=message):
        survey(TOWED, held).check(*steps)
