"""The band-pass, and that it commutes with the steps that rest on the wavelet."""

import numpy as np
import pytest

import upwave
from running import CHAIN, write_line, write_workflow
from upwave.physics.core.band import band_pass, band_passed_wavelet

CORNERS = (5, 10, 40, 55)
BANDPASS = {"bandpass": {"corners": list(CORNERS)}}


@pytest.mark.parametrize(
    ("frequency", "gain"), [(3, 0), (6.25, 0.1464), (7.5, 0.5), (25, 1), (47.5, 0.5), (70, 0)]
)
def test_a_sine_keeps_its_phase_and_takes_the_gain_of_the_ramps(frequency, gain):
    sine = np.sin(2 * np.pi * frequency * 0.004 * np.arange(3000))
    np.testing.assert_allclose(
        band_pass(sine, 0.004, CORNERS)[1000:2000], gain * sine[1000:2000], atol=2e-3
    )


def test_the_wavelet_is_filtered_as_a_trace_would_be():
    samples = np.random.default_rng(0).standard_normal(40)
    filtered = band_passed_wavelet(upwave.Wavelet(samples, 0.004), CORNERS, longest=4.0)
    trace = band_pass(np.pad(samples, 500), 0.004, CORNERS)
    found = np.interp(0.004 * np.arange(-500, 540), filtered.times, filtered.samples, 0, 0)
    assert np.linalg.norm(found - trace) < 0.01 * np.linalg.norm(trace)


@pytest.mark.parametrize("corners", [[10, 5, 40, 55], [5, 10, 40], [-1, 5, 40, 55], [5, 5, 5, 5]])
def test_corners_that_make_no_band_are_refused(corners):
    with pytest.raises(upwave.InputError, match="corners"):
        upwave.load_workflow(
            {"input": {"pressure": "a"}, "steps": [{"bandpass": {"corners": corners}}]}
        )


def test_it_may_come_ahead_of_the_default_chain_or_behind_it(client, tmp_path):
    line = write_line(tmp_path, shots=32)
    first, last = (
        upwave.run(write_workflow(tmp_path, line, steps), client).result.pressure.values
        for steps in ([BANDPASS, *CHAIN], [*CHAIN, BANDPASS])
    )
    assert np.linalg.norm(first - last) < 0.05 * np.linalg.norm(last)


def test_it_filters_a_hydrophone_that_is_not_on_the_cable(client, tmp_path):
    line = write_line(tmp_path, 3, {"line.sgy": {}, "extra.sgy": {"channels": [1, 2]}})
    inputs = {"pressure": "line.sgy", "pressure_extra": "extra.sgy"}
    steps = [BANDPASS, "remove_direct_wave"]
    run = upwave.run(write_workflow(tmp_path, line, steps, input=inputs), client)
    for stage in ("bandpass", "remove_direct_wave"):
        cable, extra = run[stage].pressure.values[:, :2], run[stage].pressure_extra.values
        np.testing.assert_allclose(extra, cable, atol=1e-2 * abs(cable).max())
