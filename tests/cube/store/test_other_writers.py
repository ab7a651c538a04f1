"""Cubes that were damaged, or that xarray wrote."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from zarr.codecs import BytesCodec, ZstdCodec

import upwave
from field_files import assert_in_order, export, ingest, inventory, towed, write
from upwave.cube import export as exporting
from upwave.cube.store.cube import Cube, MissingChunkError
from upwave.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")
SURVEY = towed(20, 6, heading=0, origin=0)


@pytest.fixture(scope="module")
def cube(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cube")
    return ingest(write(folder / "a.sgy", SURVEY), folder)


def exported(url, folder):
    return inventory(str(export(Cube(url), folder / "out.sgy"))).origin


@pytest.mark.parametrize("by_channel", [False, True])
def test_a_flipped_bit_in_any_chunk_is_never_exported(tmp_path, monkeypatch, by_channel):
    monkeypatch.setattr(exporting, "PIECE_BYTES", 9000)
    monkeypatch.setattr(exporting, "_MOST_REREADS", 0 if by_channel else 4)
    survey = SURVEY[np.argsort(SURVEY.group, kind="stable")] if by_channel else SURVEY
    path = write(tmp_path / "a.sgy", survey + survey[:1].but(kind=7))
    cube, rng = ingest(path, tmp_path), np.random.default_rng(0)
    needed = ("pressure", "headers", "trace_cell", "spare_samples", "file_table", "file_headers")
    for chunk in (p for n in needed for p in Path(cube.url, n, "c").rglob("*") if p.is_file()):
        whole = chunk.read_bytes()
        at = rng.integers(len(whole))
        chunk.write_bytes(whole[:at] + bytes([whole[at] ^ 64]) + whole[at + 1 :])
        with pytest.raises(MissingChunkError, match="is damaged"):
            export(cube, tmp_path / "b.sgy")
        if "pressure" in chunk.parts:
            with pytest.raises(MissingChunkError, match="is damaged"):
                upwave.open_cube(cube.url).pressure.load()
            with pytest.raises(ValueError, match="checksum"):
                xr.open_zarr(cube.url).pressure.load()
        chunk.write_bytes(whole)
    assert not (tmp_path / "b.sgy").exists()


@pytest.mark.parametrize(
    "encoding",
    [
        None,
        {"serializer": BytesCodec(endian="big"), "compressors": None},
        {"compressors": [ZstdCodec()], "chunks": (7, 4, 5)},
        {"compressors": None, "chunks": (3, 6, 9), "dtype": "float64"},
        {"chunks": (5, 3, 16), "shards": (10, 6, 16)},
    ],
)
def test_a_copy_in_any_encoding_serves(tmp_path, cube, encoding):
    data, url = xr.open_zarr(cube.url).load(), str(tmp_path / "copy")
    (data.drop_encoding() if encoding else data).to_zarr(
        url, encoding=encoding and {"pressure": encoding}
    )
    assert not Path(url, "file", "c").exists()
    original = Path(cube.url).with_name("a.sgy").read_bytes()
    assert export(Cube(url), tmp_path / "b.sgy").read_bytes() == original
    assert_in_order(inventory(url), SURVEY)
    xr.testing.assert_equal(upwave.open_cube(url), data)


@pytest.mark.parametrize("shots", [slice(0, 16), slice(3, None, 2), [9, 2, 17]])
def test_some_of_the_shots_serve(tmp_path, cube, shots):
    xr.open_zarr(cube.url).isel(shot=shots).load().to_zarr(url := str(tmp_path / "copy"))
    expected = SURVEY[np.isin(SURVEY.record, np.arange(101, 121)[shots])]
    samples = exported(url, tmp_path).read(np.arange(len(expected)))[1]
    np.testing.assert_array_equal(samples, expected.samples)
    assert_in_order(inventory(url), expected)


def test_variables_that_were_replaced_serve(tmp_path, cube):
    data, url = xr.open_zarr(cube.url), shutil.copytree(cube.url, str(tmp_path / "copy"))
    (2 * data.pressure).to_dataset(name="pressure").to_zarr(url, mode="a")
    np.testing.assert_array_equal(
        exported(url, tmp_path).read(np.arange(120))[1], 2 * SURVEY.samples
    )
    data.assign_coords(receiver_depth=data.receiver_depth + 2).to_zarr(url, mode="w")
    assert inventory(url).depths["receiver"] == (11, 11)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda data: data.isel(time=slice(8)), "8 samples, and its headers describe 16"),
        (lambda data: data.isel(channel=slice(4)), "4 channels"),
        (lambda data: data.isel(shot=3), "no shot dimension"),
        (lambda data: data.isel(shot=[1, 1]), "repeats shots"),
        (lambda data: data[["pressure"]], "lacks the variables"),
        (lambda data: data.transpose("time", ...), "has the dimensions time"),
        (lambda data: data.drop_attrs(), "lacks a cube's attributes"),
    ],
)
def test_a_copy_that_cannot_serve_is_told_why(tmp_path, cube, change, cause):
    change(xr.open_zarr(cube.url).load()).drop_encoding().to_zarr(url := str(tmp_path / "copy"))
    for use in (lambda: exported(url, tmp_path), lambda: inventory(url)):
        with pytest.raises(InputError, match=cause):
            use()
