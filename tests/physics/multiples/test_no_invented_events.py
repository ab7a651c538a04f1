"""In 100 m of water the guided waves are a thousand times the deep primaries, and show any leak."""

from functools import cache

import numpy as np
import pytest
from scipy import ndimage

from multiple_scenes import DT, line_multiples, modeller, shot
from upwave.modelling import Layer, Layered, points, ricker
from upwave.physics.core.gather import Block
from upwave.physics.core.wavelet import Wavelet
from upwave.physics.multiples.free_surface import remove_multiples
from upwave.physics.multiples.prediction.passivity import bounded_multiples

EARTH = Layered([Layer(100, 1750, 1900), Layer(400, 1900, 2000), Layer(900, 2300, 2100)])
MODEL = modeller(EARTH, samples=500, signature=ricker(15))
OFFSETS = 12.5 * np.arange(96)


@cache
def exact():
    return tuple(shot(MODEL, OFFSETS))


def predicted(way, data, wavelet):
    if way == "flat":
        return data.traces - remove_multiples(data, wavelet=wavelet, subtract="direct").traces
    x, live = 25.0 * np.arange(56), np.tile(data.live, (56, 1))
    where = points(x, 0, 6), points(x[:, None] - OFFSETS, 0, 9)
    block = Block(np.tile(data.traces, (56, 1, 1)), DT, *where, live)
    return bounded_multiples(line_multiples(block, wavelet, own=slice(50, 51))[0], data.traces)


def level(traces):
    return np.sqrt(abs(ndimage.uniform_filter(traces.astype(float) ** 2, (9, 41))))


@pytest.mark.parametrize("way", ["flat", "line"])
def test_no_prediction_holds_energy_that_the_multiples_lack(way):
    data, primaries = exact()
    found, true = level(predicted(way, data, MODEL.wavelet)), level(data.traces - primaries.traces)
    inside = (data.times > 0.4 + OFFSETS[:, None] / 1000) & (data.times < 1.85)
    deep_primary = abs(primaries.traces[:, 270:][:8]).max()
    assert (found - 1.5 * true)[inside].max() < 0.05 * deep_primary


@pytest.mark.parametrize("way", ["flat", "line"])
@pytest.mark.parametrize(("gap", "scale"), [(12, 1.0), (0, 0.4), (0, -0.4)])
def test_the_series_stays_bounded_on_wrong_data_or_with_a_wrong_wavelet(way, gap, scale):
    data, _ = exact()
    data = type(data)(
        data.traces * (np.arange(96) >= gap)[:, None], DT, data.source, data.receivers
    )
    wavelet = Wavelet(scale * MODEL.wavelet.samples, DT, MODEL.wavelet.start)
    result = data.traces - predicted(way, data, wavelet)
    assert np.linalg.norm(result * data.times) < 2 * np.linalg.norm(data.traces * data.times)


def test_a_multiple_that_cancels_a_primary_where_they_cross_is_not_taken_for_growth():
    times, traces = DT * np.arange(300), np.arange(60)[:, None]
    lags = (times - 0.6 - dip * (traces - 30) for dip in (0, 5e-4))
    primary, multiple = (np.exp(-((lag / 0.01) ** 2)) for lag in lags)
    assert np.allclose(bounded_multiples(-multiple, primary - multiple), -multiple, atol=0.02)
