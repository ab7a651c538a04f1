"""The part of the report that shows a near-offset section and a stack of the longest line."""

from typing import Any

from upwave.engine.run_folder.result import Snapshot
from upwave.physics.core.arrays import Indices
from upwave.qc import pictures, survey_plots
from upwave.qc.pictures import Axis
from upwave.qc.sample import Sample

_FEW_SHOTS = 12
_SECTION_SHOTS = 400
_STACK_FOLD, _STACK_TRACES = 48, 4096


def draw_sections(sample: Sample) -> dict[str, Any] | None:
    """None if there is only one shot to show."""
    if not sample.kept or len(rows := sample.stretch(_SECTION_SHOTS, 4)) < 2:
        return None
    return {"cable": sample.cable + 1, **_sections(sample, rows)}


def _sections(sample: Sample, rows: Indices) -> dict[str, Any]:
    layout, run, channels = sample.layout, sample.run, sample.channels(sample.cable)
    states = _milestones(sample)
    count = min(layout.width, 1 if len(rows) >= _FEW_SHOTS else max(4, 64 // len(rows)))
    geometry = sample.geometry_of(sample.first, rows, channels)
    near = channels[sample.by_offset(geometry)[:, :count]]
    label = survey_plots.shot_axis(sample).label
    axis = Axis.naming(label, list(sample.records_of(rows)))
    section = pictures.sections(sample.blocks(states, rows, near), axis, count)

    channels = channels[:: -(-layout.width // max(_STACK_FOLD, _STACK_TRACES // len(rows)))]
    stacked = sample.stretch(len(rows), len(channels))
    velocity = run.settings.get("qc", {}).get("velocity")
    blocks = sample.blocks(states, stacked, channels)
    origin = run.wavelet.peak_time if run.wavelet else 0.0
    stack = pictures.stacks(blocks, velocity or run.conditions.velocity, origin)
    return {
        "line": layout.line_of(rows[0]).name,
        "traces": count,
        "section": section,
        "stack": stack if stack[0].values.any() else None,
        "stacked": len(stacked),
        "velocity": velocity,
    }


def _milestones(sample: Sample) -> dict[str, tuple[Snapshot, str]]:
    """The input and the result, and the last further output with the data it was made from."""
    changes, states = sample.changes, {}
    making = [change for change in changes if sample.outputs(change)][-1:]
    if sample.has_input:
        states["Input"] = (sample.first, "pressure")
    for change in (change for change in making if change.before and change is not changes[0]):
        assert change.before
        states[f"Before {change.steps[0]}"] = (change.before, "pressure")
    if changes or not states:
        states["Result"] = (sample.last, "pressure")
    for change in making:
        states |= {title: (change.after, name) for name, title in sample.outputs(change).items()}
    return states
