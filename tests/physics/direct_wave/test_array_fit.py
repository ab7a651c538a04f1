import numpy as np
import pytest

from streamers import DIPPING, OFFSETS, noisy, shot, six_guns
from upwave.modelling import DIRECT_WAVE, RECORDED, Modeller, airgun, points
from upwave.physics.direct_wave.signature import (
    direct_wave_misfit,
    direct_wave_model,
    shot_correction,
    time_derivative,
)

norm = np.linalg.norm


def test_an_array_s_direct_wave_is_fitted_where_one_gun_s_is_not():
    gather, direct = (shot(events, guns=six_guns()) for events in (RECORDED, DIRECT_WAVE))
    array, gun = (
        norm(direct_wave_model([noisy(gather, 0.002)], array=array).traces(gather) - direct.traces)
        for array in (True, False)
    )
    assert array < min(0.01 * norm(direct.traces), 0.5 * gun)


@pytest.mark.parametrize("factor", [-1, 4])
def test_a_bad_trace_and_a_bad_shot_do_not_disturb_the_fit(factor):
    clean, direct = shot(RECORDED), shot(DIRECT_WAVE).traces
    gains = np.where(np.arange(64) == 1, factor, 1)[:, None]
    gathers = [noisy(clean.with_traces(gains * clean.traces), 0.01, seed) for seed in range(3)]
    gathers.append(clean.with_traces(factor * gathers[0].traces))
    model = direct_wave_model(gathers)
    assert norm(model.traces(clean) - direct) < 0.03 * norm(direct)
    assert direct_wave_misfit(gathers, model) < 0.03


@pytest.mark.parametrize(("size", "shift"), [(1.0, 0.0), (0.8, 0.0), (1.1, 0.2)])
def test_a_shot_s_own_strength_and_timing_are_found(size, shift):
    clean, direct = shot(RECORDED), shot(DIRECT_WAVE).traces
    fired = clean.with_traces(size * clean.traces + shift * time_derivative(clean.traces))
    assert shot_correction(noisy(fired, 0.01), direct, 0.4) == pytest.approx(
        (size, shift), abs=0.01
    )


def test_a_finely_sampled_record_gives_the_wavelet_at_its_own_interval():
    fine = Modeller(DIPPING, airgun(25, 0.11), 5600, 0.00025)
    gather = fine.gather((0, 0, 6), points(-OFFSETS[:24], 0, 9))
    found = direct_wave_model([noisy(gather, 0.01)], array=False).wavelet
    exact = np.interp(found.times, fine.wavelet.times, fine.wavelet.samples, 0, 0)
    assert found.dt == fine.dt
    assert norm(found.samples - exact) < 0.03 * norm(exact)
