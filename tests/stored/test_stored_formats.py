"""What each format version wrote still opens, whole.

Each archive holds a tiny modelled input, its run folder and its result, as that version left them.
An archive is never made again: a new version adds one.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest

import upwave
from upwave.cube.export import export_job
from upwave.cube.store.cube import FORMAT_VERSION
from upwave.engine.run_folder.result import RUN_FORMAT
from upwave.engine.run_folder.status import Status


@pytest.fixture(params=range(1, max(FORMAT_VERSION, RUN_FORMAT) + 1))
def folder(request, tmp_path):
    shutil.unpack_archive(Path(__file__).with_name(f"format-{request.param}.zip"), tmp_path)
    return tmp_path


def test_the_run_and_all_its_stages_open(folder):
    run = upwave.open_run(folder / "run")
    assert run.labels[-1] == "remove_multiples"
    assert "multiples" in run
    for stage in run:
        assert run.gather(stage).traces.shape == (16, 128)
    removed = run["deghost_source"].pressure - run.result.pressure
    assert np.allclose(removed, run["multiples"].multiples, atol=1e-5 * float(abs(removed).max()))
    assert run.wavelet.dt == 0.004
    assert Status.read(run.directory).state == "finished"
    assert Path(upwave.write_report(run)).stat().st_size


@pytest.mark.parametrize(
    ("stage", "file"), [("input", "line.sgy"), ("remove_multiples", "result.sgy")]
)
def test_the_cubes_export_to_the_same_bytes(folder, stage, file):
    cube = upwave.open_run(folder / "run").snapshot(stage).variables["pressure"][0]
    export_job(cube.url, str(folder / "again.sgy")).run()
    assert (folder / "again.sgy").read_bytes() == (folder / file).read_bytes()
