import numpy as np
import pytest

from green_scenes import FLAT, GUN, IMPEDANCE, modeller, off_end, split, spoilt, wavelet_error
from upwave.errors import InputError
from upwave.modelling import RECORDED, SCATTERED, Dipping, Plane, points
from upwave.physics.core.gather import Group
from upwave.physics.green.signature import wavelet_from_dual_sensor, wavelet_from_extra_hydrophone

# Its reflections arrive long before the bubble has died away.
SHALLOW = Dipping([Plane(50, 0.4, slope_x=0.02), Plane(130, 0.15)])
SPREADS = {
    "line source": (modeller(SHALLOW, "line"), split(12, interval=5)),
    "coarse groups": (modeller(SHALLOW), split(9)),
    "off-end": (modeller(), off_end(20, near=0)),
    "arrays": (modeller(group=Group((-4.0, 0.0, 4.0), (0.25, 0.5, 0.25))), split(12)),
}


def hydrophone(model, x=3.0, depth=3.0, events=RECORDED):
    alone = modeller(model.earth, model.conditions.source)
    return alone.gather(GUN, points(np.array([x]), 0, depth), events)


@pytest.mark.parametrize("spread", SPREADS)
def test_two_measurements_give_the_wavelet_under_the_reflections(spread):
    model, receivers = SPREADS[spread]
    pressure, vz = (model.gather(GUN, receivers, RECORDED, kind) for kind in ("pressure", "vz"))
    extra = hydrophone(model, x=-3.0)
    assert wavelet_error(wavelet_from_dual_sensor(pressure, vz), model.wavelet) < 0.5
    assert wavelet_error(wavelet_from_extra_hydrophone(pressure, extra), model.wavelet) < 1

    noise = 0.1 * model.gather(GUN, receivers, SCATTERED).traces.std()
    pressure, vz = spoilt(pressure, noise, seed=2), spoilt(vz, noise / IMPEDANCE, seed=1)
    assert wavelet_error(wavelet_from_dual_sensor(pressure, vz), model.wavelet) < 2
    assert wavelet_error(wavelet_from_extra_hydrophone(pressure, extra), model.wavelet) < 2


def test_the_seabed_reflection_is_not_taken_for_part_of_the_wavelet():
    model = modeller(FLAT)
    pair = (model.gather(GUN, split(220), RECORDED, kind) for kind in ("pressure", "vz"))
    assert wavelet_error(wavelet_from_dual_sensor(*pair, flat_earth=True), model.wavelet) < 0.5


def test_missing_near_offsets_are_refused():
    model = modeller()
    pair = (model.gather(GUN, off_end(15), RECORDED, kind) for kind in ("pressure", "vz"))
    with pytest.raises(InputError, match=r"near offsets are missing.*100 m"):
        wavelet_from_dual_sensor(*pair)


def test_records_without_a_direct_wave_are_refused():
    model = modeller()
    pressure, vz = (model.gather(GUN, split(12), SCATTERED, kind) for kind in ("pressure", "vz"))
    with pytest.raises(InputError, match="no direct wave"):
        wavelet_from_dual_sensor(pressure, vz)
    with pytest.raises(InputError, match="no direct wave"):
        wavelet_from_extra_hydrophone(pressure, hydrophone(model, events=SCATTERED))


@pytest.mark.parametrize(
    ("x", "depth", "message"), [(60, 3, "60 m from the source"), (0, 14, "not between the sea")]
)
def test_a_hydrophone_in_a_useless_place_is_refused(x, depth, message):
    model = modeller()
    with pytest.raises(InputError, match=message):
        wavelet_from_extra_hydrophone(model.gather(GUN, split(12)), hydrophone(model, x, depth))
