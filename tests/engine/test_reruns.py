"""A rerun does what is missing or changed, and nothing else."""

import json
import os
import shutil
import subprocess
import sys
import time

import numpy as np
import pytest
import segyio
import xarray as xr

import upwave
from running import CHAIN, computed, write_line, write_workflow
from upwave.engine.run_folder.clean import clean as clean_folder
from upwave.engine.run_folder.lock import LAPSE_SECONDS, Lease

DEGHOST = CHAIN[:3]


@pytest.fixture
def short(tmp_path):
    return write_workflow(tmp_path, write_line(tmp_path, shots=20), DEGHOST)


def cubes(run):
    return sorted(path.partition("-")[0] for path in os.listdir(f"{run.directory}/cubes"))


def test_only_what_follows_a_changed_option_is_recomputed(short, client):
    first = upwave.run(short, client)
    again = upwave.run(short, client)
    assert computed(again) == set()
    assert again.notes == first.notes
    changed = upwave.run(short, client, overrides={"steps.deghost_receiver.output_depth": 5})
    assert computed(changed) == {"deghost_receiver", "deghost_source", "export"}
    assert float(changed.result.receiver_depth[0, 0]) == 5
    assert float(first.result.receiver_depth[0, 0]) == 9
    assert computed(upwave.run(short, client)) == {"export"}
    assert "ingest" in computed(upwave.run(short, client, restart=True))


def test_an_input_changed_behind_the_same_size_and_date_is_noticed(short, client):
    line = short.with_name("line.sgy")
    before, stamp = upwave.run(short, client).result.pressure.values, line.stat()
    with segyio.open(line, "r+", ignore_geometry=True) as file:
        file.trace = [2 * trace for trace in file.trace.raw[:]]
    os.utime(line, ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
    after = upwave.run(short, client).result.pressure.values
    assert np.linalg.norm(after - 2 * before) < 1e-2 * np.linalg.norm(before)


@pytest.mark.parametrize("variable", ["pressure", "headers", "live"])
def test_a_lost_chunk_is_made_again_and_never_read_as_zeros(short, client, variable):
    run, result = upwave.run(short, client), short.with_name("result.sgy")
    expected = result.read_bytes()
    (cube,) = short.with_name("run").glob("cubes/deghost_receiver-*")
    shutil.rmtree(cube / variable / "c" / "1")
    shutil.rmtree(run.snapshot("deghost_source").variables["pressure"][0].url)
    with pytest.raises(upwave.UpwaveError, match="missing"):
        upwave.open_cube(cube)[variable].load()
    assert "lost a chunk" in upwave.run(short, client).warnings[0]
    assert result.read_bytes() == expected


def test_every_stage_opens_lazily_and_in_plain_xarray(line, client, tmp_path):
    output = {"segy": "result.sgy", "multiples": "model.sgy"}
    run = upwave.run(write_workflow(tmp_path, line, output=output), client)
    assert list(run) == ["input", "screening", *CHAIN, "multiples", "prediction"]
    for stage in run.values():
        assert stage.sizes["shot"] == 96
        assert stage.receiver_depth.attrs["units"] == "m"
    assert run["deghost_source"].pressure.chunks is not None
    for cube in (tmp_path / "run" / "cubes").iterdir():
        assert xr.open_zarr(cube).sizes["shot"] == 96
    for name, traces in (("result", run.result.pressure), ("model", run["multiples"].multiples)):
        with segyio.open(tmp_path / f"{name}.sgy", ignore_geometry=True) as file:
            assert np.array_equal(file.trace.raw[:], traces.values.reshape(-1, 250))


def test_a_stage_of_one_run_is_the_input_of_another(short, client, tmp_path):
    whole = upwave.run(short, client)
    cube = whole.snapshot("deghost_receiver").variables["pressure"][0].url
    survey = {"max_frequency": whole.band}
    rest = upwave.run(write_workflow(tmp_path / "rest", cube, DEGHOST[2:], survey=survey), client)
    expected = whole.result.pressure.values
    assert "ingest" not in computed(rest)
    assert np.linalg.norm(rest.result.pressure - expected) < 0.03 * np.linalg.norm(expected)


def test_cleaning_keeps_the_result_and_a_rerun_needs_nothing_more(short, client):
    run = upwave.run(short, client)
    assert clean_folder(run.directory) > 0
    assert cubes(run) == ["deghost_source"]
    assert run.result.pressure.values.any()
    with pytest.raises(upwave.InputError, match="cleaned away"):
        run["deghost_receiver"]
    assert computed(upwave.run(short, client)) == set()


def test_deleting_intermediates_on_the_way_changes_no_byte(line, reference, client, tmp_path):
    overrides = {"output.intermediates": "delete"}
    run = upwave.run(write_workflow(tmp_path, line), client, overrides=overrides)
    assert (tmp_path / "result.sgy").read_bytes() == reference
    assert all(name.startswith("remove_multiples") for name in cubes(run))


def test_a_moved_folder_still_opens(short, client, tmp_path):
    expected = upwave.run(short, client).result.pressure.values
    (tmp_path / "run").rename(tmp_path / "moved")
    assert np.array_equal(upwave.open_run(tmp_path / "moved").result.pressure, expected)


def test_a_few_shots_give_only_their_traces(short, client):
    run = upwave.run(short, client, overrides={"input.shots": "1003-1005, 1009"})
    assert run.result.record.values.tolist() == [1003, 1004, 1005, 1009]
    with segyio.open(run.outputs[0], ignore_geometry=True) as file:
        assert file.tracecount == 4 * 32


def test_a_script_needs_no_main_guard(short):
    script = short.with_name("script.py")
    script.write_text(f"import upwave\nprint(list(upwave.run({str(short)!r})))\n")
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=300)
    assert done.stdout.count("deghost_source") == 1, done.stderr


def test_a_lease_from_another_machine_holds_until_it_lapses(tmp_path):
    (tmp_path / "leases").mkdir()

    def leave(age):
        lease = {"host": "elsewhere", "pid": 1, "born": 0, "renewed": time.time() - age}
        (tmp_path / "leases" / "other.json").write_text(json.dumps(lease))

    leave(age=1)
    with pytest.raises(upwave.InputError, match="on elsewhere"), Lease(str(tmp_path)):
        pass
    leave(age=LAPSE_SECONDS + 1)
    with Lease(str(tmp_path)):
        assert not (tmp_path / "leases" / "other.json").exists()


@pytest.mark.parametrize("shots", [1, 20])
def test_channels_numbered_from_the_far_end_give_the_same_traces(client, tmp_path, shots):
    line = write_line(tmp_path, shots)
    near = upwave.run(write_workflow(tmp_path / "near", line), client).result.pressure.values
    with segyio.open(line, "r+", ignore_geometry=True) as file:
        for header in file.header:
            header[13] = 33 - header[13]
    far = upwave.run(write_workflow(tmp_path / "far", line), client)
    with segyio.open(far.outputs[0], ignore_geometry=True) as file:
        assert np.allclose(file.trace.raw[:], near.reshape(-1, 250), atol=1e-4 * abs(near).max())
