from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from streamers import FLAT, modeller, noisy, shot
from upwave import Wavelet
from upwave.modelling import PRIMARIES
from upwave.physics.core.band import band_pass
from upwave.physics.designature.from_reflections import (
    SeabedPulse,
    leaves_bubble,
    minimum_phase_wavelet,
)
from upwave.physics.designature.shaping import convolved, shaped, shaping_filter
from upwave.physics.direct_wave.water_bottom_pick import nearest_traces

BAND, DT = (5.0, 10.0, 45.0, 60.0), 0.004
TIMES = DT * np.arange(200)
# A sharp onset, and a bubble that rings at 9 Hz.
GUN = Wavelet(0.6 ** np.arange(200) + 0.2 * np.exp(-8 * TIMES) * np.cos(2 * np.pi * 9 * TIMES), DT)


def correlation(a, b):
    return np.vdot(a, b) / (np.linalg.norm(a) * np.linalg.norm(b))


@pytest.fixture(scope="module")
def near():
    return nearest_traces(noisy(shot(PRIMARIES, earth=FLAT, signature=GUN), 0.002), 8)


@pytest.mark.parametrize("wavelet", [GUN, modeller().wavelet, replace(GUN, start=-0.02)])
def test_each_reflection_becomes_the_band_s_wavelet_at_its_own_time(wavelet):
    reflectivity = np.zeros(600)
    reflectivity[[150, 180, 300]] = 0.3, -0.1, 0.2
    trace = np.roll(np.convolve(reflectivity, wavelet.samples)[:600], round(wavelet.start / DT))
    operator, missed = shaping_filter(wavelet, BAND, DT, 300)
    assert correlation(shaped(trace, operator, BAND), band_pass(reflectivity, DT, BAND)) > 0.998
    assert missed < 0.02
    assert convolved(wavelet, operator).peak_time == pytest.approx(0, abs=1e-9)


def test_a_band_beyond_the_signature_is_reported():
    assert shaping_filter(modeller().wavelet, (5, 10, 100, 120), DT, 300)[1] > 0.2


@pytest.mark.parametrize("degrees", [0, 60, 180])
def test_the_seabed_gives_the_phase_that_the_spectrum_cannot(near, degrees):
    turned = (signal.hilbert(near.traces) * np.exp(1j * np.radians(degrees))).real
    gathers = [near.with_traces(turned)]
    wavelet = SeabedPulse.of(gathers, minimum_phase_wavelet(gathers), BAND).corrected()
    result = shaped(turned[0], shaping_filter(wavelet, BAND, DT, 175)[0], BAND)
    result = signal.resample(result, 8 * len(result))
    pulse = result[result.argmax() - 48 :][:97]
    assert result.max() > -1.5 * result.min()
    assert correlation(pulse, pulse[::-1]) > 0.97
    assert not leaves_bubble(gathers, wavelet, BAND)


@pytest.mark.parametrize("lag", [10, 13, 16])
def test_a_strong_bed_just_below_the_seabed_stays_a_reflection_and_nothing_rings(near, lag):
    bedded = near.traces + 1.1 * np.roll(near.traces, lag, axis=1)
    turned = signal.hilbert(bedded).imag
    wavelet = SeabedPulse.of([near.with_traces(turned)], GUN, BAND).corrected()
    found, wanted = (
        shaped(traces[0], shaping_filter(one, BAND, DT, 175)[0], BAND)
        for traces, one in ((turned, wavelet), (bedded, GUN))
    )
    assert correlation(found, wanted) > 0.93


def test_a_signature_that_lacks_the_bubble_is_seen_to_leave_it(near):
    echoed = near.with_traces(near.traces + 0.6 * np.roll(near.traces, 28, axis=1))
    assert leaves_bubble([echoed], GUN, BAND)
    assert not leaves_bubble([near], GUN, BAND)


def test_a_signature_of_the_wrong_sign_is_unlike_the_seabed(near):
    assert SeabedPulse.of([near], GUN, BAND).likeness > 0.97
    assert SeabedPulse.of([near], replace(GUN, samples=-GUN.samples), BAND).likeness < 0.5
