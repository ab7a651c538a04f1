"""Finds each recorded shot's source record in the navigation, across two ways of numbering."""

import re
from dataclasses import dataclass

import numpy as np

from upwave.cube.geometry.header_table import Table, group
from upwave.cube.geometry.options import NavigationOptions
from upwave.errors import InputError
from upwave.files import storage
from upwave.files.long_arrays import filled, lookup, stored
from upwave.files.p190 import Navigation
from upwave.files.words import ranges
from upwave.physics.core.arrays import Array, Indices
from upwave.segy.file import TEXT_BYTES, decode_text

_LEAST_MATCHED = 0.5  # The share of the shorter list of shots that a numbering must explain.
_END_SHOTS = 64  # Offsets are tried that pair shots this near to the ends of the two lists.


@dataclass(frozen=True)
class _Fit:
    """Point number = `step` × shot number + `offset`. `rows` are in the navigation, or -1.

    `rival` is another offset that fits as many shots, if this one was `guessed`.
    """

    rows: Indices
    step: int
    offset: int
    rival: int | None = None
    guessed: bool = False

    @property
    def matched(self) -> int:
        return int((self.rows >= 0).sum())

    @property
    def direct(self) -> bool:
        return (self.step, self.offset) == (1, 0)


def match_shots(table: Table, navigation: Navigation, options: NavigationOptions) -> Indices:
    """For each trace, its row in `navigation.shots`, or -1."""
    lines = _lines(navigation, options)
    series = _series(table, len(lines))
    shots, heads = group(series, table["firing"])
    heads = np.asarray(heads)
    every = np.concatenate(list(lines.values()))
    distinct = sum(len(np.unique(navigation.shots["number"][rows])) for rows in lines.values())
    records = table["record"][heads].astype(np.int64)
    if len(np.unique(navigation.shots["number"][every])) == distinct and (
        len(np.unique(records)) == len(records)
    ):
        fit = _fit(records, navigation.shots, every, options)
        if fit and (fit.direct or len(lines) == 1 or fit.matched == len(records)):
            return stored(lookup(_accepted(table, fit, navigation, ""), shots))
    found = np.full(len(heads), -1)
    series = series[heads]
    parts = [np.flatnonzero(series == number) for number in np.unique(series)]
    in_order = list(lines) if len(lines) == len(parts) else [None] * len(parts)
    for own, default in zip(parts, in_order, strict=True):
        found[own] = _match_series(table, heads[own], navigation, lines, options, default)
    if (found < 0).all():
        raise InputError(
            f"{navigation.files[0]}: its shots, {ranges(navigation.shots['number'][every])}, do "
            f"not match those of {table.name}, {ranges(records)}.\nCheck that the files belong "
            "together. Set input.navigation.shot_offset to the point number less the shot number, "
            "or input.headers.shot to the byte that holds the point number."
        )
    return stored(lookup(found, shots))


def _lines(navigation: Navigation, options: NavigationOptions) -> dict[str, Indices]:
    """The rows of each line that have a position, in the order of firing."""
    shots = navigation.shots
    lines = {}
    for name in dict.fromkeys(shots["line"].tolist()):
        rows = np.flatnonzero((shots["line"] == name) & np.isfinite(shots["position"]))
        if rows.size:
            lines[name.decode("latin-1")] = in_firing_order(shots, rows)
    if not lines:
        raise InputError(
            f"{navigation.files[0]}: no source record has grid coordinates (columns 47-64).\n"
            "Ask for the file with eastings and northings."
        )
    if options.line is None:
        return lines
    if str(options.line) not in lines:
        raise InputError(
            f"{navigation.files[0]}: there is no line `{options.line}`.\n"
            f"Set input.navigation.line to one of: {', '.join(list(lines)[:20])}."
        )
    return {str(options.line): lines[str(options.line)]}


def in_firing_order(shots: Array, rows: Indices) -> Indices:
    """`rows` of one line by their times, if all have one, and else as the file has them."""
    seconds = shots["seconds"][rows]
    timed = np.isfinite(seconds).all() and np.ptp(seconds) < 180 * 86_400
    return rows[np.argsort(seconds, kind="stable")] if timed else rows


def _series(table: Table, lines: int) -> Indices:
    """The traces that may each belong to one line of the navigation."""
    if lines == 1:
        return filled(len(table), 0, np.int32)
    if table.varies("line"):
        return group(table["line"])[0]
    files = table.origin.file_of(table["trace"])
    if len(group(files, table["firing"])[1]) == len(np.unique(files)):
        return filled(len(table), 0, np.int32)
    return group(files, table["firing"] - table["record"])[0]


def _match_series(
    table: Table,
    heads: Indices,
    navigation: Navigation,
    lines: dict[str, Indices],
    options: NavigationOptions,
    default: str | None,
) -> Indices:
    records, file = table["record"][heads], int(table.origin.file_of(table["trace"][heads[0]]))
    numbers = records if len(np.unique(records)) == len(records) else table["firing"][heads]
    named = _named_lines(table, heads[0], file, list(lines))
    fits = {
        name: fit
        for name in named or lines
        if (fit := _fit(numbers.astype(np.int64), navigation.shots, lines[name], options))
    }
    if not fits:
        return np.full(len(heads), -1)
    ranks = {name: (fit.direct, fit.matched) for name, fit in fits.items()}
    best = [name for name in fits if ranks[name] == max(ranks.values())]
    url = table.origin.files[file].url
    if len(best) > 1:
        if default not in best:
            raise InputError(
                f"{url}: its shot numbers fit the lines {', '.join(best[:6])} of "
                f"{navigation.files[0]} alike.\nSet input.navigation.line, or put the line's name "
                "in the file's name."
            )
        best = [default]
        table.notes.append(
            "Several lines of the navigation use the same shot numbers, so the input's lines are "
            "paired with them in order. To be sure, put each line's name in its file's name."
        )
    return _accepted(table, fits[best[0]], navigation, f" of line {best[0]}" * (len(lines) > 1))


def _named_lines(table: Table, row: int, file: int, names: list[str]) -> list[str]:
    """The lines that a trace's line number, its file's name or its textual header point to."""
    if number := int(table["line"][row]):
        return [name for name in names if number in map(int, re.findall(r"\d+", name))]
    header = decode_text(table.origin.wrapping(file)[0][:TEXT_BYTES])
    for text, least in ((storage.name_of(table.origin.files[file].url), 1), (header, 4)):
        found = [
            name
            for name in names
            if len(name) >= least
            and re.search(rf"(?<![0-9]){re.escape(name)}(?![0-9])", text, re.IGNORECASE)
        ]
        if found:
            return [name for name in found if len(name) == max(map(len, found))]
    return []


def _fit(numbers: Indices, shots: Array, rows: Indices, options: NavigationOptions) -> _Fit | None:
    """The best numbering of the shots `numbers`, in their files' order, among `rows` of `shots`."""
    fired = shots["number"][rows]
    # Of a point that was shot twice, the later record counts.
    points, latest = np.unique(fired[::-1], return_index=True)

    def trial(step: int, offset: int) -> _Fit:
        wanted = step * numbers + offset
        at = np.searchsorted(points, wanted).clip(max=len(points) - 1)
        return _Fit(np.where(points[at] == wanted, rows[::-1][latest][at], -1), step, offset)

    given = trial(options.shot_step or 1, options.shot_offset or 0)
    if options.shot_offset is not None or given.matched == len(numbers):
        return given if given.matched else None
    enough = _LEAST_MATCHED * min(len(numbers), len(points))
    step = options.shot_step or (1 if given.matched >= enough else _step(numbers, fired))
    ours = np.sort(step * numbers)
    ends = [
        np.subtract.outer(points[part], ours[part][:3]).ravel()
        for part in (slice(_END_SHOTS), slice(None, -_END_SHOTS, -1))
    ] + [points[0] - ours[:_END_SHOTS], points[-1] - ours[-_END_SHOTS:]]
    trials = [trial(step, int(offset)) for offset in np.unique(np.concatenate(ends))]
    most = max(fit.matched for fit in trials)
    best = [fit for fit in trials if fit.matched == most]
    one_to_one = most == len(numbers) == len(points)
    if given.matched >= enough and not one_to_one:
        return given
    if most < enough:
        return None
    first = min(best, key=lambda fit: abs(fit.offset - (points[0] - ours[0])))
    rival = next((fit.offset for fit in best if fit is not first), None)
    return _Fit(first.rows, step, first.offset, rival, guessed=True)


def _step(numbers: Indices, fired: Indices) -> int:
    """By how much the point number moves for each step of the shot number."""
    steps = [np.diff(values)[np.diff(values) != 0] for values in (numbers, fired)]
    if not all(map(len, steps)):
        return 1
    ours, theirs = (int(np.quantile(each, 0.5, method="nearest")) for each in steps)
    return theirs // ours if theirs % ours == 0 else int(np.sign(theirs * ours))


def _accepted(table: Table, fit: _Fit, navigation: Navigation, which: str) -> Indices:
    if fit.rival is not None:
        raise InputError(
            f"{navigation.files[0]}: the shot numbers of {table.name} are not its point numbers"
            f"{which}, and the offsets {fit.offset} and {fit.rival} fit equally well.\nSet "
            "input.navigation.shot_offset to the point number less the shot number"
            + (f" times {fit.step}, and shot_step to {fit.step}." if fit.step != 1 else ".")
        )
    if fit.guessed and not fit.direct:
        times = f"{fit.step} × " * (fit.step != 1)
        table.notes.append(
            f"The navigation's point numbers{which} are taken to be {times}the shot numbers "
            f"{'plus' if fit.offset >= 0 else 'minus'} {abs(fit.offset)}, which matches "
            f"{fit.matched} of {len(fit.rows)} shots. If not, set input.navigation.shot_offset."
        )
    return fit.rows
