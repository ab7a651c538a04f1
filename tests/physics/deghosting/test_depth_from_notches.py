import numpy as np
import pytest

from towed_gathers import EARTH, noisy, towed, without
from upwave.modelling import SCATTERED, Dipping, Modeller, Plane, airgun, points, ricker
from upwave.physics.core.gather import Block
from upwave.physics.deghosting.depth_from_notches import Notches, estimate_depth


@pytest.mark.parametrize("depth", [13.0, 19.0, 31.0])
@pytest.mark.parametrize("header", [0.0, 0.5, 0.9, 1.1, 3.28])
def test_the_cable_is_found_whatever_the_headers_say(depth, header):
    recorded = without(towed(depth, noise=0.01)[0], [5, 30])
    found = estimate_depth(recorded.at_depth("receiver", header * depth))
    assert found == pytest.approx(depth, rel=0.015)


@pytest.mark.parametrize("depth", [4.0, 6.0, 7.0])
@pytest.mark.parametrize("noise", [0, 0.03])
def test_a_notch_above_the_band_gives_no_depth(depth, noise):
    assert estimate_depth(towed(depth, gun=4.0, noise=noise, peak=22)[0]) is None


@pytest.mark.parametrize("known", [True, False])
def test_the_two_ghosts_are_told_apart(known):
    recorded = towed(22.0, gun=13.0, noise=0.003, peak=32)[0]
    if not known:
        recorded = recorded.at_depth("source", 0.0).at_depth("receiver", 0.0)
    assert estimate_depth(recorded, "receiver") == pytest.approx(22, rel=0.02)
    assert estimate_depth(recorded, "source") == pytest.approx(13, rel=0.02)


@pytest.mark.parametrize("header", [0.0, 5.0])
def test_the_cables_notch_is_not_taken_for_the_sources(header):
    recorded = towed(18.0, gun=5.0)[0]
    assert estimate_depth(recorded.at_depth("source", header), "source") is None


@pytest.mark.parametrize("water", [45, 70])
def test_the_reverberation_of_shallow_water_does_not_overrule_the_headers(water):
    earth = Dipping([Plane(water, 0.35), Plane(400, 0.2)])
    gather = Modeller(earth, airgun(22, 0.11), 300, 0.004).gather(
        (0, 0, 5), points(-60 - 12.5 * np.arange(48), 0, 6), SCATTERED
    )
    assert estimate_depth(noisy(gather, 0.01)) is None


def test_a_slanted_cable_keeps_its_shape():
    depths = np.linspace(14, 22, 72)
    recorded = towed(depths)[0].at_depth("receiver", depths + 2)
    assert estimate_depth(recorded) == pytest.approx(18, abs=0.3)


def test_a_source_over_a_dip_is_found_from_the_next_shots():
    x = 20.0 * np.arange(3)
    earth = Dipping([Plane(300, 0.35, 0.1), *EARTH.planes[1:]])
    block = Modeller(earth, ricker(28), 300, 0.004).block(
        points(x, 0, 16), points(x[:, None] - 100 - 8.0 * np.arange(72), 0, 5), SCATTERED
    )
    found = Notches.pooled(Notches.of_shots(block, "source", 100)).depth("source", 15, 5)
    assert found == pytest.approx(16, rel=0.015)


def test_noise_and_dead_gathers_give_no_depth():
    recorded = towed(15.0)[0]
    hiss = recorded.with_traces(np.random.default_rng(0).standard_normal((72, 300)))
    assert estimate_depth(hiss) is None
    assert estimate_depth(without(recorded, np.arange(72))) is None


def test_a_depth_that_is_out_shows_as_a_filled_notch():
    notches = Notches.of_shots(Block.of([towed(15.0)[0]]), "receiver", 100)[0]
    assert notches.mismatch(15.0) < 0.03 < 0.3 < notches.mismatch(16.5)
