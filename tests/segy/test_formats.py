"""Containers, byte orders and sample formats, and files whose headers do not fit them."""

import gzip
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import segyio

from field_files import CODES, Form, export, gridded, ingest, inventory, towed, write
from upwave.errors import InputError
from upwave.segy.sample_formats import IBM, decode, encode


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("code", CODES)
def test_every_sample_format_is_read_in_either_byte_order(tmp_path, code, order):
    survey = towed(2, 4)
    if code not in (10, 11, 12, 15, 16):
        survey.samples[:, ::2] *= -1
    found = inventory(write(tmp_path / "a.sgy", survey, code=code, order=order))
    np.testing.assert_array_equal(gridded(found).reshape(8, -1), survey.samples)


def test_ibm_words_have_their_textbook_values_normalised_or_not():
    words = np.array([[0xC276A000, 0x41100000, 0x42010000, 0x46000001, 0, 0x3F800000]], ">u4")
    values = decode(words.view(np.uint8), 0, IBM, ">")
    np.testing.assert_array_equal(values, [[-118.625, 1, 1, 1, 0, 0.03125]])


def test_ibm_floats_are_rounded_to_the_nearest_and_then_stay_put():
    rng = np.random.default_rng(1)
    values = (rng.normal(size=(20, 500)) * 10.0 ** rng.uniform(-30, 30, (20, 500))).astype("f4")
    none = np.zeros((20, 0), np.uint8)
    once = decode(encode(none, values, IBM, "<"), 0, IBM, "<")
    assert abs(once / values - 1).max() <= 2.0**-21
    np.testing.assert_array_equal(decode(encode(none, once, IBM, ">"), 0, IBM, ">"), once)


@pytest.mark.parametrize("claimed", [1, 5])
@pytest.mark.parametrize("true", [1, 5])
def test_floats_of_the_other_kind_than_the_header_claims_are_pointed_out(tmp_path, true, claimed):
    survey = towed(samples=500)
    noise = np.random.default_rng(0).normal(size=(72, 500)) * np.geomspace(1e5, 1e2, 500)
    survey = survey.but(samples=np.rint(noise))
    found = inventory(write(tmp_path / "a", survey, code=true, binary={3225: ("h", claimed)}))
    assert any(f"sample_format to {true}" in note for note in found.notes) == (true != claimed)
    assert len(found.notes) == (true != claimed)


FORMS = [
    Form(),
    Form(order="<", revision=0, text="ascii"),
    Form(su=True),
    Form(su=True, order="<"),
    Form(extended_texts=2),
    Form(extended_texts=3, open_ended=True, text="ascii"),
    Form(revision=2, extra_headers=2, extended_texts=1, trailers=2),
    Form(revision=2, extra_headers=1, binary={3507: ("i", 1)}),
    Form(revision=2, trailers=1, binary={3529: ("i", -1), 3513: ("q", 75)}),
    Form(revision=0, binary={3505: ("h", 777), 3507: ("h", 3)}),
]


@pytest.mark.parametrize("form", FORMS)
def test_ingest_and_export_give_back_the_same_bytes_without_the_input(tmp_path, form):
    survey = towed()
    survey.samples[3, 4], survey.samples[5, 1] = np.nan, -0.0
    survey.kind[7], survey.delay[20:30] = 2, 8
    survey += survey[:2].but(kind=7, channel=0) + survey[[40]].but(samples=3)
    path = Path(write(tmp_path / "a", survey[np.random.default_rng(0).permutation(75)], form))
    original, cube = path.read_bytes(), ingest(str(path), tmp_path)
    path.unlink()
    assert cube.attributes["unfit"] is None
    assert export(cube, tmp_path / "b").read_bytes() == original


@pytest.mark.parametrize("sample_format", ["ieee", "ibm"])
@pytest.mark.parametrize(("code", "order"), [(1, ">"), (3, "<"), (6, ">")])
def test_segyio_reads_the_export(tmp_path, code, order, sample_format):
    survey = towed()
    path = write(tmp_path / "a.sgy", survey, code=code, order=order, extended_texts=1)
    out = export(ingest(path, tmp_path), tmp_path / "b.sgy", sample_format=sample_format)
    opening = {"ignore_geometry": True, "endian": "big" if order == ">" else "little"}
    with segyio.open(path, **opening) as before, segyio.open(out, **opening) as after:
        np.testing.assert_array_equal(after.trace.raw[:], survey.samples)
        assert int(after.format) == (1 if sample_format == "ibm" else 5)
        assert [bytes(h.buf) for h in after.header] == [bytes(h.buf) for h in before.header]
        assert after.text[0] == before.text[0]


@pytest.mark.parametrize(
    "wrong",
    [
        {"trace": {115: ("u2", 1500)}},
        {"trace": {115: ("u2", 0)}},
        {"binary": {3221: ("H", 0)}},
        {"binary": {3221: ("H", 92)}},  # Twice the record length, which also divides the size.
    ],
)
def test_the_size_of_the_file_settles_the_sample_count(tmp_path, wrong):
    survey = towed()
    found = inventory(write(tmp_path / "a.sgy", survey, **wrong))
    np.testing.assert_array_equal(gridded(found).reshape(72, 16), survey.samples)


@pytest.mark.parametrize(
    ("samples", "form"), [(40_000, Form()), (40_000, Form(su=True)), (70_000, Form(revision=2))]
)
def test_long_traces_are_read(tmp_path, samples, form):
    found = inventory(write(tmp_path / "a", towed(1, 3, samples=samples), form))
    assert (found.traces, found.layout.samples) == (3, samples)


def test_su_is_read_when_its_sample_count_is_the_same_in_both_byte_orders(tmp_path):
    survey = towed(2, 4, samples=257)
    for order in "<>":
        found = inventory(write(tmp_path / "a.su", survey, su=True, order=order))
        np.testing.assert_array_equal(gridded(found).reshape(8, -1), survey.samples)


@pytest.mark.parametrize(
    ("form", "setting"),
    [
        (Form(binary={3221: ("H", 0)}, trace={115: ("u2", 0)}), {"samples": 16}),
        (Form(binary={3225: ("h", 0)}), {"sample_format": 5}),
    ],
)
def test_what_the_headers_lack_is_asked_for_and_then_used(tmp_path, form, setting):
    path = write(tmp_path / "a.sgy", towed(), form)
    with pytest.raises(InputError, match=f"input.headers.{next(iter(setting))}"):
        inventory(path)
    np.testing.assert_array_equal(gridded(inventory(path, **setting))[0], towed().samples[:12])


@pytest.mark.parametrize("su", [False, True])
@pytest.mark.parametrize("cut", [1, 64, 200, 303])
def test_a_cut_file_is_called_cut_off(tmp_path, su, cut):
    path = Path(write(tmp_path / "a", towed(), su=su))
    path.write_bytes(path.read_bytes()[:-cut])
    with pytest.raises(InputError, match=r"cut off.* 71 traces"):
        inventory(str(path))


def test_a_file_cut_between_traces_is_caught_by_its_stated_count(tmp_path):
    with pytest.raises(InputError, match="promise 80"):
        inventory(write(tmp_path / "a.sgy", towed(), revision=2, binary={3513: ("q", 80)}))


def test_traces_of_several_lengths_are_refused(tmp_path):
    short, long = (Path(write(tmp_path / f"{n}", towed(samples=n), su=n > 16)) for n in (16, 21))
    short.write_bytes(short.read_bytes() + long.read_bytes())
    with pytest.raises(InputError, match="from 16 to 21 samples"):
        inventory(str(short))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"shot,channel\n" * 20, "not SEG-Y"),
        (b"Some words of a report. " * 9000, "not SEG-Y"),
        (np.random.default_rng(0).bytes(300_000), "not SEG-Y"),
        (bytes(24_000), "not SEG-Y"),
        (gzip.compress(bytes(9000)), "gzip"),
    ],
    ids=["empty", "short", "text", "random", "zeros", "packed"],
)
def test_other_files_are_refused_with_the_reason(tmp_path, content, cause):
    (tmp_path / "a.sgy").write_bytes(content)
    with pytest.raises(InputError, match=rf"a\.sgy: .*{cause}"):
        inventory(str(tmp_path / "a.sgy"))


def test_a_file_with_no_traces_says_so(tmp_path):
    with pytest.raises(InputError, match="no traces"):
        inventory(write(tmp_path / "a.sgy", towed()[:0]))


def test_a_claim_of_billions_of_samples_is_refused_in_little_memory(tmp_path):
    claims = {3269: ("I", 4_000_000_000), 3221: ("H", 0)}
    path = write(tmp_path / "a.sgy", towed(), revision=2, binary=claims, trace={115: ("u2", 0)})
    tracemalloc.start()
    with pytest.raises(InputError, match="limit is 1000000"):
        inventory(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**22
