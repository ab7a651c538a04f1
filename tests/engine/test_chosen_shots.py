"""A choice of shots gives what the whole line would, and each input must be its sensor."""

import numpy as np
import pytest
import segyio

import upwave
from field_files import towed, write
from running import write_line, write_workflow
from upwave.engine.run import check
from upwave.errors import InputError


def traces(run):
    with segyio.open(run.outputs[0], ignore_geometry=True) as file:
        return file.trace.raw[:].reshape(-1, 32, 250)


def test_chosen_shots_come_out_as_in_the_whole_line(tmp_path, client):
    workflow = write_workflow(tmp_path, write_line(tmp_path, 40), ["deghost_source"])
    whole = traces(upwave.run(workflow, client))[[4, 5, 8]]
    errors = []
    for neighbours in (False, True):
        overrides = {"input.shots": "1005-1006, 1009", "input.neighbours": neighbours}
        run = upwave.run(workflow, client, overrides=overrides)
        errors.append(np.linalg.norm(traces(run) - whole) / np.linalg.norm(whole))
        np.testing.assert_array_equal(run.result.pressure, traces(run))
        np.testing.assert_array_equal(run.block("deghost_source").traces, traces(run))
    assert errors[1] < 1e-5 < errors[0]


def test_a_shot_that_cannot_be_read_is_not_taken_for_a_neighbour(tmp_path):
    survey = towed(12, samples=64)
    survey.source[30] += 400j
    workflow = write_workflow(tmp_path, write(tmp_path / "a.sgy", survey), ["deghost_source"])
    plan = check(upwave.load_workflow(workflow, {"input.shots": "104-110"})).plan
    assert plan.layout.shots == 7
    assert "without their neighbours" in plan.notes[-1]


@pytest.mark.parametrize(
    ("pressure", "vz", "cause"),
    [(12, None, "vertical particle"), (15, None, "vertical particle"), (17, None, "horizontal"),
     (11, 11, "these are the hydrophones"), (1, "same", "these are the hydrophones")],
)  # fmt: skip
def test_traces_of_another_sensor_than_their_key_says_are_refused(tmp_path, pressure, vz, cause):
    given = {"pressure": write(tmp_path / "p.sgy", towed().but(kind=pressure))}
    if vz:
        given["vz"] = (
            given["pressure"] if vz == "same" else write(tmp_path / "z.sgy", towed().but(kind=vz))
        )
    with pytest.raises(InputError, match=cause):
        check(upwave.load_workflow({"input": given, "steps": ["deghost_receiver"]}))
