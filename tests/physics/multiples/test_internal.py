from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import upwave
from multiple_scenes import DT, misfit, modeller, noisy
from upwave.errors import InputError
from upwave.modelling import PRIMARIES, Dipping, Layer, Layered, Plane, airgun, points
from upwave.physics.core.gather import Conditions, with_period
from upwave.physics.multiples.internal.line_source import converted
from upwave.physics.multiples.internal.marchenko import Series
from upwave.physics.multiples.internal.prediction import series_axis
from upwave.physics.multiples.prediction.offset_grid import OffsetGrid

ONLY_PRIMARIES = replace(PRIMARIES, internal_multiples=False)
BEDS = Layered([Layer(220, 1650, 1900), Layer(380, 2300, 2600), Layer(620, 1900, 1900)])


@cache
def scene(source="point", start=0.0):
    """A noisy gather, its primaries with the same noise, and its wavelet."""
    model = modeller(BEDS, source, samples=330, start=start, signature=airgun(20))
    data, exact = (
        model.gather((0, 0, 6), points(-100 - 12.5 * np.arange(64), 0, 9), events)
        for events in (PRIMARIES, ONLY_PRIMARIES)
    )
    return noisy(data, 1e-3), noisy(exact, 1e-3, data), model.wavelet


def left(result, data, exact):
    """The share of the multiples that is left at the near offsets, which are short of critical."""
    return misfit(result.traces[:20], exact.traces[:20], (data.traces - exact.traces)[:20])


def two_beds(top, base, size=1.0):
    """One plane wave's multiples at 0.6 s and 0.8 s, from reflections at 0.2 s and 0.4 s."""
    axis = series_axis(250, DT, 0.0, 100.0)
    trip, square = np.exp(-0.2j * axis.omega), (axis.omega / (2 * np.pi * 30)) ** 2
    response = trip * (top + base * trip) / (1 + top * base * trip)
    response, pulse = (one[:, None, None] for one in (response, square * np.exp(-square)))
    data, peak = (
        (response * pulse).astype("c8"),
        axis.inverse((pulse * trip[:, None, None]).T).max(),
    )

    def sizes(iterate):
        spectra, diverged = Series(axis, 1 / 30, 0.2).multiples(
            lambda waves: waves * (size * response).astype("c8"), data, iterate
        )
        return axis.inverse(spectra[:, 0, 0])[[50, 100, 150, 200]] / peak, diverged[0]

    return sizes


def test_the_series_gives_the_true_size_and_its_first_term_the_attenuators():
    top, base = 0.5, -0.6
    first = -(1 - top**2) * top * base**2
    sizes = two_beds(top, base)
    np.testing.assert_allclose(sizes(True)[0], [0, 0, first, -first * top * base], atol=0.004)
    # The attenuator is short by the transmission through the bed that turns the wave down.
    np.testing.assert_allclose(sizes(False)[0][:3], [0, 0, first * (1 - top**2)], atol=0.002)


def test_a_diverging_series_is_marked_and_gives_its_first_term():
    sizes = two_beds(0.5, -0.6, size=2.0)
    assert sizes(True)[1]
    np.testing.assert_array_equal(sizes(True)[0], sizes(False)[0])


@pytest.mark.parametrize("earth", [BEDS, Dipping([Plane(300, 0.4, 0.05)])], ids=["fast", "dipping"])
def test_point_sources_summed_across_the_line_are_a_line_source(earth):
    shots, offsets = 25.0 * np.arange(32), 12.5 * np.arange(72)
    where = points(shots, 0, 6), points(shots[:, None] - offsets, 0, 6)
    point, line = (
        modeller(earth, source, samples=200).block(*where, PRIMARIES)
        for source in ("point", "line")
    )
    axis, own = series_axis(200, DT, 0.0, 55.0), slice(8, 9)
    grid = OffsetGrid.fitting(axis, Conditions(source="line", period=0.04), 12.5, 887.5, False)
    columns = grid.half - np.arange(72)
    for given, wanted in ((point, line), (line, point)):
        spectra = np.zeros((32, len(grid.offsets), axis.bins), np.complex64)
        spectra[:, columns] = axis.forward(given.traces * np.linspace(3, 0, 72).clip(0, 1)[:, None])
        found = converted(spectra, given, own, grid, 25.0, to_line=given is point)
        assert misfit(axis.inverse(found[0, columns[:24]]), wanted.traces[8, :24]) < 0.05


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("source", "start"), [("point", 0.0), ("line", 0.2)])
def test_the_multiples_of_hard_beds_go(source, start):
    data, exact, wavelet = scene(source, start)
    assert left(upwave.remove_internal_multiples(data, wavelet=wavelet), data, exact) < 0.25


@pytest.mark.parametrize(
    ("scale", "words"),
    [(None, "There is no wavelet"), (1e-6, "would diverge"), (4.0, "true size is unknown")],
)
def test_without_the_true_size_the_first_term_serves_and_says_so(scale, words):
    data, exact, wavelet = scene()
    wavelet = scale and replace(wavelet, samples=scale * wavelet.samples)
    with pytest.warns(UserWarning, match=words):
        result = upwave.remove_internal_multiples(data, wavelet=wavelet, max_angle=45)
    assert left(result, data, exact) < 0.55


@pytest.mark.parametrize("known", [True, False])
def test_multiples_that_are_predicted_but_absent_are_not_subtracted(known):
    _, exact, wavelet = scene()
    result = upwave.remove_internal_multiples(exact, wavelet=wavelet if known else None)
    np.testing.assert_array_equal(result.traces, exact.traces)


def test_a_time_range_changes_those_times_alone():
    data, exact, wavelet = scene()
    result = upwave.remove_internal_multiples(data, wavelet=wavelet, time_range=(0.8, 1.05))
    outside, inside = abs(data.times - 0.925) > 0.125, abs(data.times - 0.925) < 0.07
    np.testing.assert_array_equal(result.traces[:, outside], data.traces[:, outside])
    assert left(*(one.with_traces(one.traces * inside) for one in (result, data, exact))) < 0.25


def test_a_gather_in_other_units_gives_the_same_samples():
    data, _, wavelet = scene()
    data, options = with_period(data), {"max_angle": 45}
    usual = upwave.remove_internal_multiples(data, wavelet=wavelet, **options)
    small = replace(
        with_period(data, data.period / 8),
        traces=data.traces * 1e-12,
        dt=DT / 8,
        source=data.source / 8,
        receivers=data.receivers / 8,
    )
    wavelet = upwave.Wavelet(wavelet.samples * -1e-12 / 8, DT / 8, wavelet.start / 8)
    found = upwave.remove_internal_multiples(small, wavelet=wavelet, **options).traces * 1e12
    assert misfit(found, usual.traces, data.traces - usual.traces) < 0.01


@pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("kept", [np.s_[:0], np.s_[:1], np.s_[:, :20], np.s_[:, :60]])
def test_a_gather_with_next_to_nothing_in_it_comes_to_no_harm(kept):
    data, _, wavelet = scene()
    traces = np.zeros_like(data.traces)
    traces[kept] = data.traces[kept]
    few = replace(data, traces=traces[:, : data.traces[kept].shape[1]], live=traces.any(axis=1))
    result = upwave.remove_internal_multiples(few, wavelet=wavelet, max_angle=45)
    assert np.linalg.norm(result.traces - few.traces) <= 0.2 * np.linalg.norm(few.traces)


@pytest.mark.parametrize(
    "option", [{"terms": 2}, {"time_range": (2, 1)}, {"max_angle": 0}, {"keep": 95}]
)
def test_a_wrong_option_is_named(option):
    with pytest.raises(InputError, match=next(iter(option))):
        upwave.remove_internal_multiples(scene()[0], **option)
