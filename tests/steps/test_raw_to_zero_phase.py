"""Screening, noise attenuation, following the cable and designature, as a user runs them."""

import numpy as np
import pytest
import segyio

import upwave
from upwave.errors import InputError
from upwave.modelling.spec import Model
from upwave.physics.core.band import band_pass
from upwave.segy.write_synthetic import write_model

norm = np.linalg.norm
SHOTS, CHANNELS, BAND = 20, 48, [5, 10, 45, 60]
DEGHOST = ["remove_direct_wave", "deghost_receiver", "deghost_source"]
NO_GHOSTS = {"direct_wave": False, "source_ghost": False, "receiver_ghost": False}
MODEL = {
    "earth": {
        "planes": [{"depth": 300, "reflectivity": 0.35}, {"depth": 520, "reflectivity": -0.1}]
    },
    "source": {"signature": "airgun", "peak": 25, "bubble": 0.4},
    "recording": {"samples": 350, "dt": 0.004},
    "shots": {"count": SHOTS, "interval": 25, "depth": 6},
    "receivers": {"channels": CHANNELS, "interval": 12.5, "depth": 9, "near_offset": 125},
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sea")
    files = {
        "calm.sgy": {"noise": 0.002},
        "rough.sgy": {"noise": 0.002, "swell": 3, "interference": 1},
        "deghosted.sgy": NO_GHOSTS,
    }
    write_model(Model.model_validate({**MODEL, "files": files, "wavelet": "w.txt"}), str(folder))
    return folder


def run(client, path, steps, directory, **sections):
    workflow = {"input": {"pressure": str(path)}, "steps": steps, "qc": {"report": False}}
    return upwave.run({**workflow, "output": {"directory": str(directory)}, **sections}, client)


def samples(path):
    with segyio.open(path, ignore_geometry=True) as file:
        return file.trace.raw[:].reshape(SHOTS, CHANNELS, -1)


def scaled_copy(source, target, factors):
    target.write_bytes(source.read_bytes())
    with segyio.open(target, "r+", ignore_geometry=True) as file:
        file.trace[:] = (samples(source) * np.atleast_3d(factors)).reshape(-1, 350).astype("f4")
    return target


def said(result, words):
    return any(words in text for text in (*result.notes, *result.warnings))


def zero_phase_primaries():
    times, offsets = 0.004 * np.arange(350), 125 + 12.5 * np.arange(CHANNELS)[:, None]
    traces = 0
    for depth, strength in ((300, 0.35), (520, -0.1 * (1 - 0.35**2))):
        path = np.hypot(offsets, 2 * depth - 15)
        traces += strength / path * np.sinc((times - path / 1500) / 0.004)
    return band_pass(traces, 0.004, BAND)


def likeness(found, wanted):
    found, wanted = found[..., :300], np.broadcast_to(wanted, found.shape)[..., :300]
    return np.vdot(found, wanted) / (norm(found) * norm(wanted))


def test_noise_is_removed_and_kept_and_a_run_without_the_step_asks_for_it(client, folder, tmp_path):
    calm, rough = samples(folder / "calm.sgy"), samples(folder / "rough.sgy")
    result = run(client, folder / "rough.sgy", ["attenuate_noise"], tmp_path)
    cleaned = result.result.pressure.values
    assert norm(cleaned - calm) < 0.05 * norm(rough - calm)
    assert norm(cleaned + result["noise"].noise.values - rough) < 0.02 * norm(rough)
    for name, needed in (("rough.sgy", True), ("calm.sgy", False)):
        result = run(client, folder / name, DEGHOST[:2], tmp_path / name)
        assert said(result, "Put attenuate_noise first") == needed


def test_what_one_shot_holds_ahead_of_the_seabed_is_muted_in_that_shot(client, folder, tmp_path):
    gains = np.ones((SHOTS, CHANNELS, 350))
    gains[9, :, :75] += 0.3 * np.cos(np.arange(75))
    path = scaled_copy(folder / "calm.sgy", tmp_path / "in.sgy", gains)
    left = run(client, path, DEGHOST[:1], tmp_path / "run").result.pressure.values[:, :8, 35:60]
    assert norm(left[9]) < 0.5 * norm(left[8])


def test_faulty_channels_are_mended_and_the_user_s_lists_obeyed(client, folder, tmp_path):
    calm, factors = samples(folder / "calm.sgy"), np.ones((SHOTS, CHANNELS))
    factors[:, 3], factors[:, 20], factors[10:, 30] = -1, 0.2, -1
    factors[5] *= -1
    path = scaled_copy(folder / "calm.sgy", tmp_path / "in.sgy", factors)
    edits = {"flip_channels": 4, "flip_shots": [1006], "kill_channels": ["7-9"], "kill_shots": 1001}
    result = run(client, path, [{"edit_traces": edits}], tmp_path / "run")
    assert said(result, "4 (reversed), 21 (gain 0.2), 31 (reversed)")
    calm[0], calm[:, 6:9] = 0, 0
    np.testing.assert_allclose(result.result.pressure.values, calm, atol=0.02 * calm.max())


@pytest.mark.parametrize(
    "edits", [{"kill_channels": 49}, {"flip_channels": 0}, {"kill_shots": "9-3"}]
)
def test_a_list_that_cannot_be_meant_is_refused(client, folder, tmp_path, edits):
    with pytest.raises(InputError, match=next(iter(edits))):
        run(client, folder / "calm.sgy", [{"edit_traces": edits}], tmp_path)


@pytest.mark.parametrize("order", [1, -1])
def test_designature_works_before_and_after_the_multiples(client, folder, order):
    last = [{"remove_multiples": {"terms": "all"}}, {"designature": {"band": BAND}}][::order]
    result = run(client, folder / "calm.sgy", [*DEGHOST, *last], folder / "chain")
    assert likeness(result.result.pressure.values[-4:], zero_phase_primaries()) > 0.98
    assert said(result, "the signature that the multiples calibrate")
    assert result.wavelet.peak_time == pytest.approx(0, abs=0.003)
    assert np.loadtxt(folder / "chain" / "designature_operator.txt").shape == (351, 2)


def test_a_given_signature_is_used_and_shots_are_evened_out(client, folder, tmp_path):
    gains = np.where(np.arange(SHOTS) % 7 == 3, 0.6, 1.0)[:, None]
    path = scaled_copy(folder / "deghosted.sgy", tmp_path / "in.sgy", gains)
    steps = [{"designature": {"band": BAND, "balance_shots": True}}]
    result = run(client, path, steps, tmp_path / "run", survey={"wavelet": str(folder / "w.txt")})
    traces = result.result.pressure.values
    assert said(result, "the given signature")
    assert likeness(traces[..., :175], zero_phase_primaries()[:, :175]) > 0.99
    assert np.ptp(norm(traces, axis=(1, 2))) < 0.08 * norm(traces[0])


def test_a_cable_off_its_stated_depth_is_followed_and_the_change_is_told(client, tmp_path):
    cable = {**MODEL["receivers"], "depth": 24, "undulation": {"amplitude": 0.6, "length": 400}}
    files = {"in.sgy": {"direct_wave": False}}
    model = {**MODEL, "receivers": cable, "shots": {"count": 1}, "files": files}
    write_model(Model.model_validate(model), str(tmp_path))
    steps, survey = ["deghost_receiver"], {"receiver_depth": 24}
    result = run(client, tmp_path / "in.sgy", steps, tmp_path / "run", survey=survey)
    assert said(result, "follows the notches along the cable in 1 of 1")
    change = result["deghost_receiver"].receiver_depth_change.values[0]
    assert (change - 0.6 * np.cos(2 * np.pi * np.arange(CHANNELS) / 32)).std() < 0.2
