"""Checks the headers' depths against a few shots' traces, and mends those of single shots."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from upwave.cube.gathers import Depths, block_of
from upwave.cube.geometry.header_table import Doubt, Table
from upwave.files.long_arrays import lookup
from upwave.files.ranges import runs
from upwave.files.words import ranges
from upwave.physics.core.arrays import Indices, Real
from upwave.physics.core.gather import FEWEST_TRACES, Conditions, Gather, Side
from upwave.physics.deghosting.depth_check import (
    Contradiction,
    contradicted_depths,
    has_neighbours_depth,
)

if TYPE_CHECKING:
    from upwave.cube.inventory import Inventory

SIDES: tuple[Side, ...] = ("source", "receiver")
_OUTLIER = np.log(1.4)  # A gun or a whole cable does not move by this factor between shots.
_MOST_TESTED = 100  # Runs of outlying shots whose traces are read.
_NEAR_TRACES = 12  # Whose reflections are nearly vertical, and whose direct wave is strong.
_SHOTS = 4  # Sampled for the depths of the whole survey.
_CHANNELS = 64  # The nearest of each, which is enough to resolve angles.
_WHAT = {"source": "source", "receiver": "cable"}
# The factors by which headers are commonly out.
_SLIPS = {1 / 0.3048: "feet and metres mixed up", 10.0: "a wrong scalar", 100.0: "a wrong scalar"}


def mend_outlying_depths(inventory: "Inventory") -> list[str]:
    """Give shots their neighbours' depth where their own stands out and their data do not.

    The inventory's table is changed. Returns a warning for each kind of finding.
    """
    grid, said = inventory.grid, []
    assert grid is not None
    for side in SIDES if grid.gathers == "shot" else ():
        if not grid.table.varies(f"{side}_depth"):
            continue
        found: dict[bool | None, list[tuple[Indices, float, float]]] = {True: [], None: []}
        # Cables may be towed at different depths. A gun has one depth for them all.
        cables = grid.cables if side == "receiver" else 1
        middles = grid.for_each_shot(partial(_shot_depths, grid.table, side, cables))
        factors = np.ones_like(middles)
        for cable, stated in enumerate(middles.T):
            for number, (shots, neighbours) in enumerate(_outliers(inventory, stated)):
                usual = float(stated[neighbours].mean())
                tested = number < _MOST_TESTED
                verdict = _test(inventory, shots, neighbours, cable, side) if tested else None
                if verdict:
                    factors[shots, cable] = usual / stated[shots]
                if verdict is not False:
                    found[verdict].append((shots, float(stated[shots[0]]), usual))
        if found[True]:
            scale = lookup(factors.ravel(), grid.cells // (grid.channels // cables))
            grid.table[f"{side}_depth"] = grid.table[f"{side}_depth"] * np.where(
                grid.used, scale, 1
            )
        said += [_told(inventory, side, mended, runs) for mended, runs in found.items() if runs]
    return said


def _shot_depths(table: Table, side: Side, cables: int, rows: Indices) -> Real:
    """[shot, cable]: the middle one of the known depths in the table's `rows`, or 0."""
    depths = np.where((rows >= 0) & table["live"][rows], table[f"{side}_depth"][rows], 0)
    depths = np.sort(depths.reshape(len(rows) * cables, -1), axis=1)
    known = (depths > 0).sum(axis=1)
    return (depths[np.arange(len(depths)), -1 - known // 2] * (known > 0)).reshape(-1, cables)


def _outliers(inventory: "Inventory", stated: Real) -> list[tuple[Indices, Indices]]:
    """Runs of shots with a depth unusual for their gun, each with the nearest usual shots."""
    layout, found = inventory.layout, list[tuple[Indices, Indices]]()
    guns = np.repeat([line.gun for line in layout.lines], [line.shots for line in layout.lines])
    for gun in np.unique(guns):
        own = np.flatnonzero((guns == gun) & (stated > 0))
        if len(own) < 3:
            continue
        gaps = np.log(stated[own] / np.quantile(stated[own], 0.5, method="lower"))
        usual = own[abs(gaps) < _OUTLIER]
        # A depth that drifts away by small steps is believed.
        jumps = np.r_[0, np.cumsum(abs(np.diff(gaps)) > _OUTLIER)]
        for run in runs(jumps):
            if (abs(gaps[run]) >= _OUTLIER).all():
                shots = own[run]
                found.append((shots, usual[np.argsort(abs(usual - shots[0]), kind="stable")[:2]]))
    return found


def _test(
    inventory: "Inventory", shots: Indices, neighbours: Indices, cable: int, side: Side
) -> bool | None:
    shot, *others = (
        _near_gather(inventory, int(row), cable, _NEAR_TRACES) for row in (shots[0], *neighbours)
    )
    others = [other for other in others if other.live.any()]
    return has_neighbours_depth(shot, others, side) if shot.live.any() and others else None


def _told(
    inventory: "Inventory",
    side: Side,
    mended: bool | None,
    found: list[tuple[Indices, float, float]],
) -> str:
    records = np.unique(inventory.records[np.concatenate([shots for shots, _, _ in found])])
    _, stated, usual = found[0]
    start = (
        f"The headers put the {_WHAT[side]} at {stated:g} m in shot{'s' * (len(records) > 1)} "
        f"{ranges(records)}, and at {usual:g} m in the shots beside."
    )
    if mended:
        return Doubt(
            f"{start} The notches and the direct wave show no such change, so the neighbours' "
            "depth is used."
        )
    return Doubt(
        f"{start} The data do not tell which is right, and the headers' depth is used. If it is "
        f"wrong, set survey.{side}_depth."
    )


def _near_gather(
    inventory: "Inventory",
    row: int,
    cable: int,
    count: int,
    conditions: Conditions | None = None,
    depths: Depths | None = None,
) -> Gather:
    """The `count` neighbouring channels of one cable that are nearest to a shot."""
    layout, geometry = inventory.layout, inventory.geometry(slice(row, row + 1))
    empty = np.zeros((1, layout.channels, 0), np.float32)
    whole = block_of(
        empty, geometry, layout, layout.line_of(row), conditions or Conditions(), depths
    )
    channels = cable * layout.width + np.arange(layout.width)
    channels = np.sort(channels[np.argsort(whole.offsets[0, channels], kind="stable")[:count]])
    traces = inventory.read_cells(row * layout.channels + channels)
    live = whole.live[0, channels] & np.isfinite(traces).all(axis=1) & traces.any(axis=1)
    source, receivers = whole.sources[0], whole.receivers[0, channels]
    return Gather(traces, layout.dt, source, receivers, live, layout.start, whole.conditions)


def doubts_of_depths(
    inventory: "Inventory", sides: Sequence[Side], conditions: Conditions, given: Depths
) -> list[str]:
    """A warning for each of `sides` whose depth, from the headers or `given`, the notches deny."""
    layout = inventory.layout
    count = min(_SHOTS, inventory.affordable(_SHOTS * _CHANNELS) // min(_CHANNELS, layout.width))
    if not sides or not count or inventory.unfit or layout.gathers != "shot":
        return []
    rows = np.unique(np.linspace(0, layout.shots - 1, count + 2)[1:-1].round().astype(int))
    shots = [
        _near_gather(inventory, int(row), layout.cables // 2, _CHANNELS, conditions, given)
        for row in rows
    ]
    depths = np.array([(shot.source[2], shot.receivers[:, 2].mean()) for shot in shots])
    alike = np.isclose(depths, depths[len(depths) // 2], rtol=0.1).all(axis=1)
    shots = [
        shot
        for shot, usual in zip(shots, alike, strict=True)
        if usual
        and shot.live.sum() >= FEWEST_TRACES
        and shot.receivers[:, 2].all()
        and shot.source[2]
    ]
    found = contradicted_depths(shots, sides) if shots else []
    return [_doubt(each, getattr(given, each.side) is not None, conditions) for each in found]


def _doubt(contradiction: Contradiction, given: bool, conditions: Conditions) -> str:
    side, stated, found = contradiction.side, contradiction.stated, contradiction.found
    who = f"survey.{side}_depth puts" if given else "The headers put"
    text = (
        f"{who} the {_WHAT[side]} at {stated:.3g} m, but the data's spectrum does not fit a "
        f"ghost from there, with its first notch at {conditions.velocity / (2 * stated):.3g} Hz."
    )
    if found:
        text += f" It fits one from {found:.3g} m"
        ratio = max(stated / found, found / stated)
        slips = (slip for factor, slip in _SLIPS.items() if abs(ratio / factor - 1) < 0.1)
        text += next((f", which suggests {slip}." for slip in slips), ".")
    cure = "" if given else "input.headers.units and depth_scale, or "
    return f"{text} Check {cure}survey.{side}_depth: a wrong depth spoils the deghosting."
