from dataclasses import replace

import numpy as np
import pytest

from streamers import FLAT, OFFSETS, PEAK_TIME, error, noisy, shot
from upwave.errors import InputError
from upwave.modelling import DEGHOSTED, RECEIVER_DEGHOSTED, SCATTERED, points, ricker
from upwave.physics.core.gather import Gather, subset
from upwave.physics.deghosting.fk.shot_gather import (
    deghost_receiver,
    deghost_source,
    notch_mismatch,
)

OPTIONS = {"max_frequency": 100.0, "peak_time": PEAK_TIME}


def both_sides(gather, **options):
    return deghost_source(deghost_receiver(gather, **OPTIONS), **OPTIONS, **options)


def band_power(gather, low, high):
    frequencies = np.fft.rfftfreq(len(gather.times), gather.dt)
    spectra = np.fft.rfft(gather.traces * np.hanning(len(gather.times)))
    return np.mean(abs(spectra[:, (frequencies >= low) & (frequencies <= high)]) ** 2)


def test_a_clean_line_source_loses_both_ghosts_almost_exactly():
    where = {"x": np.arange(-1000, 1001, 8.0), "earth": FLAT, "source": "line"}
    middle = slice(60, -60)
    result = both_sides(shot(SCATTERED, **where))
    assert error(subset(result, middle), subset(shot(DEGHOSTED, **where), middle)) < 0.3


@pytest.mark.parametrize(
    ("where", "limit"),
    [
        pytest.param({}, 2, id="off-end"),
        pytest.param({"source": "line"}, 2, id="line source"),
        pytest.param({"x": 400 - 12.5 * np.arange(65)}, 2, id="split spread"),
        pytest.param({"x": -125 - 25.0 * np.arange(48)}, 2.5, id="aliased"),
        pytest.param({"x": 600 - 25.0 * np.arange(49)}, 3, id="aliased on both sides"),
        pytest.param({"y": 300.0}, 3, id="beside the gun"),
        pytest.param({"y": 100 + 0.15 * OFFSETS + 1e-4 * OFFSETS**2}, 3, id="feathered"),
        pytest.param({"depth": 9 + 0.8 * np.sin(OFFSETS / 70)}, 2, id="uneven"),
        pytest.param({"depth": np.linspace(7, 12, 64)}, 3, id="slanted"),
        pytest.param({"depth": 20.0}, 7, id="two notches in the band"),
        pytest.param({"start": 0.3}, 2.5, id="late start"),
        pytest.param({"start": -0.1}, 2, id="early start"),
    ],
)
def test_the_receiver_ghost_goes_from_noisy_data(where, limit):
    result = deghost_receiver(noisy(shot(SCATTERED, **where), 0.02), **OPTIONS)
    assert error(result, shot(RECEIVER_DEGHOSTED, **where)) < limit


def test_both_ghosts_go_from_a_noisy_shot_over_a_flat_earth():
    result = both_sides(noisy(shot(SCATTERED, earth=FLAT), 0.02))
    assert error(result, shot(DEGHOSTED, earth=FLAT)) < 4


def test_a_rough_sea_needs_its_sigma():
    recorded, exact = (shot(events, sigma=120.0) for events in (SCATTERED, RECEIVER_DEGHOSTED))
    rough = error(deghost_receiver(recorded, sigma=120.0, **OPTIONS), exact)
    assert rough < 1 < 3 < error(deghost_receiver(recorded, **OPTIONS), exact)


@pytest.mark.parametrize("depth", [9.0, np.linspace(7, 12, 64)])
def test_output_depth_lifts_the_cable(depth):
    result = deghost_receiver(shot(SCATTERED, depth=depth), output_depth=3.0, **OPTIONS)
    assert (result.receivers[:, 2] == 3).all()
    assert error(result, shot(RECEIVER_DEGHOSTED, depth=3.0)) < 2


def test_output_depth_lifts_the_source():
    result = both_sides(shot(SCATTERED, earth=FLAT), output_depth=2.0)
    assert result.source[2] == 2
    assert error(result, shot(DEGHOSTED, earth=FLAT, gun=2.0)) < 3


@pytest.mark.parametrize("dead", [[5, 30, 31], [0, 1, 2, 63], list(range(1, 64, 3))])
def test_dead_traces_stay_dead_and_do_not_spread(dead):
    recorded = replace(noisy(shot(SCATTERED), 0.02), live=~np.isin(np.arange(64), dead))
    result = deghost_receiver(recorded, **OPTIONS)
    assert not result.traces[dead].any()
    assert error(result, shot(RECEIVER_DEGHOSTED)) < 2.5


def test_traces_that_are_left_out_count_as_dead():
    rows = np.delete(np.arange(64), [10, 11, 40])
    result = deghost_receiver(subset(shot(SCATTERED), rows), **OPTIONS)
    assert error(result, subset(shot(RECEIVER_DEGHOSTED), rows)) < 1


@pytest.mark.parametrize("live", [[], [20], [20, 21, 22]])
def test_a_shot_with_next_to_no_live_traces_comes_through(live):
    result = both_sides(replace(shot(SCATTERED), live=np.isin(np.arange(64), live)))
    assert np.flatnonzero(result.traces.any(axis=1)).tolist() == live
    assert abs(result.traces).max() < 3 * abs(shot(DEGHOSTED).traces).max()


def test_swell_noise_is_not_amplified():
    clean = shot(SCATTERED, earth=FLAT, samples=1000)
    spectra = np.fft.rfft(np.random.default_rng(0).standard_normal(clean.traces.shape))
    swell = np.fft.irfft(spectra * (np.fft.rfftfreq(1000, clean.dt) < 2.5))
    recorded = clean.with_traces(clean.traces + 2 * clean.traces.std() * swell / swell.std())
    assert band_power(both_sides(recorded), 0, 2.5) < 1.1 * band_power(recorded, 0, 2.5)


def test_nothing_wraps_round_the_cable_on_a_long_record():
    recorded = noisy(shot(SCATTERED, earth=FLAT, x=-125 - 25.0 * np.arange(48)), 0.02)
    long = np.pad(recorded.traces, ((0, 0), (0, 1400)))
    long[:, :1700] += 1e-6 * long.std() * np.random.default_rng(0).standard_normal((48, 1700))
    result = both_sides(recorded.with_traces(long)).traces
    assert not result[:, 1700:].any()
    assert abs(result[:, 700:1600]).max() < 0.01 * abs(result).max()


def test_uneven_channels_leave_no_streaks():
    recorded, exact = (shot(events, earth=FLAT) for events in (SCATTERED, DEGHOSTED))
    gains = 1 + 0.05 * np.random.default_rng(0).standard_normal((64, 1))
    assert error(both_sides(recorded.with_traces(gains * recorded.traces)), exact) < 12


def test_a_notch_that_the_data_do_not_have_neither_rings_nor_is_cut():
    where = {"depth": 13.0, "signature": ricker(35)}
    recorded = shot(SCATTERED, **where)
    mislabelled = recorded.at_depth("receiver", 15.0)
    result, exact = deghost_receiver(mislabelled), shot(RECEIVER_DEGHOSTED, **where)
    assert 0.2 < band_power(result, 48, 54) / band_power(exact, 48, 54) < 3
    assert notch_mismatch(mislabelled, "receiver", None, None) > 0.15
    assert notch_mismatch(noisy(recorded, 0.05), "receiver", None, None) < 0.01


@pytest.mark.parametrize("factor", [1e-20, 3.0, 1e20])
def test_the_units_of_pressure_do_not_matter(factor):
    recorded = noisy(shot(SCATTERED), 0.02)
    scaled = both_sides(recorded.with_traces(factor * recorded.traces))
    assert error(scaled.with_traces(scaled.traces / factor), both_sides(recorded)) < 0.02


def test_the_end_that_the_traces_start_from_does_not_matter():
    recorded, backward = noisy(shot(SCATTERED), 0.02), slice(None, None, -1)
    assert (
        error(subset(both_sides(subset(recorded, backward)), backward), both_sides(recorded)) < 0.1
    )


def test_positions_rounded_to_centimetres_do_not_matter():
    recorded = noisy(shot(SCATTERED), 0.02)
    jitter = np.random.default_rng(0).uniform(-0.005, 0.005, (64, 3)) * [1, 1, 0]
    rounded = replace(recorded, receivers=recorded.receivers + jitter)
    assert error(both_sides(rounded), both_sides(recorded)) < 0.02


def test_what_cannot_be_deghosted_is_refused():
    recorded = shot(SCATTERED)
    with pytest.raises(InputError, match="depth is 0 m"):
        deghost_receiver(recorded.at_depth("receiver", 0.0))
    with pytest.raises(InputError, match="output_depth is 7 m"):
        deghost_source(recorded, output_depth=7.0)
    for rows in (slice(3), np.random.default_rng(0).permutation(64)):
        with pytest.raises(InputError, match="needs a cable"):
            deghost_receiver(subset(recorded, rows))


@pytest.mark.parametrize("seed", range(3))
def test_a_loud_start_does_not_bury_the_end_of_a_long_record(seed):
    random, times = np.random.default_rng(seed), 0.004 * np.arange(1500)
    offsets, fields = 200 + 25.0 * np.arange(60), np.zeros((4, 60, 1500))
    paths = np.array([0, 12, 20, 32])[:, None, None]
    for time in random.uniform(0.3, 6, 200):
        arrival = np.hypot(time + paths / 1500, offsets[:, None] / (1500 + 150 * time))
        phase = np.minimum((np.pi * 14 * (times - arrival)) ** 2, 50)
        fields += random.normal() * (1 - 2 * phase) * np.exp(-phase) / (arrival * time)
    traces, exact = np.tensordot([1, -1, -1, 1], fields, 1), fields[0, :, 1000:1350]
    gather = Gather(traces, 0.004, (0, 0, 6), points(-offsets, 0, 10))
    wrong = both_sides(noisy(gather, 0.001)).traces[:, 1000:1350] - exact
    assert wrong.std() < 0.15 * exact.std()
    assert wrong[:4].std() < 0.25 * exact.std()
