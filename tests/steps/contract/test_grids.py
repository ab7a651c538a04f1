"""Passes that read other sail lines, or return another grid. The steps are the manual's."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import segyio

import upwave
from running import write_line, write_workflow

PAGE = (Path(__file__).parents[3] / "docs" / "steps.md").read_text()
MANUAL = {name: getattr(upwave, name) for name in upwave.__all__ if name[0].isupper()}
MANUAL |= {"__name__": "__main__", "np": np, "replace": replace}
for example in re.findall("(?s)```python\n(class .*?)```", PAGE):
    exec(example, MANUAL)


@pytest.fixture(scope="module")
def lines(tmp_path_factory):
    files = {"line.sgy": {"noise": 0.01}, "vz.sgy": {"sensor": "vz"}}
    return write_line(tmp_path_factory.mktemp("lines"), shots=20, lines=3, files=files)


def run(folder, pressure, client, *steps, **sections):
    return upwave.run(
        write_workflow(folder, pressure, **sections), client, overrides={"steps": steps}
    )


def test_another_sample_interval_keeps_the_headers_and_serves_later_steps(lines, client, tmp_path):
    inputs = {"pressure": str(lines), "vz": str(lines.with_name("vz.sgy"))}
    dual = {"deghost_receiver": {"method": "dual_sensor"}}
    done = run(tmp_path, lines, client, MANUAL["Decimate"], dual, input=inputs, qc={})
    assert not [warning for warning in done.warnings if "report" in warning]
    for name in ("pressure", "vz"):
        np.testing.assert_array_equal(done["decimate"][name], done["input"][name][..., ::2])
    assert done.gather("deghost_receiver").dt == 0.008
    with (
        segyio.open(lines, ignore_geometry=True) as given,
        segyio.open(done.outputs[0], ignore_geometry=True) as result,
    ):
        np.testing.assert_array_equal(result.samples, given.samples[::2])
        np.testing.assert_array_equal(
            result.trace.raw[:], done.result.pressure.values.reshape(-1, 125)
        )
        for trace in (0, 777, -1):
            assert dict(result.header[trace]) == {**given.header[trace], 115: 125, 117: 8000}


def test_a_time_axis_that_headers_cannot_state_is_refused(lines, client, tmp_path):
    class Odd(upwave.Step):
        name = "odd"

        def plan(self, survey):
            return [upwave.ShotPass(name="odd", apply=upwave.Batch.cropped, dt=0.004 / 3)]

    with pytest.raises(upwave.InputError, match=r"odd: trace headers cannot state .* 1333.33 µs"):
        run(tmp_path, lines, client, Odd)


def test_a_stack_holds_every_trace_once_at_its_midpoint(lines, client, tmp_path, monkeypatch):
    monkeypatch.setattr("upwave.engine.planning.task_size._SLICE_SHOTS", 16)
    done = run(tmp_path, lines, client, MANUAL["Stack"], "bandpass", qc={})
    assert not done.warnings
    given, stack = done["input"], done["stack"]
    expected = {}
    midpoints = [((given[f"source_{a}"] + given[f"receiver_{a}"]) / 2).values.ravel() for a in "xy"]
    for x, y, trace in zip(*midpoints, given.pressure.values.reshape(-1, 250), strict=True):
        expected.setdefault((round(100 * x), round(100 * y)), []).append(trace)
    with segyio.open(done.outputs[0], ignore_geometry=True) as file:
        places = list(zip(file.attributes(181)[:], file.attributes(185)[:], strict=True))
        assert set(places) == set(expected)
        assert list(file.attributes(33)[:]) == [len(expected[place]) for place in places]
        np.testing.assert_array_equal(file.trace.raw[:], done.result.pressure[:, 0])
    sums = np.array([np.sum(expected[place], axis=0) for place in places])
    np.testing.assert_allclose(stack.pressure[:, 0], sums, atol=1e-5 * abs(sums).max())


def test_a_pass_sees_the_other_lines_within_its_aperture(lines, client, tmp_path):
    given = run(tmp_path, lines, client)["input"]
    sources = np.stack([given.source_x[:, 0], given.source_y[:, 0]], axis=1)
    apart = np.linalg.norm(sources[:, None] - sources, axis=2)
    aperture = 1.01 * apart[:20, 20:40].min()

    def apply(batch):
        """Add the shots of other lines that lie within the aperture."""
        block = batch.block
        traces = block.traces.copy()
        for other in (neighbour.block for neighbour in batch.neighbours):
            near = np.linalg.norm(block.sources[:, None] - other.sources, axis=2) <= aperture
            traces += np.tensordot(near, other.traces, 1)
        return batch.with_block(block.with_traces(traces))

    class Mix(upwave.Step):
        name = "mix"

        def plan(self, survey):
            return [upwave.ShotPass(name="mix", apply=apply, aperture=aperture)]

    done = run(tmp_path, lines, client, "bandpass", Mix)
    line = np.arange(60) // 20
    weights = np.eye(60) + (apart <= aperture) * (line[:, None] != line)
    assert weights[20:40].sum(axis=1).min() > weights[:20].sum(axis=1).min() > 1
    expected = np.tensordot(weights, done["bandpass"].pressure.values, 1)
    np.testing.assert_allclose(done.result.pressure, expected, atol=1e-5 * abs(expected).max())


@pytest.mark.parametrize("chosen", [None, 30])
def test_a_box_of_neighbours_is_read_on_demand_for_the_shots_that_matter(
    lines, client, tmp_path, chosen
):
    given = run(tmp_path, lines, client)["input"]
    sources = (given.source_x[:, 0] + 1j * given.source_y[:, 0]).values
    sources = sources / np.exp(1j * np.angle(sources[1] - sources[0]))
    gaps = sources[:, None] - sources
    box = 2.2 * abs(gaps[0, 1]), 1.01 * abs(gaps[0, 20].imag)

    def apply(batch):
        assert not any(each.block.traces.size for each in (batch, *batch.neighbours))
        traces = batch.read("pressure", slice(batch.rows[0], batch.rows[-1] + 1), 0).copy()
        for other in batch.neighbours:
            apart = abs(batch.block.sources[:, None, :2] - other.block.sources[:, :2])
            theirs = batch.read("pressure", slice(other.rows[0], other.rows[-1] + 1), 0)
            traces += np.tensordot((apart <= box).all(axis=2), theirs, 1)
        return batch.with_block(batch.block.with_traces(traces * batch.needed[:, None, None]))

    class Mix(upwave.Step):
        name = "mix"

        def plan(self, survey):
            return [upwave.ShotPass(name="mix", apply=apply, aperture=box, on_demand=("pressure",))]

    shots = {} if chosen is None else {"input.shots": str(int(given.record[chosen]))}
    done = upwave.run(tmp_path / "workflow.yaml", client, overrides={"steps": [Mix], **shots})
    line = np.arange(60) // 20
    near = (abs(gaps.real) <= box[0]) & (abs(gaps.imag) <= box[1]) & (line[:, None] != line)
    expected = np.tensordot(np.eye(60) + near, given.pressure.values, 1)
    expected = expected if chosen is None else expected[[chosen]]
    np.testing.assert_allclose(done.result.pressure, expected, atol=1e-5 * abs(expected).max())
    snapshot = done.snapshot("mix")
    assert snapshot.layout.shots > 5
    assert snapshot.read("pressure", slice(None)).any(axis=(1, 2)).sum() == len(expected)
