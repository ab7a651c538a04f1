"""The geometry and the integral that every method rests on."""

import numpy as np
import pytest

from green_scenes import FLAT, GUN, modeller, off_end, split
from upwave.modelling import SCATTERED, points
from upwave.physics.core.frequency_axis import FrequencyAxis
from upwave.physics.core.water_waves import free_field
from upwave.physics.green.choose_geometry import form_of
from upwave.physics.green.surface.cables import GridRow, cables_of
from upwave.physics.green.surface.fk import FourierSpread
from upwave.physics.green.surface.integral import greens_integral
from upwave.physics.green.surface.regular_grid import RegularGrid
from upwave.physics.green.surface.ring_integrals import RingSpread
from upwave.physics.interpolation.kriging import resampling

AXIS = FrequencyAxis.fitting(100, 0.004, decay=6, band=40)
K = AXIS.omega / 1500


def surface_fields(surface, normals, source, kind):
    apart = surface - source
    distance = np.linalg.norm(apart, axis=1)[:, None]
    leaning = np.sum(apart * normals, axis=1)[:, None] / distance
    return free_field(K, distance, kind), free_field(K, distance, kind, slope=True) * leaning


@pytest.mark.parametrize("kind", ["line", "point"])
def test_the_integral_keeps_a_source_below_a_wavy_surface_and_extinguishes_one_above(kind):
    along = np.arange(-600, 601, 10.0)
    x, y = (part.ravel() for part in np.meshgrid(along, along if kind == "point" else [0.0]))
    surface = points(x, y, 40 + 8 * np.cos(x / 50))
    normals = points(8 / 50 * np.sin(x / 50), 0, 1) * (100 if kind == "point" else 10)
    target = np.array([[20.0, 0, 5]])
    exact = free_field(K, np.linalg.norm(target - [-30, 0, 110]), kind)
    for source, expected in (([-30, 0, 110], exact), ([-30, 0, -20], 0)):
        fields = surface_fields(surface, normals, source, kind)
        found = greens_integral(
            *fields, surface, normals, target, AXIS, 1500, areal=kind == "point"
        )
        assert np.linalg.norm(found[0] - expected) < 0.003 * np.linalg.norm(exact)


def test_bessel_modes_give_the_integral_round_each_ring_of_a_curved_cable():
    radii = np.arange(2.5, 700, 5.0)
    depths, live = 40 + 8 * np.cos(radii / 50), np.ones(len(radii), bool)
    angles = np.linspace(0, 2 * np.pi, 200, endpoint=False)[:, None]
    slope = -8 / 50 * np.sin(radii / 50)
    rings = points(radii * np.cos(angles), radii * np.sin(angles), depths).reshape(-1, 3)
    normals = points(-slope * np.cos(angles), -slope * np.sin(angles), 1) * radii[:, None]
    normals = normals.reshape(-1, 3) * 5 * 2 * np.pi / len(angles)
    fields = surface_fields(rings, normals, [0, 0, 120], "point")
    targets = points(radii[:30:6], 0, 15)
    summed = greens_integral(*fields, rings, normals, targets, AXIS, 1500, areal=True)

    spread = RingSpread(AXIS, 1500, depths, radii, np.arange(len(radii)), 0, wavelength=40)
    cable = surface_fields(points(radii, 0, depths), np.array([0, 0, 1]), [0, 0, 120], "point")
    waves, datum = spread.radiate(*cable, live, live)
    modes = spread.raised(waves, datum - 15)[:30:6]
    assert np.linalg.norm(modes - summed) < 0.003 * np.linalg.norm(summed)


@pytest.mark.parametrize("lift", [0.0, 3.0, -3.0, np.linspace(0, 4, 48)])
def test_the_same_waves_can_be_raised_twice(lift):
    receivers, live = points(12.5 * np.arange(48), 0, 20), np.ones(48, bool)
    grid = RegularGrid.of_cables(receivers, [np.arange(48)], wavelength=40)
    spread = FourierSpread(AXIS, 1500, receivers[:, 2], grid)
    distance = np.linalg.norm(receivers - [300, 0, 200], axis=1)[:, None]
    waves = spread.analyse(free_field(K, distance, "line").astype(np.complex64), live)
    first = spread.raised(waves, lift).copy()
    np.testing.assert_array_equal(spread.raised(waves, lift), first)


@pytest.mark.parametrize("order", ["rows", "snake", "shuffled", "ragged"])
@pytest.mark.parametrize("seed", range(5))
def test_cables_are_found_from_positions_alone(order, seed):
    random = np.random.default_rng(seed)
    rows, columns = random.integers(2, 9), random.integers(14, 40)
    index = np.arange(rows * columns).reshape(rows, columns)
    grid = 12.5 * (index % columns) + 1j * random.choice([25, 50, 100]) * (index // columns)
    places = (grid * np.exp(2j * np.pi * random.random())).ravel() + 4e5 + 6e6j
    if order == "snake":
        index[1::2] = index[1::2, ::-1]
    kept = [row[random.integers(4) : columns - random.integers(4)] for row in index]
    traces = np.concatenate(kept) if order == "ragged" else index.ravel()
    traces = random.permutation(traces) if order == "shuffled" else traces
    cables = cables_of(points(places.real, places.imag, 10).round(1)[traces])
    assert len(cables) == rows
    assert len({int(step) for cable in cables for step in np.diff(traces[cable])}) == 1


def test_the_form_follows_the_geometry():
    def form(receivers, source="point", flat=False):
        return form_of(modeller(FLAT, source, samples=8).gather(GUN, receivers, SCATTERED), flat)

    def cables(apart):
        return np.concatenate([off_end(10, count=16, aside=apart * row) for row in range(8)])

    assert form(off_end(10)) == "point"
    assert form(off_end(10), flat=True) == "rings"
    assert form(split(10), "line", flat=True) == "line"
    assert form(cables(25)) == form(cables(25), flat=True) == "patch"
    assert form(cables(100)) == "point"


def test_uneven_places_are_resampled_as_well_as_by_a_sinc():
    known = np.arange(60) + np.random.default_rng(0).uniform(-0.25, 0.25, 60)
    wanted = np.arange(10, 50)
    found = resampling(known, wanted) @ np.exp(0.6j * np.pi * known)
    assert abs(found - np.exp(0.6j * np.pi * wanted)).max() < 0.005


def test_dead_traces_are_filled_even_where_the_events_are_aliased():
    places = np.arange(60.0)
    spectra = (np.exp(2.9j * places) + 0.5 * np.exp(-1.1j * places))[:, None].astype(np.complex64)
    live = ~np.isin(places, [7, 30, 31, 45])
    first, cells = GridRow(places, even=True).cells(spectra * live[:, None], live)
    assert first == 0
    assert abs(cells - spectra).max() < 0.02
