"""The parts of the report about a whole survey: its geometry, and its figures from shot to shot."""

from collections.abc import Sequence

import numpy as np

from upwave.engine.run_folder.report_sample import spread
from upwave.physics.core.arrays import Indices
from upwave.physics.noise.trace_editing import Fault
from upwave.qc.along import NOTCH_DEPTH, Trends, middle
from upwave.qc.drawings import COLOURS, GREY, RED, Axis, Chart, Curve, Picture, rules
from upwave.qc.sample import Sample, Shown
from upwave.qc.survey_map import survey_map
from upwave.qc.viewers import Scene, Section, Viewer

_FAULT_WORDS = {Fault.NONE: "good", Fault.NOT_FINITE: "NaN"}
_FAULT_SHADES = ("#e9edf1", "#22262b", *COLOURS[1:], GREY)
FAULT_COLOURS = {
    _FAULT_WORDS.get(fault, fault.name.lower().replace("_", " ")): _FAULT_SHADES[fault]
    for fault in sorted(Fault)
}
_MOST_CABLES = 24  # Whose bad traces are shown.
_FAULT_PIXELS = 200  # Down the picture, so that each is seen.
_MOST_MARKED = 8  # Of the shots that stand out.
_LEAST_RANGE = 3.0  # dB on a chart, so that rounding does not look like a fault.


def geometry_section(sample: Sample, trends: Trends, shown: Sequence[Shown]) -> Section:
    depths = sorted(trends.depths.items())
    figures = [(f"{middle(values):.1f} m", f"{name}: median depth") for name, values in depths]
    viewers = [survey_map(sample, shown), _faults(sample, trends.rows)]
    return Section("geometry", "Geometry", viewers, figures=figures)


def _shot_axis(sample: Sample, rows: Indices) -> Axis:
    return Axis.naming(sample.noun.capitalize(), sample.records[rows])


def _which(sample: Sample, rows: Indices) -> str:
    every = len(sample.usable)
    return f"{'All' if len(rows) == every else f'{len(rows)} of the'} {every:,} {sample.noun}s"


def _faults(sample: Sample, rows: Indices) -> Viewer:
    """Each sampled trace's `Fault`. Pixels that cover several traces show a faulty one."""
    layout, last = sample.layout, sample.last
    channels = np.concatenate([last.channels(c) for c in spread(layout.cables, _MOST_CABLES)])
    if last.has("fault"):
        faults = last.take("fault", rows, channels)
    else:
        faults = Fault.DEAD * ~sample.first.take("live", rows, channels)
    step = -(-len(channels) // _FAULT_PIXELS)
    found = np.unique(faults)
    keys = [item for index, item in enumerate(FAULT_COLOURS.items()) if index in found]
    picture = Picture(
        values=np.maximum.reduceat(faults, np.arange(0, len(channels), step), 1),
        x=_shot_axis(sample, rows),
        y=Axis.naming("Channel", channels + 1),
        limits=(0, len(FAULT_COLOURS) - 1),
        colours=tuple(FAULT_COLOURS.values()),
        smooth=False,
        curves=[Curve(np.zeros(0), np.zeros(0), name, shade, "dots") for name, shade in keys],
    )
    note = "Channels are counted along the cables." if faults.any() else "None was found."
    scene = Scene([picture], _which(sample, rows), note)
    return Viewer("Dead and bad traces", [scene], "low" if faults.any() else "flat", "along")


def trend_section(sample: Sample, trends: Trends, odd: Indices) -> Section:
    rows, layout = trends.rows, sample.layout
    series = {
        "Level": ("dB", {"Energy against the median's": trends.level}),
        "Change in energy": ("dB", {", ".join(steps): v for steps, v in trends.changes.items()}),
        "Depth": ("m", trends.depths),
    }
    borders = np.unique(np.searchsorted(rows, [line.first for line in layout.lines]))[1:] - 0.5
    marked = {
        ("Another line or gun", GREY): borders[borders < len(rows) - 1],
        ("Unlike its neighbours", RED): np.searchsorted(rows, odd[:_MOST_MARKED]) + 0.0,
    }
    subject = _which(sample, rows) + f", cable {trends.cable + 1}" * (layout.cables > 1)
    places, viewers = np.arange(len(rows), dtype=float), []
    for heading, (unit, own) in ((heading, s) for heading, s in series.items() if s[1]):
        values = np.concatenate(list(own.values()))
        if unit == "m":
            y = Axis("Depth (m)", 0, 1.15 * float(np.nanmax(values)))
        else:
            y = Axis.around(f"{heading.split()[0]} (dB)", values, least=_LEAST_RANGE).turned()
        colours = (COLOURS[(1 + index) % len(COLOURS)] for index in range(len(own)))
        curves = [
            Curve(places, each, name, colour, "dots" if name == NOTCH_DEPTH else "line")
            for (name, each), colour in zip(own.items(), colours, strict=True)
        ]
        curves += [rules(x, y, *key) for key, x in marked.items() if x.size]
        note = "Of the nearest traces, gained by t." * (unit == "dB")
        chart = Chart(x=_shot_axis(sample, rows), y=y, curves=curves)
        viewers.append(Viewer(heading, [Scene([chart], subject, note)], "flat", "along"))
    return Section("along", "Along the line", viewers)
