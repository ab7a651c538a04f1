"""Upwave replaces or deletes only what it wrote itself."""

import json
import os
import shutil
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

import upwave
from field_files import export, ingest, towed, write
from upwave.cli import files, folder, model, run
from upwave.errors import InputError

MODEL = {
    "earth": {"planes": [{"depth": 100, "reflectivity": 0.3}]},
    "recording": {"samples": 32},
    "shots": {"count": 1},
    "receivers": {"channels": 4},
}
RUN_NAMES = ["wavelet.txt", "report.html", "resolved-workflow.yaml", "upwave-wavelet.txt"]
RECORD_NAMES = ["run.json", "status.json", "run.log", "cancel"]
NAMES = [
    *RUN_NAMES,
    "leases/mine.json",
    "cubes/line-202401011200.zarr/notes.txt",
    "stages/picks-202401011200.json",
    "progress/log-202401011200",
]
OUTPUTS = ["out.sgy", "other.sgy", "link.sgy", "alias/in.sgy", "cube/notes.txt", "run/run.log"]


def command(*words):
    app = typer.Typer()
    for module in (files, folder, model, run):
        app.add_typer(module.commands)
    with suppress(InputError):
        CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


def contents(root):
    """Every file and link, without following links."""
    paths = (Path(parent, n) for parent, inner, names in os.walk(root) for n in names + inner)
    return {
        path: os.readlink(path) if path.is_symlink() else path.is_file() and path.read_bytes()
        for path in paths
    }


def workflow(root, **output):
    return {
        "input": {"pressure": str(root / "in.sgy")},
        "survey": {"wavelet": str(root / "gun.txt")},
        "output": {"directory": str(root), **output},
        "qc": {"report": False},
    }


@pytest.fixture
def root(tmp_path):
    write(tmp_path / "in.sgy", towed(1, 4))
    (tmp_path / "gun.txt").write_text("0 0\n0.004 1\n0.008 -1\n")
    return tmp_path


@pytest.mark.parametrize("seed", range(5))
def test_no_command_changes_a_users_file_in_any_layout(root, client, seed):
    rng = np.random.default_rng(seed)
    write(root / "other.sgy", towed(2, 4))
    (root / "alias").symlink_to(root)
    (root / "link.sgy").symlink_to(root / rng.choice(["in.sgy", "other.sgy", "gun.txt"]))
    directory = root / rng.choice([".", "run", "alias", "alias/run"])
    names = [*rng.choice(NAMES, 4, False), *rng.choice(RECORD_NAMES, int(seed % 4 == 3))]
    for path in (directory / name for name in names):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("# time (s), amplitude\n" if path.suffix == ".txt" else '{"mine": 1}')
    users = contents(root)
    command("ingest", root / "in.sgy", root / "cube")
    (root / "cube" / "notes.txt").write_text("mine")
    users[root / "cube" / "notes.txt"] = b"mine"

    def run_it(restart):
        with suppress(InputError):
            upwave.run(settings, client, restart=restart)

    for turn in range(2):
        target = str(root / (rng.choice(OUTPUTS) if turn else "out.sgy"))
        settings = workflow(root, directory=str(directory), segy=target)
        settings["output"]["intermediates"] = str(rng.choice(["keep", "delete"]))
        modelled = {
            **settings,
            "model": {**MODEL, "files": {str(root / rng.choice(OUTPUTS[1:])): {}}},
        }
        (root / f"job{turn}.yaml").write_text(json.dumps(modelled))
        run_it(restart=bool(turn))
        for words in (
            ("check", root / f"job{turn}.yaml"),
            ("model", root / f"job{turn}.yaml"),
            ("export", root / "cube", root / rng.choice(OUTPUTS[:-1])),
            ("ingest", root / "in.sgy", root / rng.choice(["cube", "other.sgy", "alias", "run"])),
            ("cancel", directory),
            ("clean", directory, "--all"),
        ):
            command(*words)
            after = contents(root)
            assert {path: after.get(path) for path in users} == users, words


def test_check_writes_nothing_even_for_a_model(root):
    settings = {
        **workflow(root),
        "model": {**MODEL, "files": {"a{line}.sgy": {}}, "wavelet": "w.txt"},
    }
    settings |= {"input": {"pressure": "a*.sgy"}, "survey": {"wavelet": "w.txt"}}
    (root / "job.yaml").write_text(json.dumps(settings))
    before = contents(root)
    said = CliRunner().invoke(
        run.commands, ["check", str(root / "job.yaml")], catch_exceptions=False
    )
    assert f"{root / 'a1.sgy'}: 1 shot gather" in said.stdout
    assert contents(root) == before


def test_a_modelled_file_is_the_users_once_it_is_edited(root, client):
    settings = {**workflow(root), "model": {**MODEL, "files": {str(root / "in.sgy"): {}}}}
    with pytest.raises(InputError, match="did not write"):
        upwave.run(settings, client)
    upwave.run(settings, client, overrides={"output.overwrite": True})
    upwave.run(settings, client, overrides={"model.recording.samples": 40})
    with open(root / "in.sgy", "ab") as file:
        file.write(b"edited")
    with pytest.raises(InputError, match="changed since"):
        upwave.run(settings, client)


def test_a_run_beside_the_users_files_writes_under_other_names(root, client):
    (root / "wavelet.txt").write_text("mine")
    for _ in range(2):
        assert "upwave-wavelet.txt" in upwave.run(workflow(root), client).notes[-1]
    assert (root / "wavelet.txt").read_text() == "mine"
    assert np.loadtxt(root / "upwave-wavelet.txt").shape == (3, 2)


@pytest.mark.parametrize("attributes", [False, True])
def test_an_output_goes_through_a_link_and_replaces_only_a_result(root, monkeypatch, attributes):
    if not attributes:
        monkeypatch.delattr(os, "setxattr", raising=False)
    (root / "cube.zarr").symlink_to(root / "disk" / "cube")
    cube = ingest(str(root / "in.sgy"), root)
    (root / "out.sgy").symlink_to(root / "disk" / "result.sgy")
    for _ in range(2):
        assert export(cube, root / "out.sgy").is_symlink()
    assert (root / "disk" / "result.sgy").read_bytes() == (root / "in.sgy").read_bytes()
    shutil.copyfile(write(root / "mine.sgy", towed(2, 5)[5:]), root / "out.sgy")
    with pytest.raises(InputError, match="--overwrite"):
        export(cube, root / "out.sgy")
    assert (
        export(cube, root / "out.sgy", overwrite=True).read_bytes()
        == (root / "in.sgy").read_bytes()
    )


@pytest.mark.parametrize("left", [b"", b"\0" * 64])
def test_a_run_recovers_from_records_that_a_power_cut_emptied(root, client, left):
    settings = workflow(root, directory=str(root / "run"), segy=str(root / "out.sgy"))
    upwave.run(settings, client)
    result = (root / "out.sgy").read_bytes()
    for pattern in ("*.json", ".*.json", "run.log", "stages/*", "cubes/*/zarr.json"):
        for path in (root / "run").glob(pattern):
            path.write_bytes(left)
    for name in ("status", "report", "clean"):
        command(name, root / "run")
    upwave.run(settings, client)
    for path in (root / "run").glob("cubes/*/*/zarr.json"):
        path.write_bytes(left)
    (root / "out.sgy").unlink()
    upwave.run(settings, client)
    assert (root / "out.sgy").read_bytes() == result


def test_damage_to_a_chunk_that_all_the_cubes_share_is_mended(root, client):
    settings = workflow(root, directory=str(root / "run"), segy=str(root / "out.sgy"))
    settings["steps"] = [{"bandpass": {"corners": [2, 4, 90, 110]}}]
    upwave.run(settings, client)
    result = (root / "out.sgy").read_bytes()
    (root / "out.sgy").unlink()
    with open(next((root / "run").glob("cubes/ingest*/headers/c/0/0/0")), "r+b") as chunk:
        chunk.write(b"damage")
    assert "made again" in upwave.run(settings, client).warnings[-1]
    assert (root / "out.sgy").read_bytes() == result


def test_a_plain_copy_of_a_project_runs_again(tmp_path, client):
    settings = {
        "model": {**MODEL, "files": {"in.sgy": {}}, "wavelet": "gun.txt"},
        "input": {"pressure": "in.sgy"},
        "output": {"segy": "out.sgy", "format": "ibm"},
        "qc": {"report": False},
    }
    (tmp_path / "first").mkdir()
    (tmp_path / "first" / "job.yaml").write_text(json.dumps(settings))
    upwave.run(tmp_path / "first" / "job.yaml", client)
    for copy in ("second", "third"):
        shutil.copytree(tmp_path / "first", tmp_path / copy, copy_function=shutil.copyfile)
    upwave.run(tmp_path / "second" / "job.yaml", client)
    shutil.copyfile(tmp_path / "third" / "in.sgy", tmp_path / "third" / "out.sgy")
    with open(tmp_path / "third" / "out.sgy", "r+b") as file:
        file.seek(3900)
        file.write(b"mine")
    with pytest.raises(InputError, match=r"out\.sgy: a file is there"):
        upwave.run(tmp_path / "third" / "job.yaml", client)
