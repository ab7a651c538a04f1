"""What follows from a step's declarations: its place, its label, its outputs and its pictures."""

import re
from pathlib import Path
from typing import ClassVar

import numpy as np
import pytest
import segyio

import upwave
from running import CHAIN, write_line, write_workflow
from upwave.steps.chain import labels
from upwave.steps.registry import built_in_steps

PREDICT = {"predict_wavefield": {"depth": 5}}


def load(*steps):
    return upwave.load_workflow({"input": {"pressure": "line.sgy"}, "steps": steps})


@pytest.mark.parametrize(
    "steps",
    [["bandpass", *CHAIN, "bandpass"], ["remove_multiples"], CHAIN[2::-1], [PREDICT, PREDICT]],
)
def test_an_order_that_makes_sense_is_allowed(steps):
    assert len(load(*steps).steps) == len(steps)


@pytest.mark.parametrize(
    ("steps", "reason"),
    [
        (["remove_multiples", "deghost_source"], "needs data without the source ghost"),
        (["remove_multiples", "bandpass", "remove_direct_wave"], "without the direct wave"),
        (["remove_multiples", PREDICT], "needs data without the receiver ghost"),
        (["deghost_source", "deghost_source"], "comes twice, and needs the source ghost"),
        (["remove_direct_wave", "estimate_wavelet"], "needs the direct wave"),
    ],
)
def test_any_other_is_refused_with_the_reason(steps, reason):
    with pytest.raises(upwave.InputError, match=reason):
        load(*steps)


def test_labels_are_distinct_and_a_first_step_keeps_its_name():
    random = np.random.default_rng(0)
    for _ in range(200):
        names = list(random.choice(["a", "a_2", "a_3", "a_2_2", "b"], random.integers(1, 9)))
        given = labels(names)
        assert len(set(given)) == len(names)
        assert all(given[names.index(name)] == name for name in names)


def test_the_engine_the_reader_and_the_report_name_no_step():
    package = Path(upwave.__file__).parent
    files = [p for part in ("engine", "workflow", "qc") for p in (package / part).rglob("*.*")]
    names = re.compile(rf"\b({'|'.join(built_in_steps())})\b")
    assert not [p for p in files if p.suffix != ".pyc" and names.search(p.read_text())]


def test_an_output_is_exported_opened_and_drawn(client, tmp_path):
    class Halve(upwave.Step):
        name = "halve"
        outputs: ClassVar = {"half": "The <other> half"}
        pictures: ClassVar = {"peak": "Largest sample"}

        def plan(self, survey):
            def apply(batch):
                half = batch.block.traces / 2
                batch = batch.with_block(batch.block.with_traces(half))
                return batch.with_fields(half=half, peak=half.max(axis=2))

            traces = dict.fromkeys(["pressure", "half"], upwave.Traces())
            writes = {**traces, "peak": upwave.Variable()}
            return [upwave.ShotPass(name="halve", apply=apply, writes=writes)]

    output = {"variables": {"half": "half.sgy"}, "intermediates": "delete"}
    workflow = write_workflow(tmp_path, write_line(tmp_path, shots=3), output=output)
    with pytest.raises(upwave.InputError, match=r"no step makes the output `half`"):
        upwave.run(workflow, client)
    run = upwave.run(workflow, client, overrides={"steps": [Halve, "bandpass"], "qc.report": True})
    with segyio.open(tmp_path / "half.sgy", ignore_geometry=True) as file:
        np.testing.assert_array_equal(file.trace.raw[:], run["half"].half.values.reshape(96, -1))
    page = (tmp_path / "run" / "report.html").read_text()
    assert "The &lt;other&gt; half" in page
    assert "Largest sample" in page
