"""Steps from other packages and from notebooks."""

import json
import os
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

import upwave
from running import command, computed, write_line, write_workflow

ROOT = Path(__file__).parents[3]
(GAIN,) = re.findall("(?s)```python\n(.*?)```", (ROOT / "docs" / "contributing.md").read_text())


def install(folder, package, source, **entries):
    """Build a wheel, and have pip install it outside the checkout."""
    wheel, info = folder / f"{package}-1.0-py3-none-any.whl", f"{package}-1.0.dist-info"
    listed = "".join(f"{name} = {target}\n" for name, target in entries.items())
    with zipfile.ZipFile(wheel, "w") as archive:
        archive.writestr(f"{package}/__init__.py", source)
        archive.writestr(
            f"{info}/METADATA", f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.0\n"
        )
        archive.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\n")
        archive.writestr(f"{info}/entry_points.txt", f"[upwave.steps]\n{listed}")
        archive.writestr(f"{info}/RECORD", "")
    pip = [sys.executable, "-m", "pip", "install", "--no-index", "--no-compile"]
    subprocess.run([*pip, "--target", folder / "site", wheel], check=True, capture_output=True)
    return folder / "site"


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    return write_line(tmp_path_factory.mktemp("line"), shots=4)


@pytest.fixture(scope="module")
def faulty(tmp_path_factory):
    source = f"{GAIN}\nclass Twin(Gain):\n    name = 'bandpass'\nclass Bad(Gain):\n    name = 'a b'"
    entries = {"gain": "Gain", "bandpass": "Twin", "twin": "Twin", "bad": "Bad", "number": "np.pi"}
    entries = {name: f"faulty_steps:{target}" for name, target in entries.items()}
    folder = tmp_path_factory.mktemp("faulty")
    return install(folder, "faulty_steps", source, **entries, broken="no_such_module:Step")


def test_a_plug_in_runs_twice_is_reported_and_follows_its_source(line, tmp_path):
    site = install(tmp_path, "my_steps", GAIN, gain="my_steps:Gain")
    env = {**os.environ, "PYTHONPATH": os.pathsep.join([str(site), *sys.path])}
    workflow = write_workflow(tmp_path, line, ["gain", {"gain": {"power": 3}}], qc={})

    def run():
        done = command("run", workflow, "--set", "steps.gain_2.power=2", env=env)
        assert done.returncode == 0, done.stderr
        return upwave.open_run(tmp_path / "run")

    first = run()
    given = first["input"].pressure
    assert list(first) == ["input", "screening", "gain", "gain_2"]
    np.testing.assert_allclose(first.result.pressure, given * given.time**3, rtol=1e-5)
    # This process has no plug-in.
    page = Path(upwave.write_report(first)).read_text()
    assert re.search(r"(?s)<h2>\s*gain_2\s*<small><span>power: 2", page)
    assert "The exponent of t." in command("schema", env=env).stdout

    (site / "my_steps" / "__init__.py").write_text(GAIN.replace("(shot.traces", "(2 * shot.traces"))
    second = run()
    assert computed(second) == {"gain", "gain_2", "export"}
    np.testing.assert_allclose(second.result.pressure, 4 * given * given.time**3, rtol=1e-5)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("broken", "no_such_module:Step` of faulty.steps 1.0 cannot be imported .ModuleNotFound"),
        ("bandpass", "`bandpass` is taken twice: by Upwave and by the plug-in"),
        ("twin", "`bandpass` is taken by Upwave"),
        ("bad", "needs a name of lower-case letters"),
        ("number", "holds no step"),
    ],
)
def test_a_faulty_plug_in_stops_only_the_workflows_that_use_it(faulty, monkeypatch, name, message):
    monkeypatch.syspath_prepend(faulty)
    given = {"input": {"pressure": "line.sgy"}}
    with pytest.raises(upwave.InputError, match=message):
        upwave.load_workflow({**given, "steps": [name]})
    assert len(upwave.load_workflow({**given, "steps": ["gain", "deghost_source"]}).steps) == 2


def test_the_schema_lists_the_sound_plug_ins_and_warns_of_the_others(faulty):
    env = {**os.environ, "PYTHONPATH": os.pathsep.join([str(faulty), *sys.path])}
    done = command("schema", env=env)
    assert "Gain" in json.loads(done.stdout)["$defs"]
    assert done.stderr.count("Warning:") == 5


def test_a_worker_without_the_plug_in_is_named(faulty, monkeypatch, line, client, tmp_path):
    monkeypatch.syspath_prepend(faulty)
    with pytest.raises(upwave.InputError, match=r"worker tcp.* cannot import the step `gain`"):
        upwave.run(write_workflow(tmp_path, line, ["gain"]), client)


def test_a_notebooks_step_is_computed_again_only_when_its_code_changes(line, client, tmp_path):
    workflow = write_workflow(tmp_path, line, ["gain"])
    scaled = GAIN.replace("(shot.traces", "(scale() * shot.traces")

    def cell(factor, steps=None):
        names = {"__name__": "__main__"}
        exec(f"FACTOR = {factor}\ndef scale(): return FACTOR\n{scaled}", names)
        overrides = {"steps": steps(names["Gain"])} if steps else {}
        return upwave.run(upwave.load_workflow(workflow, overrides), client)

    first = cell(1).result.pressure.values
    assert computed(cell(1, lambda kind: [kind])) == set()
    assert computed(cell(1, lambda kind: [kind(power=1)])) == set()
    np.testing.assert_allclose(cell(2).result.pressure, 2 * first, rtol=1e-6)


def test_a_type_checker_sees_the_public_names(tmp_path):
    (tmp_path / "steps.py").write_text(GAIN + '\nShotPass(name="a", apply=3)\n')
    check = [
        sys.executable,
        "-m",
        "mypy",
        "--cache-dir",
        ROOT / ".mypy_cache",
        tmp_path / "steps.py",
    ]
    said = subprocess.run(check, cwd=ROOT, capture_output=True, text=True).stdout
    (fault,) = re.findall("error: (.*)", said)
    assert 'Argument "apply" to "ShotPass" has incompatible type "int"' in fault
