from dataclasses import replace

import numpy as np
import pytest

from upwave import Gather
from upwave.modelling import points
from upwave.physics.stacking.moveout import Stack, flattened
from upwave.physics.stacking.picking import pick_velocities
from upwave.physics.stacking.semblance import Semblance
from upwave.physics.stacking.velocities import Velocities

DELAY, TIMES, OFFSETS = 0.06, 0.004 * np.arange(600), 100 + 30.0 * np.arange(48)


def true(vertical):
    return 1500 + 350 * np.maximum(vertical - 0.4, 0)


def hyperbolas(events, noise=0.0):
    """A Ricker wavelet for each zero-offset time, velocity and size."""
    traces = noise * np.random.default_rng(0).standard_normal((len(OFFSETS), len(TIMES)))
    for vertical, velocity, size in events:
        lag = TIMES - DELAY - np.hypot(vertical, OFFSETS / velocity)[:, None]
        traces += size * (1 - 2 * (np.pi * 25 * lag) ** 2) * np.exp(-((np.pi * 25 * lag) ** 2))
    return Gather(traces, 0.004, (0, 0, 5), points(OFFSETS, 0, 8))


def earth(seed):
    rng = np.random.default_rng(seed)
    deeper = [(t, true(t), 0.15 * rng.standard_normal() / t) for t in rng.uniform(0.5, 2.3, 40)]
    return [(0.4, 1500, 1), *deeper]


def stacked(gather, velocities):
    stack = Stack(velocities[None], gather.dt, gather.start, DELAY)
    stack.add(gather.traces, gather.offsets, np.zeros(len(OFFSETS), int))
    return stack.traces[0]


def test_moveout_flattens_a_hyperbola_and_the_stack_keeps_its_size():
    gather, velocities = hyperbolas([(1.5, 1900, 2)]), np.full(600, 1900.0)
    flat = flattened(gather, velocities, DELAY, 2.0).traces
    assert (flat.argmax(axis=1) == 390).all()
    assert flat.max(axis=1) == pytest.approx(2, rel=0.01)
    assert stacked(gather, velocities).max() == pytest.approx(2, rel=0.01)
    assert stacked(gather, 0.8 * velocities).max() < 0.7


def test_semblance_is_one_on_an_event_and_nothing_in_noise():
    found = Semblance.of(hyperbolas([(1.5, 1900, 1)], 0.001), DELAY)
    column = found.values[:, abs(found.times - 1.56).argmin()]
    assert column.max() > 0.9
    assert found.velocities[column.argmax()] == pytest.approx(1900, rel=0.01)
    assert Semblance.of(hyperbolas([], 1), DELAY).values.mean() < 0.02


@pytest.mark.parametrize("seed", range(3))
def test_the_picks_follow_the_primaries_past_stronger_multiples(seed):
    multiples = [(0.4 * n, 1500, (-0.6) ** (n - 1)) for n in range(2, 6)]
    for vertical, velocity, size in earth(seed)[1:]:
        peg_leg = np.sqrt((velocity**2 * vertical + 1500**2 * 0.4) / (vertical + 0.4))
        multiples.append((vertical + 0.4, peg_leg, -0.8 * size))
    gather = hyperbolas([*earth(seed), *multiples], 0.02)
    picked = np.interp(TIMES, *pick_velocities(Semblance.of(gather, DELAY), 1500, DELAY))
    ours, right = stacked(gather, picked), stacked(gather, true(TIMES - DELAY))
    assert np.linalg.norm(ours - right) < 0.1 * np.linalg.norm(right)
    times, velocities = np.array([(t, v) for t, v, size in earth(seed) if abs(size) > 0.04]).T
    assert np.interp(times + DELAY, TIMES, picked) == pytest.approx(velocities, rel=0.03)


@pytest.mark.parametrize("seabed", [0.1, 0.2, 0.3])
def test_in_shallow_water_no_primary_is_taken_for_a_multiple(seabed):
    gather = hyperbolas([(seabed, 1500, 2), *earth(0)[1:]], 0.02)
    picked = np.interp(TIMES, *pick_velocities(Semblance.of(gather, DELAY), 1500, DELAY))
    assert picked[200:500] == pytest.approx(true(TIMES - DELAY)[200:500], rel=0.03)


def test_the_picks_do_not_depend_on_the_scale_of_the_survey():
    gather = hyperbolas(earth(0), 0.02)
    small = replace(gather, dt=gather.dt / 16, receivers=gather.receivers / 16)
    times, picks = pick_velocities(Semblance.of(gather, DELAY), 1500, DELAY)
    scaled = pick_velocities(Semblance.of(small, DELAY / 16), 1500, DELAY / 16)
    assert np.allclose(scaled, [times / 16, picks])


@pytest.mark.parametrize("noise", [0, 1])
def test_a_gather_with_no_events_keeps_near_the_waters_velocity(noise):
    gather = replace(hyperbolas([], noise), live=np.ones(len(OFFSETS), bool))
    picks = pick_velocities(Semblance.of(gather, DELAY), 1500, DELAY)[1]
    assert picks[0] == pytest.approx(1500, rel=0.01)
    assert noise or np.ptp(picks) == 0


def test_velocities_pass_through_their_functions_and_have_no_steps():
    rows = [(x, 7, t, 1500 + x + 100 * t) for t in (2, 0) for x in (300, 0, 100, 200, 400)]
    x = np.arange(401.0)
    field = Velocities(np.array(rows, float)).at(np.c_[x, 7 + 0 * x], np.array([1.0, 5.0]))
    assert np.allclose(field[::100], 1500 + x[::100, None] + [100, 200])
    assert abs(np.diff(field, axis=0)).max() < 3
    assert (Velocities.everywhere(1800).at(np.zeros((2, 2)), TIMES) == 1800).all()
