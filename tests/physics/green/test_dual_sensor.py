from dataclasses import replace

import numpy as np
import pytest
from scipy import fft

from green_scenes import FLAT, GUN, IMPEDANCE, error, modeller, off_end, split, spoilt
from upwave.errors import InputError
from upwave.modelling import RECEIVER_DEGHOSTED, RECORDED, SCATTERED, Dipping, Plane, points, ricker
from upwave.physics.green.dual_sensor import deghost_dual_sensor
from upwave.physics.green.vz_calibration import measure_vz_gain

X = 6.25 * np.arange(160)
WAVY = 35 + 10 * np.cos(X / 60)
JITTER = np.random.default_rng(0).normal(0, 1.5, 96)
CABLES = {
    "off-end": (modeller(), off_end(18), False),
    "split spread": (modeller(), split(15), False),
    "line source": (modeller(source="line"), split(15), False),
    "to one side": (modeller(), off_end(15, aside=250), False),
    "slanted": (modeller(), off_end(np.linspace(10, 30, 96)), False),
    "uneven": (modeller(), off_end(15) + points(JITTER, 0, 0), False),
    "curved": (modeller(source="line"), points(X - 500, 0, WAVY), False),
    "rings": (modeller(FLAT), off_end(15, near=0), True),
    "rings with a gap": (modeller(FLAT), off_end(15), True),
    "rings on both sides": (modeller(FLAT), split(15) + points(4, 0, 0), True),
    "curved rings": (modeller(FLAT), points(X, 0, WAVY), True),
    "seabed": (modeller(FLAT), split(220), True),
    "shallow seabed": (modeller(Dipping([Plane(40, 0.3), Plane(400, 0.1)])), split(40), True),
    "flat earth to one side": (modeller(FLAT), off_end(15, aside=250), True),
    "early start": (modeller(start=-0.1), split(15), False),
}


def recorded(model, receivers, events=SCATTERED):
    pair = (model.gather(GUN, receivers, events, sensor) for sensor in ("pressure", "vz"))
    return *pair, model.gather(GUN, receivers, RECEIVER_DEGHOSTED)


def patch(depth):
    x, y = np.meshgrid(np.arange(-200, 201, 12.5), np.arange(-200, 201, 20.0))
    earth = Dipping([Plane(170, 0.35, slope_x=0.05, slope_y=0.15)])
    return modeller(earth, signature=ricker(18), samples=160), points(x, y, depth(x, y))


@pytest.mark.parametrize("cable", CABLES)
def test_the_upgoing_wave_is_found_with_or_without_the_direct_wave(cable):
    model, receivers, flat = CABLES[cable]
    for events in (SCATTERED, RECORDED):
        pressure, vz, exact = recorded(model, receivers, events)
        result = deghost_dual_sensor(pressure, vz, flat_earth=flat, peak_time=0.07)
        assert error(result, exact) < 2


@pytest.mark.parametrize("cable", ["off-end", "split spread", "slanted", "rings"])
def test_noise_and_dead_traces_cost_less_than_the_noise_itself(cable):
    model, receivers, flat = CABLES[cable]
    pressure, vz, exact = recorded(model, receivers, RECORDED)
    noise = 0.05 * exact.traces.std()
    pair = spoilt(pressure, noise), spoilt(vz, noise / IMPEDANCE, seed=1)
    assert error(deghost_dual_sensor(*pair, flat_earth=flat), exact) < 5


@pytest.mark.parametrize("depth", [lambda x, y: 20, lambda x, y: 25 + 5 * np.cos(x / 70) + y / 30])
def test_a_patch_in_any_order_sees_the_dip_across_its_cables(depth):
    model, receivers = patch(depth)
    receivers = np.random.default_rng(0).permutation(receivers.reshape(-1, 3))
    pressure, vz, exact = recorded(model, receivers, RECORDED)
    assert error(deghost_dual_sensor(pressure, vz), exact) < 2


def test_the_integral_in_space_agrees_with_the_wavenumber_form_on_a_cable():
    pressure, vz, _ = recorded(modeller(source="line"), split(20))
    forms = (deghost_dual_sensor(pressure, vz, integral=form) for form in (True, False))
    assert 0 < error(*forms) < 0.5


def test_the_integral_in_space_agrees_with_the_wavenumber_form_on_a_patch():
    x, y = np.meshgrid(*[np.arange(-120, 121, 20.0)] * 2)
    model = modeller(Dipping([Plane(200, 0.35, 0.05, 0.1)]), signature=ricker(12), samples=150)
    pressure, vz, _ = recorded(model, points(x, y, 20).reshape(-1, 3))
    options = {"direct_wave": False, "max_frequency": 36}
    forms = (deghost_dual_sensor(pressure, vz, integral=form, **options) for form in (True, False))
    assert 0 < error(*forms) < 1


@pytest.mark.parametrize("cable", ["off-end", "curved"])
def test_the_output_may_be_at_any_depth_above_the_cable(cable):
    model, receivers, _ = CABLES[cable]
    pressure, vz, _ = recorded(model, receivers)
    result = deghost_dual_sensor(pressure, vz, output_depth=3)
    assert (result.receivers[:, 2] == 3).all()
    assert error(result, model.gather(GUN, result.receivers, RECEIVER_DEGHOSTED)) < 2


def test_neither_the_sea_state_nor_the_cable_depth_need_be_known():
    pressure, vz, exact = recorded(modeller(sigma=80), off_end(18))
    assert error(deghost_dual_sensor(pressure.at_depth("receiver", 21), vz), exact) < 1.5


def test_low_frequencies_can_be_taken_from_the_pressure():
    pressure, vz, exact = recorded(modeller(), off_end(np.linspace(14, 20, 96)))
    white = fft.rfft(np.random.default_rng(0).standard_normal(vz.traces.shape))
    rumble = fft.irfft(white / (1 + (fft.rfftfreq(300, 0.004) / 8) ** 12))
    vz = vz.with_traces(vz.traces + 2 * vz.traces.std() * rumble / rumble.std())
    assert error(deghost_dual_sensor(pressure, vz), exact) > 20
    assert error(deghost_dual_sensor(pressure, vz, pressure_below=16), exact) < 4


def test_a_shot_whose_vz_is_dead_is_deghosted_from_its_pressure():
    pressure, vz, exact = recorded(modeller(), off_end(9))
    dead = replace(vz, live=np.zeros(96, bool))
    assert error(deghost_dual_sensor(pressure, dead), exact) < 5


@pytest.mark.parametrize("live", [[], [5], [5, 6], [3, 30, 90]])
@pytest.mark.parametrize("cable", ["off-end", "split spread", "rings"])
def test_a_shot_that_is_almost_dead_stays_finite(cable, live):
    model, receivers, flat = CABLES[cable]
    mask = np.isin(np.arange(len(receivers)), live)
    pressure, vz, _ = (replace(part, live=mask) for part in recorded(model, receivers, RECORDED))
    traces = deghost_dual_sensor(pressure, vz, flat_earth=flat).traces
    assert np.isfinite(traces).all()
    assert not traces[~mask].any()


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_the_units_do_not_matter(scale):
    gathers = recorded(modeller(), split(15), RECORDED)
    pressure, vz, exact = (gather.with_traces(gather.traces * scale) for gather in gathers)
    result = deghost_dual_sensor(pressure, vz)
    assert error(result.with_traces(result.traces / scale), gathers[2]) < 2
    assert result.traces.dtype == exact.traces.dtype


@pytest.mark.parametrize("cable", ["off-end", "split spread", "slanted", "curved rings", "seabed"])
def test_a_reversed_and_weak_vz_is_measured_and_corrected(cable):
    model, receivers, flat = CABLES[cable]
    pressure, vz, exact = recorded(model, receivers, RECORDED)
    vz = vz.with_traces(-0.7 * vz.traces)
    gain = measure_vz_gain(pressure, vz, flat_earth=flat).gain
    assert gain == pytest.approx(-0.7, rel=0.02)
    assert error(deghost_dual_sensor(pressure, vz, vz_gain=gain, flat_earth=flat), exact) < 2


def test_a_wrong_depth_is_not_taken_for_a_wrong_gain():
    pressure, vz, _ = recorded(modeller(), off_end(20))
    found = measure_vz_gain(pressure.at_depth("receiver", 21.5), vz)
    assert found.gain == pytest.approx(1, abs=0.03)
    assert found.deeper == pytest.approx(-1.5, abs=0.5)


def test_a_vz_of_pure_noise_has_no_coherence():
    pressure, vz, _ = recorded(modeller(), off_end(20))
    assert measure_vz_gain(pressure, spoilt(vz, 1.0)).coherence < 0.5


def test_gathers_that_do_not_suit_are_refused():
    pressure, vz, _ = recorded(modeller(), off_end(20))
    with pytest.raises(InputError, match="pair up"):
        deghost_dual_sensor(pressure, vz.with_traces(vz.traces[:, :-1]))
    with pytest.raises(InputError, match="Trace 1 of Vz lies 25"):
        deghost_dual_sensor(pressure, replace(vz, receivers=off_end(20, near=125)))
    with pytest.raises(InputError, match="not between the sea surface and the cable at 20 m"):
        deghost_dual_sensor(pressure, vz, output_depth=21)
