"""The subtraction on a finely layered earth whose prediction is as wrong as a field record's."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import ndimage

from multiple_scenes import DT, misfit, modeller, noisy, shot
from upwave.modelling import Dipping, Layer, Layered, Plane, airgun
from upwave.physics.core.frequency_axis import useful_band
from upwave.physics.multiples.free_surface import Subtraction
from upwave.physics.multiples.prediction.iss_1d import FlatShot
from upwave.physics.multiples.prediction.offset_grid import prediction_axis
from upwave.physics.multiples.subtraction.calibration import calibrate
from upwave.physics.multiples.subtraction.control import judge
from upwave.physics.multiples.subtraction.drift import drifted

OFFSETS = 100 + 25.0 * np.arange(48)
SEABED = 0.5


@cache
def scene():
    random = np.random.default_rng(0)
    depths = 375 + np.r_[0, np.cumsum(random.uniform(25, 70, 7))]
    sizes = np.r_[0.3, random.uniform(-0.08, 0.08, 7)]
    model = modeller(
        Dipping([Plane(*plane) for plane in zip(depths, sizes, strict=True)]), samples=420
    )
    data, primaries = shot(model, OFFSETS)
    data, primaries = noisy(data, 0.01, primaries), noisy(primaries, 0.01)
    axis = prediction_axis(420, DT, 0.0, useful_band(data.traces, DT))
    waves = FlatShot.of(data, axis, model.wavelet.peak_time)
    found, _ = calibrate([waves.sample()], axis, model.wavelet, ghost_delay=0.008)
    return data, primaries.traces, waves.multiples(found.inverse, "all"), found, axis


def test_the_signature_takes_its_low_end_from_a_direct_wave_that_agrees_with_the_multiples():
    random = np.random.default_rng(2)
    depths = 250 + np.r_[0, np.cumsum(random.uniform(15, 45, 40))]
    layers = zip(depths, (1620 + 0.6 * (depths - 250)) * random.normal(1, 0.03, 41), strict=True)
    earth = Layered([Layer(depth, speed, 1850) for depth, speed in layers])
    model = modeller(earth, samples=500, signature=airgun(25, 0.1, 0.3))
    data = noisy(next(shot(model, OFFSETS)), 0.005)
    axis = prediction_axis(500, DT, 0.0, useful_band(data.traces, DT))
    samples = [FlatShot.of(data, axis, model.wavelet.peak_time).sample()]
    true, low = model.wavelet.spectrum(axis), abs(axis.frequencies - 8.5) < 3.5
    # An array's direct wave is right at the lowest frequencies, and weak above them.
    aside = ndimage.gaussian_filter1d(model.wavelet.samples, 2)
    for gain, most in ((1, 0.6), (-1, 1.1)):
        known = replace(model.wavelet, samples=gain * aside)
        found, signature = calibrate(samples, axis, known, ghost_delay=0.008)
        ratios = true / signature.spectrum(axis), true * found.inverse
        error, filter_error = (abs(ratio[low] - 1).mean() for ratio in ratios)
        assert error < most * filter_error


def spoilt(predicted, times):
    """With errors of size and time that change along the cable and down the record."""
    gain = 1 + 0.5 * np.sin(OFFSETS[:, None] / 300 + 5 * times)
    return (gain * drifted(predicted, times, np.cos(OFFSETS / 400), 0.003)).astype(np.float32)


def subtracted(data, predicted, **options):
    *_, found, axis = scene()
    subtraction = Subtraction(found, axis, flat=False, **options)
    verdict = subtraction.judge([subtraction.measure(data, predicted, SEABED)])
    return data.traces - subtraction.multiples(data, predicted, SEABED, verdict.freedom), verdict


def test_a_right_prediction_gets_no_local_filter_unless_asked():
    data, primaries, predicted, *_ = scene()
    assert subtracted(data, predicted)[1].freedom < 0.5
    assert subtracted(data, data.traces - primaries)[1].freedom == 0
    assert subtracted(data, predicted, subtract="adaptive")[1].freedom >= 1


@pytest.mark.parametrize("size", [0.1, -0.1])
def test_a_primary_on_top_of_a_multiple_is_given_back_and_not_taken_for_an_error(size):
    model = modeller(Dipping([Plane(375, 0.3), Plane(750, size)]), samples=620)
    data, primaries = shot(model, OFFSETS)
    axis = prediction_axis(620, DT, 0.0, useful_band(data.traces, DT))
    waves = FlatShot.of(data, axis, model.wavelet.peak_time)
    found, _ = calibrate([waves.sample()], axis, model.wavelet, ghost_delay=0.008, trusted=True)
    subtraction = Subtraction(found, axis, flat=False)
    scene = data, waves.multiples(found.inverse, "all"), SEABED
    taken = subtraction.multiples(*scene, subtraction.judge([subtraction.measure(*scene)]).freedom)
    late = np.s_[:24, data.times > 0.95]
    left, exact = (data.traces - taken)[late], primaries.traces[late]
    assert np.sum(left * exact) > 0.9 * np.sum(exact**2)


def test_local_filters_mend_a_wrong_prediction_and_keep_trades_the_two():
    data, primaries, predicted, *_ = scene()
    wrong = spoilt(predicted, data.times)
    results, verdicts = zip(
        *(subtracted(data, wrong, keep=k) for k in (1.0, 0.95, 0.7)), strict=True
    )
    assert misfit(results[1], primaries, predicted) < 0.6 * misfit(wrong, predicted)
    assert verdicts[0].fall < verdicts[1].fall < verdicts[2].fall
    assert verdicts[0].kept > verdicts[1].kept >= 0.949 > verdicts[2].kept >= 0.699
    assert subtracted(data, wrong, local_terms=0)[1].freedom == 0


@pytest.mark.parametrize("keep", [0.95, 0.7])
def test_the_control_tells_what_becomes_of_primaries_that_it_has_not_seen(keep):
    data, _, predicted, *_ = scene()
    wrong, random = spoilt(predicted, data.times), np.random.default_rng(5)
    result, verdict = subtracted(data, wrong, keep=keep)
    kept = []
    for _ in range(4):
        arrivals = np.hypot(random.uniform(1.05, 1.5, 12), OFFSETS[:, None] / 1800)
        phase = (np.pi * 18 * (data.times - arrivals[..., None])) ** 2
        events = random.choice([-1, 1], 12) @ ((1 - 2 * phase) * np.exp(-phase))
        events *= 0.1 * predicted[:16, 260:380].std() / events[:16, 260:380].std()
        left = subtracted(data.with_traces(data.traces + events), wrong, keep=keep)[0] - result
        kept.append(np.sum((left * events)[:16]) / np.sum(events[:16] ** 2))
    assert np.mean(kept) == pytest.approx(verdict.kept, abs=0.3 * (1 - keep) + 0.025)


def test_nothing_is_subtracted_before_a_multiple_can_arrive():
    data, _, predicted, found, _ = scene()
    ringing = spoilt(predicted, data.times) + 0.15 * np.roll(predicted, -30, axis=1)
    result, _ = subtracted(data, ringing, keep=0.5)
    early = (
        data.times
        < np.hypot(2 * SEABED, OFFSETS[:16, None] / 1500) + found.delay - 2 * found.period
    )
    assert np.array_equal(result[:16][early], data.traces[:16][early])


@pytest.mark.parametrize("seed", range(20))
def test_the_freedom_never_passes_the_limit_and_grows_as_keep_falls(seed):
    steps = np.random.default_rng(seed).uniform(0, [1, 0.05, 1, 0.02], (6, 4)) * [[0], *[[1]] * 5]
    table = np.where([True, True, False, True], np.cumsum(steps, axis=0), steps)
    keeps = np.linspace(1, 0.6, 30)
    verdicts = [judge([table], keep) for keep in keeps]
    assert all(one.kept >= keep - 1e-9 for one, keep in zip(verdicts, keeps, strict=True))
    assert (np.diff([one.freedom for one in verdicts]) >= 0).all()
