from dataclasses import replace

import numpy as np
import pytest
from scipy import fft

from towed_gathers import error, noisy, towed, without
from upwave.errors import InputError
from upwave.modelling import (
    DEGHOSTED,
    RECEIVER_DEGHOSTED,
    SCATTERED,
    Dipping,
    Layer,
    Layered,
    Modeller,
    Plane,
    points,
    ricker,
)
from upwave.physics.core.gather import Gather
from upwave.physics.deghosting.adaptive.delay_search import (
    _deghosted,
    _frequencies,
    _ghosts,
    best_sigma,
)
from upwave.physics.deghosting.adaptive.nominal_delays import nominal_delays
from upwave.physics.deghosting.adaptive.shot_gather import AdaptiveGather, deghost_adaptive
from upwave.physics.deghosting.fk.shot_gather import deghost_receiver
from upwave.physics.deghosting.sparse.shot_gather import deghost_sparse

DT = 0.002
DELAYS = np.arange(2, 60.1, 0.5) / 1000


def ghost(frequencies, delay, sigma=240.0):
    return 1 - np.exp(-((frequencies / sigma) ** 2) - 2j * np.pi * frequencies * delay)


def delay_norms(piece, dt, delays, sigma, loss=1e-4):
    ghosts = _ghosts(_frequencies(len(piece), dt), delays, sigma, loss)
    return abs(_deghosted(piece, ghosts)).sum(axis=-1)


def broadband_with_a_20_ms_ghost():
    f = fft.rfftfreq(1000, DT)
    wavelet = np.interp(f, [1, 4, 150, 240], [0, 1, 1, 0]) * np.exp(-2j * np.pi * f * 1.0)
    return fft.irfft(wavelet * ghost(f, 0.02))


def test_the_least_norm_is_at_the_true_delay_with_a_lesser_dip_at_half_of_it():
    norms = delay_norms(broadband_with_a_20_ms_ghost(), DT, DELAYS, 240.0)
    dips = DELAYS[1:-1][(norms[1:-1] < norms[:-2]) & (norms[1:-1] < norms[2:])]
    assert DELAYS[norms.argmin()] == pytest.approx(0.02)
    assert np.isclose(dips, 0.01).any()


@pytest.mark.parametrize("sigma", [120.0, 480.0])
def test_a_wrong_sigma_does_not_move_the_least_norm(sigma):
    delays = DELAYS[abs(DELAYS - 0.02) < 0.0051]
    norms = delay_norms(broadband_with_a_20_ms_ghost(), DT, delays, sigma)
    assert delays[norms.argmin()] == pytest.approx(0.02)


def lines(events):
    """Straight events (time, inline sine, delay, size) with and without their ghosts."""
    x, f = 10.0 * np.arange(-32, 32), fft.rfftfreq(400, DT)
    wavelet = (f / 50) ** 2 * np.exp(-((f / 50) ** 2))
    spectra = [
        (size * wavelet * np.exp(-2j * np.pi * f * (time + sine / 1500 * x[:, None])), delay)
        for time, sine, delay, size in events
    ]
    ghosted, exact = sum(u * ghost(f, delay) for u, delay in spectra), sum(u for u, _ in spectra)
    return [
        Gather(fft.irfft(each), DT, (0, 0, 5), points(x, 0, 18), start=1.6)
        for each in (ghosted, exact)
    ]


def in_time_and_offset(gather, delays):
    """The same search in windows of time and offset, each of which gets one delay."""
    f, result = fft.rfftfreq(400, DT), np.zeros(gather.traces.shape)
    for middle in np.arange(0, 401, 100):
        window = np.cos(np.pi / 2 * np.clip((np.arange(400) - middle) / 100, -1, 1)) ** 2
        for traces, out in zip(np.split(gather.traces, 16), np.split(result, 16), strict=True):
            norms = sum(delay_norms(trace * window, DT, delays, 240.0, 0.03) for trace in traces)
            best = ghost(f, delays[norms.argmin()])
            out += fft.irfft(fft.rfft(traces * window) * best.conj() / (abs(best) ** 2 + 1e-3))
    return gather.with_traces(result)


def test_tau_p_windows_beat_time_and_offset_where_events_with_different_delays_cross():
    recorded, exact = lines([(0.33, 0.25, 0.0195, 1.0), (0.33, -0.2, 0.023, 0.8)])
    found = error(deghost_adaptive(recorded), exact)
    assert found < 8
    assert found < 0.25 * error(in_time_and_offset(recorded, np.arange(18, 28, 0.1) / 1000), exact)


def test_weak_and_steep_events_are_deghosted_too():
    strong, weak = (0.2, 0.0, 0.022, 1.0), (0.45, 0.6, 0.018, 0.02)
    alone, both = (deghost_adaptive(lines(x)[0]) for x in ([strong], [strong, weak]))
    assert error(both.with_traces(both.traces - alone.traces), lines([weak])[1]) < 25


def abeam(peak, depth, sigma=240.0, events=(SCATTERED, DEGHOSTED), earth=None):
    earth = earth or Dipping([Plane(700, 0.3, 0.04, 0.05), Plane(1000, -0.15, -0.03, -0.06)])
    modeller = Modeller(earth, ricker(peak), 450, DT, start=1.35, sigma=sigma)
    layout = (0, 0, 10), points(12.5 * np.arange(-32, 32), 1900, depth)
    recorded, exact = (modeller.gather(*layout, replace(x, multiples=False)) for x in events)
    return noisy(recorded, 0.005), exact


@pytest.mark.parametrize(("peak", "depth"), [(55, 18.0), (28, 11.0)])
def test_both_ghosts_go_with_the_gun_far_to_the_side(peak, depth):
    recorded, exact = abeam(peak, depth)
    result = deghost_adaptive(without(recorded, [20]), max_frequency=3.4 * peak)
    assert error(deghost_adaptive(result, "source", max_frequency=3.4 * peak), exact) < 8


def test_only_the_search_finds_a_dip_across_the_cable():
    recorded, exact = abeam(55, 18.0, events=(SCATTERED, RECEIVER_DEGHOSTED))
    searched, nominal = (deghost_adaptive(recorded, search=x) for x in ((0.75, 1.25), (1, 1)))
    assert error(searched, exact) < min(5, 0.2 * error(nominal, exact))


def test_a_notch_above_the_band_keeps_the_nominal_delay():
    method = AdaptiveGather(abeam(22, 8.0)[0], "receiver")
    nominal = nominal_delays(method.events, method.gather, "receiver", None)
    assert np.array_equal(method.picks.delay, nominal)
    assert not method.searched.any()
    assert best_sigma(method.picks.sigma_costs(method.events), method.grid.period) is None


def test_the_nominal_delay_follows_an_earth_faster_than_water():
    earth = Layered([Layer(100, 2300, 700), Layer(1500, 3000, 2400)])
    modeller = Modeller(earth, ricker(20), 250, 0.004, start=1.2)
    receivers = points(25.0 * np.arange(-40, 41), 1900, 10)
    gather = modeller.gather((0, 0, 6), receivers, replace(SCATTERED, multiples=False))
    method = AdaptiveGather(gather, "receiver", band=60)
    events = method.events
    abreast = abs(events.means(gather.along)[events.window]) < 150
    event = np.argmax(events.strength * abreast * (abs(events.time - 0.5) < 0.12))
    sine = 1500 * 1900 / (2260**2 * 1.58)
    nominal = nominal_delays(events, gather, "receiver", 0.075)[event]
    assert nominal == pytest.approx(20 / 1500 * np.sqrt(1 - sine**2), rel=0.05)


def test_the_sources_ghost_does_not_win_the_search_for_the_cables():
    recorded, exact = abeam(42, 13.0, events=(SCATTERED, RECEIVER_DEGHOSTED))
    assert error(deghost_adaptive(recorded), exact) < 8


@pytest.mark.parametrize("sigma", [120.0, 240.0])
def test_the_seas_roughness_is_found(sigma):
    method = AdaptiveGather(abeam(55, 18.0, sigma)[0], "receiver")
    assert best_sigma(method.picks.sigma_costs(method.events), method.grid.period) == pytest.approx(
        sigma, rel=0.2
    )


@pytest.mark.parametrize(("peak", "depth"), [(62, 19.0), (28, 11.0)])
@pytest.mark.parametrize("side", ["receiver", "source"])
def test_a_sea_as_rough_as_stated_is_no_mismatch(peak, depth, side):
    ghosted = SCATTERED if side == "receiver" else RECEIVER_DEGHOSTED
    recorded, _ = abeam(peak, depth, events=(ghosted, DEGHOSTED))
    method = AdaptiveGather(without(recorded, [20]), side)
    assert method.picks.mismatch(method.events, 240.0)[0] < 0.03


def test_it_beats_fixed_operators_when_the_depth_and_the_velocity_are_wrong():
    recorded, exact = towed(14.0, noise=0.01)
    wrong = replace(
        recorded.at_depth("receiver", 15.4), conditions=replace(exact.conditions, velocity=1470)
    )
    fixed = min(error(solver(wrong), exact) for solver in (deghost_receiver, deghost_sparse))
    assert error(deghost_adaptive(wrong, sigma=None), exact) < min(10, 0.4 * fixed)


def test_too_few_traces_for_a_slope_are_refused():
    with pytest.raises(InputError, match="8 or more traces"):
        deghost_adaptive(towed(10.0, x=-100 - 8.0 * np.arange(5))[0])
