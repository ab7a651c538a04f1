from dataclasses import replace

import numpy as np
import pytest

from upwave import InputError, qc
from upwave.modelling import DEGHOSTED, PRIMARIES, Dipping, Modeller, Plane, points, ricker
from upwave.qc import measures, pictures
from upwave.qc.drawings import Axis

MODELLER = Modeller(Dipping([Plane(300, 0.4)]), samples=300)
GUN, CABLE = (0, 0, 5), points(-50 - 12.5 * np.arange(40), 0, 20)


def place_of(picture, index):
    """The axes' values at the middle of a pixel."""
    return [
        axis.first + (at + 0.5) / size * (axis.last - axis.first)
        for axis, at, size in zip((picture.x, picture.y), index, picture.values.shape, strict=True)
    ]


@pytest.mark.parametrize("order", [1, -1], ids=["near first", "far first"])
def test_an_event_is_drawn_at_its_offset_and_time(order):
    (picture,) = pictures.gathers({"": MODELLER.gather(GUN, CABLE[::order], PRIMARIES)})
    offset, time = place_of(picture, (30, picture.values[30].argmax()))
    assert offset == pytest.approx(425)
    assert time == pytest.approx(np.hypot(425, 575) / 1500 + 0.06, abs=0.003)


@pytest.mark.parametrize("order", [1, -1], ids=["near first", "far first"])
def test_a_wave_that_travels_outward_has_positive_wavenumbers(order):
    gather = MODELLER.gather(GUN, CABLE[::order])
    wave = np.cos(2 * np.pi * 30 * (gather.times - gather.offsets[:, None] / 2000))
    (picture,) = pictures.fk_spectra({"": gather.with_traces(wave)})
    peak = np.unravel_index(picture.values.argmax(), picture.values.shape)
    assert place_of(picture, peak) == pytest.approx([15, 30], abs=1)


@pytest.mark.parametrize("first", [0, 16], ids=["steep", "oblique"])
def test_the_marked_notch_is_where_the_spectrum_has_it(first):
    gather = MODELLER.gather(GUN, CABLE[first : first + 4], replace(PRIMARIES, receiver_ghost=True))
    (axes,) = qc.plot_spectra(gather, band=50).axes
    frequencies, level = axes.lines[0].get_data()
    marked = axes.lines[1].get_xdata()[0]
    assert frequencies[np.where(frequencies > 20, level, 0).argmin()] == pytest.approx(
        marked, abs=1
    )


def test_a_seabed_multiple_shows_in_the_autocorrelation_at_the_waters_two_way_time():
    lagged = measures.autocorrelation(MODELLER.gather(GUN, [(0, 0, 5)], DEGHOSTED))[0]
    assert 0.004 * (25 + lagged[25:].argmin()) == pytest.approx(0.4)


def test_the_right_velocity_stacks_a_reflection_at_its_full_strength():
    x = 25.0 * np.arange(24)
    block = MODELLER.block(points(x, 0, 5), CABLE + points(x[:, None], 0, 0), PRIMARIES)
    right, wrong = (
        measures.nmo_stack(block, velocity, 0.06)[1][45] for velocity in ([(0, 1500)], 2200)
    )
    assert block.times[right.argmax()] == pytest.approx(575 / 1500 + 0.06, abs=0.003)
    assert right.max() == pytest.approx(0.4 / 620, rel=0.06)
    assert wrong.max() < 0.6 * right.max()


def test_gathers_and_their_difference_share_one_scale_with_time_down():
    before, after = (MODELLER.gather(GUN, CABLE, events) for events in (DEGHOSTED, PRIMARIES))
    figure = qc.plot_gathers({"Before $": before, "$ After $": after}, difference=True)
    images = [axes.images[0] for axes in figure.axes]
    assert len({image.get_clim() for image in images}) == 1
    first, second, third = (np.asarray(image.get_array()) for image in images)
    assert np.allclose(first - second, third, atol=1e-9)
    assert figure.axes[0].yaxis_inverted()
    assert figure._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(("first", "last"), [(-0.002, 1.798), (3300, 250), (-40, 40), (0.5, 0.6)])
def test_ticks_are_few_round_and_on_the_axis(first, last):
    ticks = Axis("", first, last).ticks()
    assert 2 <= len(ticks) <= 7
    for value, text in ticks:
        assert min(first, last) - 1e-9 <= value <= max(first, last) + 1e-9
        assert len(text) <= 4


def test_a_flat_spectrum_stays_flat_to_its_ends():
    gather = MODELLER.gather(GUN, CABLE)
    spikes = np.zeros((len(CABLE), 1000))
    spikes[:, 100] = 1
    _, power = measures.power_spectrum([gather.with_traces(spikes)])
    assert power.min() > 0.99 * power.max()


@pytest.mark.parametrize("kind", [int, np.int64, np.float32])
def test_one_stacking_velocity_may_be_any_kind_of_number(kind):
    block = MODELLER.block([GUN], CABLE, PRIMARIES)
    stacks = (measures.nmo_stack(block, velocity)[1] for velocity in (kind(1500), [(0, 1500)]))
    assert np.allclose(*stacks)


def test_the_difference_of_one_gather_is_refused():
    with pytest.raises(InputError, match="two gathers"):
        qc.plot_gathers(MODELLER.gather(GUN, CABLE), difference=True)


def test_the_louder_of_two_wavelets_stays_within_the_spectrum():
    weak = ricker()
    figure = qc.plot_wavelets({"Weak": weak, "Loud": replace(weak, samples=10 * weak.samples)})
    assert [line.get_ydata().max() for line in figure.axes[1].lines] == pytest.approx([-20, 0])


def test_semblance_is_drawn_with_its_picks():
    (axes, _) = qc.plot_semblance(MODELLER.gather(GUN, CABLE, PRIMARIES), origin=0.06).axes
    assert axes.lines[0].get_xdata()[0] == pytest.approx(1500, rel=0.01)
    assert axes.images[0].get_array().max() > 0.9
