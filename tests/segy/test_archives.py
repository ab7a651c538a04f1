"""Files as archives hold them: weighted, joined, padded, and numbered by odd counters."""

import os
import re
from pathlib import Path

import numpy as np
import pytest

from field_files import Form, assert_in_order, export, gridded, ingest, inventory, towed, write
from upwave.cube.ingest import ingest_job
from upwave.cube.inventory import take_inventory
from upwave.cube.scan import scan
from upwave.errors import InputError

SPREAD = {"near_offset": 100, "group_interval": 12.5, "shot_interval": 25, "first_channel": "near"}


def traces(found):
    return gridded(found).reshape(-1, found.layout.samples)


@pytest.mark.parametrize("form", [Form(code=2), Form(order="<")])
@pytest.mark.parametrize("by", ["channel", "record"])
def test_the_weighting_factor_is_applied_and_taken_off_again(tmp_path, form, by):
    survey = towed()
    weights = getattr(survey, by) * 7 % 5
    stored = survey.but(samples=survey.samples * 2.0 ** weights[:, None])
    path = write(tmp_path / "a", stored, form, trace={169: ("i2", weights)})
    cube = ingest(path, tmp_path)
    np.testing.assert_array_equal(cube.read("pressure").reshape(72, -1), survey.samples)
    out = inventory(str(export(cube, tmp_path / "b")))
    np.testing.assert_array_equal(out.origin.read(np.arange(72))[1], stored.samples)
    np.testing.assert_array_equal(traces(out), survey.samples)


@pytest.mark.parametrize("weights", [np.arange(72) % 5, 8224])
def test_a_weighting_factor_that_is_stale_or_junk_is_not_applied(tmp_path, weights):
    path = write(tmp_path / "a", survey := towed(), trace={169: ("i2", weights)})
    np.testing.assert_array_equal(traces(inventory(path)), survey.samples)


def test_files_of_opposite_polarity_agree_in_the_cube_and_not_in_the_output(tmp_path):
    survey = towed()
    parts = {1: survey[:36], 2: survey[36:].but(samples=-survey.samples[36:])}
    paths = [write(tmp_path / f"{n}", part, binary={3257: ("h", n)}) for n, part in parts.items()]
    cube = ingest(paths, tmp_path)
    np.testing.assert_array_equal(cube.read("pressure").reshape(72, -1), survey.samples)
    export(cube, tmp_path / "{name}.out")
    assert (tmp_path / "2.out").read_bytes() == (tmp_path / "2").read_bytes()
    joined = inventory(str(export(cube, tmp_path / "both")))
    np.testing.assert_array_equal(traces(joined), survey.samples)


@pytest.mark.parametrize("code", [12, 15])
@pytest.mark.parametrize(("polarity", "sign"), [(0, 1), (1, -1), (2, -1)])
def test_the_vertical_component_is_found_and_made_positive_down(tmp_path, code, polarity, sign):
    pressure = towed().but(kind=11)
    vz = pressure.but(kind=code, samples=pressure.samples + 0.5)
    others = pressure.but(kind=16, samples=1) + pressure.but(kind=17, samples=2)
    path = write(tmp_path / "a", others + pressure + vz, binary={3257: ("h", polarity)})
    np.testing.assert_array_equal(traces(take_inventory([path])), pressure.samples)
    found = take_inventory([path], component="vz")
    np.testing.assert_array_equal(traces(found), sign * vz.samples)
    assert found.sensor == "vertical"


@pytest.mark.parametrize("first", [False, True])
@pytest.mark.parametrize("placed", [False, True])
def test_auxiliary_traces_that_only_the_binary_header_declares(tmp_path, first, placed):
    survey = towed(4, 14, samples=64)
    extra = survey.group < 2 if first else survey.group >= 12
    survey.samples[extra] = 1000 * (np.arange(64) == 3)
    survey.receiver[extra] = 0
    counts = {3213: ("h", 12), 3215: ("h", 2)}
    path = write(tmp_path / "a", survey, binary=counts, coordinates=placed, offsets=False)
    found = inventory(path, None if placed else SPREAD)
    np.testing.assert_array_equal(traces(found), survey.samples[~extra])
    stripped = write(tmp_path / "b", survey[~extra], binary=counts)
    assert inventory(stripped).counts == (48, 0)


def ibm(values):
    power = np.floor(np.log2(values) / 4) + 1
    return (power + 64) * 2**24 + np.rint(values / 16**power * 2**24)


@pytest.mark.parametrize("kind", ["f4", "u4"])
@pytest.mark.parametrize(("scalar", "offsets"), [(0, False), (-100, True)])
@pytest.mark.parametrize("order", "<>")
def test_coordinates_that_are_floats_are_read_as_such(tmp_path, kind, scalar, offsets, order):
    survey = towed()
    ends = [part for end in (survey.source, survey.receiver) for part in (end.real, end.imag)]
    trace = {73 + 4 * n: (kind, ibm(end) if kind == "u4" else end) for n, end in enumerate(ends)}
    found = inventory(
        write(tmp_path / "a", survey, scalar=scalar, offsets=offsets, trace=trace, order=order)
    )
    assert_in_order(found, survey, 1.5)
    assert "floats" in found.notes[0]


@pytest.mark.parametrize("samples", [200, 201])
def test_delays_between_samples_share_an_axis_and_come_back(tmp_path, samples):
    def pulse(times):
        return np.exp(-(((times - 0.4) / 0.02) ** 2)) * np.cos(300 * times)

    survey = towed(samples=samples)
    survey = survey.but(delay=(survey.record - 101) * 11)
    survey = survey.but(samples=pulse(survey.delay[:, None] / 1e3 + 0.004 * np.arange(samples)))
    survey.samples[70] = np.random.default_rng(0).normal(size=samples)
    cube = ingest(write(tmp_path / "a", survey), tmp_path)
    assert abs(cube.read("pressure")[:, 0] - pulse(cube.read("time"))).max() < 1e-5
    out = inventory(str(export(cube, tmp_path / "b"))).origin.read(np.arange(72))[1]
    np.testing.assert_allclose(out, survey.samples, atol=1e-5)


COUNTERS = {
    "four digits": lambda n: (n + 9990) % 10_000,
    "four digits from 1": lambda n: (n + 9990) % 9999 + 1,
    "16 bits": lambda n: (n + 32_760 + 2**15) % 2**16 - 2**15,
    "falling": lambda n: (7 - n) % 1000,
    "restarting": lambda n: n % 16 + 1,
    "restarting often": lambda n: n % 5 + 101,
    "stuck once": lambda n: 101 + n - (n == 7),
    "stuck": lambda n: 0 * n + 1,
}


@pytest.mark.parametrize("counter", COUNTERS)
@pytest.mark.parametrize("placed", [False, True])
@pytest.mark.parametrize("files", [1, 20])
def test_shot_numbers_that_wrap_or_repeat_are_no_reshoots(tmp_path, counter, placed, files):
    survey = towed(20, 6)
    survey = survey.but(record=COUNTERS[counter](survey.record - 101))
    paths = [
        write(tmp_path / f"{n}", survey[part], coordinates=placed, offsets=False)
        for n, part in enumerate(np.split(np.arange(120), files))
    ]
    found = inventory(paths, None if placed else SPREAD)
    along = gridded(found)[:: -1 if counter == "falling" else 1]
    np.testing.assert_array_equal(along.reshape(120, -1), survey.samples)
    assert [line.shot_interval for line in found.layout.lines] == pytest.approx([25], abs=0.01)
    assert scan(found)["missing_shots"] == 0


@pytest.mark.parametrize("again", [slice(0, 120), slice(30, 42)])
def test_copies_and_reshoots_without_positions_stay_repeats(tmp_path, again):
    survey = towed(20, 6)
    twice = survey + (survey[again].but(samples=3) if again.start else survey)
    found = inventory(
        write(tmp_path / "a", twice, coordinates=False),
        SPREAD,
        repeats=None if again.start else "last",
    )
    assert found.layout.shots == 20


def test_shots_in_no_order_keep_their_numbers(tmp_path):
    survey = towed(20, 6)
    survey = survey.but(record=survey.record - 100)
    order = (6 * np.random.default_rng(0).permutation(20)[:, None] + np.arange(6)).ravel()
    found = inventory(write(tmp_path / "a", survey[order], coordinates=False), SPREAD)
    np.testing.assert_array_equal(traces(found), survey.samples)


@pytest.mark.parametrize("held", [False, True])
def test_positions_coarser_than_the_shot_interval_are_spread_out(tmp_path, held):
    survey = towed(60, 8, pop=2.0 if held else 0.4, interval=3.125, near=20)
    fixes = survey.source[np.arange(480) // 32 * 32] if held else survey.source
    stale = survey.but(source=fixes, receiver=survey.receiver - survey.source + fixes)
    found = inventory(write(tmp_path / "a", stale, scalar=-100 if held else 1))
    np.testing.assert_array_equal(traces(found), survey.samples)
    steps = abs(np.diff(found.geometry(slice(None)).sources[:, 0, :2] @ [1, 1j]))
    np.testing.assert_allclose(steps, 2.0 if held else 0.4, rtol=0.1)


@pytest.mark.parametrize("placed", [False, True])
def test_scan_counts_missing_shots(tmp_path, placed):
    survey = towed(20, 6)
    survey = survey[~np.isin(survey.record, [103, 110, 111])]
    path = write(tmp_path / "a", survey, coordinates=placed, offsets=placed)
    assert scan(inventory(path))["missing_shots"] == 3


LABEL = b"   1SY2.0RECORD".ljust(128)


@pytest.mark.parametrize("samples", [16, 30, 350])  # 30 makes a file header ten records long.
@pytest.mark.parametrize("seed", range(8))
def test_labels_padding_and_further_file_headers_are_skipped(tmp_path, samples, seed):
    rng, survey = np.random.default_rng(seed), towed(samples=samples)
    plain = Path(write(tmp_path / "plain", survey)).read_bytes()
    label, block = LABEL * (seed % 2), [1, 512, 10_240, 20 * (240 + 4 * samples)][seed // 2]
    content = b""
    for part in np.split(np.arange(72), np.sort(rng.choice(np.arange(2, 70, 2), seed % 3, False))):
        size = 240 + 4 * samples
        piece = label + plain[:3600] + plain[3600:][part[0] * size : (part[-1] + 1) * size]
        content += piece + bytes(-len(piece) % block if block % 20 or block == 10_240 else block)
    (tmp_path / "a").write_bytes(content)
    assert_in_order(inventory(str(tmp_path / "a")), survey)
    assert export(ingest(str(tmp_path / "a"), tmp_path), tmp_path / "b").read_bytes() == plain


@pytest.mark.parametrize("su", [False, True])
def test_shortening_a_file_is_advised_only_where_all_that_is_kept_is_sound(tmp_path, su):
    whole, rng = Path(write(tmp_path / "a", towed(), su=su)).read_bytes(), np.random.default_rng(1)
    other = Path(write(tmp_path / "b", towed(samples=20))).read_bytes()
    for trial in range(30):
        at = int(rng.integers(6000, len(whole) - 700))
        damage = (rng.bytes(50) + whole[at:], whole[at + 50 :], other)[trial % 3]
        (tmp_path / "a").write_bytes(whole[:at] + damage)
        with pytest.raises(InputError) as raised:
            inventory(str(tmp_path / "a"))
        assert not re.search(r"first \d+ bytes", str(raised.value))


@pytest.mark.parametrize("in_place", [False, True])
def test_an_input_that_changes_after_its_headers_were_read_is_refused(tmp_path, in_place):
    survey = towed()
    path = write(tmp_path / "a", survey)
    os.utime(path, (0, 0))
    job = ingest_job(inventory(path), str(tmp_path / "cube"))
    prepared = job.prepare()
    os.replace(write(tmp_path / ("a" if in_place else "b"), survey[::-1]), path)
    with pytest.raises(InputError, match="changed, replaced"):
        job.piece(0, prepared)
