"""Limits that no real survey reaches, so that passing one shows a misread header."""

import numpy as np

from upwave.cube.geometry.header_table import Table, UnfitError, group
from upwave.cube.geometry.shot_channel_grid import Grid
from upwave.files.long_arrays import blocks
from upwave.physics.core.arrays import Indices

MOST_CHANNELS = 1_000_000  # In a shot. More come from a misread field.
MOST_EMPTY = 0.9  # The share of the grid that may have no trace.
SMALL_GRID = 1000  # Cells. So few may be as empty as they like.
GROUP_INTERVALS = (0.2, 500.0)  # m. Any other points to a wrong scalar or unit.
LONGEST_OFFSET = 100_000.0  # m. Likewise.
DEEPEST = 11_000.0  # m. No sea is deeper.
_DEEPEST_GUN = 50.0  # m. A deeper one is pointed out.
# 6.25, 12.5, 25 and 50 m, and the intervals of cables that were built in feet.
_INTERVALS_IN_FEET = (20.5, 41.0, 82.0, 164.0, 55.0, 110.0, 220.0)


def looks_like_feet(group_interval: float) -> bool:
    return bool(np.isclose(group_interval, _INTERVALS_IN_FEET, rtol=0.003).any())


def check_sources(table: Table, shots: Indices, heads: Indices) -> None:
    """Refuse a trace that its source position parts from the rest of its record."""
    counts = np.bincount(shots)
    records, _ = group(table.origin.file_of(table["trace"][heads]), table["record"][heads])
    parted = (counts == 1) & (np.bincount(records, counts > 4)[records] > 0)
    if parted.any():
        row = heads[parted.argmax()]
        raise UnfitError(
            f"{table.describe(row)}: the source position (bytes 73-80) is not that of the rest of "
            f"record {table['record'][row]}.\nCorrect it, or mark the trace dead, or leave the "
            "shot out with input.shots."
        )


def check_size(table: Table, shots: int, channels: int, columns: Indices) -> None:
    cure = (
        "Correct the trace's position or number, or set input.headers to where the shot, channel "
        "and cable numbers are. Surveys with unlike spreads must be processed separately."
    )

    def where() -> str:
        return table.describe(np.argmax(abs(columns - np.median(columns))))

    if channels > MOST_CHANNELS:
        raise UnfitError(
            f"{where()}: with this trace a shot has {channels} channels, and the limit is "
            f"{MOST_CHANNELS}.\n{cure}"
        )
    if shots * channels > max(SMALL_GRID, len(table) / (1 - MOST_EMPTY)):
        raise UnfitError(
            f"{where()}: with this trace the {len(table)} traces need a grid of {shots} shots by "
            f"{channels} channels, and at most {MOST_EMPTY:.0%} of a grid may be empty.\n{cure}"
        )


def check_lengths(grid: Grid, stated_units: bool) -> None:
    table = grid.table
    cure = (
        "Set input.headers.position_scale, or input.headers.coordinates if they are angles, or lay "
        "out the line with survey.geometry."
    )
    fullest = int(grid.for_each_shot(lambda rows: (rows >= 0).sum(axis=1)).argmax())
    geometry = grid.geometry(slice(fullest, fullest + 1))
    spread = geometry.receivers if grid.gathers == "shot" else geometry.sources
    steps = np.linalg.norm(np.diff(spread[0, :, :2].reshape(grid.cables, -1, 2), axis=1), axis=2)
    if not steps.size:
        raise UnfitError(
            f"{table.name}: each shot has one trace on a cable, so these are not shot gathers.\n"
            "If they should be, set input.headers.shot to the byte that holds the shot number."
        )
    if not GROUP_INTERVALS[0] <= np.median(steps) <= GROUP_INTERVALS[1]:
        raise UnfitError(
            f"{table.name}: the headers put the receivers {np.median(steps):.4g} m apart (bytes "
            f"81-88, scalar at 71), which is no marine cable.\n{cure}"
        )
    offsets = np.hypot(*(table[f"receiver_{axis}"] - table[f"source_{axis}"] for axis in "xy"))
    if (far := (offsets > LONGEST_OFFSET) & table["live"]).any():
        raise UnfitError(
            f"{table.describe(far.argmax())}: the headers put the receiver "
            f"{offsets[far.argmax()] / 1e3:.0f} km from the source (bytes 73-88).\n{cure}"
        )
    if not stated_units and looks_like_feet(steps.mean()):
        table.notes.append(
            f"The receivers are {steps.mean():.4g} apart, which is usual in feet, but the lengths "
            "are taken for metres. If they are feet, set input.headers.units to feet."
        )
    if DEEPEST >= (depth := np.median(table["source_depth"][table.sample()])) > _DEEPEST_GUN:
        table.notes.append(
            f"The headers put the source {depth:g} m deep, which is no depth for a gun. Check "
            "input.headers.depth_scale, or set survey.source_depth."
        )
    for side in ("source", "receiver"):
        depths = table[f"{side}_depth"]
        if table.varies(f"{side}_depth"):
            _note_jumps(grid, side, max(5.0, float(np.median(steps))))
        if (deep := (depths > DEEPEST) & table["live"]).any():
            table[f"{side}_depth"] = np.where(depths > DEEPEST, 0, depths)
            table.notes.append(
                f"{table.describe(deep.argmax())}: a {side} depth of {depths[deep.argmax()]:g} m "
                "is below any seabed, and is ignored. Check input.headers.depth_scale."
            )


def _note_jumps(grid: Grid, side: str, largest: float) -> None:
    table = grid.table
    for shots in blocks(grid.shots, grid.channels):
        rows = grid.rows_of(shots).reshape(-1, grid.channels // grid.cables)
        depths = table[f"{side}_depth"][rows]
        known = (rows >= 0) & table["live"][rows] & (depths > 0)
        jumps = np.argwhere((abs(np.diff(depths)) > largest) & known[:, 1:] & known[:, :-1])
        if len(jumps):
            cable, column = jumps[0]
            table.notes.append(
                f"{table.describe(rows[cable, column + 1])}: the {side} depth jumps from "
                f"{depths[cable, column]:g} to {depths[cable, column + 1]:g} m between "
                "neighbouring traces. If that is wrong, mark the trace dead or set "
                f"survey.{side}_depth."
            )
            return
