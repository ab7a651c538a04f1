"""Gives the traces positions from outside their headers: from P1/90, or from a cube's arrays."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from upwave.cube.geometry import coordinates, nominal
from upwave.cube.geometry.header_table import Doubt, Table, group, rank_within
from upwave.cube.geometry.options import GeometryOptions, NavigationOptions
from upwave.cube.geometry.shot_matching import in_firing_order, match_shots
from upwave.cube.geometry.trace_sources import Stored
from upwave.cube.store.layout import POSITIONS, Line
from upwave.errors import InputError
from upwave.files.long_arrays import blocks, filled, joined, lookup, numbered, stored
from upwave.files.p190 import Navigation
from upwave.files.words import count, ranges
from upwave.physics.core.arrays import Array, Complex, Indices, Mask
from upwave.segy.options import HeaderOptions

_RESOLUTION = 0.1  # m. P1/90 has one decimal.
_HEADING_SHOTS = 4  # The heading at a shot is that of the chord over this many on each side.
_LEAST_MATCHED = 0.5  # The share of the channels that a numbering must explain.
_LEAST_REPEATED = 0.4  # With two cables numbered alike, half of a shot's channels repeat.


def merge_navigation(
    table: Table,
    navigation: Navigation,
    options: NavigationOptions,
    headers: HeaderOptions,
    geometry: GeometryOptions,
) -> Table:
    """The traces that the navigation places, with its positions, depths, lines, guns and cables.

    A navigation without receiver records gives the sources. The cable then trails straight behind
    each, at the offsets that the headers or `geometry` give. What did not match goes in the notes.
    """
    table.notes += navigation.notes
    shots = match_shots(table, navigation, options)
    _note_unmatched_shots(table, navigation, shots)
    table, shots = table.where(shots >= 0), shots[shots >= 0]
    records = navigation.shots
    sources, depths = lookup(records["position"], shots), filled(len(table), 0, np.float32)
    if np.isin(navigation.groups["shot"], shots).any():
        groups = _match_groups(table, navigation, shots, options)
        placed = _note_unmatched_groups(table, groups >= 0, shots)
        table, shots, sources, groups = (
            table.where(placed),
            *(values[placed] for values in (shots, sources, groups)),
        )
        receivers, depths = (
            np.where(groups >= 0, lookup(navigation.groups[name], groups), blank)
            for name, blank in (("position", np.nan * (1 + 1j)), ("depth", 0))
        )
        _check_offsets(table, abs(receivers - sources))
        if geometry.model_dump(exclude_none=True):
            table.notes.append("The navigation places the receivers: survey.geometry is not used.")
    else:
        coordinates.to_metres(table, headers)
        placed_in_headers = coordinates.places_receivers(table, headers)
        behind = nominal.distances_behind(table, group(shots)[0], geometry, placed_in_headers)
        receivers = sources - behind * lookup(_headings(records), shots)
        table.notes.append(
            "The navigation has no receiver records, so the cable trails straight behind a shot."
        )
    _place(table, sources, receivers)
    if options.depths and depths.any():
        kept = _filled_depths(table, depths)
        table["receiver_depth"], table["above_sea"] = kept, np.zeros(1, bool)
    table["line"] = lookup(_line_numbers(records), shots)
    table["water_depth"] = lookup(records["water_depth"], shots)
    guns = lookup(records["gun"], shots)
    table["gun"] = guns if guns.all() else table["gun"]
    table["firing"] = lookup(np.argsort(in_firing_order(records, np.arange(len(records)))), shots)
    return table


def named_lines(lines: tuple[Line, ...], navigation: Navigation) -> tuple[Line, ...]:
    """`lines` under the navigation's names, in place of the numbers from `merge_navigation`."""
    names = [name.decode("latin-1") for name in dict.fromkeys(navigation.shots["line"].tolist())]

    def name(number: re.Match[str]) -> str:
        return names[int(number[0]) - 1] or number[0]

    return tuple(replace(line, name=re.sub(r"\d+", name, line.name, count=1)) for line in lines)


def adopt_cube_positions(table: Table, origin: Stored) -> Table:
    """The traces with the positions, depths and `live` flags of the cube that they come from."""
    cells = joined(origin.cells(table["trace"][block]) for block in blocks(len(table)))
    table, cells = table.where(cells >= 0), cells[cells >= 0]
    values = {
        name: joined(
            origin.cube.array(name).take(cells[block], True) for block in blocks(len(cells))
        )
        for name in (*POSITIONS, "live")
    }
    _place(table, *(values[f"{end}_x"] + 1j * values[f"{end}_y"] for end in coordinates.ENDS))
    for end in coordinates.ENDS:
        table[f"{end}_depth"] = np.nan_to_num(values[f"{end}_depth"]).astype(np.float32)
    table["live"] = table["live"] & values["live"].astype(bool)
    layout = origin.cube.layout
    if layout.gathers == "shot":
        table["cable"] = cells % layout.channels // layout.width
    return table


def _place(table: Table, sources: Complex, receivers: Complex) -> None:
    for end, points in zip(coordinates.ENDS, (sources, receivers), strict=True):
        table[f"{end}_x"], table[f"{end}_y"] = points.real, points.imag
    table["resolution"], table["unit"], table["offset"] = _RESOLUTION, 1.0, 0.0
    table["surveyed"] = np.ones(1, bool)


def _line_numbers(shots: Array) -> Indices:
    """From 1, in the order of the file."""
    _, firsts, lines = np.unique(shots["line"], return_index=True, return_inverse=True)
    return (1 + np.argsort(np.argsort(firsts))[lines]).astype(np.int32)


def _headings(shots: Array) -> Complex:
    """The unit vector in which the vessel sails at each shot."""
    headings = np.ones(len(shots), complex)
    tracks = group(_line_numbers(shots), shots["gun"])[0]
    for track in np.unique(tracks):
        rows = np.flatnonzero((tracks == track) & np.isfinite(shots["position"]))
        if rows.size:
            fired, at = shots["position"][in_firing_order(shots, rows)], np.arange(len(rows))
            ahead, astern = (
                fired[np.clip(at + reach, 0, len(rows) - 1)]
                for reach in (_HEADING_SHOTS, -_HEADING_SHOTS)
            )
            headings[in_firing_order(shots, rows)] = np.exp(1j * np.angle(ahead - astern))
    return headings


def _match_groups(
    table: Table, navigation: Navigation, shots: Indices, options: NavigationOptions
) -> Indices:
    """For each trace, its row in `navigation.groups`, or -1. Sets the column "cable"."""
    rows = np.flatnonzero(np.isin(navigation.groups["shot"], shots))
    cables = group(navigation.groups["cable"][rows])[0].astype(np.int64)
    numbers = navigation.groups["number"][rows].astype(np.int64)
    pairs = group(cables, numbers)[1]
    channels = table["channel"].astype(np.int64) if table.varies("channel") else rank_within(shots)
    ours: Indices = filled(len(table), 0, np.int64)
    theirs: Indices = filled(len(rows), 0, np.int64)
    lowest, again = _lowest(numbers, cables), rank_within(shots, channels)
    if cables.any() and np.mean(again > 0) > _LEAST_REPEATED:
        # Each cable numbers its channels afresh, so they are matched cable by cable.
        ours, theirs = group(table["cable"])[0] if table.varies("cable") else again, cables
        numbers = numbers + lookup(lowest[0] - lowest, cables)
    elif len(np.unique(numbers[pairs])) < len(pairs):
        # Each cable numbers its groups afresh, and the channels run on from one to the next.
        lengths = -_lowest(-numbers, cables) - lowest + 1
        starts = np.cumsum(lengths) - lengths
        starts = starts if options.group_step > 0 else lengths.sum() - lengths - starts
        numbers = numbers + lookup(lowest[0] - lowest + starts, cables)
    channels = options.group_step * channels
    channels = channels + _group_offset(table, np.unique(channels), np.unique(numbers), options)

    def key(shot: Indices, cable: Indices, number: Indices) -> Indices:
        return (shot.astype(np.int64) << 32) + (cable.astype(np.int64) << 24) + number

    listed = navigation.groups["shot"][rows], theirs, numbers
    order = np.lexsort(listed[::-1])
    known, wanted = key(*listed)[order], key(shots, ours, np.clip(channels, -1, 2**23))
    place = np.maximum(np.searchsorted(known, wanted, "right") - 1, 0)
    at, matched = stored(lookup(order, place)), stored(lookup(known, place) == wanted)
    if not matched.any():
        raise InputError(
            f"{navigation.files[0]}: its groups, {ranges(numbers)}, do not match the channels of "
            f"{table.name}, {ranges(table['channel'])}.\nSet input.navigation.group_offset to the "
            "group number less the channel number."
        )
    # A trace that the navigation lacks in one shot is on the cable that it has in the others.
    labels = group(ours, channels)[0]
    usual = np.zeros(labels.max() + 1, np.int32)
    cables = lookup(cables, at)
    np.put(usual, labels[matched], cables[matched])
    table["cable"] = np.where(matched, cables, lookup(usual, labels)).astype(np.int32)
    return stored(np.where(matched, lookup(rows, at), -1))


def _lowest(values: Indices, labels: Indices) -> Indices:
    lowest = np.full(labels.max() + 1, values.max())
    np.minimum.at(lowest, labels, values)
    return lowest


def _group_offset(
    table: Table, channels: Indices, numbers: Indices, options: NavigationOptions
) -> int:
    if options.group_offset is not None:
        return options.group_offset
    offset = int(numbers[0] - channels[0])
    direct = np.isin(channels, numbers).mean()
    if direct == 1 or np.ptp(channels) != np.ptp(numbers):
        return 0 if direct >= _LEAST_MATCHED or options.group_step > 0 else offset
    if offset:
        table.notes.append(
            f"The navigation's group numbers are taken to be {'-' * (options.group_step < 0)}the "
            f"channel numbers {'plus' if offset > 0 else 'minus'} {abs(offset)}. If not, set "
            "input.navigation.group_offset."
        )
    return offset


def _note_unmatched_shots(table: Table, navigation: Navigation, shots: Indices) -> None:
    if (lost := table["record"][shots < 0]).size:
        table.notes.append(
            Doubt(
                f"The navigation has no position for {count(len(np.unique(lost)), 'shot')} of the "
                f"input, which pass through unprocessed: {ranges(lost)}."
            )
        )
    records, recorded = navigation.shots, np.unique(shots[shots >= 0])
    spare = np.isin(records["line"], records["line"][recorded])
    spare[recorded] = False
    if spare.any():
        table.notes.append(
            f"The input has no traces for {count(int(spare.sum()), 'shot')} of the navigation: "
            f"{ranges(records['number'][spare])}."
        )


def _note_unmatched_groups(table: Table, matched: Mask, shots: Indices) -> Mask:
    """The traces that have a position, or can get one from others of their shot and channel."""
    channels = group(table["cable"], table["channel"])[0]
    placed = filled(len(table), True, bool)
    for labels, name, noun in ((shots, "record", "shot"), (channels, "channel", "channel")):
        never = lookup(np.bincount(labels, matched) == 0, labels)
        if never.any():
            numbers = table[name][never]
            table.notes.append(
                Doubt(
                    f"The navigation has no receivers for {count(len(np.unique(numbers)), noun)} "
                    f"of the input, which pass through unprocessed: {ranges(numbers)}."
                )
            )
        placed &= ~never
    if (gaps := placed & ~matched).any():
        table.notes.append(
            f"The navigation lacks the receivers of {count(int(gaps.sum()), 'trace')}, which are "
            f"placed by their neighbours. The shots are {ranges(table['record'][gaps])}."
        )
    return placed


def _check_offsets(table: Table, distances: Array) -> None:
    """Offsets in the headers show whether the channels were matched from the right end."""
    stated = abs(table["offset"])
    usable = (stated > 0) & np.isfinite(distances)
    if usable.sum() <= 2:
        return
    x, y = (values[usable].astype(float) for values in (stated, distances))
    telling, x, y = np.ptp(x) and np.ptp(y), x - x.mean(), y - y.mean()
    if telling and (x * y).sum() < -0.5 * np.sqrt((x * x).sum() * (y * y).sum()):
        table.notes.append(
            Doubt(
                "The navigation's offsets rise where those in the headers fall. If the groups and "
                "the channels count from opposite ends, set input.navigation.group_step to -1, or "
                "to 1 if it is set."
            )
        )


def _filled_depths(table: Table, depths: Array) -> Array:
    """Navigation often has depths only at the depth sensors. Those between are interpolated."""
    depths = np.where(depths > 0, depths, table["receiver_depth"]).astype(np.float32)
    if depths.all():
        return depths
    cables = group(table["source_x"], table["source_y"], table["cable"])[0]
    order = np.lexsort((table["channel"], cables))
    values, numbers = depths[order], table["channel"][order]
    edges = pairwise(np.r_[0, np.cumsum(np.bincount(cables))])
    depths[order] = joined(_interpolated(values[a:b], numbers[a:b]) for a, b in edges)
    if (lacking := depths == 0).any():
        # A cable with no depth at all in one shot is as it was in the nearest shot that has one.
        channels = group(table["cable"], table["channel"])[0].astype(np.int64)
        keys = channels * len(table) + numbered(len(table))
        order = np.flatnonzero(~lacking)[np.lexsort((channels[~lacking],))]
        after = np.searchsorted(keys[order], keys[lacking])
        for places in (np.minimum(after, len(order) - 1), np.maximum(after - 1, 0)):
            donors = lookup(order, places)
            same = channels[donors] == channels[lacking]
            depths[np.flatnonzero(lacking)[same]] = depths[donors[same]]
        table.notes.append(
            f"The navigation has no cable depths for shots {ranges(table['record'][lacking])}, "
            "which take those of the shots beside them."
        )
    return depths


def _interpolated(depths: Array, channels: Indices) -> Array:
    if (known := depths > 0).all() or not known.any():
        return depths
    return np.interp(channels, channels[known], depths[known]).astype(np.float32) * ~known + depths
