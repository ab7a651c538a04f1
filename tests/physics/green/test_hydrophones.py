"""The methods that need only pressure: over/under, the seabed, prediction and arrays."""

from dataclasses import replace

import numpy as np
import pytest

from green_scenes import DIPPING, FLAT, GUN, error, modeller, off_end, split, spoilt
from upwave.errors import InputError
from upwave.modelling import RECEIVER_DEGHOSTED, RECORDED, SCATTERED, Events, points, ricker
from upwave.physics.core.gather import Group
from upwave.physics.green.ocean_bottom import deghost_ocean_bottom
from upwave.physics.green.over_under import deghost_over_under, deghost_over_under_guns
from upwave.physics.green.receiver_array import compensate_array
from upwave.physics.green.wavefield_prediction import predict_wavefield

SOURCE_DEGHOSTED = Events(direct_wave=False, source_ghost=False)


def cables(model, receivers, apart, events=SCATTERED):
    pair = (model.gather(GUN, receivers + points(0, 0, down), events) for down in (0, apart))
    return *pair, model.gather(GUN, receivers, RECEIVER_DEGHOSTED)


@pytest.mark.parametrize("events", [SCATTERED, RECORDED])
@pytest.mark.parametrize(
    ("model", "receivers", "apart", "flat"),
    [
        (modeller(source="line"), split(9), 2, False),
        (modeller(), off_end(15), 6, False),
        (modeller(), off_end(15), np.linspace(5, 7, 96), False),
        (modeller(FLAT), off_end(12, near=0), 6, True),
    ],
)
def test_two_cables_give_the_upgoing_wave(model, receivers, apart, flat, events):
    over, under, exact = cables(model, receivers, apart, events)
    result = deghost_over_under(over, under, flat_earth=flat, peak_time=0.07)
    assert error(result, exact) < 2


def test_two_cables_need_not_know_the_sea_state():
    over, under, exact = cables(modeller(sigma=80), split(15), 5)
    assert error(deghost_over_under(over, under), exact) < 1.5


def test_two_cables_are_stable_in_noise_through_their_own_notch():
    # Cables 20 m apart have their notch at 37.5 Hz, where the wavelet is strong.
    over, under, exact = cables(
        modeller(source="line", signature=ricker(28)), split(7, 120, 6.25), 20
    )
    noise = 0.05 * exact.traces.std()
    assert error(deghost_over_under(over, under), exact) < 2
    assert error(deghost_over_under(spoilt(over, noise), spoilt(under, noise, seed=1)), exact) < 5


def test_cables_at_one_depth_are_refused():
    over, under, _ = cables(modeller(), off_end(15), 0)
    with pytest.raises(InputError, match="under cable must lie at least"):
        deghost_over_under(over, under)


def test_two_guns_remove_the_source_ghost_over_a_flat_earth():
    model, receivers = modeller(FLAT), off_end(9)
    over, under = (model.gather((0, 0, depth), receivers, SCATTERED) for depth in (6, 11))
    result = deghost_over_under(over, under, side="source", output_depth=2, peak_time=0.07)
    assert error(result, model.gather((0, 0, 2), receivers, SOURCE_DEGHOSTED)) < 2


def test_two_guns_follow_the_dip_on_a_line_with_a_missing_and_a_dead_shot():
    model, x = modeller(signature=ricker(20), samples=220), 25 * np.delete(np.arange(32), 12)
    receivers = points(x[:, None] - 100 - 12.5 * np.arange(56), 0, 9)
    over, under = (model.block(points(x, 0, depth), receivers, SCATTERED) for depth in (6, 10))
    live = over.live & (x != 500)[:, None]
    over = replace(over, traces=over.traces * live[..., None], live=live)
    exact = model.block(points(x, 0, 6), receivers, SOURCE_DEGHOSTED)
    assert error(deghost_over_under_guns(over, under, peak_time=0.07), exact) < 2
    alone = deghost_over_under(over.gather(9), under.gather(9), side="source")
    assert error(alone, exact.gather(9)) > 4


def test_lines_of_two_guns_that_do_not_pair_up_are_refused():
    model = modeller(samples=8)
    over, under = (model.block(points(25 * np.arange(n), 0, n), off_end(9)) for n in (5, 6))
    with pytest.raises(InputError, match="pair up"):
        deghost_over_under_guns(over, under)


SEABEDS = {
    "line source": (modeller(FLAT, "line"), split(220), False),
    "rings": (modeller(FLAT), split(220), True),
    "sloping": (modeller(DIPPING, "line"), split(220 + 0.625 * np.arange(-60, 61)), False),
}


@pytest.mark.parametrize("seabed", SEABEDS)
def test_the_seabed_is_deghosted_with_or_without_its_direct_wave(seabed):
    model, receivers, flat = SEABEDS[seabed]
    exact = model.gather(GUN, receivers, RECEIVER_DEGHOSTED)
    for events in (RECORDED, SCATTERED):
        gather = model.gather(GUN, receivers, events)
        assert error(deghost_ocean_bottom(gather, model.wavelet, flat_earth=flat), exact) < 1.5


def test_noise_and_dead_traces_do_not_wreck_the_seabed():
    model, receivers, _ = SEABEDS["line source"]
    exact = model.gather(GUN, receivers, RECEIVER_DEGHOSTED)
    gather = spoilt(model.gather(GUN, receivers), 0.03 * exact.traces.std())
    assert error(deghost_ocean_bottom(gather, model.wavelet), exact) < 5


@pytest.mark.parametrize("events", [SCATTERED, RECORDED])
@pytest.mark.parametrize("sensor", ["pressure", "gradient"])
@pytest.mark.parametrize(
    ("model", "receivers", "depth"),
    [
        (modeller(source="line"), split(8), 3),
        (modeller(source="line"), split(20), 12),
        (modeller(), off_end(9), 5),
        (modeller(), off_end(np.linspace(7, 12, 96)), 4),
    ],
)
def test_the_field_above_the_cable_is_predicted(model, receivers, depth, sensor, events):
    gather = model.gather(GUN, receivers, events)
    result = predict_wavefield(gather, depth, model.wavelet, gradient=sensor == "gradient")
    assert error(result, model.gather(GUN, result.receivers, events, sensor)) < 2


@pytest.mark.parametrize("reverse", [False, True])
def test_a_lopsided_array_is_compensated_from_either_end(reverse):
    group = Group((-6.0, -1.0, 4.0, 9.0), (0.1, 0.2, 0.4, 0.3))
    receivers = off_end(9)[:: -1 if reverse else 1]
    gather = modeller(group=group).gather(GUN, receivers, SCATTERED)
    exact, result = modeller().gather(GUN, receivers, SCATTERED), compensate_array(gather)
    assert error(gather, exact) > 10
    assert error(result, exact) < 0.5
    assert result.conditions.group is None


def test_an_array_with_a_notch_in_the_band_does_not_blow_up_noise():
    gather = modeller(group=Group((-12.5, 12.5), (0.5, 0.5))).gather(GUN, off_end(9), SCATTERED)
    noise = spoilt(gather.with_traces(0 * gather.traces), 1.0, dead=0)
    assert compensate_array(noise).traces.std() < 3
