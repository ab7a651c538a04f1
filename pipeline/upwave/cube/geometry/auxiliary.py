"""Finds auxiliary traces that only the binary header declares (bytes 3213-3216).

It gives their number in each record, but not whether they come first or last.
"""

import numpy as np
from scipy import fft

from upwave.cube.geometry.header_table import Table
from upwave.files.long_arrays import filled, joined
from upwave.files.ranges import runs
from upwave.physics.core.arrays import Indices, Mask
from upwave.segy.options import HeaderOptions

_RECORDS = 3  # Records whose samples are compared.
_BANDS = 8  # Parts of the spectrum, and of the record's length, in which levels are compared.
_UNLIKE = 3.0  # How many times the other end's step in level shows that an end is not seismic.


def declared_auxiliary(table: Table, candidates: Mask, options: HeaderOptions) -> Mask:
    """Those of the `candidates`, which their own headers call seismic, that are auxiliary."""
    found = filled(len(table), False, bool)
    if options.auxiliary == "none" or options.kind is None:
        return found
    auxiliary: list[range] = []
    for index, run in table.origin.by_file(table["trace"]):
        file = table.origin.files[index]
        data, count = file.ensemble
        if count <= 0 or not candidates[run].all():
            continue
        records = [range(run.start, run.stop)[part] for part in runs(table["record"][run])]
        if len(records) == 1 and data > 0 and len(records[0]) % (data + count) == 0:
            records = [range(first, first + data + count) for first in records[0][:: data + count]]
        # Some writers count the auxiliary traces among the data traces too.
        whole = [rows for rows in records if len(rows) == data + count]
        certain = bool(whole) or bool(options.auxiliary)
        whole = whole or [rows for rows in records if len(rows) == data or data <= 0]
        whole = [rows for rows in whole if len(rows) > 2 * count + 1]
        if not whole:
            continue
        end = options.auxiliary or _end_by_headers(table, np.array(whole[0]), count)
        end = end or _end_by_samples(table, whole, count, certain)
        if end:
            auxiliary += [rows[:count] if end == "first" else rows[-count:] for rows in whole]
            table.notes.append(
                f"Binary bytes 3215-3216 declare {count} auxiliary traces in each record. The "
                f"{end} are taken for them, and pass through unprocessed. If that is wrong, set "
                "input.headers.auxiliary."
            )
    if auxiliary:
        found[joined(map(np.array, auxiliary))] = True
    return found


def _end_by_headers(table: Table, rows: Indices, count: int) -> str | None:
    """The end whose traces alone lack positions or channel numbers, or restart the numbers."""
    channels = table["channel"][rows].astype(np.int64)
    placed = (table.points("receiver", rows) != 0) | (table["offset"][rows] != 0)
    for known in (placed, table["receiver_depth"][rows] != 0, channels > 0):
        for end, flags in (("first", known), ("last", known[::-1])):
            if not flags[:count].any() and flags[count:].all():
                return end
    breaks = (np.flatnonzero(abs(np.diff(channels)) != 1) + 1).tolist()
    return "first" if breaks == [count] else "last" if breaks == [len(rows) - count] else None


def _end_by_samples(table: Table, records: list[range], count: int, certain: bool) -> str | None:
    """The end across whose inner edge the traces change most, in spectrum and in decay."""
    steps = np.zeros(2)
    for rows in records[:: 1 + len(records) // _RECORDS]:
        edges = np.array(rows)[[count - 1, count, -count - 1, -count]]
        traces = np.nan_to_num(table.origin.read(table["trace"][edges])[1].astype(float))
        parts = [
            part
            for values in (traces, abs(fft.rfft(traces)))
            for part in np.array_split(values**2, min(_BANDS, values.shape[1]), axis=1)
        ]
        power = np.stack([part.mean(axis=1) for part in parts], axis=1)
        levels = np.log(power + 1e-6 * power.mean() + 1e-300)
        steps += abs(levels[::2] - levels[1::2]).mean(axis=1)
    if not certain and steps.max() <= _UNLIKE * steps.min():
        return None
    return "first" if steps[0] >= steps[1] else "last"
