"""What a survey's headers say: the grid, the geometry, and whether it can be processed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from upwave.cube.depth_check import SIDES, mend_outlying_depths
from upwave.cube.gains import Gains
from upwave.cube.geometry import coordinates, trace_selection
from upwave.cube.geometry.assignment import arrange, as_they_come
from upwave.cube.geometry.header_checks import check_lengths
from upwave.cube.geometry.header_table import Doubt, Mapper, Table, UnfitError
from upwave.cube.geometry.navigation import named_lines
from upwave.cube.geometry.options import GeometryOptions, NavigationOptions
from upwave.cube.geometry.shot_channel_grid import Grid
from upwave.cube.geometry.trace_sources import Files, Origin, Stored
from upwave.cube.input_headers import InputHeaders
from upwave.cube.paths import expand
from upwave.cube.store.cube import Cube
from upwave.cube.store.layout import Geometry, Layout
from upwave.cube.time_axis import axis_length, onto_axis
from upwave.files.p190 import Navigation
from upwave.files.storage import is_remote
from upwave.physics.core.arrays import Indices, Real
from upwave.physics.core.gather import Side
from upwave.segy.options import HeaderOptions

__all__ = ["InputReader", "Inventory", "expand", "take_inventory"]

_SAMPLED_SHARE = 0.04  # Of a remote input, that each of a scan's few samples may fetch.


@dataclass(frozen=True, eq=False)
class Inventory:
    """`depths` and `offsets` are the least and the greatest over the live traces.

    `counts` are the traces in the grid that are live, and those that are marked dead.
    `cube` is set if the input is a cube that serves as it is; otherwise `grid` places the traces
    `kept` of `origin`. `unfit` says why the survey cannot be processed. If the reason is an
    unknown sample interval, `timed` is false and the time axis counts samples. `sensor` is what
    the trace codes say was recorded, and `gains` take the files' numbers to the cube's.
    `doubts` are those of the `notes` that call for a warning.
    """

    layout: Layout
    geometry: Callable[[slice], Geometry]
    depths: dict[Side, tuple[float, float]]
    offsets: tuple[float, float]
    records: Indices
    counts: tuple[int, int]
    notes: list[str]
    unfit: str | None
    timed: bool
    origin: Origin
    settings: dict[str, Any]
    cube: str | None = None
    grid: Grid | None = None
    kept: Indices | None = None
    sensor: trace_selection.Sensor = "unmarked"
    gains: Gains = field(default_factory=Gains)
    doubts: list[str] = field(default_factory=list)

    @property
    def traces(self) -> int:
        return int(self.origin.starts[-1]) if self.kept is None else len(self.kept)

    @property
    def size(self) -> int:
        """The bytes of the input."""
        return sum(file.size for file in self.origin.files)

    def affordable(self, count: int) -> int:
        """How many of `count` traces to read as a sample: few, where fetching is to be spared."""
        origin = self.origin
        sparing = isinstance(origin, Files) and origin.frugal and is_remote(origin.files[0].url)
        return min(count, max(1, int(_SAMPLED_SHARE * self.traces))) if sparing else count

    def read_cells(self, cells: Indices) -> Real:
        """The traces in these flat cells of the grid, on its time axis; zero where it has none."""
        if self.grid is None:
            return Cube(str(self.cube)).array("pressure").take(cells)
        rows, table = self.grid.rows[cells], self.grid.table
        traces = np.zeros((len(cells), self.layout.samples), np.float32)
        found, back = np.unique(rows[rows >= 0], return_inverse=True)
        numbers = table["trace"][found]
        headers, samples = self.origin.read(numbers)
        samples = self.gains.apply(
            samples, headers, self.origin.files, self.origin.file_of(numbers)
        )
        traces[rows >= 0] = onto_axis(samples, table["shift"][found], self.layout.samples)[back]
        return traces

    def sample_traces(self, count: int) -> Real:
        """Up to `count` live traces, spread over shots and offsets, however those are numbered."""
        layout, count = self.layout, self.affordable(count)
        rows = np.unique(np.linspace(0, layout.shots - 1, min(count, 16)).astype(int))
        live = [_live_by_offset(self.geometry(slice(row, row + 1))) for row in rows]
        cells = np.concatenate(
            [row * layout.channels + own for row, own in zip(rows, live, strict=True)]
        )
        chosen = np.linspace(0, len(cells) - 1, min(count, len(cells))).astype(int)
        return self.read_cells(cells[chosen])


def _live_by_offset(shot: Geometry) -> Indices:
    live = np.flatnonzero(shot.live[0])
    offsets = np.linalg.norm((shot.receivers - shot.sources)[0, live, :2], axis=1)
    return live[np.argsort(offsets, kind="stable")]


def take_inventory(
    files: Sequence[str],
    headers: HeaderOptions | None = None,
    geometry: GeometryOptions | None = None,
    *,
    shots: Sequence[int] | None = None,
    mapper: Mapper = map,
    component: trace_selection.Component = "pressure",
    navigation: NavigationOptions | None = None,
    polarity: int | None = None,
    frugal: bool = False,
) -> Inventory:
    """Read the headers of `files`, or of one cube, and place the traces in a grid.

    Parameters
    ----------
    shots
        Keep only these shot numbers.
    mapper
        Called as `mapper(function, items)` to read ranges of headers, perhaps side by side.
    component
        The sensor to take where a file has several.
    navigation
        P1/90 files whose positions replace the headers'.
    polarity
        The polarity code of the pressure data that these go with. By default, their own.
    frugal
        Fetch the headers of remote files one by one: fewer bytes, but more requests.
    """
    return InputReader(
        files,
        headers or HeaderOptions(),
        geometry or GeometryOptions(),
        mapper,
        component,
        navigation,
        polarity,
        frugal,
    ).inventory(shots, last=True)


class InputReader(InputHeaders):
    """Reads an input's headers once, for any number of inventories. See `take_inventory`."""

    def inventory(self, shots: Sequence[int] | None = None, last: bool = False) -> Inventory:
        """Of these shot numbers, or of all. The `last` one frees the headers as it goes."""
        if shots is None and (origin := self.cube_as_it_is()):
            return _of_cube(origin, self.settings)
        read = self.read()
        table, kept = read.table.copy(), read.numbers["trace"]
        if shots is not None:
            table = table.where(trace_selection.chosen_shots(table, shots))
            kept = kept[np.isin(read.numbers["record"], np.asarray(shots))]
        if last:
            read.table.columns.clear()
        return _of_table(table, kept, read.settings, read.geometry, read.gains, read.navigation)


def _of_table(
    table: Table,
    kept: Indices,
    settings: dict[str, Any],
    geometry: GeometryOptions,
    gains: Gains,
    navigation: Navigation | None,
) -> Inventory:
    options = HeaderOptions.model_validate(settings["headers"])
    faults, dt, start = [], 0.0, 0.0
    table["shift"] = 0.0
    try:
        dt = trace_selection.sample_interval(table, options)
        start = trace_selection.align_times(table, dt)
    except UnfitError as error:
        faults.append(str(error))
    if table["above_sea"].any():
        table.notes.append("The receiver elevations at byte 41 are positive, and taken for depths.")
    sensor, grid, located = trace_selection.sensor_of(table), None, "navigation" in settings
    table.drop("kind", "delay", "interval", "above_sea", "weight")
    stated_units = bool(
        located or options.units or geometry.group_interval or (table["unit"] != 1).any()
    )
    try:
        if not located:
            coordinates.to_metres(table, options)
        grid = arrange(table, options, geometry)
        check_lengths(grid, stated_units)
    except UnfitError as error:
        faults.append(str(error))
    if grid and navigation and grid.gathers == "shot":
        grid = replace(grid, lines=named_lines(grid.lines, navigation))
    grid = grid or as_they_come(table)
    table = grid.table
    if not table["live"].any():
        faults.append(
            f"{table.name}: every trace is marked dead or auxiliary (bytes 29-30).\n"
            "If the marks are wrong, set input.headers.kind to null."
        )
    if (
        len(grid.lines) < grid.shots
        and not faults
        and not any(line.shot_interval for line in grid.lines)
    ):
        table.notes.append(
            "Nothing says how far apart the shots are. Set survey.geometry.shot_interval."
        )
    shots, channels = grid.shots, grid.channels
    samples = axis_length(table.origin.samples, table["shift"])
    width = channels // grid.cables
    layout = Layout(shots, grid.cables, width, samples, dt or 1.0, start, grid.lines, grid.gathers)
    used = table["live"] & grid.used
    offsets = np.hypot(*(table[f"receiver_{axis}"] - table[f"source_{axis}"] for axis in "xy"))
    table.drop("channel", "record", "cable", "gun", "line", "firing")
    found = Inventory(
        layout,
        grid.geometry,
        {},
        _range(offsets[used]),
        grid.records,
        (int(used.sum()), int((grid.rows >= 0).sum() - used.sum())),
        [],
        "\n".join(faults) or None,
        bool(dt),
        table.origin,
        settings,
        grid=grid,
        kept=kept,
        sensor=sensor,
        gains=gains,
    )
    notes = list(dict.fromkeys(table.notes + ([] if faults else mend_outlying_depths(found))))
    return replace(
        found,
        depths={side: _range(table[f"{side}_depth"][used]) for side in SIDES},
        notes=notes,
        doubts=[note for note in notes if isinstance(note, Doubt)],
    )


def _range(values: Real) -> tuple[float, float]:
    values = values[np.isfinite(values)]
    return (round(float(values.min()), 4), round(float(values.max()), 4)) if values.size else (0, 0)


def _of_cube(origin: Stored, settings: dict[str, Any]) -> Inventory:
    cube, stored = origin.cube, origin.cube.attributes
    depths = {side: (low, high) for side, (low, high) in stored["depths"].items()}
    if "moved_depths" in stored:
        # Processing may have set or moved the depths since they were read from the headers.
        for side in depths:
            ends: list[float] = []
            for first in range(0, cube.layout.shots, 1024):
                rows = slice(first, first + 1024)
                values = cube.read(f"{side}_depth", rows)[cube.read("live", rows)]
                ends += _range(values) if values.size else []
            depths[side] = _range(np.array(ends))
    return Inventory(
        cube.layout,
        cube.read_geometry,
        depths,
        tuple(stored["offsets"]),
        cube.read("record"),
        tuple(stored["counts"]),
        list(stored["notes"]),
        stored["unfit"],
        stored["timed"],
        origin,
        settings,
        cube=cube.url,
        sensor=stored.get("sensor", "unmarked"),
        gains=Gains.of_cube(stored),
        doubts=stored.get("doubts", []),
    )
