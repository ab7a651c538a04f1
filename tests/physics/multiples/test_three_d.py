"""The 3D prediction's parts, against the image sources of a dipping seabed."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from upwave.modelling import PRIMARIES, Dipping, Modeller, Plane, points, ricker
from upwave.physics.multiples.prediction.offset_grid import prediction_axis
from upwave.physics.multiples.prediction.three_d import donors
from upwave.physics.multiples.prediction.three_d.donors import Donors, Piece, Pool
from upwave.physics.multiples.prediction.three_d.fallback import better_of
from upwave.physics.multiples.prediction.three_d.moveout import Sampling, level, places
from upwave.physics.multiples.prediction.three_d.products import Term
from upwave.physics.multiples.prediction.three_d.slopes import measured_slopes
from upwave.physics.multiples.prediction.three_d.stations import Stations
from upwave.physics.multiples.prediction.three_d.surface import Surface, aperture_of
from upwave.physics.multiples.subtraction.calibration import inverse_of

SEABED = Plane(350, 0.35, 0.05, 0.2)
FIRST_ORDER = replace(PRIMARIES, multiples=(1,))
BEHIND = 75 + 25 * np.arange(16)
SURFACE = Surface(37.5, (400.0, 560.0))


@cache
def survey(dt=0.008, start=0.0):
    """Three sail lines of two feathered cables, a block for each. The outer lines run backwards."""
    modeller = Modeller(Dipping([SEABED]), ricker(12), round((1.44 - start) / dt), dt, start)
    blocks = []
    for y, heading in ((-200, -1), (0, 1), (200, -1)):
        sources = points(25 * np.arange(-14, 14) + 250 * heading, y, 6)
        for aside in (-100, 100):
            cable = points(-heading * BEHIND, aside + 0.06 * BEHIND, 3 + 0.01 * BEHIND)
            blocks.append(modeller.block(sources, sources[:, None] + cable, PRIMARIES))
    axis = prediction_axis(modeller.samples, dt, start, 42.0)
    sampling = Sampling.of(axis, modeller.wavelet.peak_time, 1500.0)
    pieces = [Piece(places(one.sources[:, None], one.receivers), one.live) for one in blocks]
    index, traces = Donors(pieces, 25, 25, 700), [sampling.to_working(b.traces) for b in blocks]
    bare = Pool(index, sampling, lambda n: (traces[n], level(traces[n].shape[:2], sampling)))
    numbers = np.arange(len(blocks) * index.stride).reshape(len(blocks), *blocks[0].live.shape)
    slopes = [measured_slopes(bare, own, 25, 500) for own in numbers]
    pool = Pool(index, sampling, lambda n: (traces[n], slopes[n]))
    return modeller, blocks, slopes, Term(pool, pool, SURFACE, inverse_of(modeller.wavelet, axis))


def misfit(found, wanted):
    return np.linalg.norm(found - wanted) / np.linalg.norm(wanted)


def seabed_time(source, receiver):
    normal = np.array([-SEABED.slope_x, -SEABED.slope_y, 1])
    image = source - 2 * normal * (source @ normal - SEABED.depth) / (normal @ normal)
    return np.linalg.norm(receiver - image) / 1500


@pytest.mark.parametrize("cable", range(6))
def test_the_measured_dips_are_the_seabeds_whichever_way_the_line_was_sailed(cable):
    _, blocks, slopes, term = survey()
    source, receiver = blocks[cable].sources[14], blocks[cable].receivers[14, 6]
    time = seabed_time(source, receiver)
    exact = [seabed_time(source + step, receiver + step) - time for step in np.eye(3)[:2]]
    window = np.argmin(abs(term.data.sampling.centres - time))
    assert slopes[cable][14, 6, :2, window] * 750 == pytest.approx(np.array(exact) * 750, abs=0.025)


@pytest.mark.parametrize(("dt", "start"), [(0.008, 0.0), (0.004, 0.2)])
def test_two_primaries_make_the_first_multiple_at_its_true_size(dt, start):
    modeller, blocks, _, term = survey(dt, start)
    block = blocks[3].shots(slice(4, 16))
    block = replace(block, live=block.live & (np.arange(12) != 5)[:, None])
    stations = Stations.of(block, 37.5, np.zeros(2), 37.5)
    assert len(stations.positions) < block.live.sum()
    exact = modeller.block(block.sources, block.receivers, FIRST_ORDER).traces
    assert misfit(term.multiples(block, stations), exact * block.live[..., None]) < 0.15


def test_the_contributions_sum_to_the_trace_and_have_their_apex_up_the_dip():
    _, blocks, _, term = survey()
    source, receiver, axis = blocks[2].sources[8], blocks[2].receivers[8, 2], term.data.sampling
    y, rows = term.contributions(source, receiver)
    assert misfit(rows.sum(axis=0), term.at_receivers(source, receiver[None])[0]) < 0.05
    points_in_row = points((source[0] + receiver[0]) / 2, y, 0)
    exact = [seabed_time(source, one) + seabed_time(receiver, one) for one in points_in_row]
    traces = axis.recorded.inverse(rows)
    arrivals = np.sum(traces**2 * axis.times, axis=1) / (np.sum(traces**2, axis=1) + 1e-30)
    lit = abs(y) < 400
    assert y[lit][np.argmin(arrivals[lit])] == pytest.approx(y[np.argmin(exact)], abs=40)
    assert y[np.argmin(exact)] < -150


def test_the_aperture_holds_the_apex_and_widens_only_in_the_direction_of_the_dip():
    times, sizes, dips = np.arange(1, 41) / 20, np.eye(40)[11], np.zeros((2, 40))
    flat = aperture_of(dips, sizes, times, 1500, 0.04)
    dips[1] = -2 * 0.3 / 1500
    along, across = aperture_of(dips, sizes, times, 1500, 0.04)
    assert flat == (along, along)
    assert across - along == pytest.approx(1500 * times[11] * 0.3)


@pytest.mark.parametrize("seed", range(3))
def test_the_donors_are_the_nearest_live_traces_on_either_side(seed):
    rng, pieces = np.random.default_rng(seed), []
    for y in (0, 60, 70, 150):
        sources = points(25 * np.arange(-40, 40), y, 6)
        receivers = sources[:, None] + points(rng.choice([-1, 1]) * BEHIND, 0, 0)
        live = np.broadcast_to(rng.random(16) > 0.1, (80, 16))
        pieces.append(Piece(places(sources[:, None], receivers), live))
    wanted = np.zeros((200, 5), np.float32)
    wanted[:, :4] = rng.uniform([-400, -50, 100, -200], [400, 200, 380, 200], (200, 4))
    numbers, distances = Donors(pieces, 25, 25, 700).around(wanted)
    known = np.concatenate([piece.places.reshape(-1, 5) for piece in pieces])
    live = np.concatenate([piece.live.ravel() for piece in pieces])
    ours, theirs = (np.sum(one[:, 2:4] ** 2, axis=1) for one in (wanted, known))
    paths = (theirs - ours[:, None]) / (2 * np.sqrt(700**2 + ours[:, None]))
    apart = np.hypot(np.linalg.norm(known[:, :2] - wanted[:, None, :2], axis=2), paths)
    below = known[:, 1] < wanted[:, 1:2]
    least = np.transpose([np.where(live & side, apart, np.inf).min(1) for side in (below, ~below)])
    assert live[numbers[numbers >= 0]].all()
    assert ((numbers < 0) == np.isinf(least)).all()
    assert (distances[numbers >= 0] < least[numbers >= 0] + 25).all()


def test_a_small_pool_gives_the_same_multiples(monkeypatch):
    _, blocks, _, term = survey()
    monkeypatch.setattr(donors, "HELD_PIECES", 1)
    small = [Pool(term.data.donors, term.data.sampling, term.data.read) for _ in range(2)]
    ends = blocks[2].sources[8], blocks[2].receivers[8, :2]
    found = replace(term, primaries=small[0], data=small[1]).at_receivers(*ends)
    assert np.array_equal(found, term.at_receivers(*ends))


def test_the_fall_back_takes_the_better_model_in_each_place_and_spares_the_primaries():
    primaries, multiples, wrong = np.random.default_rng(1).standard_normal((3, 160, 600), "f4")
    left = (np.arange(160) < 80)[:, None]
    first, second = (multiples + wrong * side for side in (left, ~left))
    model, share = better_of(primaries + multiples, first, second, period=8)
    assert share[:55].min() > 0.85
    assert share[105:].max() < 0.15
    assert misfit(model, multiples) < 0.25
    assert abs(np.vdot(model - multiples, primaries)) < 0.01 * np.vdot(primaries, primaries)
