import re
from dataclasses import replace

import numpy as np
import pytest

from streamers import FLAT, OFFSETS, error, modeller, noisy, shot
from upwave.modelling import DIRECT_WAVE, RECORDED, SCATTERED, Dipping, Plane, points, ricker
from upwave.physics.core.gather import Conditions
from upwave.physics.core.wavelet import Wavelet
from upwave.physics.direct_wave.removal import mute_direct_wave, subtract_direct_wave
from upwave.physics.direct_wave.signature import holds_direct_wave, wavelet_from_direct_wave
from upwave.physics.direct_wave.water_bottom_pick import seabed_time
from upwave.steps.preprocessing.remove_direct_wave import decide

WAVELET = modeller().wavelet


def wavelet_error(found, exact=WAVELET):
    wanted = np.interp(found.times, exact.times, exact.samples, 0, 0)
    return 100 * np.linalg.norm(found.samples - wanted) / np.linalg.norm(wanted)


def over(depth, reflectivity=0.35, slope=0.0):
    return Dipping([Plane(depth, reflectivity, slope), Plane(depth + 330, 0.25)])


@pytest.mark.parametrize("sensor", ["pressure", "vz"])
@pytest.mark.parametrize("source", ["point", "line"])
@pytest.mark.parametrize("start", [0.0, 0.15])
def test_a_known_wavelet_takes_the_direct_wave_out(sensor, source, start):
    where = {"x": 50.0 * np.arange(-2, 60), "sensor": sensor, "source": source, "start": start}
    result = subtract_direct_wave(shot(RECORDED, **where), WAVELET, sensor=sensor)
    assert error(result, shot(SCATTERED, **where)) < 0.5


@pytest.mark.parametrize("depth", [7.0, 15.0, 30.0])
@pytest.mark.parametrize("seabed", [300, 700])
@pytest.mark.parametrize("reflectivity", [0.1, 0.35])
def test_the_seabed_is_found_just_ahead_of_its_reflection(depth, seabed, reflectivity):
    gather = noisy(shot(RECORDED, depth=depth, earth=over(seabed, reflectivity)), 0.01)
    assert -0.05 < seabed_time(gather) - 2 * seabed / 1500 < 0.02


@pytest.mark.parametrize(
    ("where", "limit"),
    [
        ({}, 2),
        ({"earth": FLAT}, 2),
        ({"depth": 28.0}, 2),
        ({"source": "line", "x": 5.0 * np.arange(-80, 81)}, 1),
    ],
)
def test_the_wavelet_is_found_with_the_bubble_that_runs_under_the_seabed(where, limit):
    exact = shot(SCATTERED, **where)
    recorded = shot(RECORDED, **where)
    recorded = recorded.with_traces(recorded.traces + noisy(exact, 0.01).traces - exact.traces)
    wavelet, misfit = wavelet_from_direct_wave([recorded])
    assert wavelet_error(wavelet) < limit
    assert misfit < 0.02


def test_a_wavelet_may_begin_before_the_shot():
    centred = Wavelet(ricker(25).samples, ricker(25).dt, start=-0.06)
    wavelet, _ = wavelet_from_direct_wave([shot(RECORDED, signature=centred)])
    assert wavelet.start < -0.04
    assert wavelet_error(wavelet, modeller(signature=centred).wavelet) < 1


def test_rough_reflections_do_not_become_a_tail_of_the_wavelet():
    shots = []
    for slope in np.linspace(-0.2, 0.2, 6):
        earth = Dipping([Plane(300, 0.35, slope), Plane(340, 0.3, slope)])
        rough = modeller(earth, signature=ricker(25))
        shots.append(rough.gather((0, 0, 6), points(-OFFSETS, 0, 9)))
    assert wavelet_error(wavelet_from_direct_wave(shots)[0], rough.wavelet) < 1


@pytest.mark.parametrize("slope", [0.0, 0.1, -0.1])
def test_the_mute_takes_the_direct_wave_and_spares_the_seabed_at_all_offsets(slope):
    where = {"x": -125 - 25.0 * np.arange(70), "earth": over(450, slope=slope), "samples": 500}
    recorded, scattered = shot(RECORDED, **where), shot(SCATTERED, **where)
    seabed = seabed_time(recorded)
    assert error(mute_direct_wave(scattered, seabed=seabed), scattered) < 0.1
    assert error(mute_direct_wave(recorded), scattered) < 0.1 * error(recorded, scattered)


def test_the_mute_spares_a_refraction_that_crosses_the_direct_wave_and_outruns_it():
    gather = shot(RECORDED, x=-125 - 25.0 * np.arange(70))
    since = gather.times - 0.42 - gather.offsets[:, None] / 3000
    refraction = 5e-4 * np.exp(-((since / 0.01) ** 2)) * (gather.offsets[:, None] > 600)
    muted = mute_direct_wave(gather.with_traces(gather.traces + refraction), seabed=0.4)
    crest = refraction > 1e-4
    np.testing.assert_allclose(muted.traces[crest], (gather.traces + refraction)[crest], atol=5e-5)
    assert not muted.traces[:8, :80].any()


@pytest.mark.parametrize("where", [{}, {"y": 2400.0, "start": 1.7, "earth": over(800)}])
def test_noise_is_not_taken_for_a_direct_wave(where):
    assert not holds_direct_wave(noisy(shot(SCATTERED, **where), 0.02))


def test_a_found_wavelet_is_handed_on():
    findings = decide(True, [noisy(shot(RECORDED), 0.01), None], {})
    assert findings.facts["direct_wave"] == "subtracted"
    assert findings.facts["wavelet_origin"] == "direct_wave"
    assert not findings.warnings


@pytest.mark.parametrize("factor", [-1, 0.5])
def test_a_given_wavelet_that_does_not_fit_is_reported_and_not_subtracted(factor):
    given = replace(WAVELET, samples=factor * WAVELET.samples)
    findings = decide(True, [shot(RECORDED)], {"wavelet": given})
    assert "does not fit" in findings.warnings[0]
    assert "wavelet" not in findings.facts
    assert wavelet_error(findings.facts["direct_wavelet"]) < 2


def test_a_wrong_water_velocity_is_found_and_told():
    findings = decide(True, [replace(shot(RECORDED), conditions=Conditions(velocity=1470))], {})
    assert findings.facts["direct_velocity"] == pytest.approx(1500, abs=4)
    assert "survey.water_velocity" in findings.notes[0]


def test_a_direct_wave_that_no_point_source_makes_is_muted():
    gather = shot(RECORDED, earth=over(700))
    gains = np.where(gather.times < 0.8, 1 + np.cos(np.arange(64))[:, None], 1)
    findings = decide(True, [gather.with_traces(gains * gather.traces)], {})
    assert findings.facts == {"direct_wave": "muted"}


def test_without_a_depth_the_direct_wave_is_muted():
    assert decide(False, [shot(RECORDED)], {}).facts == {"direct_wave": "muted"}


@pytest.mark.parametrize("seabed", [20, 30, 45, 60, 80])
def test_shallow_water_is_never_muted_and_a_doubtful_wavelet_is_not_handed_on(seabed):
    gather = noisy(shot(RECORDED, earth=over(seabed), x=-25 - OFFSETS), 0.01)
    guessed, given = (decide(True, [gather], facts) for facts in ({}, {"wavelet": WAVELET}))
    assert guessed.facts["direct_wave"] in ("subtracted", "kept")
    if "wavelet" in guessed.facts:
        assert wavelet_error(guessed.facts["wavelet"]) < 20
    else:
        assert re.search(r"errs by (about )?\d+%|no deeper than \d+", guessed.warnings[0])
    assert given.facts == {"direct_wave": "subtracted"}


@pytest.mark.parametrize(
    ("seabed", "near", "source"), [(35, 25, "point"), (80, 125, "point"), (100, 125, "line")]
)
def test_the_direct_wave_is_told_from_the_reflections_that_arrive_with_it(seabed, near, source):
    where = {"earth": over(seabed, slope=0.01), "x": 125 - near - OFFSETS, "source": source}
    recorded, direct = shot(RECORDED, **where), shot(DIRECT_WAVE, **where)
    wavelet, _ = wavelet_from_direct_wave([noisy(recorded, 0.002)])
    left = subtract_direct_wave(direct, wavelet).traces
    assert np.linalg.norm(left) < 0.05 * np.linalg.norm(direct.traces)


def test_shots_that_start_after_their_direct_wave_do_not_hide_it():
    whole = noisy(shot(RECORDED), 0.01)
    late = whole.with_traces(whole.traces * (whole.times > 0.35))
    assert decide(True, [whole, late, late], {}).facts["direct_wave"] == "subtracted"
