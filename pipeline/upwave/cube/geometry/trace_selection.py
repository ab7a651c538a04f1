"""Which traces are seismic, which shot each belongs to, and the time axis that they share."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from upwave.cube.geometry.auxiliary import declared_auxiliary
from upwave.cube.geometry.header_table import Table, UnfitError
from upwave.errors import InputError
from upwave.physics.core.arrays import Indices, Mask
from upwave.segy.options import HeaderOptions
from upwave.segy.trace_headers import SHOT_BYTES

Component = Literal["pressure", "vz"]

Sensor = Literal["pressure", "vertical", "other", "unmarked"]

# Trace identification codes, at byte 29.
_UNMARKED = (0, 1)
_HYDROPHONE = 11  # This and the next are trace codes, at bytes 29-30.
_PRESSURE = (*_UNMARKED, _HYDROPHONE)
_ROTATED_VERTICAL = 15  # After rotation to the true vertical.
_VERTICAL = 12  # As recorded.
_HORIZONTAL = (13, 14, 16, 17)  # Inline and crossline, as recorded or rotated.
_DEAD = (2, 3)  # Dead and dummy.
_AUXILIARY = (*range(4, 11), *range(18, 22))

_LONGEST_STRETCH = 4  # Record lengths that the delays may span; the cube grows by as much.
_WHOLE_SAMPLE = 0.01  # A delay this near to a whole number of samples is taken for that.


def seismic_traces(table: Table, component: Component, options: HeaderOptions) -> Mask:
    """The traces that go on the grid: those of one sensor, and dead ones. Sets "live"."""
    kind = table["kind"]
    dead, auxiliary = np.isin(kind, _DEAD), np.isin(kind, _AUXILIARY)
    vertical = [(_ROTATED_VERTICAL,), (_VERTICAL,)]
    preferred = [_PRESSURE, *vertical] if component == "pressure" else [*vertical, _PRESSURE]
    choices = (np.isin(kind, codes) for codes in preferred)
    live = next((chosen for chosen in choices if chosen.any()), ~dead & ~auxiliary)
    if component == "pressure" and live.any() and _sensor(kind[live]) == "vertical":
        table.notes.append(
            f"The traces are marked as vertical components (code {kind[live.argmax()]} at byte 29)."
        )
    unnumbered = (table["record"] == 0) & (table["channel"] == 0)
    seismic = live | (dead & ~(unnumbered & ~unnumbered[live].all()))
    table["live"] = live
    if not seismic.any():
        return ~seismic
    if not seismic.all():
        codes = ", ".join(map(str, np.unique(kind[~seismic])[:8]))
        table.notes.append(
            f"{(~seismic).sum()} traces are auxiliary or of another sensor (code {codes} at byte "
            "29), and pass through unprocessed."
        )
    return seismic & ~declared_auxiliary(table, live | dead, options)


def sensor_of(table: Table) -> Sensor:
    """What the trace codes say that the live traces record."""
    return _sensor(table["kind"][table["live"]])


def _sensor(kinds: Indices) -> Sensor:
    if np.isin(kinds, (_VERTICAL, _ROTATED_VERTICAL)).any():
        return "vertical"
    if np.isin(kinds, _HORIZONTAL).any():
        return "other"
    return "pressure" if (kinds == _HYDROPHONE).any() else "unmarked"


def choose_shot_numbers(table: Table, points: Indices | None = None) -> int:
    """Set the column "record" from the first of the usual fields that tells the shots apart.

    A field that holds more of the navigation's `points` than that one is preferred. Returns
    the byte.
    """
    names = [f"shot_{byte}" for byte in SHOT_BYTES]
    filled = [name for name in names if table[name].any()]
    chosen = filled[0] if filled else names[0]
    if filled and filled != names[:1]:
        seismic = np.isin(table["kind"], _PRESSURE)
        traces = table.where(seismic) if seismic.any() else table
        repeating = 2 * len(np.unique(traces["channel"])) <= len(traces)
        for name in filled:
            distinct = len(np.unique(traces[name]))
            if 2 * distinct <= len(traces) and (distinct > 1 or not repeating):
                chosen = name
                break
    if chosen != names[0]:
        table.notes.append(
            f"Byte 9 does not tell the shots apart, so their numbers come from byte {chosen[5:]}."
        )
    if points is not None and filled:
        held = {name: np.isin(points, table[name]).sum() for name in (chosen, *filled)}
        if (best := max(held, key=held.__getitem__)) != chosen:
            chosen = best
            table.notes.append(f"The shot numbers come from byte {best[5:]}, as in the navigation.")
    table["record"] = table[chosen]
    table.drop(*names)
    return int(chosen[5:])


def chosen_shots(table: Table, shots: Sequence[int]) -> Mask:
    """The traces with these shot numbers. Raises `InputError` if there are none."""
    chosen = np.isin(table["record"], np.asarray(shots))
    if not chosen.any():
        raise InputError(
            f"{table.name}: none of the chosen shots is there; the shot numbers run from "
            f"{table['record'].min()} to {table['record'].max()}.\nCorrect input.shots."
        )
    absent = len(set(shots)) - len(np.unique(table["record"][chosen]))
    if absent:
        table.notes.append(f"{absent} of the shot numbers in input.shots are not in the input.")
    return chosen


def sample_interval(table: Table, options: HeaderOptions) -> float:
    """The interval in seconds that all headers agree on. Raises `UnfitError` if they do not."""
    files = [file for file in table.origin.files if file.traces]
    stated = {value for file in files for value in file.intervals if value}
    if options.sample_interval:
        if stated - {options.sample_interval}:
            table.notes.append(
                f"The sample interval is set to {1e3 * options.sample_interval:g} ms, where the "
                f"headers say {' and '.join(f'{1e3 * value:g}' for value in sorted(stated))} ms."
            )
        return options.sample_interval
    cure = "Set input.headers.sample_interval, in seconds."
    in_traces = table["interval"][(table["interval"] > 0) & table["live"]]
    first = next((value for value in files[0].intervals if value), 0.0)
    for file in files:
        binary, trace = file.intervals
        if not binary and not trace:
            raise UnfitError(
                f"{file.url}: the headers hold no sample interval (binary bytes 3217-3218, trace "
                f"bytes 117-118).\n{cure}"
            )
        # The trace header holds whole microseconds, and rev 2's binary header a fraction.
        if binary and trace and abs(binary - trace) > 0.999e-6:
            raise UnfitError(
                f"{file.url}: the sample interval is {1e3 * binary:g} ms in the binary header "
                f"(bytes 3217-3218) and {1e3 * trace:g} ms in the trace header (117-118).\n{cure}"
            )
        if abs((binary or trace) - first) > 0.999e-6:
            raise UnfitError(
                f"{file.url}: the sample interval is {1e3 * (binary or trace):g} ms, but "
                f"{1e3 * first:g} ms in {files[0].name}.\nProcess these files separately."
            )
    if (odd := in_traces[abs(in_traces - 1e6 * first) > 0.999]).size:
        row = np.argmax((table["interval"] == odd[0]) & table["live"])
        raise UnfitError(
            f"{table.describe(row)}: the sample interval is {odd[0] / 1e3:g} ms (bytes 117-118), "
            f"but {1e3 * first:g} ms elsewhere.\n{cure}"
        )
    return first


def align_times(table: Table, dt: float) -> float:
    """The time of the first sample. Sets "shift", the samples by which a trace starts later."""
    delays = table["delay"][table["live"]] if table["live"].any() else table["delay"][:1]
    start, last = float(delays.min()), float(delays.max())
    if last == start:
        if start:
            table.notes.append(f"The first sample is at {1e3 * start:g} ms from the shot.")
        return start
    shift = (np.clip(table["delay"], start, last) - start) / dt
    if shift.max() > _LONGEST_STRETCH * table.origin.samples:
        usual = np.quantile(delays, 0.5, method="lower")
        row = np.argmax(abs(table["delay"] - usual) * table["live"])
        raise UnfitError(
            f"{table.describe(row)}: the delay is {1e3 * table['delay'][row]:g} ms (bytes "
            f"109-110), which is several record lengths from the usual {1e3 * usual:g} ms.\n"
            "If every trace starts at one time, set input.headers.start_time."
        )
    between = (abs(shift - np.rint(shift)) > _WHOLE_SAMPLE) & table["live"]
    table["shift"] = np.where(between, shift, np.rint(shift))
    table.notes.append(
        f"The recording delay varies from {1e3 * start:g} to {1e3 * last:g} ms. The traces are "
        "processed on one time axis, and written on their own."
    )
    return start
