import numpy as np
import pytest

from streamers import modeller, noisy, shot
from upwave.modelling import RECORDED, SCATTERED, points
from upwave.physics.noise.channel_faults import channel_factors
from upwave.physics.noise.trace_editing import Fault, screen


def found(faults):
    return {int(row): Fault(faults[row]) for row in np.flatnonzero(faults)}


def test_each_kind_of_bad_trace_is_found_and_set_aside():
    gather = noisy(shot(RECORDED), 0.02)
    traces = gather.traces.copy()
    traces[[0, 30]] *= 0.1
    traces[5], traces[6] = 0, 1e-3
    traces[12, 100], traces[13, -1] = np.nan, np.inf
    traces[50] = (
        50 * gather.traces.std() * np.random.default_rng(1).standard_normal(traces.shape[1])
    )
    result, faults = screen(gather.with_traces(traces))
    assert found(faults) == {
        **dict.fromkeys([0, 30], Fault.WEAK),
        **dict.fromkeys([5, 6], Fault.DEAD),
        **dict.fromkeys([12, 13], Fault.NOT_FINITE),
        50: Fault.NOISY,
    }
    np.testing.assert_array_equal(result.live, faults == Fault.NONE)
    np.testing.assert_array_equal(result.traces, gather.traces * result.live[:, None])


@pytest.mark.parametrize("seed", range(6))
def test_spikes_are_mended_and_the_rest_is_untouched(seed):
    random, gather = np.random.default_rng(seed), noisy(shot(SCATTERED), 0.02)
    rows = random.integers(0, 30) + np.array([0, 1, 33])
    times, traces = random.integers(0, 350, 3), gather.traces.copy()
    traces[rows, times] += 20 * abs(traces).max()
    result, faults = screen(gather.with_traces(traces))
    assert found(faults) == dict.fromkeys(rows.tolist(), Fault.SPIKY)
    assert result.live.all()
    assert abs(result.traces - gather.traces).max() < 0.15 * abs(gather.traces).max()
    np.testing.assert_array_equal(np.delete(result.traces, rows, 0), np.delete(traces, rows, 0))


def areal():
    x, y = np.meshgrid(25.0 * np.arange(-6, 7), 25.0 * np.arange(-6, 7))
    return modeller().gather((0, 0, 6), points(x.ravel(), y.ravel(), 9))


def muted():
    gather = shot(RECORDED)
    return gather.with_traces(gather.traces * (gather.times > 0.3 + gather.offsets[:, None] / 1100))


def with_swell():
    gather = noisy(shot(RECORDED), 0.05)
    heave = np.outer(np.arange(64) % 9 == 0, np.sin(2 * np.pi * 1.5 * gather.times))
    return gather.with_traces(gather.traces + gather.traces.std() * heave)


@pytest.mark.parametrize(
    "make",
    [
        pytest.param(
            lambda: shot(RECORDED, x=25.0 * np.arange(-20, 21), depth=6.5), id="at the gun"
        ),
        pytest.param(lambda: shot(RECORDED, x=50.0 * np.arange(40)), id="from the gun, coarse"),
        pytest.param(
            lambda: noisy(shot(RECORDED, x=-50.0 * np.arange(60)), 1e-4), id="record ends"
        ),
        pytest.param(lambda: shot(RECORDED, x=np.arange(-900, 900, 50.0), depth=250), id="deep"),
        pytest.param(lambda: noisy(shot(SCATTERED), 100), id="all noise"),
        areal,
        muted,
        with_swell,
    ],
)
def test_good_data_are_not_flagged(make):
    gather = make()
    result, faults = screen(gather)
    assert not found(faults)
    assert result.traces is gather.traces
    assert (np.nan_to_num(channel_factors(gather), nan=1) == 1).all()


@pytest.mark.parametrize("seed", range(6))
def test_wrong_polarities_and_gains_are_found_and_undone(seed):
    random, gather = np.random.default_rng(seed), noisy(shot(RECORDED), 0.02)
    factors, first = np.ones(64), random.integers(0, 8)
    factors[first : first + random.integers(1, 12)] = -1
    factors[[30, random.integers(40, 64)]] = random.choice([-3, -0.5, 0.1, 0.6, 2], 2)
    spoilt = gather.with_traces(gather.traces * factors[:, None])
    measured = channel_factors(spoilt)
    np.testing.assert_allclose(measured, factors, rtol=0.05)
    result, faults = screen(spoilt, measured)
    assert set(found(faults)) == set(np.flatnonzero(factors != 1))
    assert abs(result.traces - gather.traces).max() < 0.05 * abs(gather.traces).max()


def test_clipped_traces_are_marked_and_kept():
    gather = noisy(shot(RECORDED), 0.02)
    limit = 0.3 * abs(gather.traces).max()
    result, faults = screen(gather.with_traces(gather.traces.clip(-limit, limit)))
    reached = np.flatnonzero(abs(gather.traces).max(axis=1) >= limit)
    assert found(faults) == dict.fromkeys(reached.tolist(), Fault.CLIPPED)
    assert result.live.all()
