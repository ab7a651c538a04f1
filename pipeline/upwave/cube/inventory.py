"""What a survey's headers say: the grid, the geometry, and whether it can be processed."""

import glob
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from upwave.cube.geometry import trace_selection
from upwave.cube.geometry.assignment import arrange, as_they_come
from upwave.cube.geometry.header_checks import check_lengths
from upwave.cube.geometry.header_table import Mapper, Table, UnfitError, read_table
from upwave.cube.geometry.options import GeometryOptions
from upwave.cube.geometry.shot_channel_grid import Grid
from upwave.cube.geometry.trace_sources import Files, Origin, Stored
from upwave.cube.store.cube import Cube, is_cube
from upwave.cube.store.layout import Geometry, Layout
from upwave.errors import InputError
from upwave.files import storage
from upwave.physics.core.arrays import Indices, Real
from upwave.physics.core.gather import Side
from upwave.segy.format_detection import open_file
from upwave.segy.options import HeaderOptions


@dataclass(frozen=True, eq=False)
class Inventory:
    """`depths` and `offsets` are the least and the greatest over the live traces.

    `counts` are the traces in the grid that are live, and those that are marked dead.
    `cube` is set if the input is a cube that serves as it is; otherwise `grid` places the traces
    `kept` of `origin`. `unfit` says why the survey cannot be processed. If the reason is an
    unknown sample interval, `timed` is false and the time axis counts samples.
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

    @property
    def traces(self) -> int:
        return int(self.origin.starts[-1]) if self.kept is None else len(self.kept)

    @property
    def size(self) -> int:
        """The bytes of the input."""
        return sum(file.size for file in self.origin.files)

    def read_cells(self, cells: Indices) -> Real:
        """The traces in these flat cells of the grid, on its time axis; zero where it has none."""
        if self.grid is None:
            return Cube(str(self.cube)).array("pressure").take(cells)
        rows, table = self.grid.rows.ravel()[cells], self.grid.table
        traces = np.zeros((len(cells), self.layout.samples), np.float32)
        found, back = np.unique(rows[rows >= 0], return_inverse=True)
        times = table["shift"][found][back, None] + np.arange(self.origin.samples)
        samples = self.origin.read(table["trace"][found])[1]
        traces[np.flatnonzero(rows >= 0)[:, None], times] = samples[back]
        return traces

    def sample_traces(self, count: int) -> Real:
        """Up to `count` live traces, spread over shots and offsets."""
        layout = self.layout
        rows = np.unique(np.linspace(0, layout.shots - 1, min(count, 16)).astype(int))
        live = [np.flatnonzero(self.geometry(slice(row, row + 1)).live) for row in rows]
        cells = np.concatenate(
            [row * layout.channels + own for row, own in zip(rows, live, strict=True)]
        )
        chosen = np.linspace(0, len(cells) - 1, min(count, len(cells))).astype(int)
        return self.read_cells(cells[chosen])


def expand(patterns: Sequence[str]) -> list[str]:
    """The files that paths, URLs and globs name. A glob's matches are in natural order."""
    files: list[str] = []
    for pattern in patterns:
        system, path = storage.filesystem(pattern)
        if system.exists(path):
            if system.isdir(path) and not is_cube(pattern):
                raise InputError(
                    f"{pattern}: this is a folder, and not a cube.\n"
                    f"Name the files in it, for instance as {storage.join(pattern, '*.sgy')}."
                )
            files.append(pattern)
        elif matches := _matches(pattern):
            files += sorted(matches, key=_natural)
        else:
            problem = (
                "no file matches"
                if glob.has_magic(storage.name_of(pattern))
                else "there is no such file"
            )
            raise InputError(f"{pattern}: {problem}.\nCheck the path.")
    seen: set[object] = set()
    for file in files:
        if (identity := storage.identity(file)) in seen:
            raise InputError(f"{file}: the input names this file twice.\nName it once.")
        seen.add(identity)
    if not files:
        raise InputError("The input names no file.\nGive a path, a glob or a list of them.")
    return files


def _matches(pattern: str) -> list[str]:
    system, path = storage.filesystem(pattern)
    if not glob.has_magic(path):
        return []
    if storage.is_remote(pattern):
        found = system.glob(path, detail=True)
        return [system.unstrip_protocol(name) for name in found if found[name]["type"] == "file"]
    # Folders that exist are meant literally, whatever their names hold.
    root = os.path.dirname(path)
    while not os.path.isdir(root):
        root = os.path.dirname(root)
    names = glob.glob(os.path.relpath(path, root), root_dir=root, recursive=True)
    paths = (os.path.join(root, name) for name in names)
    return [path for path in paths if os.path.isfile(path) or is_cube(path)]


def _natural(name: str) -> list[Any]:
    return [int(part) if at % 2 else part for at, part in enumerate(re.split(r"(\d+)", name))]


def take_inventory(
    files: Sequence[str],
    headers: HeaderOptions | None = None,
    geometry: GeometryOptions | None = None,
    *,
    shots: Sequence[int] | None = None,
    mapper: Mapper = map,
    component: trace_selection.Component = "pressure",
) -> Inventory:
    """Read the headers of `files`, or of one cube, through `mapper(function, items)`.

    `shots` keeps only those shot numbers. `component` picks the sensor where a file has several.
    """
    settings: dict[str, Any] = {
        "headers": (headers or HeaderOptions()).model_dump(mode="json", exclude_defaults=True),
        "geometry": (geometry or GeometryOptions()).model_dump(mode="json", exclude_defaults=True),
    }
    origin: Origin
    if len(files) == 1 and is_cube(files[0]):
        origin = Stored(Cube(files[0]).require_complete())
        stored = origin.cube.attributes
        settings = {key: {**stored[key], **given} for key, given in settings.items()}
        same = all(stored[key] == given for key, given in settings.items())
        one_sensor = sum(stored["counts"]) == origin.starts[-1]
        if same and shots is None and (component == stored["component"] or one_sensor):
            return _of_cube(origin, settings)
    else:
        opener = partial(_open, headers or HeaderOptions())
        origin = Files(list(mapper(opener, files) if len(files) > 8 else map(opener, files)))
    settings["component"] = component
    options = HeaderOptions.model_validate(settings["headers"])
    if not origin.starts[-1]:
        raise InputError(f"{files[0]}: the file has headers but no traces.\nCopy it again.")
    table = read_table(origin, options, mapper)
    for file in origin.files:
        table.notes += file.notes if file.traces else [f"{file.name} has no traces."]
    trace_selection.choose_shot_numbers(table)
    if shots is not None:
        table = table.where(trace_selection.chosen_shots(table, shots))
    kept = table["trace"]
    table = table.where(trace_selection.seismic_traces(table, component))
    return _of_table(table, kept, settings)


def _open(options: HeaderOptions, url: str) -> Any:
    if is_cube(url):
        raise InputError(f"{url}: a cube must be the only input.\nIngest the files together.")
    return open_file(url, options)


def _of_table(table: Table, kept: Indices, settings: dict[str, Any]) -> Inventory:
    options = HeaderOptions.model_validate(settings["headers"])
    faults, dt, start = [], 0.0, 0.0
    table["shift"] = np.zeros(1, np.int32)
    try:
        dt = trace_selection.sample_interval(table, options)
        start = trace_selection.align_times(table, dt)
    except UnfitError as error:
        faults.append(str(error))
    if table["above_sea"].any():
        table.notes.append("The receiver elevations at byte 41 are positive, and taken for depths.")
    table.drop("kind", "delay", "interval", "above_sea")
    geometry, grid = GeometryOptions.model_validate(settings["geometry"]), None
    stated_units = bool(options.units or geometry.group_interval or (table["unit"] != 1).any())
    try:
        grid = arrange(table, options, geometry)
        check_lengths(grid, stated_units)
    except UnfitError as error:
        faults.append(str(error))
    grid = grid or as_they_come(table)
    table = grid.table
    if not table["live"].any():
        faults.append(
            f"{table.name}: every trace is marked dead or auxiliary (bytes 29-30).\n"
            "If the marks are wrong, set input.headers.kind to null."
        )
    if (
        len(grid.lines) < len(grid.rows)
        and not faults
        and not any(line.shot_interval for line in grid.lines)
    ):
        table.notes.append(
            "Nothing says how far apart the shots are. Set survey.geometry.shot_interval."
        )
    shots, channels = grid.rows.shape
    samples = table.origin.samples + int(table["shift"].max())
    width = channels // grid.cables
    layout = Layout(shots, grid.cables, width, samples, dt or 1.0, start, grid.lines, grid.gathers)
    used = table["live"] & (grid.rows.ravel()[grid.cells] == np.arange(len(table)))
    offsets = np.hypot(*(table[f"receiver_{axis}"] - table[f"source_{axis}"] for axis in "xy"))
    table.drop("channel", "record", "cable", "gun", "line")
    return Inventory(
        layout,
        grid.geometry,
        {side: _range(table[f"{side}_depth"][used]) for side in ("source", "receiver")},
        _range(offsets[used]),
        grid.records,
        (int(used.sum()), int((grid.rows >= 0).sum() - used.sum())),
        list(dict.fromkeys(table.notes)),
        "\n".join(faults) or None,
        bool(dt),
        table.origin,
        settings,
        grid=grid,
        kept=kept,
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
    )
