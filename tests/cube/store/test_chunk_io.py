"""The plain-bytes path into a cube agrees with zarr's own, on any region."""

import numpy as np
import pytest
import zarr

from upwave.cube.store import chunk_io
from upwave.cube.store.cube import Cube, MissingChunkError
from upwave.cube.store.layout import Layout
from upwave.files import storage


@pytest.fixture
def cube(tmp_path):
    return Cube.create(str(tmp_path / "cube.zarr"), Layout(1, 1, 1, 1, 0.004, 0.0, ()))


@pytest.mark.parametrize("dtype", ["float32", "complex64", "bool", "int64"])
def test_regions_match_zarr(cube, dtype):
    chance = np.random.default_rng(1)
    for trial in range(8):
        name, shape = f"a{trial}", tuple(chance.integers(1, 9, 3).tolist())
        cube.define(name, ("a", "b", "c"), shape, tuple(chance.integers(1, 6, 3).tolist()), dtype)
        values = chance.integers(0, 3, shape).astype(dtype)
        cube.write(name, values, slice(None))
        assert np.array_equal(zarr.open_array(cube.url, path=name)[...], values)
        for _ in range(10):
            where = tuple(slice(*sorted(chance.integers(0, size + 2, 2))) for size in shape[:2])
            assert np.array_equal(cube.read(name, *where), values[where])


def test_a_write_must_fill_its_chunks(cube):
    cube.define("a", ("a",), (10,), (4,), "float32")
    with pytest.raises(ValueError, match="does not fill"):
        cube.write("a", np.ones(3), slice(4, 7))


@pytest.mark.parametrize(
    "damage", [lambda chunk: chunk.unlink(), lambda chunk: chunk.write_bytes(b"1")]
)
def test_a_lost_or_short_chunk_is_an_error(cube, tmp_path, damage):
    cube.put("a", ("a",), np.ones(4))
    damage(tmp_path / "cube.zarr" / "a" / "c" / "0")
    with pytest.raises(MissingChunkError, match=r"a/c/0 is (missing|damaged)"):
        cube.read("a")


def test_a_streamed_array_loses_nothing_when_it_is_released(cube, monkeypatch):
    released, release = [], storage.release
    monkeypatch.setattr(storage, "release", lambda url: (released.append(url), release(url)))
    monkeypatch.setattr(chunk_io, "STREAMED_BYTES", 4000)
    values = np.arange(1000, dtype="float32")
    for name, count in (("small", 999), ("large", 1000)):
        cube.define(name, (name,), (count,), (250,), "float32")
        cube.write(name, values[:count], slice(None))
        cube.release(name, slice(250, 750))
        assert np.array_equal(cube.read(name), values[:count])
    chunks = [url.removeprefix(f"{cube.url}/") for url in released]
    assert chunks == [f"large/c/{index}" for index in (0, 1, 2, 3, 1, 2)]
