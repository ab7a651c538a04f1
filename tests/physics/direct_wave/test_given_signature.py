import numpy as np
import pytest

from multiple_scenes import DELIVERIES, delivered, modeller, noisy, planes
from upwave.modelling import RECORDED, airgun, points
from upwave.physics.direct_wave.signature import direct_wave_misfit
from upwave.steps.preprocessing.conform_wavelet import decide

MODEL = modeller(planes(seabed=400), signature=airgun(25, 0.09))
SHOT = noisy(MODEL.gather((0, 0, 6), points(-100 - 12.5 * np.arange(32), 0, 9), RECORDED), 0.001)


@pytest.mark.parametrize(("scale", "shift", "ghosted"), DELIVERIES)
def test_the_direct_wave_shows_a_signatures_scale_polarity_time_and_ghost(scale, shift, ghosted):
    findings = decide([SHOT, None], {"wavelet": delivered(MODEL.wavelet, scale, shift, ghosted)})
    assert direct_wave_misfit([SHOT], findings.facts["wavelet"]) < 0.02
    (note,) = findings.notes
    said = [words in note for words in ("polarity reversed", "ghost taken out", " ms ")]
    assert said == [scale < 0, ghosted, shift != 0]


def test_a_signature_that_is_right_or_another_guns_is_left_as_it_is():
    for wavelet in (MODEL.wavelet, modeller(planes(), signature=airgun(12, 0.14)).wavelet):
        assert not decide([SHOT], {"wavelet": wavelet}).facts
