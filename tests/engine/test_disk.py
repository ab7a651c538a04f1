"""What a run holds on the disk, and what it lets the system's cache drop."""

import numpy as np
import pytest

import upwave
from field_files import towed, write
from running import CHAIN, write_workflow
from upwave.cube.store.cube import Cube
from upwave.engine.planning.regions import Region
from upwave.engine.run import check as check_workflow
from upwave.engine.stage_runner import Runner
from upwave.engine.tasks.reading import Reader
from upwave.engine.tasks.streaming import pieces_of
from upwave.files import storage

DEGHOST, SOURCE_FIRST = CHAIN[:3], ["deghost_source", "deghost_receiver"]
DELETE = {"output.intermediates": "delete"}


def stored(folder):
    files = [path.stat() for path in folder.rglob("*") if path.is_file()]
    return sum({file.st_ino: file.st_size for file in files}.values())


@pytest.mark.parametrize(
    ("steps", "overrides", "short"),
    [
        (CHAIN, {}, False),
        (CHAIN, {"input.shots": "1001-1020"}, False),
        (CHAIN, DELETE, False),
        (SOURCE_FIRST, DELETE, False),
        (DEGHOST, DELETE | {"input.shots": "1001-1016"}, False),
        (SOURCE_FIRST[::-1], DELETE | {"qc.report": True}, True),
        (SOURCE_FIRST, DELETE | {"qc.report": True}, True),
    ],
)
def test_the_estimate_covers_the_most_that_a_run_holds(
    line, client, tmp_path, monkeypatch, steps, overrides, short
):
    if short:
        line = write(tmp_path / "short.sgy", towed(96, 32, samples=250, pop=12.5), code=3)
    workflow = upwave.load_workflow(write_workflow(tmp_path, line, steps), overrides)
    sizes, free = [], Runner._free

    def measure_and_free(runner, wanted):
        sizes.append(stored(tmp_path / "run" / "cubes"))
        free(runner, wanted)

    monkeypatch.setattr(Runner, "_free", measure_and_free)
    estimate = check_workflow(workflow).scratch()
    upwave.run(workflow, client)
    assert 0.6 * estimate < max(sizes) <= estimate


def test_a_task_leaves_the_next_one_its_halo_in_the_cache(line, client, tmp_path, monkeypatch):
    upwave.run(write_workflow(tmp_path, line, ["deghost_receiver"]), client)
    cube = Cube(str(next((tmp_path / "run" / "cubes").glob("ingest-*"))))
    reader = Reader({"pressure": (cube, "pressure")}, ("pressure",), None, {}, None, {})
    released, chunk, shots = [], cube.layout.chunk_rows, cube.layout.shots
    monkeypatch.setattr("upwave.cube.store.chunk_io.STREAMED_BYTES", 0)
    monkeypatch.setattr(storage, "release", lambda url: released.append(int(url.split("/")[-3])))
    random = np.random.default_rng(0)
    for _ in range(20):
        released.clear()
        halo, rows = int(random.integers(40)), chunk * int(random.integers(1, 4))
        for first in range(0, shots, rows):
            region = Region(first, min(first + rows, shots), 0)
            for piece in pieces_of(region, cube):
                reader.release("pressure", piece, halo)
            assert released == list(range(max(region.stop - halo, 0) // chunk))
