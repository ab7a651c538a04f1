from functools import cache

import numpy as np
import pytest

from multiple_scenes import DELIVERIES, DT, delivered, modeller, noisy, planes
from upwave.modelling import RECORDED, airgun, points
from upwave.steps.preprocessing.conform_wavelet import decide

WAVELET = modeller(planes(), signature=airgun(25, 0.09)).wavelet
# The depth of water, and how well the direct wave then shows the signature.
WATERS = {400: 0.02, 100: 0.08}


@cache
def shot(depth):
    model = modeller(planes(seabed=depth), signature=airgun(25, 0.09))
    return noisy(
        model.gather((0, 0, 6), points(-150 - 12.5 * np.arange(32), 0, 9), RECORDED), 0.003
    )


@pytest.mark.parametrize("depth", WATERS)
@pytest.mark.parametrize(("scale", "shift", "ghosted"), DELIVERIES)
def test_the_direct_wave_shows_a_signatures_scale_polarity_time_and_ghost(
    depth, scale, shift, ghosted
):
    findings = decide([shot(depth), None], {"wavelet": delivered(WAVELET, scale, shift, ghosted)})
    found = findings.facts["wavelet"].resampled(DT)
    error = found.samples - np.interp(found.times, WAVELET.times, WAVELET.samples)
    assert np.linalg.norm(error) < WATERS[depth] * np.linalg.norm(WAVELET.samples)
    (note,) = findings.notes
    said = [words in note for words in ("polarity reversed", "ghost taken out", " ms ")]
    assert said == [scale < 0, ghosted, shift != 0]


@pytest.mark.parametrize("depth", WATERS)
def test_a_signature_that_is_right_or_another_guns_is_left_as_it_is(depth):
    for wavelet in (WAVELET, modeller(planes(), signature=airgun(12, 0.14)).wavelet):
        assert not decide([shot(depth)], {"wavelet": wavelet}).facts
