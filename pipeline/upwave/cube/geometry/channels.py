"""Gives each trace its cable and its column along that cable.

Channel numbers are used where the positions bear them out, and the positions where they do not.
"""

from dataclasses import dataclass, replace

import numpy as np

from upwave.cube.geometry.header_table import Table, UnfitError, group
from upwave.cube.geometry.streamers import trace_cables
from upwave.files.long_arrays import filled, lookup, numbered
from upwave.physics.core.arrays import Array, Complex, Indices, Mask, Real


@dataclass(frozen=True)
class _Traces:
    """Rows of the table that have a position, sorted by shot, cable and channel."""

    rows: Indices
    shots: Indices
    cables: Indices
    channels: Indices
    spread: Complex

    def __getitem__(self, which: Indices | Mask) -> "_Traces":
        return _Traces(*(values[which] for values in vars(self).values()))

    @property
    def joined(self) -> Mask:
        """Whether each trace but the last is on one shot and cable with the next."""
        return (np.diff(self.shots) == 0) & (np.diff(self.cables) == 0)

    @property
    def firsts(self) -> Indices:
        """The first trace on each cable of each shot."""
        return np.r_[0, np.flatnonzero(~self.joined) + 1]


def place_in_spread(table: Table, shots: Indices) -> tuple[Indices, Indices]:
    """Each trace's cable and column. The column is -1 where nothing places the trace."""
    cables = group(table["cable"])[0]
    rows = np.lexsort((table["channel"], cables, shots)).astype(shots.dtype)
    spread = (table.points("receiver") - table.points("source"))[rows]
    traces = _Traces(rows, shots[rows], cables[rows], table["channel"][rows], spread)
    del spread
    resolution = float(table["resolution"].max())
    echoes = _echoes(table, traces, resolution)
    known = np.isfinite(traces.spread) & ~echoes
    distinct = traces if known.all() else traces[known]

    columns = filled(len(table), -1, np.int32)
    found = _by_number(table, distinct, resolution)
    if found is None:
        distinct, found = _by_geometry(table, distinct, resolution)
        cables[distinct.rows] = distinct.cables
    columns[distinct.rows] = found
    if not known.all():
        _place_the_rest(traces, echoes, cables, columns)
    return cables, columns


def _by_geometry(table: Table, traces: _Traces, resolution: float) -> tuple[_Traces, Indices]:
    """The traces with the cables that their positions show, and their columns."""
    stated = table.varies("cable")
    if stated:
        traces = traces[np.lexsort((traces.channels, traces.shots))]
    given = traces.cables if stated else None
    cables, along = trace_cables(traces.shots, traces.spread, traces.channels, given)
    order = np.lexsort((traces.channels, cables, traces.shots))
    traces, along = replace(traces, cables=cables)[order], along[order]
    if not stated:
        _refuse_strays(table, traces)
    columns = _by_number(table, traces, resolution)
    if columns is not None:
        return traces, columns
    table.notes.append(
        "The channel numbers do not follow the receivers, so positions put the traces in order."
    )
    order = np.lexsort((along, traces.cables, traces.shots))
    return traces[order], _by_position(
        traces[order], along[order], resolution, "surveyed" in table.columns
    )


def _echoes(table: Table, traces: _Traces, resolution: float) -> Mask:
    """The traces that repeat the one before: the same channel, moved no more than the source."""
    echoes = filled(len(traces.rows), False, bool)
    again = np.flatnonzero(traces.joined & (np.diff(traces.channels) == 0))
    if again.size and table.varies("channel"):
        before, after = traces.rows[again], traces.rows[again + 1]
        moved, shift = (
            abs(table.points(end, after) - table.points(end, before))
            for end in ("receiver", "source")
        )
        echoes[again + 1] = moved <= 2 * shift + 1.5 * resolution + 1e-6
    return echoes


def _by_number(table: Table, traces: _Traces, resolution: float) -> Indices | None:
    """Columns from the channel numbers, if they count even steps along one cable each."""
    joined = traces.joined
    if not joined.any():
        return filled(len(traces.rows), 0, np.int32)
    steps: Array = np.diff(traces.channels.astype(np.int64))[joined]
    distances = abs(np.diff(traces.spread))[joined]
    if not steps.any():
        return None
    stride = int(np.gcd.reduce(steps))
    steps //= stride
    every = max(1, len(steps) // 100_000)
    apart = np.flatnonzero(steps[::every]) * every
    if not apart.size:
        return None
    spacing = np.median(distances[apart] / steps[apart])
    scatter = np.median(abs(distances[apart] - spacing * steps[apart]))
    slack = np.clip(10 * scatter, 0.5 * spacing, 1.5 * spacing) + 1.5 * resolution
    if not spacing or (abs(distances - spacing * steps) > slack + 0.05 * distances).any():
        return None

    if scatter < 0.1 * spacing and _doubles_back(traces.spread, joined, spacing):
        return None

    firsts = traces.firsts
    lasts = np.r_[firsts[1:], len(traces.rows)] - 1
    lengths = (traces.channels[lasts].astype(np.int64) - traces.channels[firsts]) / stride * spacing
    # Numbers that wind to and fro over a patch also take even steps.
    if (abs(traces.spread[lasts] - traces.spread[firsts]) < 0.6 * lengths - slack).any():
        return None
    if _files_disagree(table, traces, firsts, lasts, lengths):
        return None
    lowest = np.full(traces.cables.max() + 1, np.iinfo(np.int64).max)
    np.minimum.at(lowest, traces.cables[firsts], traces.channels[firsts])
    columns = (traces.channels - lookup(lowest, traces.cables)) // stride
    return columns if columns.max() <= 1.5 * lengths.max() / spacing + 2 else None


def _doubles_back(spread: Complex, joined: Mask, spacing: float) -> bool:
    steps = (np.diff(spread) * joined).astype(np.complex64)
    return bool(((steps[1:] * np.conj(steps[:-1])).real < -0.5 * spacing**2).any())


def _files_disagree(
    table: Table, traces: _Traces, firsts: Indices, lasts: Indices, lengths: Real
) -> bool:
    """Whether some files number a towed cable from its head, and others from its tail."""
    outward = (abs(traces.spread[lasts]) - abs(traces.spread[firsts])) / np.maximum(lengths, 1e-9)
    files = table.origin.file_of(table["trace"][traces.rows[firsts]])
    means = np.bincount(files, outward) / np.maximum(np.bincount(files), 1)
    return bool(means.min() < -0.8 and means.max() > 0.8 and np.mean(abs(outward) > 0.8) > 0.9)


def _by_position(traces: _Traces, along: Real, resolution: float, surveyed: bool) -> Indices:
    """Columns from the distances between neighbours, with the first one's from its offset.

    Traces in nearly one place share a column, unless each has its own `surveyed` position.
    """
    joined = traces.joined
    distances = abs(np.diff(traces.spread)) * joined
    apart = distances[distances > 1e-6]
    if not apart.size:
        return filled(len(along), 0, np.int32)
    usual = np.quantile(apart, 0.4, method="lower")
    spacing = apart[abs(apart - usual) <= 0.3 * usual + resolution].mean()
    steps = np.where(
        distances > (0 if surveyed else 0.1 * spacing),
        np.maximum(np.rint(distances / spacing), 1),
        0,
    )
    counted = np.concatenate([[0], np.cumsum(np.minimum(steps, 2**24))])
    gather, firsts = np.concatenate([[0], np.cumsum(~joined)]), traces.firsts
    columns = counted - lookup(counted[firsts], gather)
    # A cable that is short of traces lies as the whole ones on neighbouring shots do.
    lengths = columns[np.r_[firsts[1:], len(columns)] - 1]
    heads, cables, shifts = along[firsts], traces.cables[firsts], np.zeros(len(firsts))
    for cable in np.unique(cables):
        own = np.flatnonzero(cables == cable)
        whole = own[lengths[own] == lengths[own].max()]
        shifts[own] = np.rint((heads[own] - np.interp(own, whole, heads[whole])) / spacing)
    columns += lookup(np.clip(shifts, 0, lengths.max() - lengths), gather)
    if np.sign(np.diff(traces.channels.astype(np.int64)))[joined].mean() < -0.5:
        columns = columns.max() - columns
    return np.minimum(columns, 2**30).astype(np.int32)


def _refuse_strays(table: Table, traces: _Traces) -> None:
    """A cable that hardly any trace is on is a wrong position."""
    counts = np.bincount(traces.cables)
    if counts.min() > 0.05 * counts.max():
        return
    gathers, heads = group(traces.shots, traces.cables)
    crowded = np.bincount(traces.shots[heads])[traces.shots[heads]] == len(counts)
    row = traces.rows[heads[np.argmin(np.where(crowded, np.bincount(gathers), np.inf))]]
    raise UnfitError(
        f"{table.describe(row)}: the receiver's position (bytes 81-88) lies on none of the cables."
        "\nCorrect it, or mark the trace dead. If a header numbers the cables, set "
        "input.headers.cable; for one cable, survey.geometry replaces the positions."
    )


def _place_the_rest(traces: _Traces, echoes: Mask, cables: Array, columns: Array) -> None:
    """A repeat goes where its twin is, and a trace with no position where its number is."""
    twins = np.maximum.accumulate(np.where(echoes, 0, numbered(len(echoes))))
    labels, _ = group(traces.cables, traces.channels)
    placed = columns[traces.rows] >= 0
    cells = cables[traces.rows].astype(np.int64) << 32 | columns[traces.rows]
    lowest, highest = np.full(labels.max() + 1, 2**62), np.full(labels.max() + 1, -1)
    np.minimum.at(lowest, labels[placed], cells[placed])
    np.maximum.at(highest, labels[placed], cells[placed])
    by_label = np.where(lowest == highest, lowest, -1)
    # A channel that is dead in every shot lies between its neighbours.
    between = np.flatnonzero((highest < 0)[1:-1] & (highest[2:] - lowest[:-2] == 2)) + 1
    by_label[between] = lowest[between - 1] + 1
    cells = np.where(placed, cells, lookup(by_label, labels))[twins]
    cables[traces.rows] = np.maximum(cells >> 32, 0)
    columns[traces.rows] = np.where(cells < 0, -1, cells & 0xFFFFFFFF)
