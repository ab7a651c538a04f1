import numpy as np
import pytest

from multiple_scenes import misfit, modeller, noisy, planes, shot
from upwave.errors import InputError
from upwave.modelling import Dipping, Events, Layer, Layered, Plane, points, with_dead
from upwave.physics.interpolation.kriging import interpolation_matrix
from upwave.physics.multiples.free_surface import remove_multiples
from upwave.physics.transforms.hankel import radial_transform

TOWED = 100 + 12.5 * np.arange(80)


def left_of_the_multiples(model, data, primaries, terms="all"):
    result = remove_multiples(data, wavelet=model.wavelet, terms=terms, subtract="direct")
    live = data.live
    return misfit(
        result.traces[live], primaries.traces[live], (data.traces - primaries.traces)[live]
    )


@pytest.mark.parametrize(("source", "power"), [("point", 1), ("line", 0.5)])
def test_a_gaussian_transforms_to_a_gaussian_and_back(source, power):
    transform = radial_transform(200, 2.0, source)
    field = np.exp(-((2.0 * np.arange(200) / 60) ** 2))[:, None] + 0j
    exact = (np.pi * 60**2) ** power * np.exp(-((30 * transform.wavenumbers) ** 2))
    waves = transform.forward(field)
    assert abs(waves[:, 0] - exact).max() < 1e-4 * exact.max()
    assert abs(transform.inverse(waves) - field).max() < 2e-3


@pytest.mark.parametrize("seed", range(5))
def test_interpolation_follows_a_wave_through_uneven_repeated_and_missing_samples(seed):
    random = np.random.default_rng(seed)
    known = np.delete(np.arange(40.0), random.integers(5, 35)) + random.uniform(-0.2, 0.2, 39)
    known, wanted = random.permutation(np.r_[known, known[::7]]), random.uniform(3, 36, 50)
    matrix = interpolation_matrix(known, wanted, 1.0)
    assert abs(matrix @ np.sin(0.7 * known) - np.sin(0.7 * wanted)).max() < 0.02
    assert np.linalg.norm(matrix, axis=1).max() < 2.5


@pytest.mark.parametrize("source", ["point", "line"])
@pytest.mark.parametrize(
    ("terms", "factors"), [(1, [1, 0, -1, -2]), (2, [1, 0, 0, 1]), ("all", [1, 0, 0, 0])]
)
def test_what_the_terms_do_to_each_order_of_multiple(source, terms, factors):
    model = modeller(Dipping([Plane(200, 0.4)]), source)
    offsets = 10.0 * np.arange(100)
    data, _ = shot(model, offsets)
    result = remove_multiples(data, wavelet=model.wavelet, terms=terms, subtract="direct").traces
    for order, factor in enumerate(factors):
        only = Events(False, False, False, multiples=(order,))
        event = model.gather((0, 0, 6), points(-offsets, 0, 9), only).traces[:40]
        assert np.sum(result[:40] * event) / np.sum(event**2) == pytest.approx(factor, abs=0.02)


@pytest.mark.parametrize(
    ("offsets", "depth", "most"),
    [
        pytest.param(TOWED, 9.0, 0.03, id="near gap"),
        pytest.param(TOWED[::-1], 9.0, 0.03, id="far trace first"),
        pytest.param(112 + 25.0 * np.arange(40), 9.0, 0.05, id="aliased"),
        pytest.param(12.5 * np.arange(-70, 60) + 3, 9.0, 0.03, id="split"),
        pytest.param(TOWED, np.linspace(8, 35, 80), 0.04, id="slanted"),
        pytest.param(TOWED, 0.5, 0.03, id="moved up"),
        pytest.param(10.0 * np.arange(-100, 101), 219.5, 0.05, id="on the seabed"),
    ],
)
def test_the_whole_series_removes_the_multiples_on_any_spread(offsets, depth, most):
    model = modeller(planes())
    data, primaries = shot(model, offsets, depth)
    assert left_of_the_multiples(model, with_dead(data, [7, 30]), primaries) < most


@pytest.mark.parametrize("start", [-0.1, 0.2])
def test_a_record_may_start_before_or_after_the_shot(start):
    model = modeller(planes(), start=start)
    assert left_of_the_multiples(model, *shot(model, TOWED)) < 0.03


def test_multiples_past_the_critical_angle_go_too():
    model = modeller(Layered([Layer(220, velocity=2250, density=1000)]), "line")
    assert left_of_the_multiples(model, *shot(model, 5.0 * np.arange(250))) < 0.02


def test_several_terms_do_not_raise_the_noise_outside_the_wavelets_band():
    model = modeller(planes())
    data, primaries = shot(model, TOWED)
    data, primaries = noisy(data, 0.05, primaries), noisy(primaries, 0.05)
    assert left_of_the_multiples(model, data, primaries, terms=4) < 0.12


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"subtract": "direct"}, "needs the wavelet"),
        ({"terms": 0}, "terms"),
        ({"subtract": "x"}, "auto"),
    ],
)
def test_impossible_options_are_refused(options, words):
    data, _ = shot(modeller(planes()), TOWED[:8])
    with pytest.raises(InputError, match=words):
        remove_multiples(data, **options)


@pytest.mark.parametrize(
    ("traces", "samples", "live"),
    [(1, 350, 1), (2, 350, 2), (9, 12, 9), (9, 350, 0), (30, 100, 30)],
)
@pytest.mark.parametrize("known", [False, True])
def test_a_gather_with_too_little_in_it_comes_through_finite(traces, samples, live, known):
    model = modeller(planes(), samples=samples)
    data, _ = shot(model, TOWED[:traces])
    data = with_dead(noisy(data.with_traces(data.traces + 1e-9), 0.01), range(live, traces))
    result = remove_multiples(data, wavelet=model.wavelet if known else None, terms="all")
    assert np.linalg.norm(result.traces) <= 1.2 * np.linalg.norm(data.traces)
