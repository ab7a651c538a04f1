"""What a run holds on the disk, and what it lets the system's cache drop."""

import numpy as np
import pytest
import xarray as xr

import upwave
from field_files import towed, write
from running import CHAIN, write_workflow
from upwave.cube.export import export_job
from upwave.cube.store.cube import Cube
from upwave.engine.planning.disk import scratch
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
    estimate = scratch(check_workflow(workflow).plan)
    upwave.run(workflow, client)
    assert 0.6 * estimate < max(sizes) <= estimate


def test_the_multiple_model_takes_no_room_and_deleting_leaves_three_cubes(
    line, client, tmp_path, monkeypatch
):
    output = {"segy": "result.sgy", "multiples": "model.sgy", "intermediates": "delete"}
    sizes, free, cubes = [], Runner._free, tmp_path / "run" / "cubes"
    monkeypatch.setattr(Runner, "_free", lambda *given: [sizes.append(stored(cubes)), free(*given)])
    path = write_workflow(
        tmp_path, line, CHAIN, output=output, qc={"report": True}, survey={"max_frequency": 36}
    )
    run = upwave.run(path, client)
    model, result = run["multiples"].multiples, run.result.pressure
    assert max(sizes) < 3.4 * sizes[0]
    assert model.values.any()
    assert "Input" in (tmp_path / "run" / "report.html").read_text()

    (cube,) = cubes.glob("*subtract*")
    plain = xr.open_zarr(cube)
    assert np.array_equal(plain.pressure_before - result, model)
    upwave.open_cube(cube).to_zarr(tmp_path / "copy.zarr", zarr_format=3, consolidated=False)
    for source in (cube, tmp_path / "copy.zarr"):
        assert np.array_equal(upwave.open_cube(source).multiples, model)
        again = tmp_path / f"{source.stem}.sgy"
        export_job(str(source), str(again), variable="multiples").run()
        assert again.read_bytes()[3600:] == (tmp_path / "model.sgy").read_bytes()[3600:]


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
