import numpy as np
import pytest

from multiple_scenes import DELIVERIES, DT, delivered, misfit, modeller, noisy, planes, shot
from upwave.modelling import Dipping, Layer, Layered, Plane, airgun
from upwave.physics.core.wavelet import Wavelet
from upwave.physics.direct_wave.water_bottom_pick import seabed_peak_time
from upwave.physics.multiples.free_surface import remove_multiples

TOWED = 100 + 12.5 * np.arange(80)
SEDIMENTS = Layered([Layer(220, 1600, 1800), Layer(480, 1900, 2000), Layer(800, 2400, 2250)])


def test_auto_subtracts_plainly_when_the_wavelet_is_true():
    model = modeller(planes(), signature=airgun(20, 0.09))
    data = noisy(next(shot(model, TOWED)), 0.02)
    auto, direct = (
        remove_multiples(data, wavelet=model.wavelet, subtract=how) for how in ("auto", "direct")
    )
    assert np.array_equal(auto.traces, direct.traces)


@pytest.mark.parametrize(("gain", "shift"), [(0, 0), (1.5, 0), (-1, 0), (1, 2), (1e-4, 5)])
def test_auto_finds_the_wavelet_in_the_multiples_when_it_is_missing_or_wrong(gain, shift):
    model = modeller(planes(), signature=airgun(20, 0.09))
    data, primaries = shot(model, TOWED)
    wavelet = Wavelet(gain * model.wavelet.samples, DT, shift * DT) if gain else None
    result = remove_multiples(noisy(data, 0.02, primaries), wavelet=wavelet, terms="all")
    left = misfit(result.traces, noisy(primaries, 0.02).traces, data.traces - primaries.traces)
    assert left < 0.15


@pytest.mark.parametrize("delivery", DELIVERIES)
def test_a_signature_as_delivered_serves_as_well_as_the_exact_one(delivery):
    model = modeller(planes(), signature=airgun(20, 0.09))
    data, primaries = shot(model, TOWED)
    result = remove_multiples(data, wavelet=delivered(model.wavelet, *delivery))
    assert misfit(result.traces, primaries.traces, data.traces - primaries.traces) < 0.04


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_the_units_of_the_data_do_not_matter(scale):
    data = noisy(next(shot(modeller(planes()), TOWED)), 0.02)
    scaled = remove_multiples(data.with_traces(scale * data.traces)).traces.astype(float) / scale
    assert misfit(scaled, remove_multiples(data).traces) < 0.005


@pytest.mark.parametrize("earth", [planes(), SEDIMENTS], ids=["planes", "sediments"])
@pytest.mark.parametrize("noise", [0.0, 0.03])
@pytest.mark.parametrize(("known", "how"), [(True, "auto"), (True, "adaptive"), (False, "auto")])
def test_data_without_multiples_come_through(earth, noise, known, how):
    model = modeller(earth, signature=airgun(20, 0.09))
    _, primaries = shot(model, TOWED)
    data = noisy(primaries, noise)
    result = remove_multiples(data, wavelet=model.wavelet if known else None, subtract=how)
    assert misfit(result.traces, data.traces) < 0.01


@pytest.mark.parametrize("multiples", [True, False])
def test_a_true_wavelet_guards_a_primary_that_runs_beside_the_multiple(multiples):
    model = modeller(Dipping([Plane(200, 0.35), Plane(475, 0.1)]), samples=230)
    data, primaries = shot(model, TOWED[:24])
    result = remove_multiples(data if multiples else primaries, wavelet=model.wavelet, terms="all")
    assert misfit(result.traces, primaries.traces) < 0.02


def test_a_primary_that_crosses_a_multiple_is_kept():
    model = modeller(Layered([Layer(220, 1900, 1800), Layer(570, 2300, 2100)]))
    data, primaries = shot(model, TOWED)
    _, seabed = shot(modeller(Layered([Layer(220, 1900, 1800)])), TOWED)
    crossing = (primaries.traces - seabed.traces)[:45]
    multiples = (data.traces - primaries.traces)[:45]
    assert np.sum(abs(crossing * multiples)) > 0.2 * np.sum(crossing**2)
    error = (
        remove_multiples(data, terms="all", subtract="adaptive").traces[:45] - primaries.traces[:45]
    )
    assert abs(np.sum(error * crossing)) < 0.03 * np.sum(crossing**2)
    assert misfit(error, 0 * error, multiples) < 0.12


@pytest.mark.parametrize("size", [0.5, 1])
@pytest.mark.parametrize("late", [0.0, 0.08])
def test_a_direct_wave_that_was_left_in_is_not_taken_for_the_seabed(size, late):
    data, _ = shot(modeller(planes(seabed=320)), TOWED)
    phase = (np.pi * 12 * (data.times - 0.08 - late - TOWED[:, None] / 1500)) ** 2
    direct = size * abs(data.traces).max() * (1 - 2 * phase) * np.exp(-phase)
    with_direct = noisy(data, 0.02).with_traces(noisy(data, 0.02).traces + direct)
    assert seabed_peak_time(with_direct, 0.0) == pytest.approx(
        seabed_peak_time(data, 0.0), abs=0.02
    )


def test_a_muted_end_of_the_record_does_not_hide_the_multiples():
    data, primaries = shot(modeller(planes(), samples=450), TOWED)
    data = noisy(data, 0.01).with_traces(noisy(data, 0.01).traces * (data.times < 1.4))
    early = np.s_[:, :330]
    result = remove_multiples(data, terms="all").traces[early]
    assert misfit(result, primaries.traces[early], (data.traces - primaries.traces)[early]) < 0.2


@pytest.mark.parametrize("slope", [-0.03, 0.03])
def test_a_lone_shot_over_a_deep_dipping_seabed_loses_most_of_its_multiples(slope):
    depths = 900 + np.array([0, 60, 95, 170, 260, 310])
    sizes = [0.25, 0.1, -0.08, 0.12, 0.07, -0.1]
    earth = Dipping([Plane(*plane, slope) for plane in zip(depths, sizes, strict=True)])
    data, primaries = shot(modeller(earth, samples=1000), 200 + 25.0 * np.arange(60))
    result = remove_multiples(noisy(data, 0.003, primaries)).traces
    assert misfit(result, noisy(primaries, 0.003).traces, data.traces - primaries.traces) < 0.35


@pytest.mark.parametrize("lag", [60, 80])
def test_a_true_wavelet_is_not_given_up_for_one_that_takes_the_next_primary(lag):
    earth = Dipping([Plane(320, 0.3), Plane(640 + lag, 0.12)])
    model = modeller(earth, samples=400, signature=airgun(16, 0.11))
    data, primaries = shot(model, 100 + 12.5 * np.arange(48))
    result = remove_multiples(noisy(data, 0.005), wavelet=model.wavelet)
    assert misfit(result.traces, primaries.traces, data.traces - primaries.traces) < 0.15
