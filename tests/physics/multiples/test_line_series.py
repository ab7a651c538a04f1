import gc
import weakref
from dataclasses import replace

import numpy as np
import pytest

from multiple_scenes import line, line_multiples, misfit, modeller, planes
from upwave.modelling import with_dead
from upwave.physics.multiples.prediction.banded_matrix import Banded, Reach

CABLE = 100 + 12.5 * np.arange(48)
SHOTS = np.arange(-900, 301, 25.0)


def left_of_the_multiples(model, data, primaries, place=0.0):
    middle = np.argmin(abs(data.sources[:, 0] - place))
    own = slice(middle, middle + 2)
    exact = (data.traces - primaries.traces)[own] * data.live[own, :, None]
    return misfit(line_multiples(data, model.wavelet, own=own), exact)


@pytest.mark.parametrize("terms", [1, 3, "all"])
@pytest.mark.parametrize(("half", "low", "high", "stride"), [(90, -90, 90, 1), (30, -30, 9, 2)])
def test_the_banded_series_equals_the_dense_one(terms, half, low, high, stride):
    random, count = np.random.default_rng(0), 330
    band = random.standard_normal((count, 2 * half + 1, 2)).view(complex)[..., 0]
    swapped = np.zeros(band.shape, bool)
    swapped[: count - 5, half + 1 : half + 6] = True
    dense = sum(
        np.diag(band[max(-k, 0) : count - max(k, 0), half + k], k) for k in range(-half, half + 1)
    )
    near = (
        np.triu(np.tril(np.ones(dense.shape, bool), 5), 1) & (np.arange(count) < count - 5)[:, None]
    )
    dense = np.tril(np.where(near, dense.T, dense), high)
    wanted = np.arange(-low, count - high, stride)
    reach = Reach(low, high, np.ones(high - low + 1, np.float32), slice(10, -low - 4))
    banded = Banded(swapped, wanted, reach, terms)
    banded.band[:] = band
    banded.reciprocate()
    found = np.empty((len(wanted), -low - 14), np.complex64)
    banded.series(np.full(banded.length, 0.004, np.complex64), found)

    columns = wanted[:, None] + np.arange(low, high + 1)
    within = np.zeros((len(wanted), count))
    np.put_along_axis(within, columns, 1, axis=1)
    total = 0
    for _ in range(12 if terms == "all" else terms):
        total = 0.004 * ((dense[wanted] + total) * within) @ dense
    exact = np.take_along_axis(total, columns[:, reach.recorded], axis=1)
    # The solve fades the edges of its tile, where the products cut off each shot's reach.
    assert np.linalg.norm(found - exact) < (0.2 if terms == "all" else 1e-5) * np.linalg.norm(exact)


@pytest.mark.parametrize(
    ("source", "shots", "offsets", "options", "most"),
    [
        pytest.param("point", SHOTS, CABLE, {}, 0.04, id="towed"),
        pytest.param("point", -SHOTS[::-1], -CABLE[::-1], {}, 0.04, id="other way"),
        pytest.param("point", np.arange(-900, 301, 50.0), CABLE, {}, 0.04, id="four groups apart"),
        pytest.param(
            "point", np.arange(-900, 301, 37.5), 112 + 25.0 * np.arange(24), {}, 0.06, id="aliased"
        ),
        pytest.param("point", SHOTS, CABLE, {"depth": np.linspace(8, 30, 48)}, 0.05, id="slanted"),
        pytest.param("point", SHOTS, CABLE, {"across": 60 + 0.1 * CABLE}, 0.1, id="feathered"),
        pytest.param(
            "line", np.arange(-700, 701, 25.0), 12.5 * np.arange(-40, 41), {}, 0.02, id="split"
        ),
        pytest.param(
            "line",
            np.arange(-700, 701, 25.0),
            np.r_[-CABLE[::-1], CABLE],
            {},
            0.03,
            id="split with a gap",
        ),
    ],
)
def test_a_dipping_line_loses_its_multiples(source, shots, offsets, options, most):
    model = modeller(planes(0.05), source, samples=280)
    assert left_of_the_multiples(model, *line(model, shots, offsets, **options)) < most


def test_uneven_missing_and_dead_shots_and_dead_traces_do_little_harm():
    model = modeller(planes(0.05), samples=280, start=0.1)
    shots = np.delete(SHOTS + np.random.default_rng(2).uniform(-6, 6, len(SHOTS)), [20, 30, 31])
    data, primaries = line(model, shots, CABLE)
    live = data.live.copy()
    live[25], live[28, :5], live[26, 30:] = False, False, False
    data = with_dead(replace(data, traces=data.traces * live[..., None], live=live), [0, 9, 10])
    assert left_of_the_multiples(model, data, primaries) < 0.06


@pytest.mark.parametrize(("slope", "most"), [(0.0, 0.04), (0.04, 0.3), (-0.04, 0.3)])
def test_the_first_shots_of_a_line_shorter_than_its_cable_are_predicted(slope, most):
    model = modeller(planes(slope), samples=280)
    data, primaries = line(model, 25.0 * np.arange(16), 100 + 12.5 * np.arange(64))
    assert left_of_the_multiples(model, data, primaries) < most


def test_the_first_term_does_not_depend_on_which_shots_share_a_task():
    model = modeller(planes(0.05), samples=200)
    data, _ = line(model, SHOTS[-24:], CABLE[:24])
    whole = line_multiples(data, model.wavelet, 1)
    assert misfit(line_multiples(data, model.wavelet, 1, slice(10, 13)), whole[10:13]) < 0.003


def test_the_shots_are_freed_without_the_garbage_collector():
    """It seldom runs, and a worker would hold the shots of several tasks until then."""
    model = modeller(planes(), samples=200)
    data, _ = line(model, SHOTS[:8], CABLE[:16])
    data = data.with_traces(data.traces.copy())
    traces = weakref.ref(data.traces)
    gc.disable()
    try:
        line_multiples(data, model.wavelet, terms=1)
        del data
        assert traces() is None
    finally:
        gc.enable()
