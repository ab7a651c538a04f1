"""Traces find their shots, cables, guns and sail lines, whatever the order and the numbering."""

import numpy as np
import pytest

from field_files import assert_in_order, gridded, inventory, towed, write

NUMBERINGS = {
    "through": lambda s: s.channel,
    "from the tail": lambda s: 1000 - s.channel,
    "odd": lambda s: 2 * s.channel - 1,
    "by hundreds": lambda s: 100 * s.cable + s.group,
    "with a jump": lambda s: s.channel + 40 * (s.group > 5),
    "shared": lambda s: s.group + 1,
    "winding": lambda s: (
        s.cable * (s.group.max() + 1) + np.where(s.cable % 2, s.group, s.group.max() - s.group)
    ),
    "through the file": lambda s: np.arange(len(s)),
    "within the shot": lambda s: np.arange(len(s)) - np.searchsorted(s.record, s.record),
    "none": lambda s: 0,
}


@pytest.mark.parametrize("numbering", NUMBERINGS)
@pytest.mark.parametrize("cables", [1, 4])
@pytest.mark.parametrize("near", [100, -130])
def test_any_channel_numbering_with_gaps_in_any_order(tmp_path, numbering, cables, near):
    rng = np.random.default_rng(3)
    survey = towed(8, 24, cables=cables, feather=lambda shot: 4 + shot, near=near)
    short = (survey.record == 103) & (survey.group > 14)
    lost_cable = (survey.record == 105) & (survey.cable == 2)
    survey = survey[(rng.random(len(survey)) > 0.08) & ~short & ~lost_cable]
    survey = survey.but(channel=NUMBERINGS[numbering](survey))[rng.permutation(len(survey))]
    found = inventory(write(tmp_path / "a", survey))
    assert_in_order(found, survey)
    assert (found.layout.width, len(found.layout.lines)) == (24, 1)


@pytest.mark.parametrize("stray", [2_000_000_000, -7, 0, 3])
@pytest.mark.parametrize("trace", [25, 30])
def test_a_stray_channel_number_is_placed_by_its_position(tmp_path, stray, trace):
    survey = towed()
    survey.channel[trace] = stray
    found = inventory(write(tmp_path / "a", survey))
    np.testing.assert_array_equal(gridded(found).reshape(72, -1), survey.samples)


@pytest.mark.parametrize("stray", [2_000_000_000, 0, 105])
def test_a_stray_shot_number_is_placed_by_its_position(tmp_path, stray):
    survey = towed()
    survey.record[30] = stray
    found = inventory(write(tmp_path / "a", survey))
    np.testing.assert_array_equal(gridded(found).reshape(72, -1), survey.samples)
    assert "trace 31" in found.notes[0]


def test_an_aborted_shot_does_not_replace_a_whole_one(tmp_path):
    survey = towed()
    found = inventory(write(tmp_path / "a", survey + survey[24:27].but(record=900)))
    assert found.records.tolist() == [*range(101, 107), 900]


def test_a_depth_that_jumps_is_pointed_out(tmp_path):
    survey = towed()
    survey.receiver_depth[30] = 90
    (note,) = inventory(write(tmp_path / "a", survey)).notes
    assert "trace 31: the receiver depth jumps from 9 to 90 m" in note


def test_a_stray_channel_number_with_no_position_is_named(tmp_path):
    survey = towed()
    survey.channel[30] = 2_000_000_000
    path = write(tmp_path / "a", survey, coordinates=False, offsets=False)
    found = inventory(path, geometry={"near_offset": 100, "group_interval": 12.5})
    assert "trace 31: the channel number 2000000000" in found.unfit
    assert found.layout.channels == 12


@pytest.mark.parametrize("error", [400j, 90_000, 3e6 + 3e6j])
@pytest.mark.parametrize("end", ["receiver", "source"])
def test_a_wild_position_is_named(tmp_path, end, error):
    survey = towed(heading=0)
    getattr(survey, end)[30] += error
    found = inventory(write(tmp_path / "a", survey))
    assert "trace 31" in found.unfit
    assert found.layout.shots * found.layout.channels < 1000
    survey.kind[30] = 2
    cured = inventory(write(tmp_path / "a", survey))
    assert_in_order(cured, survey[survey.kind == 1])
    assert (cured.layout.shots, cured.layout.channels) == (6, 12)


def test_two_channels_in_one_place_are_not_taken_for_repeats(tmp_path):
    survey = towed()
    survey.receiver[30] = survey.receiver[29]
    assert "channels 6 and 7 of record 103" in inventory(write(tmp_path / "a", survey)).unfit


def test_gaps_get_the_positions_that_their_neighbours_imply(tmp_path):
    survey = towed(cables=2, feather=5)
    survey = survey.but(receiver_depth=8 + 0.5 * np.minimum(survey.group, 6))
    keep = ~np.isin(np.arange(144), [5, 23, *range(48, 60), *range(73, 84)])
    whole, gappy = (
        inventory(write(tmp_path / n, s)) for n, s in (("a", survey), ("b", survey[keep]))
    )
    expected, found = whole.geometry(slice(None)), gappy.geometry(slice(None))
    np.testing.assert_array_equal(found.live.ravel(), keep)
    np.testing.assert_allclose(found.sources, expected.sources, atol=0.03, rtol=0)
    np.testing.assert_allclose(
        found.receivers[..., :2], expected.receivers[..., :2], atol=0.05, rtol=0
    )
    np.testing.assert_allclose(found.receivers[:3, :, 2], expected.receivers[:3, :, 2])


def test_positions_with_navigation_noise_keep_their_channels(tmp_path):
    survey, rng = towed(20, 48, cables=2), np.random.default_rng(0)
    survey.receiver += rng.normal(0, 1.5, (len(survey), 2)) @ [1, 1j]
    survey.source += np.repeat(rng.normal(0, 1.5, (20, 2)) @ [1, 1j], 96)
    found = inventory(write(tmp_path / "a", survey))
    np.testing.assert_array_equal(gridded(found).reshape(len(survey), -1), survey.samples)
    assert (found.layout.cables, len(found.layout.lines)) == (2, 1)


@pytest.mark.parametrize("numbering", ["through", "shared", "winding", "none"])
def test_a_square_patch_becomes_cables(tmp_path, numbering):
    survey = towed(1, 9, cables=9, interval=100, near=-400)
    survey = survey.but(channel=NUMBERINGS[numbering](survey))
    found = inventory(write(tmp_path / "a", survey))
    assert_in_order(found, survey)
    assert found.layout.width == 9


@pytest.mark.parametrize(("repeats", "value"), [(None, 3), ("last", 3), ("first", None)])
@pytest.mark.parametrize("moved", [0, 4 + 3j])
def test_of_a_reshot_record_the_chosen_one_is_used(tmp_path, repeats, value, moved):
    survey = towed()
    again = survey[24:36].but(samples=3)
    again = again.but(source=again.source + moved, receiver=again.receiver + moved)
    found = inventory(write(tmp_path / "a", survey + again), repeats=repeats)
    expected = survey.samples.reshape(6, 12, 16).copy()
    expected[2] = value or expected[2]
    np.testing.assert_array_equal(gridded(found), expected)
    assert "12 traces are repeated or reshot" in found.notes[0]


@pytest.mark.parametrize("at_once", [False, True])
def test_a_shot_fired_again_under_a_new_number_takes_its_place_in_the_line(tmp_path, at_once):
    survey = towed(10)
    survey = survey.but(record=2 * survey.record)
    again = survey[36:48].but(samples=3, record=209 if at_once else 900)
    found = inventory(write(tmp_path / "a", survey + again))
    assert [line.shots for line in found.layout.lines] == [10, 1]
    assert found.records[[3, 10]].tolist() == [again.record[0], 208]


def test_traces_that_nothing_tells_apart_are_not_taken_for_repeats(tmp_path):
    survey = towed().but(record=1)
    found = inventory(write(tmp_path / "a", survey, coordinates=False))
    assert "input.headers.shot" in found.unfit


@pytest.mark.parametrize("guns", [1, 2, 3])
@pytest.mark.parametrize("pop", [12.5, 25, 50])
@pytest.mark.parametrize("numbers", ["rising", "restarting", "falling"])
@pytest.mark.parametrize("files", [1, 3])
def test_sail_lines_and_guns_are_found_from_positions(tmp_path, guns, pop, numbers, files):
    rng = np.random.default_rng(guns)
    survey = towed(30, 6, cables=2, guns=guns, lines=3, pop=pop, feather=8, to_and_fro=True)
    drift = np.repeat(rng.normal(0, 0.7, (90, 2)) @ [1, 1j], 12)
    survey = survey.but(source=survey.source + drift, receiver=survey.receiver + drift)
    survey = survey[~np.isin(survey.record, [104, 117, 118, 140, 175])]
    record = {"restarting": (survey.record - 101) % 30, "falling": 900 - survey.record}
    survey = survey.but(record=record.get(numbers, survey.record))[rng.permutation(len(survey))]
    paths = [write(tmp_path / f"{n}", survey[survey.line % files == n]) for n in range(files)]
    found = inventory(paths)
    assert_in_order(found, survey)
    assert len(found.layout.lines) == 3 * guns
    assert [line.shot_interval for line in found.layout.lines] == pytest.approx(
        [guns * pop] * 3 * guns, rel=0.03
    )


@pytest.mark.parametrize("guns", [2, 3])
@pytest.mark.parametrize("seed", range(6))
def test_guns_are_told_apart_on_a_wandering_line_with_many_shots_missing(tmp_path, guns, seed):
    survey = towed(90, 4, guns=guns, pop=18.75, heading=0)
    drift = 20j * np.sin(survey.source.real / 400 + seed)
    survey = survey.but(source=survey.source + drift, receiver=survey.receiver + drift)
    survey = survey[np.repeat(np.random.default_rng(seed).random(90) > 0.2, 4)]
    found = inventory(write(tmp_path / "a", survey))
    assert_in_order(found, survey)
    assert len(found.layout.lines) == guns


@pytest.mark.parametrize("shots", [4, 6, 8])
@pytest.mark.parametrize("to_and_fro", [False, True])
def test_very_short_lines_of_two_guns(tmp_path, shots, to_and_fro):
    survey = towed(shots, 6, cables=2, guns=2, lines=3, to_and_fro=to_and_fro)
    found = inventory([write(tmp_path / f"{n}", survey[survey.line == n]) for n in (1, 2, 3)])
    assert_in_order(found, survey)
    assert [line.name for line in found.layout.lines[:3]] == [
        "line 1 gun 1",
        "line 1 gun 2",
        "line 2 gun 1",
    ]


@pytest.mark.parametrize("numbering", ["through", "shared"])
@pytest.mark.parametrize("guns", [1, 2])
def test_a_turn_is_cut_into_nearly_straight_lines(tmp_path, numbering, guns):
    survey = towed(200, 40, cables=3, guns=guns, radius=1500, interval=25, samples=8)
    survey = survey.but(channel=NUMBERINGS[numbering](survey))
    found = inventory(write(tmp_path / "a", survey))
    assert_in_order(found, survey)
    assert 6 <= len(found.layout.lines) / guns <= 12


def test_header_fields_name_the_lines_and_guns(tmp_path):
    survey = towed(6, guns=2, lines=2)
    trace = {189: ("i4", 1000 + survey.line), 193: ("i4", 4 + survey.gun)}
    found = inventory(write(tmp_path / "a", survey, trace=trace), line=189, gun=193)
    assert_in_order(found, survey)
    assert [line.name for line in found.layout.lines[1:3]] == ["line 1001 gun 6", "line 1002 gun 5"]


@pytest.mark.parametrize("split", ["shots", "cables", "anywhere", "restarting", "backwards"])
def test_one_line_in_many_files_is_one_line(tmp_path, split):
    survey = towed(12, cables=2)
    part = {"shots": survey.record, "cables": survey.cable, "anywhere": np.arange(288) // 50}
    part = part.get(split, (survey.record - 101) // 4)
    if split in ("restarting", "backwards"):
        survey = survey.but(record=(survey.record - 101) % 4 + 1)
    paths = [write(tmp_path / f"{n}", survey[part == n]) for n in np.unique(part)]
    found = inventory(paths[:: -1 if split == "backwards" else 1])
    np.testing.assert_array_equal(gridded(found).reshape(288, -1), survey.samples)
    assert len(found.layout.lines) == 1


def test_shots_with_numbers_in_no_order_still_make_one_line(tmp_path):
    survey = towed(30)
    survey = survey.but(record=np.repeat(np.random.default_rng(0).permutation(30), 12))
    found = inventory(write(tmp_path / "a", survey))
    assert_in_order(found, survey)
    assert len(found.layout.lines) == 1


def test_files_that_number_the_cable_from_opposite_ends_share_a_grid(tmp_path):
    survey = towed()
    second = survey[36:].but(channel=13 - survey.channel[36:])
    found = inventory([write(tmp_path / "a", survey[:36]), write(tmp_path / "b", second)])
    assert np.array_equal(gridded(found).reshape(72, -1), survey.samples)


@pytest.mark.parametrize("nodes", [1, 4])
def test_a_few_fixed_receivers_under_many_shots_are_nodes(tmp_path, nodes):
    survey = towed(40, nodes, heading=0, origin=100)
    survey = survey.but(receiver=300 + 200 * survey.group + 0j, receiver_depth=300)
    path = write(tmp_path / "a", survey)
    found = inventory(path)
    layout, geometry = found.layout, found.geometry(slice(None))
    assert (layout.gathers, layout.shots, layout.width, found.unfit) == (
        "receiver",
        nodes,
        40,
        None,
    )
    np.testing.assert_array_equal(
        gridded(found), survey.samples.reshape(40, nodes, -1).swapaxes(0, 1)
    )
    np.testing.assert_array_equal(geometry.sources[0, :, 0], 100 + 25 * np.arange(40))
    assert (geometry.receivers[-1] == [100 + 200 * nodes, 0, 300]).all()
    assert inventory(path, gathers="shot").layout.shots == 40


def test_each_gun_on_each_sail_line_is_a_cable_of_a_nodes_gather(tmp_path):
    survey = towed(40, 3, guns=2, lines=2, heading=0, origin=100)
    survey = survey.but(receiver=300 + 200 * survey.group + 0j, receiver_depth=300)
    found = inventory(write(tmp_path / "a", survey))
    assert (found.layout.shots, found.layout.cables, found.layout.width) == (3, 4, 20)
    sources = found.geometry(slice(0, 1)).sources.reshape(4, 20, 3)
    assert (np.diff(sources, axis=1) == [50, 0, 0]).all()


def test_a_fixed_cable_under_moving_shots_stays_shot_gathers(tmp_path):
    survey = towed(60, 20, heading=0)
    survey = survey.but(receiver=survey.source[0] + 500 + 12.5 * survey.group)
    for channel in (survey.channel, 0):
        found = inventory(write(tmp_path / "a", survey.but(channel=channel)))
        assert_in_order(found, survey)
        assert (found.layout.shots, found.layout.width, len(found.layout.lines)) == (60, 20, 1)
