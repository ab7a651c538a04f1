"""The map from which a gather is chosen, in the frame of one line."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from upwave.cube.gathers import in_frame
from upwave.cube.store.layout import Line
from upwave.engine.run_folder.report_sample import spread
from upwave.files.words import count
from upwave.physics.core.arrays import Indices, Real
from upwave.qc.drawings import BLUE, GREY, ORANGE, Axis, Chart, Curve, Mark
from upwave.qc.sample import Sample, Shown
from upwave.qc.viewers import Scene, Viewer

_MOST_LINES = 100  # That are drawn.
_MOST_POINTS = 400  # On them all. Up to so many shots are each a dot.
_MOST_CABLES = 24  # That are drawn behind a shot.
_CABLE_POINTS = 24  # Enough for a cable's curve.
_GAP = 1.5  # A step in the shot numbers of more than so many usual ones is a missing shot.
_BREAK = np.full((1, 2), np.nan)


def survey_map(sample: Sample, shown: Sequence[Shown]) -> Viewer:
    """All the lines, with a button for each gather and each cable that can be chosen."""
    layout, frame = sample.layout, shown[0].line
    lines = [line for line in layout.lines if sample.rows_of(line).size]
    named = list(dict.fromkeys(one.line for one in shown))
    drawn = dict.fromkeys([*(lines[index] for index in spread(len(lines), _MOST_LINES)), *named])
    share = _MOST_POINTS / len(sample.usable)
    paths = {line: _path(sample, line, frame, share) for line in drawn}
    x, y = np.concatenate([part for path in paths.values() for part in (path, _BREAK)]).T
    nouns = f"{sample.noun.capitalize()}s"
    curves = [Curve(x, y, nouns, ORANGE, "dots" if share >= 1 else "line")]
    rows = np.sort(sample.choice.rows)
    places = dict(zip(rows.tolist(), _positions(sample, rows, frame)[0][:, 0], strict=True))
    spreads = {row: _cables(sample, row, frame) for row in places}
    points = np.concatenate([np.c_[x, y], *(c for own in spreads.values() for c in own.values())])
    along = Axis.around("Along the lines (m)", points[:, 0], margin=0.1)
    least = abs(along.last - along.first) / 10
    across = Axis.around("Across (m)", points[:, 1], margin=0.15, least=least).turned()
    chart, east, north = Chart(x=along, y=across), *frame.origin
    azimuth = round(90 - np.degrees(frame.heading)) % 360
    note = (
        f"The report holds {count(len(shown), 'gather')} of "
        f"{len(sample.usable) * layout.cables:,}: choose one here. `upwave report --shots`, "
        f"`--lines` and `--cables` bring in others. A gap is a missing {sample.noun}. The origin "
        f"is at x = {east:.0f} m, y = {north:.0f} m, the lines' azimuth is {azimuth}°, and the "
        "axes differ in scale."
    )
    labels = [Mark(along.last, float(paths[ln][-1, 1]), ln.name) for ln in named if lines[1:]]
    scenes = []
    for one in shown:
        cables = spreads[one.row]
        marks = [*labels, *_buttons(sample, one, places, cables)]
        all_x, all_y = np.concatenate([part for c in cables.values() for part in (c, _BREAK)]).T
        own = "Its shots" if sample.noun == "node" else "Its receivers"
        chosen = Curve(cables[one.cable][:, 0], cables[one.cable][:, 1], own, BLUE)
        drawing = replace(
            chart, curves=[Curve(all_x, all_y, "", GREY), *curves, chosen], marks=marks
        )
        scenes.append(Scene([drawing], one.subject, note))
    return Viewer("Map", scenes, "tall" if len(named) > 2 or layout.cables > 3 else "flat")


def _buttons(
    sample: Sample, one: Shown, places: dict[int, Real], cables: dict[int, Real]
) -> list[Mark]:
    marks = []
    for row, (x, y) in places.items():
        number = sample.records[row]
        name = f"{sample.noun.capitalize()} {number}, {sample.layout.line_of(row).name}"
        marks.append(Mark(float(x), float(y), str(number), name, {"row": row}, row == one.row))
    for cable in sample.choice.cables.tolist() if sample.layout.cables > 1 else ():
        ends = cables[cable][[0, -1]]
        x, y = ends[np.linalg.norm(ends - places[one.row], axis=1).argmax()]
        name = f"Cable {cable + 1}"
        marks.append(Mark(float(x), float(y), name, name, {"cable": cable}, cable == one.cable))
    return marks


def _positions(
    sample: Sample, rows: Indices, frame: Line, channels: Indices | None = None
) -> tuple[Real, Real]:
    """[row, channel, (x, y)] of each gather's own place, and of its traces' other ends."""
    geometry = sample.first.geometry(rows, np.zeros(1, int) if channels is None else channels)
    sources, receivers = (
        in_frame(p, frame)[..., :2] for p in (geometry.sources, geometry.receivers)
    )
    return (receivers, sources) if sample.noun == "node" else (sources, receivers)


def _path(sample: Sample, line: Line, frame: Line, share: float) -> Real:
    """A `share` of a line's positions, broken only where shots are missing."""
    rows = sample.rows_of(line)
    steps = abs(np.diff(sample.records[rows]))
    most = max(2, int(share * len(rows)))
    gaps = np.flatnonzero(steps > _GAP * max(1.0, float(np.median(steps))) if steps.size else [])[
        :most
    ]
    picked = np.unique(np.r_[spread(len(rows), most), gaps, gaps + 1])
    points = _positions(sample, rows[picked], frame)[0][:, 0]
    return np.insert(points, np.searchsorted(picked, gaps + 1), np.nan, axis=0)


def _cables(sample: Sample, row: int, frame: Line) -> dict[int, Real]:
    layout = sample.layout
    cables = np.union1d(spread(layout.cables, _MOST_CABLES), sample.choice.cables)
    channels = layout.width * cables[:, None] + spread(layout.width, _CABLE_POINTS)
    points = _positions(sample, np.array([row]), frame, channels.ravel())[1]
    return dict(zip(cables.tolist(), points.reshape(*channels.shape, 2), strict=True))
