"""`upwave scan`, `ingest` and `export`."""

import json
import os
import resource
from pathlib import Path

import numpy as np
import pytest
import segyio
from typer.testing import CliRunner

import upwave
from field_files import towed, write
from running import command as run_command
from upwave.cli.files import commands
from upwave.errors import InputError


def command(*arguments):
    return CliRunner().invoke(commands, list(map(str, arguments)), catch_exceptions=False)


def with_reflections(survey, depth):
    """Broadband events from straight below, each with the ghost of a cable at `depth`."""
    frequencies = np.fft.rfftfreq(survey.samples.shape[1], 0.004)
    offsets = abs(survey.receiver - survey.source)[:, None]
    ghost = 1 - 0.95 * np.exp(-4j * np.pi * frequencies * depth / 1500)
    times = (np.hypot(distance, offsets) / 1500 for distance in (900, 1500, 1950))
    spectra = sum(np.exp(-2j * np.pi * frequencies * time) for time in times)
    return survey.but(samples=np.fft.irfft(spectra * ghost * np.exp(-((frequencies / 70) ** 2))))


def test_scan_describes_a_3d_survey(tmp_path):
    survey = with_reflections(towed(8, cables=3, guns=2, lines=2, feather=6, samples=400), 9)
    survey.kind[:5] = 2
    survey = survey[np.arange(len(survey)) != 40] + survey[:2].but(kind=7)
    for line in (1, 2):
        write(tmp_path / f"{line}.sgy", survey[survey.line == line])
    report = json.loads(command("scan", "--json", tmp_path / "*.sgy").stdout)
    expected = {
        "traces": 577, "samples": 400, "dt": 0.004, "shots": 16, "channels": 36, "cables": 3,
        "guns": 2, "dead_traces": 5, "missing_traces": 1, "other_traces": 2,
        "first_channel": "near", "receiver_depth": [9, 9], "feathering": [-6, -6], "unfit": None,
    }  # fmt: skip
    assert {key: report[key] for key in expected} == expected
    assert (report["group_interval"], report["shot_interval"]) == pytest.approx(
        (12.5, 50), abs=0.01
    )
    assert report["notch"] == pytest.approx(1500 / 18, abs=2)
    assert "line 2 gun 1 (4)" in command("scan", tmp_path / "*.sgy").stdout


@pytest.mark.parametrize("depth", [9, 14, 25])
def test_scan_flags_a_notch_that_contradicts_the_headers(tmp_path, depth):
    path = write(tmp_path / "a.sgy", with_reflections(towed(samples=400), depth))
    report = json.loads(command("scan", "--json", path).stdout)
    assert report["notch_depth"] == pytest.approx(depth, rel=0.03)
    assert any("neither depth" in warning for warning in report["warnings"]) == (depth != 9)


def test_scan_says_what_a_file_lacks(tmp_path):
    path = write(tmp_path / "a.su", towed(), su=True, dt=0)
    assert json.loads(command("scan", "--json", path).stdout)["dt"] is None
    assert "no sample interval" in command("scan", path).stdout
    with pytest.raises(InputError, match="sample_interval"):
        command("scan", "--workflow", path)
    assert "16 at 2 ms" in command("scan", path, "--set", "sample_interval=2e-3").stdout
    with pytest.raises(InputError, match="Did you mean `units`"):
        command("scan", path, "--set", "unit=feet")


@pytest.mark.parametrize("bare", [False, True])
def test_the_starting_workflow_runs_and_marks_its_guesses(tmp_path, client, bare):
    survey = with_reflections(towed(2, 32, interval=25, samples=400), 9)
    if bare:
        survey = survey.but(source_depth=0, receiver_depth=0)
    path = write(tmp_path / "a: #1.sgy", survey, coordinates=not bare, offsets=not bare)
    text = command("scan", "--workflow", path).stdout
    assert text.count("A GUESS") == 5 * bare
    (tmp_path / "start.yaml").write_text(text + "qc: {report: false}\n")
    upwave.run(tmp_path / "start.yaml", client=client)
    with segyio.open(tmp_path / "result.sgy", ignore_geometry=True) as file:
        assert 0 < abs(file.trace.raw[:] - survey.samples).max() < np.inf


def test_ingest_and_export_make_a_round_trip(tmp_path):
    path, cube = write(tmp_path / "a.sgy", towed(), code=1), tmp_path / "cube"
    assert "6 shots, 12 channels, 16 samples" in command("ingest", path, cube).stdout
    command("export", cube, tmp_path / "b.sgy", "--format", "ibm")
    assert (tmp_path / "b.sgy").read_bytes() == Path(path).read_bytes()


def test_a_fault_in_the_input_exits_with_status_2_and_no_traceback(tmp_path):
    (tmp_path / "a.sgy").write_text("not seismic")
    done = run_command("ingest", "a.sgy", "cube", cwd=tmp_path)
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 2)
    assert not (tmp_path / "cube").exists()


@pytest.mark.parametrize("arguments", [("ingest", "a.sgy", "other"), ("export", "cube", "b.sgy")])
def test_a_write_that_finds_no_room_ends_with_a_message(tmp_path, arguments):
    command("ingest", write(tmp_path / "a.sgy", towed(samples=8000)), tmp_path / "cube")

    def little_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (2**20, 2**20))

    done = run_command(*arguments, cwd=tmp_path, preexec_fn=little_room)
    assert (done.returncode, len(done.stderr.splitlines())) == (1, 2)
    assert done.stderr.startswith(str(tmp_path / "b.sgy") if "export" in arguments else "other")


def test_a_terminal_that_claims_only_ascii_still_gets_the_scan(tmp_path):
    path = write(tmp_path / "a.sgy", towed())
    done = run_command("scan", path, env={**os.environ, "PYTHONIOENCODING": "ascii"})
    assert (done.returncode, "0°" in done.stdout) == (0, True)
