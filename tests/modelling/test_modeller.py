from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from upwave.errors import InputError
from upwave.modelling import (
    DEGHOSTED,
    DIRECT_WAVE,
    PRIMARIES,
    RECEIVER_DEGHOSTED,
    SCATTERED,
    Dipping,
    Events,
    Layer,
    Layered,
    Modeller,
    Plane,
    airgun,
    cagniard_event,
    points,
    ricker,
    with_dead,
    with_noise,
)
from upwave.physics.core.gather import Conditions, Group

GUN = np.array([0.0, 0.0, 6.0])
CABLE = points(-np.linspace(20, 700, 18), 0, 9)
LAYERS = Layered([Layer(150, 1700, 1800), Layer(330, 2300, 2100)])
PLANES = Dipping([Plane(150, 0.3, 0.04, 0.08), Plane(380, -0.15, -0.05, 0.02)])
earths = pytest.mark.parametrize("earth", [LAYERS, PLANES], ids=["layers", "planes"])
kinds = pytest.mark.parametrize("kind", ["point", "line"])


def modeller(earth, kind="point", **options):
    return Modeller(earth, ricker(20), 250, conditions=Conditions(source=kind), **options)


def misfit(result, exact):
    return np.linalg.norm(result - exact) / np.linalg.norm(exact)


def spherical(times, origin, receivers):
    distance = np.linalg.norm(receivers - origin, axis=1)[:, None]
    square = (np.pi * (20 * (times - distance / 1500) - 1.5)) ** 2
    return (1 - 2 * square) * np.exp(-square) / distance


@pytest.mark.parametrize("start", [0.0, -0.05, 0.202])
def test_the_direct_wave_is_a_source_less_its_mirror_image(start):
    shot = modeller(LAYERS, start=start).gather(GUN, CABLE, DIRECT_WAVE)
    exact = spherical(shot.times, GUN, CABLE) - spherical(shot.times, -GUN, CABLE)
    assert misfit(shot.traces, exact) < 1e-4


def test_a_dipping_plane_returns_the_mirror_image_of_the_source():
    shot = modeller(Dipping([Plane(200, 0.4, 0.1, -0.2)])).gather(GUN, CABLE, PRIMARIES)
    normal = np.array([-0.1, 0.2, 1]) / np.sqrt(1.05)
    image = GUN + 2 * normal * (194 / np.sqrt(1.05))
    assert misfit(shot.traces, 0.4 * spherical(shot.times, image, CABLE)) < 1e-5


@kinds
@pytest.mark.parametrize("sensor", ["pressure", "vz"])
def test_wavenumbers_and_images_agree_on_a_curved_cable_under_a_rough_sea(kind, sensor):
    x = np.linspace(0, 700, 40)
    cable = points(x, 0, 30 + 20 * np.cos(x / 70))
    layers = Layered([Layer(150, 1500, 2000), Layer(330, 1500, 3000)])
    planes = Dipping([Plane(150, 1 / 3), Plane(330, 0.2)])
    first, second = (
        modeller(earth, kind, sigma=120).gather(GUN, cable, SCATTERED, sensor).traces
        for earth in (layers, planes)
    )
    assert misfit(first, second) < 5e-4


@kinds
@pytest.mark.parametrize("velocity", [2400, 1350])
@pytest.mark.parametrize("order", [0, 1])
def test_each_order_agrees_with_cagniard_de_hoop_past_the_critical_angle(kind, velocity, order):
    model = replace(modeller(Layered([Layer(100, velocity, 1700)]), kind), samples=180)
    cable = points([0, 170, 620], 0, 9)
    events = replace(DEGHOSTED, multiples=(order,))
    exact = cagniard_event(model, GUN, cable, order=order).traces
    for trace, expected in zip(model.gather(GUN, cable, events).traces, exact, strict=True):
        assert misfit(trace, expected) < 3e-3


def test_a_record_is_the_sum_of_its_cagniard_de_hoop_events():
    model = modeller(Layered([Layer(180, 2250)]), "line")
    exact = sum(
        cagniard_event(model, GUN, CABLE, order=n, source_ghost=up, receiver_ghost=down).traces
        for n, up, down in product(range(5), (False, True), (False, True))
    )
    assert misfit(model.gather(GUN, CABLE, SCATTERED).traces, exact) < 2e-3


def test_a_line_source_is_a_row_of_points():
    earth = Dipping([Plane(120, 0.3, 0.05)])
    row = points(-200, np.arange(-1600, 1601, 10.0), 9)
    summed = 10 * modeller(earth).gather(GUN, row).traces.sum(axis=0)
    assert misfit(modeller(earth, "line").gather(GUN, [(-200, 0, 9)]).traces[0], summed) < 1e-3


@earths
def test_source_and_receiver_are_reciprocal(earth):
    here, there = (40, 25, 7), (-420, -60, 90)
    model = modeller(earth)
    assert misfit(model.gather(here, [there]).traces, model.gather(there, [here]).traces) < 1e-4


@earths
def test_pressure_vanishes_at_a_calm_sea_surface(earth):
    shot = modeller(earth).gather(GUN, points(300, 0, [0, 9])).traces
    assert abs(shot[0]).max() < 1e-5 * abs(shot[1]).max()


@earths
def test_the_orders_of_multiple_add_up_to_the_whole(earth):
    model = modeller(earth)
    parts = [Events(False, multiples=orders) for orders in [(0,), (1,), (2, 3, 4, 5)]]
    total = sum(model.gather(GUN, CABLE, part).traces for part in [DIRECT_WAVE, *parts])
    assert misfit(total, model.gather(GUN, CABLE).traces) < 1e-5


@earths
def test_vz_follows_from_the_pressure_gradient(earth):
    model = replace(modeller(earth), dt=0.001, samples=600)
    above, below = model.gather(GUN, points(-200, 0, [19.9, 20.1])).traces
    gradient, vz = (
        model.gather(GUN, [(-200, 0, 20)], sensor=s).traces[0] for s in ("gradient", "vz")
    )
    assert misfit(gradient, (below - above) / 0.2) < 1e-3
    assert misfit(-1000 * np.gradient(vz, 0.001)[:-1], gradient[:-1]) < 1e-2


def test_a_rough_sea_weakens_the_ghost_by_a_gaussian_in_frequency():
    model = modeller(Dipping([Plane(300, 0.3)]), sigma=60)
    up = replace(RECEIVER_DEGHOSTED, multiples=False)
    rising, whole = (
        np.fft.rfft(model.gather(GUN, [(0, 0, 15)], events).traces[0])
        for events in (up, replace(up, receiver_ghost=True))
    )
    at = 40  # hertz, since the trace lasts a second
    assert abs(whole[at] / rising[at] - 1) == pytest.approx(np.exp(-((at / 60) ** 2)), rel=0.06)


@earths
def test_an_array_is_the_weighted_sum_of_its_elements_along_the_cable(earth):
    group = Group((-4.0, 6.0), (0.25, 0.75))
    array = Modeller(earth, ricker(20), 250, conditions=Conditions(group=group))
    first, second = (modeller(earth).gather(GUN, CABLE - [x, 0, 0]).traces for x in (-4, 6))
    assert misfit(array.gather(GUN, CABLE).traces, 0.25 * first + 0.75 * second) < 1e-5


@earths
def test_a_shot_does_not_depend_on_the_shots_before_it(earth):
    x = np.array([0.0, 40, 80])
    block = modeller(earth).block(points(x, 0, 6), CABLE)
    assert misfit(block.traces[2], modeller(earth).gather((80, 0, 6), CABLE).traces) < 1e-5


def test_a_signature_that_reaches_the_nyquist_frequency_leaves_no_late_ringing():
    model = Modeller(Dipping([Plane(150, 0.3)]), airgun(48, 0.05), 500)
    trace = model.gather(GUN, [(-100, 0, 9)], PRIMARIES).traces[0]
    assert abs(trace[200:]).max() < 1e-4 * abs(trace).max()


def test_a_trace_does_not_depend_on_how_many_are_modelled_with_it():
    many = points(np.linspace(20, 700, 3001), 0, 9)
    few = modeller(LAYERS).gather(GUN, many[::500]).traces
    assert misfit(modeller(LAYERS).gather(GUN, many).traces[::500], few) < 1e-5


def test_planes_with_countless_multiples_are_refused():
    earth = Dipping([Plane(30 * n, 0.7 * (-1) ** n) for n in range(1, 9)])
    with pytest.raises(InputError, match="too many multiples"):
        modeller(earth).gather(GUN, CABLE)


def test_noise_is_seeded_and_spares_dead_traces():
    clean = modeller(PLANES).gather(GUN, CABLE)
    noisy = with_noise(with_dead(clean, [3]), 1e-4, seed=5)
    assert not noisy.traces[3].any()
    assert (noisy.traces - clean.traces)[noisy.live].std() == pytest.approx(1e-4, rel=0.05)
    assert np.array_equal(noisy.traces, with_noise(with_dead(clean, [3]), 1e-4, seed=5).traces)


@pytest.mark.parametrize(
    ("receiver", "cause"),
    [((0, 0, 151), "seabed is at 150"), ((0, 0, -1), "in the water"), ((3000, 0, 9), "of order")],
)
def test_positions_where_the_solution_does_not_hold_are_refused(receiver, cause):
    with pytest.raises(InputError, match=cause):
        modeller(PLANES).gather(GUN, [receiver])


@pytest.mark.parametrize("kind", [Layered, Dipping])
def test_without_internal_multiples_only_one_event_for_each_interface_is_left(kind):
    layers = [Layer(150, 1500, 3000), Layer(300, 1500, 1000)]
    earth = Layered(layers) if kind is Layered else Dipping([Plane(150, 0.5), Plane(300, -0.5)])
    model, events = modeller(earth), replace(PRIMARIES, internal_multiples=False)
    alone = [
        modeller(Dipping([plane])).gather(GUN, CABLE, PRIMARIES).traces
        for plane in (Plane(150, 0.5), Plane(300, -0.5 * (1 - 0.5**2)))
    ]
    assert misfit(model.gather(GUN, CABLE, events).traces, sum(alone)) < 1e-3
    assert misfit(model.gather(GUN, CABLE, PRIMARIES).traces, sum(alone)) > 0.05
