import numpy as np
import pytest
from scipy import fft

from streamers import OFFSETS, line, modeller, shot, six_guns
from upwave.modelling import PRIMARIES, RECORDED, Events, points, with_interference, with_swell
from upwave.modelling.spec import Source


def test_an_array_sends_down_the_sum_of_its_guns_and_less_along_its_length():
    array = modeller(guns=six_guns())
    direct = Events(source_ghost=False, multiples=())
    below, astern = 240 * array.gather((0, 0, 6), points([0, -240], 0, [246, 6]), direct).traces
    wavelet = array.wavelet.samples
    np.testing.assert_allclose(below[40:][: len(wavelet)], wavelet, atol=0.04 * wavelet.max())
    assert astern.max() < 0.85 * below.max()


def test_a_gun_of_an_eighth_the_volume_has_half_the_strength_and_bubble_period():
    source = Source(signature="airgun", bubble_period=0.3, array=[{"volume": 8}, {"volume": 1}])
    for gun, strength, period in zip(source.guns(), (2 / 3, 1 / 3), (0.3, 0.15), strict=True):
        wavelet = gun.signature
        assert wavelet.samples.max() == pytest.approx(strength, rel=0.01)
        bubble = wavelet.times[np.argmax(wavelet.samples * (wavelet.times > 0.13))]
        assert bubble - wavelet.peak_time == pytest.approx(period, abs=0.003)


def test_swell_is_of_low_frequency_and_on_few_traces():
    clean = line(PRIMARIES)
    noise = with_swell(clean, 1.0).traces - clean.traces
    power = (abs(fft.rfft(noise * np.hanning(350))) ** 2).sum(axis=(0, 1))
    assert power[fft.rfftfreq(350, 0.004) > 15].sum() < 1e-3 * power.sum()
    assert 0.03 < noise.any(axis=2).mean() < 0.4


@pytest.mark.parametrize("seed", range(3))
def test_another_vessel_s_shot_is_straight_and_no_slower_than_sound(seed):
    clean = shot(RECORDED, samples=1000)
    power = (with_interference(clean, 1.0, seed, share=1).traces - clean.traces) ** 2
    arrivals = power @ clean.times / power.sum(axis=1)
    # The record's end may cut the train on some traces.
    whole = power.sum(axis=1) > 0.999 * power.sum(axis=1).max()
    arrivals, offsets = arrivals[whole], OFFSETS[whole]
    slope, start = np.polyfit(offsets, arrivals, 1)
    assert 0.45 < abs(1500 * slope) < 1
    assert abs(arrivals - start - slope * offsets).max() < 0.002
