"""Charts of a whole survey: its map, and its figures from shot to shot."""

import numpy as np

from upwave.physics.core.arrays import Indices
from upwave.physics.noise.trace_editing import Fault
from upwave.qc import style
from upwave.qc.along import Trends
from upwave.qc.pictures import Axis, Picture
from upwave.qc.sample import Sample, spread
from upwave.qc.style import Plot

_FAULT_WORDS = {Fault.NONE: "good", Fault.NOT_FINITE: "NaN"}
_FAULT_SHADES = ("#e9edf1", "#22262b", *style.COLOURS[::-1])
FAULT_COLOURS = {
    _FAULT_WORDS.get(fault, fault.name.lower()): _FAULT_SHADES[fault] for fault in sorted(Fault)
}
_MOST_CABLES = 24
_MOST_MARKED = 8


def shot_axis(sample: Sample) -> Axis:
    return Axis.naming("Shot" if sample.layout.gathers == "shot" else "Node", list(sample.records))


def survey_map(sample: Sample) -> Plot:
    """Every sampled gather's own position, and the whole spread of a few."""
    layout, geometry = sample.layout, sample.geometry
    nodes = layout.gathers == "receiver"
    cables, along = spread(layout.cables, _MOST_CABLES), spread(layout.width, 60)
    rows = sample.rows[spread(len(sample.rows), 3)]
    spreads = sample.geometry_of(
        sample.first, rows, (layout.width * cables[:, None] + along).ravel()
    )
    own = np.median(geometry.receivers if nodes else geometry.sources, axis=1)[:, :2]
    others = (spreads.sources if nodes else spreads.receivers)[..., :2].reshape(-1, len(along), 2)
    # Large map coordinates read better from a round corner.
    corner = np.where(abs(own[0]) > 50_000, np.floor(own.min(axis=0) / 1000) * 1000, 0)

    figure, (axes,) = style.charts(1, 1, (6.4, 3.8))
    joined = np.pad(others - corner, [(0, 0), (0, 1), (0, 0)], constant_values=np.nan)
    which = "the first, middle and last" if len(rows) > 2 else "each"
    label = "Shots" if nodes else "Receivers" + (f" of {which} shot" if len(rows) > 1 else "")
    dashes = "-" if len(along) > 1 else "v"
    width = 1.5 if layout.cables > 1 else 8
    axes.plot(*joined.reshape(-1, 2).T, dashes, color=style.BLUE, lw=width, alpha=0.5, label=label)
    size = 3 if len(own) > 20 else 6
    label = "Nodes" if nodes else "Shots"
    axes.plot(*(own - corner).T, "o", color=style.ORANGE, markersize=size, mew=0, label=label)
    axes.set_aspect("equal", adjustable="datalim")
    x, y = (f"{n} − {c:.0f} (m)" if c else f"{n} (m)" for n, c in zip("xy", corner, strict=True))
    style.finish_chart(axes, x, y, columns=2)
    return figure


def fault_picture(sample: Sample) -> Picture:
    """Each sampled trace's `Fault`. Pixels that cover several traces show a faulty one."""
    layout = sample.layout
    cables = spread(layout.cables, _MOST_CABLES)
    channels = np.concatenate([sample.channels(cable) for cable in cables])
    if sample.last.has("fault"):
        faults = sample.read(sample.last, "fault", sample.rows, channels)
    else:
        faults = Fault.DEAD * ~sample.read(sample.first, "live", sample.rows, channels)
    shown = np.maximum.reduceat(faults, np.arange(0, len(channels), -(-len(channels) // 300)), 1)
    down = Axis.naming(
        "Channel, counted along the cable" + "s" * (layout.cables > 1), list(channels + 1)
    )
    limits = (-0.5, len(FAULT_COLOURS) - 0.5)
    colours = tuple(FAULT_COLOURS.values())
    return Picture("", shown, shot_axis(sample), down, limits, colours, smooth=False)


def trend_chart(sample: Sample, trends: Trends, odd: Indices) -> Plot:
    panels = {
        "Level (dB)": {"Energy against the median shot's": trends.level},
        "Energy change (dB)": {", ".join(steps): v for steps, v in trends.changes.items()},
        "Depth (m)": trends.depths,
    }
    panels = {label: series for label, series in panels.items() if series}
    figure, grid = style.charts(len(panels), 1, (12.8, 0.4 + 1.9 * len(panels)))
    places, axis = np.arange(len(sample.rows)), shot_axis(sample)
    firsts = np.searchsorted(sample.rows, [line.first for line in sample.layout.lines])
    borders = np.unique(firsts)[1:] - 0.5
    for axes, (label, series) in zip(grid, panels.items(), strict=True):
        for index, (name, values) in enumerate(series.items()):
            colour = style.COLOURS[(index + 1) % len(style.COLOURS)]
            dashes = "o" if name.endswith("notch") else ".-" if len(places) < 40 else "-"
            axes.plot(places, values, dashes, color=colour, label=name, linewidth=1.2, markersize=5)
        least, greatest = axes.get_ylim()
        margin = max(0, 1.5 - (greatest - least) / 2)
        axes.set_ylim(least - margin, greatest + margin)
        if label.startswith("Depth"):
            axes.set_ylim(greatest + max(margin, 0.5), 0)
        for marks, colour in ((borders, style.GREY), (odd[:_MOST_MARKED], style.RED)):
            axes.vlines(marks, *axes.get_ylim(), colour, "dotted", linewidth=1)
        style.finish_chart(axes, y=label, columns=6)
    grid[-1].set(xlabel=axis.label, xlim=(axis.first, axis.last))
    style.name_ticks(grid[-1], axis, 12)
    return figure
