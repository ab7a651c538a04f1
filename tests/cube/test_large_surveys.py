"""A survey too large for memory is laid out as a small one is, in memory that does not grow."""

import tracemalloc

import numpy as np
import pytest

from field_files import export, inventory, towed, write, write_p190
from upwave.cube.geometry import header_table
from upwave.cube.ingest import ingest_job
from upwave.cube.store.cube import Cube
from upwave.files import p190
from upwave.files.long_arrays import LongArray, array


def with_blocks_of(monkeypatch, traces):
    monkeypatch.setattr(array, "BLOCK", traces)
    monkeypatch.setattr(array, "LONGEST", 2 * traces)
    monkeypatch.setattr(header_table, "_RANGE_TRACES", traces)
    monkeypatch.setattr("upwave.cube.store.cube._LIST_CHUNK", 3 * traces)
    monkeypatch.setattr(header_table, "_ROUND_TRACES", 3 * traces)
    monkeypatch.setattr(p190, "_BLOCK_BYTES", 30 * traces + 1)


def blemished(folder):
    survey, rng = towed(12, 20, cables=2, guns=2, lines=2), np.random.default_rng(0)
    survey.record[700], survey.receiver_depth[801], survey.delay[500:] = 7, 90, 8
    survey.kind[[5, 333]], survey.receiver[333], survey.source[900] = (9, 2), 0, 0
    survey = (survey + survey[40:80])[rng.permutation(1000)[20:]]
    return {"files": write(folder / "a", survey, trace={169: ("i2", survey.group % 2)})}


def wild_position(folder):
    survey = towed(40, 20)
    survey.receiver[777] += 400j
    return {"files": write(folder / "a", survey)}


def unnumbered_channels(folder):
    return {
        "files": write(folder / "a", towed(20, 20, cables=2).but(channel=0)),
        "shots": [*range(102, 119)],
    }


def only_offsets(folder):
    survey, declared = towed(20, 20), {3213: ("h", 19), 3215: ("h", 1)}
    survey = survey.but(record=survey.record % 12)
    files = [write(folder / n, survey, coordinates=False, binary=declared) for n in "ab"]
    return {"files": files, "geometry": {"shot_interval": 25}, "auxiliary": "first"}


def navigated(folder):
    survey = towed(10, 20, cables=2, lines=2, origin=512_000 + 620_000j)
    survey = survey.but(receiver_depth=(8 + survey.group) * (survey.group % 3 == 0))
    survey.receiver_depth[120:160] = 0
    groups = np.where(np.arange(800) == 611, -1, survey.group + 1)
    navigation = write_p190(folder / "n", survey, groups=groups, ending="\r\n")
    files = write(folder / "a", survey.but(receiver_depth=0), coordinates=False)
    return {"files": files, "navigation": navigation}


def nodes(folder):
    survey = towed(40, 8, lines=2, heading=0, origin=100)
    return {"files": write(folder / "a", survey.but(receiver=300 + 200 * survey.group + 0j))}


@pytest.mark.parametrize(
    "survey", [blemished, wild_position, unnumbered_channels, only_offsets, navigated, nodes]
)
def test_the_cube_and_the_messages_are_the_same_and_nothing_is_loaded_whole(
    tmp_path, monkeypatch, survey
):
    def outcome(name):
        ingest_job(found := inventory(**settings), str(tmp_path / name)).run()
        cube = Cube(tmp_path / name)
        output = export(cube, tmp_path / f"{name}.sgy", records=found.records[1:].tolist())
        arrays = {name: cube.read(name) for name in cube.names()}
        return found, arrays, output.read_bytes()

    settings = survey(tmp_path)
    small, arrays, output = outcome("small")
    with_blocks_of(monkeypatch, 100)
    monkeypatch.setattr(LongArray, "__array__", lambda *_, **__: pytest.fail("loaded whole"))
    large, large_arrays, large_output = outcome("large")
    assert isinstance(large.grid.rows, LongArray)
    for name in ("notes", "unfit", "layout", "depths", "offsets", "counts", "gains"):
        assert getattr(large, name) == getattr(small, name)
    assert (survey is wild_position) == ("trace 778" in (large.unfit or ""))
    for name, values in arrays.items():
        np.testing.assert_allclose(large_arrays[name], values, rtol=1e-12, strict=True)
    assert large_output == output


def test_the_memory_does_not_grow_with_the_traces(tmp_path, monkeypatch):
    def peak(shots):
        path = write(tmp_path / "a", towed(shots, 500, cables=2, samples=8))
        tracemalloc.start()
        try:
            ingest_job(inventory(path), str(tmp_path / "cube")).prepare()
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    with_blocks_of(monkeypatch, 2000)
    inventory(write(tmp_path / "a", towed(cables=2)))  # Compiles what follows the cables.
    # The better of two tries, since Python's own tables grow now and then.
    small = min(peak(12), peak(12))
    assert any((peak(62) - small) / 50_000 < 3 for _ in range(2))
