import numpy as np
import pytest

from streamers import OFFSETS, error, noisy, shot
from upwave import deghost_receiver
from upwave.modelling import RECEIVER_DEGHOSTED, SCATTERED, ricker
from upwave.physics.deghosting.cable_depth import followed_depths

BAND, LEAST = 80.0, 0.04


@pytest.mark.parametrize("phase", [0, 2])
def test_a_cable_is_followed_as_it_rises_and_sinks(phase):
    true = 24 + 0.6 * np.sin(OFFSETS / 70 + phase)
    recorded, exact = (
        shot(events, depth=true, signature=ricker(25)) for events in (SCATTERED, RECEIVER_DEGHOSTED)
    )
    level = recorded.at_depth("receiver", 24.0)
    depths, _ = followed_depths(level, BAND, LEAST)
    assert (depths - true).std() < 0.4 * true.std()
    followed = level.at_depth("receiver", depths)
    assert error(deghost_receiver(followed), exact) < 0.6 * error(deghost_receiver(level), exact)


@pytest.mark.parametrize("noise", [0, 0.05])
@pytest.mark.parametrize("depth", [7.0, 14.0, 24.0, np.linspace(10, 25, 64)])
def test_true_depths_are_kept(depth, noise):
    gather = noisy(shot(SCATTERED, depth=depth), noise)
    depths, gain = followed_depths(gather, BAND, LEAST)
    assert not gain
    np.testing.assert_array_equal(depths, gather.receivers[:, 2])
