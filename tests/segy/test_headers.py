"""What the trace headers say, in every way that files say it."""

import numpy as np
import pytest

from field_files import Form, assert_in_order, gridded, inventory, towed, write
from upwave.cube.inventory import take_inventory
from upwave.errors import InputError


def said(found, words):
    return any(words in note for note in found.notes)


@pytest.mark.parametrize(("scalar", "tolerance"), [(-100, 0.02), (-10, 0.15), (0, 1.5), (1, 1.5)])
@pytest.mark.parametrize("feet", [False, True])
def test_scalars_and_feet_give_metres(tmp_path, scalar, tolerance, feet):
    survey = towed(origin=512_000 + 620_000j)
    found = inventory(write(tmp_path / "a", survey, scalar=scalar, feet=feet, depth_scalar=-1000))
    assert_in_order(found, survey, tolerance)
    assert found.depths["receiver"] == pytest.approx((9, 9), abs=1e-3)
    assert said(found, "feet") == feet


def test_a_positive_scalar_multiplies(tmp_path):
    survey = towed(interval=20, pop=40, heading=0)
    assert_in_order(inventory(write(tmp_path / "a", survey, scalar=10)), survey)


def test_su_in_feet_is_pointed_out_and_converted_on_request(tmp_path):
    survey = towed(interval=25, origin=0)
    path = write(tmp_path / "a.su", survey, su=True, feet=True)
    assert said(inventory(path), "input.headers.units")
    assert_in_order(inventory(path, units="feet"), survey)


def angles(survey, factor):
    """Longitude and latitude about 60° N, where a degree is 55,800 m east and 111,412 m north."""
    ends = [
        end
        for point in (survey.source, survey.receiver)
        for end in (3 + point.real / 55_800, 60 + point.imag / 111_412)
    ]
    return {73 + 4 * n: ("i4", np.rint(end * factor)) for n, end in enumerate(ends)}


@pytest.mark.parametrize("offsets", [False, True])
def test_arcseconds_are_projected(tmp_path, offsets):
    survey = towed(origin=0)
    trace = angles(survey, 3600 * 1000) | {89: ("i2", 2)}
    found = inventory(write(tmp_path / "a", survey, scalar=-1000, trace=trace, offsets=offsets))
    assert_in_order(found, survey, 0.1)


def test_degrees_that_are_not_declared_are_refused_until_they_are(tmp_path):
    survey = towed(origin=0)
    path = write(tmp_path / "a", survey, trace=angles(survey, 1e7))
    assert "input.headers.coordinates" in inventory(path, position_scale=1e-7).unfit
    assert_in_order(inventory(path, position_scale=1e-7, coordinates="degrees"), survey, 0.1)


@pytest.mark.parametrize("code", [2, 3, 4])
@pytest.mark.parametrize("origin", [0, 512_000 + 6_200_000j])
def test_metres_that_claim_to_be_angles_stay_metres(tmp_path, code, origin):
    survey = towed(origin=origin, heading=0)
    found = inventory(write(tmp_path / "a", survey, trace={89: ("i2", code)}))
    assert_in_order(found, survey)
    assert said(found, "Byte 89")


@pytest.mark.parametrize("scalar", [1, -10, -10000])
def test_a_wrong_scalar_is_caught_by_the_offsets(tmp_path, scalar):
    survey = towed()
    path = write(tmp_path / "a", survey, trace={71: ("i2", scalar)})
    assert "position_scale" in inventory(path).unfit
    assert_in_order(inventory(path, position_scale=0.01), survey)


def test_depths_are_found_in_their_other_places_and_never_assumed(tmp_path):
    survey, path = towed(), tmp_path / "a"
    other = {41: ("i4", 90), 45: ("i4", -60), 49: ("i4", 0)}
    assert inventory(write(path, survey, trace=other)).depths == {
        "source": (6, 6),
        "receiver": (9, 9),
    }
    none = inventory(
        write(path, survey.but(source_depth=0, receiver_depth=0), trace={65: ("i4", 125)})
    )
    assert none.depths == {"source": (0, 0), "receiver": (0, 0)}
    assert inventory(str(path), receiver_depth=65).depths["receiver"] == (12.5, 12.5)


def test_the_precise_fields_of_rev_2_win(tmp_path):
    survey = towed(origin=0.123 + 0.456j).but(receiver_depth=9.25)
    ends = [part for end in (survey.source, survey.receiver) for part in (end.real, end.imag)]
    trace = {241 + 8 * n: ("f8", 0) for n in range(29)} | {473: ("S8", b"SEG00001")}
    trace |= {337 + 8 * n: ("f8", end) for n, end in enumerate(ends)} | {273: ("f8", -9.25)}
    form = Form(revision=2, extra_headers=1, scalar=1, depth_scalar=1, trace=trace)
    found = inventory(write(tmp_path / "a", survey, form))
    assert_in_order(found, survey, 1e-6)
    assert found.depths["receiver"] == (9.25, 9.25)


@pytest.mark.parametrize(
    ("form", "start"), [(Form(), -0.02), (Form(revision=0), -0.2), (Form(su=True), -0.2)]
)
def test_byte_215_scales_the_delay_only_from_rev_1(tmp_path, form, start):
    path = write(tmp_path / "a", towed().but(delay=-200), form, trace={215: ("i2", -10)})
    assert inventory(path).layout.start == pytest.approx(start)


def test_differing_delays_share_one_time_axis(tmp_path):
    survey = towed()
    survey.delay[:12], survey.delay[12:] = -8, 4
    found = inventory(write(tmp_path / "a", survey))
    assert (found.layout.start, found.layout.samples) == (-0.008, 19)
    np.testing.assert_array_equal(gridded(found)[0, :, :16], survey.samples[:12])
    np.testing.assert_array_equal(gridded(found)[1, :, 3:], survey.samples[12:24])


def test_a_delay_that_fits_no_common_axis_is_named(tmp_path):
    survey, delay = towed(), 32000
    survey.delay[30] = delay
    path = write(tmp_path / "a", survey)
    assert f"trace 31: the delay is {delay} ms" in inventory(path).unfit
    assert_in_order(inventory(path, start_time=0), survey)


@pytest.mark.parametrize(
    ("binary", "trace", "dt"),
    [(2000, 0, 0.002), (0, 2000, 0.002), (-2, 500, 0.0005), (0, 0, None), (2000, 4000, None)],
)
def test_the_interval_is_never_guessed(tmp_path, binary, trace, dt):
    path = write(tmp_path / "a", towed(), dt=binary, trace={117: ("i2", trace)})
    if dt is None:
        assert "input.headers.sample_interval" in inventory(path).unfit
    found = inventory(path, sample_interval=None if dt else 0.001)
    assert (found.layout.dt, found.unfit) == (dt or 0.001, None)


@pytest.mark.parametrize("coordinates", [False, True])
@pytest.mark.parametrize("byte", [17, 197])
@pytest.mark.parametrize("at_9", [0, 7, np.arange(72)])
def test_the_shot_number_is_found_at_its_other_bytes(tmp_path, byte, at_9, coordinates):
    path = write(
        tmp_path / "a", towed(), shot_byte=byte, trace={9: ("i4", at_9)}, coordinates=coordinates
    )
    assert inventory(path).records.tolist() == list(range(101, 107))


def test_fields_can_be_anywhere(tmp_path):
    survey = towed(cables=2)
    trace = {189: ("i2", survey.group), 191: ("i2", survey.cable), 13: ("i4", 5)}
    path = write(tmp_path / "a", survey, shot_byte=221, trace=trace)
    short = {"type": "int16"}
    found = inventory(path, shot=221, channel={"byte": 189, **short}, cable={"byte": 191, **short})
    assert_in_order(found, survey)
    assert not found.notes
    with pytest.raises(InputError, match="bytes 239-242 lie outside"):
        inventory(path, shot=239)


def test_auxiliary_traces_stay_off_the_grid_and_dead_ones_keep_their_place(tmp_path):
    survey = towed()
    damaged = survey + survey[:6].but(kind=[4, 7, 10, 18, 21, 9], channel=-1, delay=900)
    for trace in (0, 17, 23):
        damaged.kind[trace], damaged.receiver_depth[trace] = 2, 0
        damaged.source[trace] = damaged.receiver[trace] = 0
    found = inventory(write(tmp_path / "a", damaged))
    clean = inventory(write(tmp_path / "b", survey))
    assert (found.layout, found.counts) == (clean.layout, (69, 3))
    for end in ("sources", "receivers"):
        positions = (getattr(each.geometry(slice(None)), end) for each in (found, clean))
        np.testing.assert_allclose(*positions, atol=0.02, rtol=0)


def test_one_file_with_both_sensors_serves_as_either_input(tmp_path):
    pressure = towed().but(kind=11)
    vz = pressure.but(kind=12, samples=pressure.samples + 0.5)
    path = write(tmp_path / "a", pressure + vz)
    assert_in_order(take_inventory([path]), pressure)
    assert_in_order(take_inventory([path], component="vz"), vz)


@pytest.mark.parametrize("sign", [1, -1])
def test_whole_metre_offsets_alone_give_the_even_spread(tmp_path, sign):
    survey = towed(heading=0, origin=0)
    offsets = {37: ("i4", sign * np.rint(abs(survey.receiver - survey.source)))}
    path = write(tmp_path / "a", survey, coordinates=False, trace=offsets)
    assert said(inventory(path), "shot_interval")
    found = inventory(path, geometry={"shot_interval": 25})
    assert_in_order(found, survey, 1e-6)
    assert found.layout.lines[0].shot_interval == 25


@pytest.mark.parametrize("near", [-62.5, -65, -60])
def test_unsigned_offsets_of_a_split_spread_get_their_sides(tmp_path, near):
    survey = towed(near=near)
    found = inventory(
        write(tmp_path / "a", survey, coordinates=False), geometry={"shot_interval": 25}
    )
    assert_in_order(found, survey, 0.5)
    np.testing.assert_allclose(abs(np.diff(found.geometry(slice(0, 1)).receivers[0, :, 0])), 12.5)


@pytest.mark.parametrize("first", ["near", "far"])
@pytest.mark.parametrize("told", [False, True])
def test_survey_geometry_places_traces_with_no_positions(tmp_path, first, told):
    survey = towed(samples=40)
    survey.samples[np.arange(40) < 2 * survey.group[:, None]] = 0
    survey = survey.but(channel=survey.channel if first == "near" else 13 - survey.channel)
    survey = survey[survey.record != 103]
    path = write(tmp_path / "a", survey, coordinates=False, offsets=False)
    assert "survey.geometry" in inventory(path).unfit
    geometry = {"near_offset": 100, "group_interval": 12.5, "shot_interval": 25}
    found = inventory(path, geometry=geometry | {"first_channel": first if told else None})
    assert_in_order(found, survey)
    assert found.geometry(slice(None)).sources[:, 0, 0].tolist() == [0, 25, 75, 100, 125]


@pytest.mark.parametrize("step", [1, 10])
def test_a_choice_of_shots_keeps_their_distances(tmp_path, step):
    survey = towed()
    path = write(tmp_path / "a", survey.but(record=step * survey.record), coordinates=False)
    found = inventory(path, {"shot_interval": 25}, shots=[101 * step, 103 * step, 105 * step])
    assert found.layout.lines[0].shot_interval == 50


@pytest.mark.parametrize(("split", "lines"), [("group", 1), ("line", 2)])
def test_files_with_no_positions_are_lines_only_if_their_numbers_restart(tmp_path, split, lines):
    survey = towed(lines=lines)
    survey = survey.but(record=(survey.record - 101) % 6)
    halves = [survey[getattr(survey, split) % 2 == n] for n in (0, 1)]
    paths = [write(tmp_path / f"{n}", half, coordinates=False) for n, half in enumerate(halves)]
    found = inventory(paths, {"shot_interval": 25})
    assert_in_order(found, survey)
    assert len(found.layout.lines) == lines


def test_survey_geometry_overrules_only_what_it_gives(tmp_path):
    found = inventory(write(tmp_path / "a", towed()), geometry={"near_offset": 140})
    assert found.offsets == pytest.approx((140, 140 + 11 * 12.5), abs=0.02)
    assert found.layout.lines[0].shot_interval == pytest.approx(25, abs=0.01)
