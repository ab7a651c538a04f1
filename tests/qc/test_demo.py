import re
import subprocess
import sys

import pytest


def demo(folder):
    command = [sys.executable, "-m", "upwave", "demo", str(folder)]
    return subprocess.run(command, capture_output=True, text=True)


def test_the_demo_ends_within_five_percent_of_the_exact_answer(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    finished = demo(tmp_path)
    assert finished.returncode == 0, finished.stderr
    assert float(re.search(r"exact answer: ([\d.]+)%", finished.stdout)[1]) < 5
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "run" / "report.html").exists()
    assert (tmp_path / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize("name", ["demo.yaml", "line.sgy", "run"])
def test_the_demo_writes_over_nothing_of_the_users(tmp_path, name):
    (tmp_path / name).write_text("mine")
    finished = demo(tmp_path)
    assert finished.returncode == 2
    assert name in finished.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
