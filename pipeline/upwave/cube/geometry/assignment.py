"""Puts every seismic trace in a cell of the grid."""

from dataclasses import replace

import numpy as np

from upwave.cube.geometry import coordinates, nominal
from upwave.cube.geometry.channels import place_in_spread
from upwave.cube.geometry.firing_order import spread_coarse_positions
from upwave.cube.geometry.header_checks import SMALL_GRID, check_size, check_sources
from upwave.cube.geometry.header_table import Table, UnfitError, group, index_type, rank_within
from upwave.cube.geometry.options import GeometryOptions
from upwave.cube.geometry.sail_lines import Shots, find_lines
from upwave.cube.geometry.shot_channel_grid import Grid
from upwave.cube.store.layout import Line
from upwave.files.long_arrays import filled, lookup, numbered, stored
from upwave.physics.core.arrays import Indices, Real
from upwave.segy.options import HeaderOptions

MOST_REPEATED = 0.4  # A larger share of repeated traces shows a misread header, not reshoots.


def arrange(table: Table, options: HeaderOptions, geometry: GeometryOptions) -> Grid:
    """The grid of a marine survey. Raises `UnfitError` if the headers do not describe one.

    The table's coordinates are in metres.
    """
    try:
        return _arrange(table.copy(), options, geometry)
    except UnfitError:
        if table["live"].all() or not table["live"].any():
            raise
    # The positions of dead traces help if they are right, and are often wrong.
    table = table.copy()
    for end in coordinates.ENDS:
        coordinates.blank(table, end, ~table["live"])
    return _arrange(table, options, geometry)


def _arrange(table: Table, options: HeaderOptions, geometry: GeometryOptions) -> Grid:
    coordinates.fill_blank_sources(table)
    placed = coordinates.places_receivers(table, options)
    if not placed or geometry.model_dump(exclude_none=True, exclude={"first_channel"}):
        nominal.lay_out(table, geometry, placed)
    else:
        coordinates.check_against_offsets(table, options)
    table.drop("offset", "unit", "angle_code")
    lost = np.isnan(table["source_x"])
    if (lost & table["live"]).any() or lost.all():
        row = np.argmax(lost & table["live"])
        raise UnfitError(
            f"{table.describe(row)}: record {table['record'][row]} has no source position (bytes "
            "73-80).\nLeave it out with input.shots, or lay out the line with survey.geometry."
        )
    table = table.where(~lost)
    gathers = options.gathers or ("receiver" if _are_nodes(table) else "shot")
    view = _reciprocal(table) if gathers == "receiver" else table
    if gathers == "receiver" and not options.gathers:
        table.notes.append("A few fixed receivers record many shots, so they are taken for nodes.")

    shots, heads = _group_shots(view)
    if _renumber_strays(view, shots, heads):
        shots, heads = _group_shots(view)
    check_sources(view, shots, heads)
    if gathers == "shot":
        spread_coarse_positions(view, shots, heads)
    cables, columns = place_in_spread(view, shots)
    if (astray := (columns < 0) & table["live"]).any():
        raise UnfitError(
            f"{table.describe(astray.argmax())}: the receiver has no position (bytes 81-88), and "
            "its channel number does not place it.\nMark the trace dead, or set survey.geometry."
        )
    count, width = int(cables.max()) + 1, int(columns.max()) + 1
    check_size(table, len(heads), count * width, columns)
    described = _describe_shots(view, shots, heads, columns)
    order, lines = find_lines(described, options.repeats != "first", table.notes)
    row_of = np.argsort(order).astype(index_type(len(order) * count * width))
    cells = (lookup(row_of, shots) * count + cables) * width + columns
    cells = stored(np.where(columns < 0, -1, cells))
    rows = _fill(view, cells, len(order) * count * width, options)
    return Grid(table, rows, cells, count, lines, view["record"][heads][order], gathers)


def as_they_come(table: Table) -> Grid:
    """A grid for traces that cannot be processed: by shot number if that packs, else in order."""
    shots, heads = group(table["record"])
    columns = rank_within(shots)
    width = int(columns.max()) + 1
    if len(heads) * width > max(SMALL_GRID, 3 * len(table)) or width * table.origin.samples > 2**25:
        width = min(len(table), max(1, 2**19 // table.origin.samples))
        shots, columns = np.divmod(numbered(len(table)), width)
        heads = np.arange(0, len(table), width)
    cells = shots.astype(np.int64) * width + columns
    rows = filled(len(heads) * width, -1, index_type(len(table)))
    rows[cells] = numbered(len(table))
    line = Line("line 1", 1, 0, len(heads), (0.0, 0.0), 0.0, 0.0)
    return Grid(table, rows, cells, 1, (line,), table["record"][heads])


def _are_nodes(table: Table) -> bool:
    shots = group(table["source_x"], table["source_y"])[1]
    if len(shots) < 8 or len(shots) ** 2 <= len(table):
        return False
    # A sample shows at little cost that a towed cable is in too many places.
    for rows in (table.sample(4 * len(shots)), slice(None)):
        receivers = table.points("receiver", rows)
        receivers = receivers[np.isfinite(receivers)]
        receivers = receivers[group(receivers.real, receivers.imag)[1]]
        few = 0 < 2 * len(receivers) <= len(shots)
        if not few or len(table) < 0.4 * len(receivers) * len(shots):
            return False
    sources = table.points("source", shots)
    return len(receivers) == 1 or _nearest(receivers) > 1.9 * _nearest(sources)


def _nearest(points: Real) -> float:
    """The usual distance from a point to the next."""
    some = points[:: max(1, len(points) // 32)]
    return float(np.median([np.partition(abs(points - point), 1)[1] for point in some]))


def _reciprocal(table: Table) -> Table:
    """The table with sources and receivers exchanged."""
    pairs = {"source_x": "receiver_x", "source_y": "receiver_y", "record": "channel"}
    names = {**pairs, **{other: one for one, other in pairs.items()}}
    view = Table(table.origin, {names.get(k, k): v for k, v in table.columns.items()}, table.notes)
    if np.isnan(view["source_x"]).any():
        raise UnfitError(
            f"{table.describe(np.isnan(view['source_x']).argmax())}: the node has no position "
            "(bytes 81-88).\nCorrect the header, or set input.headers to where the position is."
        )
    # A node's channel number may change from shot to shot; its position does not.
    nodes, heads = group(view["source_x"], view["source_y"])
    view["record"] = lookup(view["record"][heads], nodes)
    view["firing"] = view["record"]
    view["cable"] = _source_lines(table)
    view["line"], view["gun"] = table["cable"], np.ones(1, np.int32)
    return view


def _source_lines(table: Table) -> Indices:
    """For each trace, the track of one gun on one sail line that its shot is on."""
    shots, heads = _group_shots(table)
    none = filled(len(table), 0, np.int32)
    described = replace(
        _describe_shots(table, shots, heads, none), tails=np.zeros(len(heads), complex)
    )
    order, lines = find_lines(described, True, [])
    line_of_row = np.repeat(np.arange(len(lines)), [line.shots for line in lines])
    return lookup(line_of_row[np.argsort(order)], shots)


def _group_shots(table: Table) -> tuple[Indices, Indices]:
    """Traces are of one shot if they share its number and, near enough, its position."""
    numbers = [table[name] for name in ("line", "gun", "record")]
    sites, heads = group(*numbers, table["source_x"], table["source_y"])
    heads = np.asarray(heads)
    renumbered = np.any([np.diff(number[heads]) != 0 for number in numbers], axis=0)
    distances = abs(np.diff(table.points("source", heads)))
    reach = min(10.0, 0.4 * np.median(distances[renumbered])) if renumbered.any() else 0.0
    if len(heads) > 0.2 * len(table):
        reach = max(reach, min(1.5, 1.5 * float(table["resolution"].max())))
    new = np.r_[True, renumbered | (distances > reach)]
    shot_of_site = (np.cumsum(new) - 1).astype(sites.dtype)
    return stored(lookup(shot_of_site, sites)), np.minimum.reduceat(heads, np.flatnonzero(new))


def _renumber_strays(table: Table, shots: Indices, heads: Indices) -> bool:
    """A trace with a shot number to itself joins the shot that was fired where it says."""
    counts = np.bincount(shots)
    places, _ = group(table["source_x"][heads], table["source_y"][heads])
    hosts = np.full(places.max() + 1, -1)
    hosts[places[counts > 4]] = heads[counts > 4]
    alone = np.bincount(places, counts > 4)[places] == 1
    strays = (counts == 1) & alone & (table["record"][hosts[places]] != table["record"][heads])
    if strays.any():
        records = table["record"].copy()
        records[heads[strays]] = records[hosts[places[strays]]]
        table["record"] = records
        firing = table["firing"].copy()
        firing[heads[strays]] = firing[hosts[places[strays]]]
        table["firing"] = firing
        table.notes.append(
            f"{strays.sum()} traces have a stray shot number, and are placed by their source "
            f"position. The first is {table.describe(heads[strays].min())}."
        )
    return bool(strays.any())


def _describe_shots(table: Table, shots: Indices, heads: Indices, columns: Indices) -> Shots:
    usable = np.isfinite(table["receiver_x"]) & (columns >= 0)
    counts = np.maximum(np.bincount(shots, usable), 1)
    middle = np.bincount(shots, columns * usable) / counts
    tails, axes = np.zeros(len(heads), complex), np.zeros(len(heads), complex)
    for axis, unit in (("x", 1), ("y", 1j)):
        spread = np.where(usable, table[f"receiver_{axis}"] - table[f"source_{axis}"], 0)
        tail = np.bincount(shots, spread) / counts
        spread -= lookup(tail, shots)
        spread *= (columns - lookup(middle, shots)) * usable
        tails, axes = tails + unit * tail, axes + unit * np.bincount(shots, spread)
    # A lone shot sails away from its cable.
    axes = np.where((axes * np.conj(tails)).real > 1e-3 * abs(axes), -axes, axes)
    return Shots(
        table.points("source", heads),
        tails,
        np.exp(1j * np.angle(axes)),
        table["firing"][heads],
        table["line"][heads],
        table["gun"][heads],
        table.origin.file_of(table["trace"][heads]),
        heads,
        np.bincount(shots, table["live"]).astype(float),
    )


def _refuse_collisions(table: Table, beaten: Indices, winners: Indices) -> None:
    """Two channels in one place are no repeats, unless the numbers merely count the traces."""
    differing = table["channel"][beaten] != table["channel"][winners]
    counting = table.varies("record") and len(np.unique(table["channel"])) > 0.9 * len(table)
    if differing.any() and not counting:
        row, other = beaten[differing.argmax()], winners[differing.argmax()]
        raise UnfitError(
            f"{table.describe(row)}: channels {table['channel'][row]} and "
            f"{table['channel'][other]} of record {table['record'][row]} are in one place.\n"
            "Correct the position, or mark a trace dead. For cables above each other set "
            "input.headers.cable, and for repeated traces input.headers.repeats."
        )


def _fill(table: Table, cells: Indices, size: int, options: HeaderOptions) -> Indices:
    """The table row in each cell. Of repeated traces a live one wins, and then the chosen one."""
    rows = filled(size + 1, -1, index_type(len(table)))
    every = numbered(len(table), rows.dtype)
    rows[cells] = every
    beaten = (rows[cells] != every) & (cells >= 0)
    if beaten.any():
        rivals = np.flatnonzero(np.isin(cells, cells[beaten]))
        age = rivals if options.repeats == "first" else -rivals
        rivals = rivals[np.lexsort((age, ~table["live"][rivals]))]
        winners = rivals[group(cells[rivals])[1]]
        rows[cells[winners]] = winners
        beaten = (rows[cells] != every) & table["live"]
    if beaten.any() and not options.repeats:
        _refuse_collisions(table, np.flatnonzero(beaten), rows[cells[beaten]])
    if beaten.mean() > MOST_REPEATED and not options.repeats:
        raise UnfitError(
            f"{table.describe(beaten.argmax())}: {beaten.sum()} of the {len(table)} traces have "
            "the shot, channel and position of another.\nSet input.headers.shot, .channel or "
            ".cable to the bytes that tell them apart. If they are repeats, set "
            "input.headers.repeats."
        )
    if beaten.any():
        table.notes.append(
            f"{beaten.sum()} traces are repeated or reshot, the first in record "
            f"{table['record'][beaten.argmax()]}. The {options.repeats or 'last'} of each is "
            "processed, and the output has that result for all of them."
        )
    return rows[:-1]
