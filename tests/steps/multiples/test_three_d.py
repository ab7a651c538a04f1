"""remove_multiples on a small 3D survey, as ragged as real ones are."""

import numpy as np
import pytest
import segyio

import upwave
from running import computed, write_line, write_workflow
from upwave.engine.run import check
from upwave.errors import InputError
from upwave.modelling import DEGHOSTED, PRIMARIES, Dipping, Modeller, Plane, points, ricker

# The record holds the second order of multiple on every line, the deepest too.
SHOTS, CHANNELS, SAMPLES = 20, 16, 180
MODELLER = Modeller(Dipping([Plane(300, 0.35, 0.03, 0.2)]), ricker(11), SAMPLES, 0.008)
DEAD_SHOT = SHOTS + 7


def write_survey(path, sources, receivers, traces, restart=True):
    """The lines run 35° off the map's axes. Their shot numbers may `restart`."""
    spec, field = segyio.spec(), segyio.TraceField
    spec.format, spec.samples, spec.tracecount = 5, 8.0 * np.arange(SAMPLES), traces[..., 0].size
    with segyio.create(str(path), spec) as file:
        for index, (shot, channel) in enumerate(np.ndindex(traces.shape[:2])):
            source, receiver = (
                100 * (5000 + 5000j + complex(*one[:2]) * np.exp(0.61j))
                for one in (sources[shot], receivers[shot, channel])
            )
            file.header[index] = {
                field.FieldRecord: 1 + (shot % SHOTS if restart else shot),
                field.TraceNumber: 1 + channel,
                field.SourceX: round(source.real),
                field.SourceY: round(source.imag),
                field.GroupX: round(receiver.real),
                field.GroupY: round(receiver.imag),
                field.SourceGroupScalar: -100,
                field.SourceDepth: 6,
                field.ReceiverGroupElevation: -9,
            }
            file.trace[index] = traces[shot, channel]
    return path


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    """Three lines of two feathered cables, the middle one sailed backwards and with holes."""
    behind, sources, receivers = 75 + 25 * np.arange(CHANNELS), [], []
    for y, heading in ((-200, 1), (0, -1), (200, 1)):
        sources.append(points(heading * (25 * np.arange(SHOTS) - 100), y, 6))
        spread = points(-heading * behind, np.array([[-100], [100]]) + 0.04 * behind, 3)
        receivers.append(sources[-1][:, None] + spread.reshape(-1, 3))
    sources, receivers = np.concatenate(sources), np.concatenate(receivers)
    data, exact = (MODELLER.block(sources, receivers, e).traces for e in (DEGHOSTED, PRIMARIES))
    for traces in (data, exact):
        traces[DEAD_SHOT], traces[:, 20] = 0, 0
    folder = tmp_path_factory.mktemp("three_d")
    path = write_survey(folder / "survey.sgy", sources, receivers, data)
    return write_workflow(folder, path, ["remove_multiples"]), sources, receivers, data, exact


def result(run):
    with segyio.open(run.outputs[0], ignore_geometry=True) as file:
        return file.trace.raw[:].reshape(-1, 2 * CHANNELS, SAMPLES)


def test_3d_beats_2d_on_every_line_and_one_line_can_be_had_alone(survey, client):
    workflow, _, _, data, exact = survey

    def left(traces):
        errors = ((one - exact).reshape(3, -1) for one in (traces, data))
        return np.divide(*(np.linalg.norm(error, axis=1) for error in errors))

    steps = [{"remove_multiples": {"prediction": "2d"}}]
    in_2d = left(result(upwave.run(workflow, client, overrides={"steps": steps})))
    run = upwave.run(workflow, client)
    whole, notes = result(run), " ".join(run.notes)
    assert (left(whole) < 0.6 * in_2d).all()
    assert (left(whole) < 0.3).all()
    assert not whole[DEAD_SHOT].any()
    assert "predicted in 3D, since the survey has 2 cables" in notes
    assert "predicted in 2D" not in notes
    along, across = run.facts["aperture_3d"]
    assert across > along
    assert all(run.facts[name]["records"] for name in ("crossline_section", "contribution_gather"))

    run = upwave.run(workflow, client, overrides={"input.lines": 2})
    middle = slice(SHOTS, 2 * SHOTS)
    assert "ingest" not in computed(run)
    assert run.result.pressure.shape == result(run).shape == whole[middle].shape
    multiples = np.linalg.norm(data[middle] - exact[middle])
    assert np.linalg.norm(result(run) - exact[middle]) < 0.3 * multiples


def test_chosen_lines_with_numbers_of_their_own_are_read_with_their_neighbours(survey, tmp_path):
    _, sources, receivers, data, _ = survey
    path = write_survey(tmp_path / "numbered.sgy", sources, receivers, data, restart=False)

    def plan(prediction="auto", **chosen):
        steps = [{"remove_multiples": {"prediction": prediction}}]
        workflow = {"input": {"pressure": str(path), **chosen}, "steps": steps}
        return check(upwave.load_workflow(workflow)).plan

    wide = plan(lines=3, shots="1-45")
    assert wide.layout.shots > 2 * SHOTS
    assert sorted(wide.records[wide.chosen]) == [41, 42, 43, 44, 45]
    for alone in (plan("2d", lines="line 3"), plan(lines=3, neighbours=False)):
        assert sorted(alone.records) == list(range(41, 61))
    with pytest.raises(InputError, match=r"input\.lines: there is no line `4`"):
        plan(lines="3-4")
    with pytest.raises(InputError, match=r"no shot of input\.lines"):
        plan(lines=3, shots=1)


@pytest.mark.parametrize(
    ("lines", "prediction", "in_3d"), [(1, "auto", False), (1, "3d", True), (2, "auto", True)]
)
def test_one_cable_is_predicted_in_3d_if_asked_or_beside_another_line(
    tmp_path, lines, prediction, in_3d
):
    line = write_line(tmp_path, shots=20, lines=lines)
    workflow = write_workflow(tmp_path, line, [{"remove_multiples": {"prediction": prediction}}])
    stages = check(upwave.load_workflow(workflow)).plan.stages
    assert any("predict_3d" in stage.name for stage in stages) == in_3d
    if prediction == "3d":
        with pytest.raises(InputError, match="`prediction: 3d` needs a point source"):
            check(upwave.load_workflow(workflow, {"survey.source": "line"}))
