"""Positions along a straight line, from `survey.geometry` and whatever the headers add to it.

The vessel sails along x, and the cable trails it. Separate lines are set far apart in y.
"""

import numpy as np

from upwave.cube.geometry.header_table import Table, UnfitError, group, rank_within
from upwave.cube.geometry.options import GeometryOptions
from upwave.files.long_arrays import lookup
from upwave.physics.core.arrays import Indices, Real

NO_POSITIONS = "the headers hold neither receiver positions (bytes 81-88) nor offsets (37-40)"
_LINE_SEPARATION = 50_000.0  # m, beyond the reach of any method.
_EXAMPLE = "{near_offset: 150, group_interval: 12.5, shot_interval: 25, first_channel: near}"


def lay_out(table: Table, geometry: GeometryOptions, placed: bool) -> None:
    """Replace the coordinates. `placed` tells whether the old ones give the offsets."""
    if table.varies("cable"):
        raise UnfitError(
            f"{table.name}: there are several cables, which only coordinates can place.\n"
            "Leave out survey.geometry, and set input.headers to where the coordinates are."
        )
    series = _series(table)
    shots, heads = group(series, table["firing"])
    if not table.varies("firing") and table.varies("source_x"):
        shots, heads = group(series, np.nan_to_num(table["source_x"]))
    behind = distances_behind(table, shots, geometry, placed)
    along = _shot_positions(table, np.asarray(heads), np.asarray(series[heads]), geometry)
    table["source_x"], table["receiver_x"] = lookup(along, shots), lookup(along, shots) - behind
    table["source_y"] = table["receiver_y"] = series * _LINE_SEPARATION
    if (renumbered := table["firing"] != table["record"]).any():
        table.notes.append(
            f"{table.describe(renumbered.argmax())}: the shot numbers wrap, restart or repeat. The "
            "shots are taken to follow on in the input's order. If they are reshoots, set "
            "input.headers.repeats."
        )
    if geometry.model_dump(exclude_none=True):
        overruled = ", which overrules the coordinates in the headers" if placed else ""
        table.notes.append(f"The line is laid out straight from survey.geometry{overruled}.")
    else:
        table.notes.append("The headers have no receiver coordinates, so the offsets are used.")


def _series(table: Table) -> Indices:
    """The line of each trace: a new one starts with each file that reuses shots and channels."""
    if table.varies("line"):
        return group(table["line"])[0]
    series = np.zeros(len(table.origin.files), np.int32)
    current, first, seen = 0, 0, set[int]()
    for file, run in table.origin.by_file(table["trace"]):
        numbers = set(np.unique(table["firing"][run]).tolist())
        if numbers & seen:
            both = slice(first, run.stop)
            labels, _ = group(table["firing"][both], table["channel"][both])
            earlier, own = labels[: run.start - first], labels[run.start - first :]
            if np.isin(own, earlier).mean() > 0.5 or np.isin(earlier, own).mean() > 0.5:
                current, first, seen = current + 1, run.start, set()
        seen |= numbers
        series[file] = current
    return lookup(series, table.origin.file_of(table["trace"]))


def _channels(table: Table, shots: Indices) -> Indices:
    if not table.varies("channel"):
        return rank_within(shots)
    channels = table["channel"].astype(np.int64) - table["channel"].min()
    channels //= np.gcd.reduce(channels)
    fullest = np.bincount(shots).max()
    if len(np.unique(channels)) == len(table) and shots.any() and channels.max() < 2 * len(table):
        return rank_within(shots)
    used = np.unique(channels)
    if channels.max() >= 2 * fullest + 8 and np.diff(used).max() > fullest:
        row = np.argmax(abs(channels - np.median(channels)))
        raise UnfitError(
            f"{table.describe(row)}: the channel number {table['channel'][row]} is far from the "
            "others, and no position says where the trace belongs.\nCorrect it, or set "
            "input.headers.channel to the right byte, or to null for the order in the file."
        )
    return channels


def distances_behind(table: Table, shots: Indices, geometry: GeometryOptions, placed: bool) -> Real:
    """Each receiver's distance behind its source, in metres, from `geometry` and the headers."""
    near, interval = geometry.near_offset, geometry.group_interval
    stated = table["offset"].astype(float)
    if placed:
        distance = abs(table.points("receiver") - table.points("source"))
        stated = np.where(np.isfinite(distance), distance, abs(stated))
    live = table["live"] | ~table["live"].any()
    known = np.ptp(stated[live]) > 0
    if known:
        stated = _signed(table, shots, stated)
    if known and near is None and interval is None:
        return stated if placed else _unrounded(table, stated)
    if not known and (near is None or interval is None):
        raise UnfitError(
            f"{table.name}: {NO_POSITIONS}, so these are not shot gathers that can be processed.\n"
            f"If they are marine shots, set survey.geometry, for instance to {_EXAMPLE}."
        )
    channels = _channels(table, shots)
    slope = _slope(channels[live], stated[live]) if known and np.ptp(channels[live]) else 0.0
    first = geometry.first_channel
    if first is None:
        first = "near" if (slope or _moveout(table, shots, channels)) >= 0 else "far"
        evidence = "offsets" if slope else "first arrivals"
        table.notes.append(f"By the {evidence}, the first channel is at the {first} end.")
    if first == "far":
        channels = channels.max() - channels
    interval = interval or abs(slope)
    if near is None:
        near = float(np.median((stated - abs(slope) * channels)[live]))
    table["resolution"] = 0.0
    return near + interval * channels


def _slope(x: Indices, y: Real) -> float:
    """Of the least-squares line."""
    centred = x - x.mean()
    return float((centred * y).sum() / (centred**2).sum())


def _signed(table: Table, shots: Indices, offsets: Real) -> Real:
    """Distances behind the source. Offsets of one sign that fall and rise are a split spread."""
    if offsets.min() < 0 < offsets.max():
        return -offsets
    offsets = abs(offsets)
    if not table.varies("channel"):
        return offsets
    order = np.lexsort((offsets + 1e9 * ~table["live"], shots))
    counts = np.bincount(shots)
    nearest = order[np.cumsum(counts) - counts]
    away = table["channel"].astype(np.int64) - lookup(table["channel"][nearest], shots)
    side = np.sign(away)
    lower, higher = (np.bincount(shots, (side == sign) & table["live"]) for sign in (-1, 1))
    if np.mean(np.minimum(lower, higher) > 1) <= 0.5:
        return offsets
    # The nearest trace lies on the side of the neighbour that is farther from the source.
    leaning = np.bincount(shots, side * offsets * (abs(away) == 1))
    return offsets * np.where(side, side, lookup(np.where(leaning < 0, -1, 1), shots))


def _unrounded(table: Table, offsets: Real) -> Real:
    """Offsets are whole numbers. If an even spread rounds to them, that spread is the truth."""
    unit = float(table["unit"].max())
    table["resolution"] = unit
    live = table["live"]
    channels = table["channel"][live]
    heads = group(channels)[1]
    numbers = channels[heads]
    if len(numbers) > 2:
        counted = numbers.astype(float) - numbers[0]
        slope, first = np.polyfit(counted, offsets[live][heads], 1)
        candidates = [(np.round(slope / unit * 8) / 8 * unit, True), (slope, False)]
        for step, tidy in candidates:
            rest = offsets[live] - step * (channels - float(numbers[0]))
            if np.ptp(rest) <= unit * (1.001 if tidy else 1.3):
                ends = rest.min(), rest.max()
                first = sum(ends) / 2
                if tidy and np.ptp(np.r_[ends, np.round(first / unit) * unit]) <= 0.501 * unit:
                    first = np.round(first / unit) * unit
                return first + step * (table["channel"] - float(numbers[0]))
    return np.where(live | (offsets != 0), offsets, np.nan)


def _moveout(table: Table, shots: Indices, channels: Indices) -> float:
    """Positive if the energy comes later on higher channels."""
    rows = np.flatnonzero(shots == np.bincount(shots, table["live"]).argmax())
    rows = rows[:: max(1, len(rows) // 64)]
    samples = np.nan_to_num(table.origin.read(table["trace"][rows])[1], posinf=0, neginf=0)
    energy = np.cumsum(samples.astype(float) ** 2, axis=1)
    heard = energy[:, -1] > 0
    onsets, channels = (
        np.argmax(energy > 0.1 * energy[:, -1:], axis=1)[heard],
        channels[rows][heard],
    )
    votes = np.sign(onsets[:, None] - onsets) * np.sign(channels[:, None] - channels)
    if abs(votes.sum()) <= 0.3 * votes.size:
        raise UnfitError(
            f"{table.name}: neither the headers nor the first arrivals show which end of the cable "
            "has the first channel.\nSet survey.geometry.first_channel to near or far."
        )
    return float(votes.sum())


def _shot_positions(
    table: Table, heads: Indices, series: Indices, geometry: GeometryOptions
) -> Real:
    """Each shot's distance along its line; 0 for all if nothing tells."""
    along = np.zeros(len(heads))
    for line in np.unique(series):
        rows = heads[series == line]
        sources = table.points("source", rows)
        if geometry.shot_interval:
            records = table["firing"][rows].astype(np.int64)
            steps = (records - records[0]) // table["record_step"][0]
            steps = steps if table.varies("firing") else np.arange(len(rows))
            if skipped := steps.max() + 1 - len(steps):
                table.notes.append(f"{skipped} skipped shot numbers are taken for missing shots.")
            distance = geometry.shot_interval * steps
        elif np.isfinite(sources).all():
            distance = np.r_[0, np.cumsum(abs(np.diff(sources)))]
        else:
            continue
        backwards = len(rows) > 1 and (np.diff(rows) < 0).all()
        along[series == line] = distance.max() - distance if backwards else distance
    return along
