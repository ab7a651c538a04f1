"""The facts from which the report draws a crossline section and a multiple contribution gather."""

from typing import Any

import numpy as np

from upwave.physics.core.arrays import Real
from upwave.physics.core.frequency_axis import FrequencyAxis
from upwave.physics.multiples.prediction.three_d.moveout import places
from upwave.steps.contract.passes import Facts, Findings
from upwave.steps.multiples.three_d.neighbourhood import Neighbourhood

PANELS = {
    "crossline_section": "Crossline section, at the least offset that all cables have",
    "contribution_gather": (
        "Multiple contribution gather: what each row of the sea surface adds to one near trace. "
        "The aperture should hold the apex of every event"
    ),
}
# The most traces in the section.
_TRACES = 48

Panel = dict[str, Any]


def contribution_gather(y: Real, traces: Real, axis: FrequencyAxis) -> Panel:
    return _panel({"Contributions": traces}, y, "Across the line, from the midpoint (m)", axis)


def crossline_section(around: Neighbourhood) -> Panel | None:
    """The nearest traces to even steps across the line, through the batch's one shot."""
    block, donors = around.batch.cropped().block, around.donors
    if not block.live.any():
        return None
    common = block.offsets.reshape(around.layout.cables, -1).min(axis=1).max()
    middle = places(block.sources[0], block.receivers[0, np.argmin(abs(block.offsets - common))])
    midpoints = np.concatenate([piece.places[piece.live][:, 1] for piece in donors.pieces])
    y = np.linspace(midpoints.min(), midpoints.max(), _TRACES)
    wanted = np.tile(middle, (_TRACES, 1))
    wanted[:, 1] = y
    numbers, distances = donors.around(wanted)
    nearest = np.take_along_axis(numbers, distances.argmin(axis=1, keepdims=True), 1)[:, 0]
    distinct, order = np.unique(nearest, return_inverse=True)
    result, taken = (
        np.array([around.trace(name, number) for number in distinct.tolist()])[order]
        for name in ("pressure", "multiples")
    )
    records = {"Input": result + taken, "Result": result, "Subtracted": taken}
    label = f"Midpoint across {around.batch.line.name} (m)"
    return _panel(records, y, label, around.sampling.recorded)


def first_section(sections: list[Panel | None], facts: Facts) -> Findings:
    return Findings({"crossline_section": sections[0]} if sections[0] else {})


def _panel(records: dict[str, Real], positions: Real, label: str, axis: FrequencyAxis) -> Panel:
    timing = {"dt": axis.dt, "start": axis.start}
    return {"records": records, "positions": positions, "label": label, **timing}
