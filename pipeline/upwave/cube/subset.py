"""Which of its input's traces a cube gives, if only some shots are wanted or are left in it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from upwave.cube.store.cube import POSITIONS, Cube
from upwave.errors import InputError
from upwave.files.long_arrays import Collector, blocks, lookup
from upwave.files.ranges import runs
from upwave.physics.core.arrays import Indices, Mask
from upwave.segy.file import TraceFile
from upwave.segy.options import HeaderOptions
from upwave.segy.trace_headers import SHOT_BYTES, Headers

_DIMENSIONS = ("shot", "channel", "time")


@dataclass(frozen=True, eq=False)
class Subset:
    """The numbers of the input's `traces` that remain, and where its grid's `rows` are, or -1."""

    traces: Indices
    rows: Indices
    channels: int

    def moved(self, cells: Indices) -> Indices:
        """Cells of the input's grid as cells of the cube's. Negative ones stay as they are."""
        rows, channels = np.divmod(np.maximum(cells, 0), self.channels)
        return np.where(cells < 0, cells, self.rows[rows] * self.channels + channels)


def check_traces(cube: Cube, variable: str) -> None:
    """Raise `InputError`, with the cause, unless `variable` holds traces that suit the headers."""
    names, layout = cube.names(), cube.layout

    def holds_traces(name: str) -> bool:
        array = cube.array(name)
        return sorted(array.dimension_names) == sorted(_DIMENSIONS) and array.dtype.kind in "fiu"

    def fault(cause: str, cure: str) -> InputError:
        return InputError(f"{cube.url}: {cause}.\n{cure}.")

    if variable in names and "shot" not in cube.array(variable).dimension_names and cube.rewritten:
        raise fault(f"{variable} has no shot dimension", "Select one shot as isel(shot=[n])")
    if variable not in names or not holds_traces(variable):
        choices = ", ".join(filter(holds_traces, names))
        raise fault(f"the cube has no traces called {variable}", f"Choose from: {choices}")
    if not cube.rewritten:
        return
    needed = {"file_table", "trace_cell", "headers", "live", "record", *POSITIONS}
    if lacking := sorted(needed - set(names)):
        raise fault(
            f"this copy lacks the variables {', '.join(lacking)}, which hold the headers and the "
            "geometry",
            "Write the whole dataset",
        )
    for name in (variable, "headers", "live", *POSITIONS):
        if (found := cube.array(name).dimension_names)[:2] != _DIMENSIONS[:2]:
            raise fault(
                f"{name} has the dimensions {', '.join(found)}",
                'Write the dataset after transpose("shot", "channel", ...)',
            )
    if cube.array("headers").dtype != np.uint8 or cube.array("headers").ndim != 3:
        raise fault(
            "an operation on the whole dataset has changed its raw headers",
            f"Apply it to {variable} alone, and assign the result to the dataset",
        )
    if {"scale_factor", "add_offset"} & set(cube.array(variable).attributes):
        raise fault(f"{variable} is packed with a scale factor", "Write it as floats")
    _, channels, samples = cube.array(variable).shape
    sizes = {"channels": (channels, layout.channels), "samples": (samples, layout.samples)}
    for what, (held, described) in sizes.items():
        if held != described:
            raise fault(
                f"this copy has {held} {what}, and its headers describe {described}",
                "A copy may leave out shots, but not channels or samples: set those to zero",
            )


def subset_of(
    cube: Cube,
    records: Collection[int] | None,
    files: Sequence[TraceFile],
    options: HeaderOptions,
    only: Sequence[int] | None = None,
) -> Subset | None:
    """The traces of the cube's shots that have one of the numbers `records`; None for all.

    Where lines share their numbers, `only` says which rows are meant.
    """
    layout = cube.layout
    if records is None and not cube.rewritten:
        return None
    numbers, held = cube.read("record"), _original_rows(cube)
    if records is None and np.array_equal(held, np.arange(layout.shots)):
        return None
    wanted = np.ones(len(held), bool) if records is None else np.isin(numbers, list(records))
    if only is not None:
        wanted &= np.isin(held, only)
    rows = np.full(layout.shots, -1)
    rows[held[wanted]] = np.flatnonzero(wanted)
    cells = cube.read_list("trace_cell")
    kept = (cells >= 0) & lookup(rows >= 0, np.maximum(cells, 0) // layout.channels)
    if (cells < 0).any() and kept.any():
        spares = np.flatnonzero(cells < 0)
        kept[spares] = _spares_of(cube, numbers[wanted], files, options, spares)
        if np.isin(numbers[~wanted], numbers[wanted]).any():
            # Such a trace then goes with the nearest one in the grid.
            gridded = np.flatnonzero(cells >= 0)
            after = np.minimum(np.searchsorted(gridded, spares), len(gridded) - 1)
            before = np.maximum(after - 1, 0)
            beside = np.where(spares - gridded[before] < gridded[after] - spares, before, after)
            kept[spares] &= kept[gridded[beside]]
    return Subset(np.flatnonzero(kept), rows, layout.channels)


def _original_rows(cube: Cube) -> Indices:
    shots, described = cube.array("record").shape[0], cube.layout.shots
    if "row" in cube.names() and cube.rewritten:
        rows = cube.read("row")
        if len(np.unique(rows)) == shots and rows.max(initial=0) < described:
            return rows
        raise InputError(
            f"{cube.url}: this copy repeats shots, or joins those of several cubes.\n"
            "Export the cubes one by one, and give the files as inputs together."
        )
    if shots != described:
        raise InputError(
            f"{cube.url}: this copy has {shots} of {described} shots, and no variable `row` to say "
            "which.\nKeep that variable, or choose shots of the whole cube with input.shots."
        )
    return np.arange(shots)


def _spares_of(
    cube: Cube,
    numbers: Indices,
    files: Sequence[TraceFile],
    options: HeaderOptions,
    spares: Indices,
) -> Mask:
    """Which of the traces without a cell have one of these shot numbers."""
    starts = np.cumsum([0, *(file.traces for file in files)])
    byte, kept = options.shot or cube.attributes.get("shot_byte", SHOT_BYTES[0]), Collector()
    for block in blocks(len(spares)):
        owners = np.searchsorted(starts, spares[block], "right") - 1
        raw = cube.read("spare_headers", block)
        for run in runs(owners):
            kept.append(
                np.isin(Headers(raw[run], files[owners[run.start]], options).number(byte), numbers)
            )
    return kept.array()
