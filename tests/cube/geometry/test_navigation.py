"""A survey with blank headers and its P1/90 beside it is the survey that it was."""

import json
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import upwave
from field_files import (
    assert_in_order,
    export,
    gridded,
    ingest,
    inventory,
    towed,
    write,
    write_p190,
)
from running import write_line
from upwave.cli.files import commands
from upwave.errors import InputError

ROUNDING = 0.15


def blanked(path, survey, **changes):
    return write(path, survey.but(receiver_depth=0), coordinates=False, offsets=False, **changes)


def said(found, words):
    return any(words in note for note in found.notes)


@pytest.mark.parametrize(("ending", "unit"), [("\n", 1), ("\r\n", 0.3048), ("", 1)])
@pytest.mark.parametrize("groups_restart", [False, True])
@pytest.mark.parametrize("channels_restart", [False, True])
def test_lines_guns_and_cables_come_from_the_navigation(
    tmp_path, ending, unit, groups_restart, channels_restart
):
    survey = towed(6, 7, cables=3, guns=2, lines=2, feather=4, origin=512_000 + 620_000j)
    survey = survey.but(receiver_depth=8 + survey.group / 2)
    groups = survey.group + 1 if groups_restart else survey.channel
    navigation = write_p190(tmp_path / "n", survey, unit=unit, ending=ending, groups=groups)
    recorded = survey.but(channel=survey.group + 1) if channels_restart else survey
    found = inventory(blanked(tmp_path / "a", recorded), navigation=navigation)
    assert_in_order(found, survey, ROUNDING)
    assert found.depths["receiver"] == (8, 11)
    assert [line.name for line in found.layout.lines[1:3]] == ["line L1 gun 2", "line L2 gun 1"]
    assert found.notes == []


@pytest.mark.parametrize(("step", "offset"), [(1, 900), (1, 2), (-1, 2000), (2, -100)])
def test_the_two_numberings_may_differ(tmp_path, step, offset):
    survey = towed(9)
    points = step * survey.record + offset
    navigation = write_p190(tmp_path / "n", survey, points=points, groups=survey.channel + 100)
    found = inventory(blanked(tmp_path / "a", survey), navigation=navigation)
    assert_in_order(found, survey, ROUNDING)
    sources = found.geometry(slice(None)).sources[:, 0, :2] @ [1, 1j]
    assert abs(sources - survey.source[::12]).max() < ROUNDING
    assert found.records.tolist() == list(range(101, 110))
    assert said(found, "matches 9 of 9 shots")
    assert said(found, "channel numbers plus 100")


def test_the_waters_depth_comes_from_the_navigation_or_else_from_the_headers(tmp_path):
    survey = towed()
    fields = {61: ("i4", -10 * survey.record), 69: ("i2", -10)}
    path = write(tmp_path / "a", survey, trace=fields)
    assert ingest(path, tmp_path).read("water_depth") == pytest.approx(np.unique(survey.record))
    cube = ingest(path, tmp_path, navigation=write_p190(tmp_path / "n", survey))
    assert (cube.read("water_depth") == 300).all()


def test_an_offset_that_the_numbers_cannot_settle_is_asked_for(tmp_path):
    survey = towed(9)
    navigation = write_p190(tmp_path / "n", survey, points=survey.record + 900)
    path = blanked(tmp_path / "a", part := survey[24:84])
    with pytest.raises(InputError, match=r"input\.navigation\.shot_offset"):
        inventory(path, navigation=navigation)
    found = inventory(path, navigation={"files": navigation, "shot_offset": 900})
    assert abs(found.geometry(slice(1)).sources[0, 0, :2] @ [1, 1j] - part.source[0]) < ROUNDING
    assert said(found, "no traces for 4 shots of the navigation: 1001-1002, 1008-1009")


def test_lines_with_the_same_numbers_are_told_apart_by_the_files_names(tmp_path):
    survey = towed(lines=3)
    survey = survey.but(record=(survey.record - 101) % 6 + 1)
    navigation = write_p190(tmp_path / "n", survey)
    paths = [blanked(tmp_path / f"L{n}.sgy", survey[survey.line == n]) for n in (3, 2)]
    found = inventory(paths, navigation=navigation)
    sources = found.geometry(slice(None)).sources[:, 0, :2] @ [1, 1j]
    assert abs(sources - survey.source[72::12]).max() < ROUNDING
    np.testing.assert_array_equal(gridded(found).reshape(144, -1), survey.samples[72:])
    with pytest.raises(InputError, match="fit the lines L1, L2, L3"):
        inventory(blanked(tmp_path / "a", survey[:72]), navigation=navigation)


def test_what_does_not_match_is_named_and_not_lost(tmp_path):
    survey = towed()
    known = survey[(survey.record != 103) & (survey.channel != 12) & (np.arange(72) != 5)]
    path, navigation = blanked(tmp_path / "a", survey), write_p190(tmp_path / "n", known)
    found = inventory(path, navigation=navigation)
    assert found.counts == (55, 0)
    assert found.depths["receiver"] == (9, 9)
    for words in ("unprocessed: 103.", "unprocessed: 12.", "receivers of 1 trace"):
        assert said(found, words)
    out = export(ingest(path, tmp_path, navigation=navigation), tmp_path / "b")
    assert out.read_bytes() == Path(path).read_bytes()


def test_without_receiver_records_the_cable_trails_the_sources(tmp_path):
    survey = towed(12)
    navigation = write_p190(tmp_path / "n", survey, groups=-survey.channel)
    spread = {"near_offset": 100, "group_interval": 12.5, "first_channel": "near"}
    found = inventory(blanked(tmp_path / "a", survey), spread, navigation=navigation)
    receivers = found.geometry(slice(None)).receivers[..., :2] @ [1, 1j]
    assert abs(receivers.ravel() - survey.receiver).max() < 0.4


@pytest.mark.parametrize("feet", [False, True])
def test_the_merged_geometry_goes_into_the_headers_and_outlives_the_navigation(tmp_path, feet):
    survey = towed(cables=2)
    navigation = write_p190(tmp_path / "n", survey)
    cube = ingest(blanked(tmp_path / "a", survey, feet=feet), tmp_path, navigation=navigation)
    Path(navigation).unlink()
    written = inventory(str(export(cube, tmp_path / "b", geometry=True)))
    assert_in_order(written, survey, ROUNDING)
    assert written.depths["receiver"] == pytest.approx((9, 9), abs=0.01)
    assert_in_order(inventory(cube.url, shots=[102, 103]), survey[24:72], ROUNDING)


def test_damaged_navigation_gives_positions_or_a_message_with_its_name(tmp_path):
    survey, rng = towed(3, 6), np.random.default_rng(0)
    path, whole = (
        blanked(tmp_path / "a", survey),
        Path(write_p190(tmp_path / "n", survey)).read_bytes(),
    )
    messages = []
    for trial in range(120):
        at = int(rng.integers(len(whole)))
        edits = (b"", rng.bytes(1) + whole[at + 1 :], whole[at + 2 :], b"\n" + whole[at:])
        (tmp_path / "n").write_bytes(whole[:at] + edits[trial % 4])
        try:
            found = inventory(path, navigation=str(tmp_path / "n"))
        except InputError as error:
            messages.append(str(error))
            continue
        if trial % 4 == 0 and not found.unfit:
            assert found.offsets[1] < 100 + 5 * 12.5 + 1, "a cut record was misread"
    assert 20 < len(messages) < 120
    assert all(str(tmp_path) in message and "\n" in message for message in messages)


def test_scan_summarises_the_navigation_by_itself(tmp_path):
    survey = towed(8, cables=2, guns=2, lines=2)
    path = write_p190(tmp_path / "n", survey[survey.record != 104])
    report = json.loads(CliRunner().invoke(commands, ["scan", "--json", path]).stdout)
    expected = {"shots": 15, "missing_shots": 1, "guns": 2, "cables": 2, "groups": 24}
    assert {key: report[key] for key in expected} == expected
    assert (report["shot_interval"], report["group_interval"]) == (50, 12.5)
    assert "L1 (7), L2 (8)" in CliRunner().invoke(commands, ["scan", path]).stdout


def test_a_run_gives_the_same_samples_as_with_the_original_headers(tmp_path, client):
    line = write_line(tmp_path, shots=6)
    found = inventory(str(line))
    geometry, survey = found.geometry(slice(None)), towed(6, 32)
    source, receiver = (
        e[..., :2].reshape(-1, 2) @ [1, 1j] for e in (geometry.sources, geometry.receivers)
    )
    survey = survey.but(source=source + 1000, receiver=receiver + 1000)
    survey.samples = gridded(found).reshape(len(survey), -1)
    inputs = {
        "whole": {"pressure": write(tmp_path / "a.sgy", survey)},
        "blank": {
            "pressure": blanked(tmp_path / "b.sgy", survey),
            "navigation": write_p190(tmp_path / "b.p190", survey),
        },
    }
    results = [
        upwave.run(
            {
                "input": given,
                "steps": ["remove_direct_wave", "deghost_receiver"],
                "output": {"directory": str(tmp_path / name)},
                "qc": {"report": False},
            },
            client,
        ).result.pressure.values
        for name, given in inputs.items()
    ]
    np.testing.assert_array_equal(*results)
