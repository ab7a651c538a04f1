import numpy as np
import pytest

from streamers import PEAK_TIME, error, noisy, shot
from upwave.modelling import SCATTERED
from upwave.physics.core.frequency_axis import FrequencyAxis
from upwave.physics.core.water_waves import ghost_response, sea_reflectivity, vertical_wavenumber
from upwave.physics.deghosting.fk import grazing_noise
from upwave.physics.deghosting.fk.cable_regularisation import plane_waves_for
from upwave.physics.deghosting.fk.dealiasing import grids_for, spectra_for
from upwave.physics.deghosting.fk.shot_gather import deghost_receiver
from upwave.physics.direct_wave.first_break_mute import quiet_until
from upwave.physics.interpolation import sinc
from upwave.physics.interpolation.fx_prediction import extended, predicted
from upwave.physics.interpolation.shot_regularisation import ShotAxis
from upwave.physics.interpolation.water_nmo import interpolated, moved
from upwave.physics.transforms.fk import FkGrid


@pytest.mark.parametrize(
    ("depth", "spacing", "sigma"), [(2, 1, None), (9, 25, 240), (300, 10, None)]
)
def test_the_fast_ghost_is_the_closed_form(depth, spacing, sigma):
    axis = FrequencyAxis.fitting(500, 0.002, decay=6)
    grid = FkGrid(axis, 96, spacing, 1500.0, 0.027, lean=1)
    q = vertical_wavenumber(axis.omega, grid.kx.astype(float), 1500.0)
    exact = ghost_response(q, depth, sea_reflectivity(axis.omega, sigma))
    np.testing.assert_allclose(grid.ghost(depth, sigma), exact, rtol=2e-3, atol=2e-5 * depth)
    np.testing.assert_allclose(grid.rise(depth), np.exp(-1j * q * depth), atol=2e-5 * depth)


def test_prediction_continues_crossing_plane_waves():
    steps = np.arange(60)[:, None]
    waves = np.exp(0.3j * steps * [1, 2, 3]) + 0.5 * np.exp(-0.7j * steps * [1, 2, 3])
    ahead = predicted(waves[:50].astype(np.complex64), 10)
    assert np.linalg.norm(ahead - waves[50:]) < 0.05 * np.linalg.norm(waves[50:])


def test_an_extension_keeps_the_data_and_makes_nothing_of_silence():
    spectra = np.ones((20, 2), np.complex64) * [1, 0]
    whole = extended(spectra, 64, 16)
    np.testing.assert_array_equal(whole[:20], spectra)
    np.testing.assert_allclose(whole[[20, -1], 0], 1, atol=0.02)
    assert not whole[:, 1].any()


def test_moveout_takes_an_event_to_its_time_at_another_offset():
    times = 0.004 * np.arange(300)
    pulse = np.exp(-(((times - 0.5) / 0.02) ** 2))
    result = moved(pulse[None], 0.004, 0.0, np.array([0.3**2]))[0]
    wanted = np.exp(-(((np.hypot(times, 0.3) - 0.5) / 0.02) ** 2))
    np.testing.assert_allclose(result, wanted, atol=2e-3)


@pytest.mark.parametrize("seed", range(4))
def test_the_sinc_reads_any_place_in_the_band_and_nothing_outside_the_trace(seed):
    random = np.random.default_rng(seed)
    rate, places = random.uniform(0, 0.75 * np.pi), random.uniform(-40, 140, 2000)
    padded = sinc.with_margins(np.cos(rate * np.arange(100))[None])[0]
    ticks = np.array([sinc.tick_of(place, 100) for place in places], np.uint32)
    read = np.zeros(len(places), np.float32)
    sinc.add_samples(read, np.float32(1), padded, ticks, sinc.WEIGHTS)
    inside, outside = abs(places - 49.5) < 42, abs(places - 49.5) > 58
    np.testing.assert_allclose(read[inside], np.cos(rate * places[inside]), atol=0.01)
    assert not read[outside].any()


@pytest.mark.parametrize("across", [0, 150])
def test_the_size_of_the_strips_does_not_change_the_result(monkeypatch, across):
    gather = noisy(shot(SCATTERED, x=-125 - 12.5 * np.delete(np.arange(70), [20, 21])), 0.02)
    gather.receivers[:, 1] = np.linspace(0, across, len(gather.live))
    results = []
    for samples in (1, 10**9):
        monkeypatch.setattr("upwave.physics.core.frequency_axis._STRIP_SAMPLES", samples)
        results.append(deghost_receiver(gather))
    assert error(*results) < 1e-3


@pytest.mark.parametrize(("count", "step"), [(3, 4), (17, 4), (100, 6), (101, 10)])
def test_the_kernels_of_the_windows_equal_the_dense_products(count, step):
    windows, random = grazing_noise._windows(count, step), np.random.default_rng(count)
    traces, gains = (random.random((rows, 37), np.float32) for rows in windows.shape)
    power, scaled = windows.T @ traces**2, traces * (windows @ gains)
    np.testing.assert_allclose(grazing_noise._window_power(traces, windows), power, rtol=1e-5)
    grazing_noise._scale_by_windows(traces, windows, gains)
    np.testing.assert_allclose(traces, scaled, rtol=1e-5)


@pytest.mark.parametrize("dt", [0.0005, 0.001, 0.0025, 0.003, 0.008])
def test_the_quiet_zone_is_found_at_any_sample_interval(dt):
    times = dt * np.arange(round(1.5 / dt) + 3)
    noise = 0.01 * np.random.default_rng(0).standard_normal((20, len(times)))
    traces = (noise + (times >= 0.7) * np.cos(150 * times)).astype(np.float32)
    early = 0.7 - dt * quiet_until(traces, 0.027 / dt)
    assert 0.04 < early.min() <= early.max() < 0.09


def test_a_trace_is_interpolated_from_aliased_neighbours():
    gather = shot(SCATTERED, x=-125 - 25.0 * np.arange(40))
    gather.live[30] = False
    found = interpolated(gather, 30, PEAK_TIME)
    assert np.linalg.norm(found - gather.traces[30]) < 0.05 * np.linalg.norm(gather.traces[30])


def test_the_quiet_zone_ends_shortly_before_the_first_arrival():
    clean = shot(SCATTERED)
    first = (abs(clean.traces) > 0.01 * abs(clean.traces).max(axis=1, keepdims=True)).argmax(axis=1)
    early = (first - quiet_until(noisy(clean, 0.03).traces, 7, 1e-3)) * clean.dt
    assert 0.02 < early.min() < early.max() < 0.12


def test_a_weak_refraction_is_not_taken_for_the_quiet_zone():
    gather = shot(SCATTERED)
    since = gather.times - 0.2 - gather.offsets[:, None] / 4000
    weak = 0.02 * abs(gather.traces).max() * np.exp(-((since / 0.02) ** 2))
    traces = noisy(gather.with_traces(gather.traces + weak), 0.01).traces
    assert (quiet_until(traces, 7, 1e-3) < weak.argmax(axis=1) - 12).all()


def test_noise_alone_has_no_quiet_zone():
    noise = np.random.default_rng(0).standard_normal((30, 400), np.float32)
    assert (quiet_until(noise, 7) < 0).all()


@pytest.mark.parametrize("first", [-125, 500])
def test_the_parts_of_an_aliased_gather_add_up(first):
    gather = shot(SCATTERED, x=first - 25.0 * np.arange(41))
    whole = plane_waves_for(gather, None)
    grids = grids_for(gather, whole)
    padded = np.pad(gather.traces, ((0, 0), (0, whole.axis.padded - whole.axis.samples)))
    parts = [spectra_for(grid, padded, gather.along, 0.0) for grid in grids]
    assert len(parts) == (2 if first < 0 else 3)
    total = gather.with_traces(np.fft.irfft(sum(parts))[:, : whole.axis.samples])
    assert error(total, gather) < 1e-3


@pytest.mark.parametrize("seed", range(4))
def test_uneven_shots_come_back_from_their_wavenumbers(seed):
    random = np.random.default_rng(seed)
    positions = np.delete(25 * (np.arange(30) + random.uniform(-0.2, 0.2, 30)), [7, 8, 20])
    axis, shots = (
        ShotAxis(positions, 40.0),
        random.standard_normal((27, 3, 8), np.float32).view("c8"),
    )
    waves = np.zeros((axis.size, 3, 4), np.complex64)
    waves[:27] = shots
    axis.forward(waves)
    axis.inverse(waves)
    assert np.linalg.norm(waves[:27] - shots) < 0.03 * np.linalg.norm(shots)
