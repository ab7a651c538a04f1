from functools import cache

import numpy as np
import pytest

from streamers import PEAK_TIME, error, noisy, shot
from upwave import deghost_receiver, deghost_source
from upwave.modelling import DEGHOSTED, RECEIVER_DEGHOSTED, SCATTERED, Dipping, Plane
from upwave.physics.core.gather import subset, with_period
from upwave.physics.deghosting.guided_waves import GuidedWaves

RECEIVER, SOURCE = (
    GuidedWaves(side, side == "receiver", peak_time=PEAK_TIME) for side in ("receiver", "source")
)


@cache
def record(events, seabed=90, source="point", depth=9.0):
    earth = Dipping([Plane(seabed, 0.3, 0.01), Plane(seabed + 210, 0.15)])
    x = -150 - 12.5 * np.arange(48)
    return with_period(shot(events, earth=earth, x=x, source=source, depth=depth), 0.028)


@pytest.mark.parametrize("source", ["point", "line"])
def test_the_stripes_of_shallow_water_fall_by_about_half(source):
    recorded, exact = noisy(record(SCATTERED, source=source), 0.01), record(DEGHOSTED, 90, source)
    plain = deghost_receiver(recorded, peak_time=PEAK_TIME)
    upgoing = RECEIVER.mended(recorded, plain)
    mended = SOURCE.mended(upgoing, deghost_source(upgoing, peak_time=PEAK_TIME))
    assert error(mended, exact) < 0.6 * error(deghost_source(plain, peak_time=PEAK_TIME), exact)


def test_they_are_taken_to_the_output_depth_whichever_way_the_cable_is_numbered():
    recorded, exact = record(SCATTERED), record(RECEIVER_DEGHOSTED, depth=4.0)
    plain = deghost_receiver(recorded, output_depth=4.0, peak_time=PEAK_TIME)
    mended = RECEIVER.mended(recorded, plain)
    assert error(mended, exact) < error(plain, exact)
    backward = RECEIVER.mended(*(subset(x, slice(None, None, -1)) for x in (recorded, plain)))
    np.testing.assert_allclose(
        backward.traces[::-1], mended.traces, atol=1e-3 * mended.traces.max()
    )


@pytest.mark.parametrize("slope", [-0.1, 0.04])
def test_over_a_slope_they_leave_the_source_at_the_angle_that_the_solver_found(slope):
    earth, x = Dipping([Plane(90, 0.3, slope)]), -150 - 12.5 * np.arange(48)
    upgoing, exact = (shot(events, earth=earth, x=x) for events in (RECEIVER_DEGHOSTED, DEGHOSTED))
    assert error(SOURCE.mended(upgoing, exact), exact) < 10


def test_their_share_falls_smoothly_to_nothing_in_deep_water():
    shares = [RECEIVER.share(record(SCATTERED, seabed)) for seabed in (90, 170, 240)]
    assert shares[0] == 1 > shares[1] > shares[2] == 0
