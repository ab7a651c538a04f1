from dataclasses import replace

import numpy as np
import pytest
from scipy import fft

from towed_gathers import EARTH, FLAT, error, noisy, towed, without
from upwave.errors import InputError
from upwave.modelling import DEGHOSTED, RECEIVER_DEGHOSTED, Modeller, points, ricker
from upwave.physics.core.gather import Block
from upwave.physics.deghosting.adaptive.shot_gather import deghost_adaptive
from upwave.physics.deghosting.fk.shot_gather import deghost_receiver
from upwave.physics.deghosting.sparse.common_receiver import deghost_sources_sparse
from upwave.physics.deghosting.sparse.depth_refinement import _least_near_zero
from upwave.physics.deghosting.sparse.shot_gather import deghost_sparse

CASES = {
    "two notches in the band": {"depth": 24.0},
    "no noise": {"depth": 18.0, "noise": 0},
    "a line source": {"depth": 18.0, "kind": "line"},
    "a slant": {"depth": np.linspace(10, 22, 72)},
    "a slant that blurs its notches": {"depth": np.linspace(14, 26, 72), "peak": 24},
    "decimetres of unevenness": {"depth": 18 + 0.3 * np.sin(2.1 * np.arange(72))},
    "aliased groups": {"depth": 14.0, "x": -100 - 25.0 * np.arange(40)},
    "the far trace first": {"depth": 18.0, "x": -100 - 8.0 * np.arange(72)[::-1]},
    "a split spread": {"depth": 18.0, "x": 8.0 * np.arange(-40, 41)},
    "a cable to one side": {"depth": 18.0, "y": 100.0},
    "a rough sea": {"depth": 18.0, "sigma": 120.0},
}
both_solvers = pytest.mark.parametrize("solver", [deghost_sparse, deghost_adaptive])


@pytest.mark.parametrize("case", CASES)
def test_the_upgoing_wave_is_recovered(case):
    recorded, exact = towed(**CASES[case])
    result = deghost_sparse(recorded, sigma=CASES[case].get("sigma"), peak_time=0.05)
    assert error(result, exact) < 4


def test_a_filled_notch_halves_the_error_of_one_filter():
    recorded, exact = towed(24.0, noise=0.03)
    assert error(deghost_sparse(recorded), exact) < 0.5 * error(deghost_receiver(recorded), exact)


@pytest.mark.parametrize("factor", [0.975, 0.997, 1.003, 1.025])
def test_a_depth_that_is_slightly_out_does_not_ring(factor):
    recorded, exact = towed(21.0, noise=0.01)
    assert error(deghost_sparse(recorded.at_depth("receiver", 21 * factor)), exact) < 4


@pytest.mark.parametrize("depth", [15.5, 21.0])
def test_no_error_of_depth_falls_between_the_coarse_search_and_the_fine(depth):
    recorded, exact = towed(depth, noise=0.01)
    found = [
        error(deghost_sparse(recorded.at_depth("receiver", depth * (1 + out / 1000))), exact)
        for out in (0, -16, -12, -8, -6, -4, 4, 6, 8, 12, 16)
    ]
    assert max(found) < 1.5 * found[0]


@pytest.mark.parametrize(
    ("norm", "wanted"),
    [
        (lambda n: 1 + 0.01 * (n - 5.3) ** 2, 5.3),
        (lambda n: 1 + 0.01 * (n + 1.2) ** 2, -1.2),
        (lambda n: 2 - 0.02 * n, 0),
        (lambda n: 2 - 0.02 * n - 0.03 * (n == 4), 0),
        (lambda n: 0.0, 0),
    ],
    ids=["far", "near", "slope", "ripple", "silence"],
)
def test_the_fine_search_takes_only_a_clear_minimum(norm, wanted):
    assert _least_near_zero(norm) == pytest.approx(wanted)


def test_dead_traces_do_not_spread():
    recorded, exact = towed(18.0)
    result = deghost_sparse(without(recorded, [0, 20, 21, 50]))
    assert error(result, exact) < 4
    assert not result.traces[~result.live].any()


def test_the_source_ghost_of_a_flat_earth_goes_from_one_gather():
    recorded, exact = towed(9.0, gun=18.0, earth=FLAT, events=(RECEIVER_DEGHOSTED, DEGHOSTED))
    assert error(deghost_sparse(recorded, "source"), exact) < 4


@pytest.mark.parametrize(("solver", "limit"), [(deghost_sparse, 4), (deghost_adaptive, 8)])
def test_the_result_can_be_moved_up(solver, limit):
    result = solver(towed(np.linspace(12, 13, 72))[0], output_depth=5.0, sigma=None)
    assert error(result, towed(5.0)[1]) < limit
    assert (result.receivers[:, 2] == 5).all()


@pytest.mark.parametrize(
    ("solver", "fault"),
    [
        (deghost_sparse, {"depth": 18 + 1.5 * np.sin(np.arange(72) / 2)}),
        (deghost_sparse, {"depth": 18.0, "sigma": 70.0}),
        (deghost_adaptive, {"depth": 18.0, "sigma": 70.0}),
    ],
)
def test_a_notch_that_the_data_do_not_have_does_not_ring(solver, fault):
    recorded, exact = towed(**fault)
    result = solver(recorded.at_depth("receiver", 18.0), sigma=None)
    notch = abs(fft.rfftfreq(300, 0.004) - 46) < 7
    found, true = (np.linalg.norm(fft.rfft(x.traces)[:, notch]) for x in (result, exact))
    assert found == pytest.approx(true, rel=0.3)


@both_solvers
def test_swell_and_drift_are_not_amplified(solver):
    recorded, _ = towed(18.0)
    swell = np.sin(2 * np.pi * 1.5 * recorded.times + np.arange(72)[:, None] / 30) + 0.5
    swell *= 0.3 * recorded.traces.std()
    clean, swollen = (solver(recorded.with_traces(recorded.traces + x)) for x in (0, swell))
    assert np.linalg.norm(swollen.traces - clean.traces) < 2 * np.linalg.norm(swell)


@both_solvers
def test_an_event_below_the_noise_is_kept(solver):
    recorded, _ = towed(12.0, noise=0.1)
    deep = replace(FLAT, planes=[replace(FLAT.planes[0], depth=620, reflectivity=0.002)])
    weak, upgoing = towed(12.0, noise=0, earth=deep)
    without_it, with_it = (
        solver(recorded.with_traces(recorded.traces + x), sigma=None, max_frequency=100)
        for x in (0, weak.traces)
    )
    kept = np.vdot(with_it.traces - without_it.traces, upgoing.traces)
    assert kept > 0.7 * np.vdot(upgoing.traces, upgoing.traces)


@both_solvers
@pytest.mark.parametrize("scale", [1e-18, 1e18])
def test_the_units_of_pressure_do_not_matter(solver, scale):
    recorded, _ = towed(18.0, x=-100 - 8.0 * np.arange(24))
    result = solver(recorded.with_traces(scale * recorded.traces))
    assert error(result.with_traces(result.traces / scale), solver(recorded)) < 0.1


@both_solvers
@pytest.mark.parametrize("seed", range(8))
def test_any_small_gather_gives_finite_traces(solver, seed):
    random = np.random.default_rng(seed)
    count = random.choice([8, 9, 17] if solver is deghost_adaptive else [1, 2, 3, 17])
    recorded, _ = towed(10.0, x=-100 - random.choice([3, 50]) * np.arange(count))
    traces = [recorded.traces, np.ones((count, 300)), random.standard_normal((count, 300))]
    gather = replace(
        recorded,
        traces=traces[seed % 3][:, 90 : 90 + random.choice([4, 30, 200])],
        live=random.random(count) < random.choice([0.2, 1]),
        start=random.choice([-0.1, 0.36]),
    )
    result = solver(gather, random.choice(["source", "receiver"]))
    assert result.traces.shape == gather.traces.shape
    assert abs(result.traces).max() <= 100 * abs(gather.traces).max()


@both_solvers
def test_depths_that_make_no_sense_are_refused(solver):
    recorded, _ = towed(10.0)
    with pytest.raises(InputError, match="depth is 0 m"):
        solver(recorded.at_depth("receiver", 0.0))
    with pytest.raises(InputError, match="output_depth is 14 m"):
        solver(recorded, output_depth=14.0)


@pytest.mark.parametrize("uneven", [False, True])
def test_a_deep_source_is_deghosted_along_a_dipping_line(uneven):
    random = np.random.default_rng(0)
    x, depths = 20.0 * np.arange(22), 18.0
    if uneven:
        x, depths = np.delete(x, 13) + random.uniform(-2, 2, 21), random.uniform(17.8, 18.2, 21)
    modeller = Modeller(EARTH, ricker(24), 200, 0.004)
    layout = points(x, 0, depths), points(x[:, None] - 80 - 10.0 * np.arange(32), 0, 9)
    recorded = noisy(modeller.block(*layout, RECEIVER_DEGHOSTED), 0.02)
    exact = modeller.block(*layout, DEGHOSTED).shots(slice(12, 16))
    result = deghost_sources_sparse(recorded, slice(12, 16), max_frequency=80, peak_time=0.06)
    alone = deghost_sparse(recorded.gather(12), "source", max_frequency=80, peak_time=0.06)
    assert error(result, exact) < min(6, 0.5 * error(alone, exact.gather(0)))


def test_a_line_too_short_for_receiver_gathers_is_done_shot_by_shot():
    recorded, _ = towed(9.0, x=-100 - 8.0 * np.arange(24))
    result = deghost_sources_sparse(Block.of([recorded]), max_frequency=90)
    assert np.array_equal(
        result.traces[0], deghost_sparse(recorded, "source", max_frequency=90).traces
    )
