"""The headers' coordinates as metres on a map, checked against the offsets."""

import numpy as np

from upwave.cube.geometry.header_table import Table, UnfitError, group
from upwave.files.long_arrays import lookup
from upwave.physics.core.arrays import Array, Real
from upwave.segy.options import HeaderOptions
from upwave.segy.trace_headers import COORDINATES

ENDS = ("source", "receiver")
_ANGLES = {2: "arcseconds", 3: "degrees", 4: "dms"}
_RADIUS = 6_378_137.0  # m, at the equator of WGS 84.
_ECCENTRICITY_SQUARED = 6.69437999014e-3  # Of WGS 84.
DEGREE = 111_000.0  # m, roughly, along a meridian.


def to_metres(table: Table, options: HeaderOptions) -> None:
    """Convert the coordinate columns, and "resolution". A position left blank becomes NaN."""
    code = int(np.median(table["angle_code"][table.sample()]))
    kind = options.coordinates or _ANGLES.get(code, "length")
    if (table["unit"] != 1).any():
        table.notes.append("Lengths in the headers are in feet, and are converted to metres.")
    if kind == "ignore" or not any(table[name].any() for name in COORDINATES):
        for name in COORDINATES:
            table[name] = 0.0
        return
    if kind != "length" and not _are_angles(table, kind, bool(options.coordinates)):
        if options.coordinates:
            raise UnfitError(
                f"{table.name}: the coordinates (bytes 73-88) are out of range for {kind}.\n"
                "Correct input.headers.coordinates or input.headers.position_scale."
            )
        table.notes.append(f"Byte 89 claims {kind}, but the coordinates are lengths.")
        kind = "length"
    if kind != "length":
        _project(table, kind)
        table.notes.append(f"The coordinates are in {kind}, and are projected to local metres.")
        return
    if (table["unit"] != 1).any():
        for name in (*COORDINATES, "resolution"):
            table[name] = table[name] * table["unit"]
    for end in ENDS:
        zero = (table[f"{end}_x"] == 0) & (table[f"{end}_y"] == 0)
        if zero.any() and not zero.all():
            on_a_map = abs(table.points(end, np.flatnonzero(~zero))).min() > 20_000
            blank(table, end, zero & (on_a_map | ~table["live"]))


def blank(table: Table, end: str, where: Array) -> None:
    for axis in "xy":
        table[f"{end}_{axis}"] = np.where(where, np.nan, table[f"{end}_{axis}"])


def _degrees(values: Real, kind: str) -> Real:
    if kind == "dms":
        whole, seconds = np.divmod(abs(values) + 1e-9, 100)
        return np.sign(values) * (whole // 100 + whole % 100 / 60 + seconds / 3600)
    return values / 3600 if kind == "arcseconds" else values


def _are_angles(table: Table, kind: str, insisted: bool) -> bool:
    rows = table.sample()
    sx, sy, rx, ry = (_degrees(table[name][rows], kind) for name in COORDINATES)
    if abs(np.r_[sx, rx]).max() > 360 or abs(np.r_[sy, ry]).max() > 90:
        return False
    east = ((rx - sx + 180) % 360 - 180) * np.cos(np.radians(sy))
    as_angles = np.median(DEGREE * np.hypot(east, ry - sy))
    as_lengths = np.median(abs(table.points("receiver", rows) - table.points("source", rows)))
    stated = np.median(abs(table["offset"][rows]))
    if insisted or not (rx.any() or ry.any()):
        return True
    if stated and as_lengths:
        return abs(np.log(as_angles / stated + 1e-9)) < abs(np.log(as_lengths / stated))
    return bool(as_angles < 10_000)


def _project(table: Table, kind: str) -> None:
    """From WGS 84 to the tangent plane near the survey: true to 1 in 10,000 within 90 km."""
    rows = table.sample()
    centre_x, centre_y = (
        np.radians(np.round(np.quantile(_degrees(table[name][rows], kind), 0.5, method="lower"), 1))
        for name in COORDINATES[:2]
    )

    def plane(longitude: Real, latitude: Real) -> tuple[Real, Real]:
        normal = _RADIUS / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)
        out, up = normal * np.cos(latitude), normal * (1 - _ECCENTRICITY_SQUARED) * np.sin(latitude)
        turn = longitude - centre_x
        return out * np.sin(turn), up * np.cos(centre_y) - out * np.cos(turn) * np.sin(centre_y)

    for end in ENDS:
        x, y = table[f"{end}_x"], table[f"{end}_y"]
        zero = (x == 0) & (y == 0)
        if not zero.all():
            east, north = plane(np.radians(_degrees(x, kind)), np.radians(_degrees(y, kind)))
            table[f"{end}_x"], table[f"{end}_y"] = east, north - plane(centre_x, centre_y)[1]
            blank(table, end, zero)
    table["resolution"] = table["resolution"] * DEGREE / (1 if kind == "degrees" else 3600)


def places_receivers(table: Table, options: HeaderOptions) -> bool:
    """Whether the coordinates say where the receivers are from the sources."""
    rows = table.sample()
    sources, receivers = (table.points(end, rows) for end in ENDS)
    distance, stated = abs(receivers - sources), abs(table["offset"][rows])
    known = np.isfinite(distance)
    if not distance[known].any():
        return False
    agree = stated.any() and np.median(abs(distance - stated)[known]) < 2
    if not receivers[known].any():
        return agree or options.gathers == "receiver"
    return bool(sources[known].any() or agree or np.median(distance[known]) < 20_000)


def check_against_offsets(table: Table, options: HeaderOptions) -> None:
    """Refuse coordinates at another scale than the offsets: one of the two is misread."""
    rows = table.sample()
    distance = abs(table.points("receiver", rows) - table.points("source", rows))
    stated = abs(table["offset"][rows])
    usable = (stated > 0) & (distance > 0) & table["live"][rows]
    if not usable.any():
        return
    distance, stated = distance[usable], stated[usable]
    if np.median(abs(distance - stated) - 0.02 * distance) < 2 + np.max(table["resolution"][rows]):
        return
    low, ratio, high = np.quantile(stated / distance, (0.25, 0.5, 0.75))
    shares_scalar = abs(ratio * np.median(table["resolution"][rows]) - 1) < 0.02
    scaled = high - low < 0.03 * ratio and not 0.7 < ratio < 1.4
    if scaled and not shares_scalar and not options.position_scale:
        raise UnfitError(
            f"{table.name}: the offsets (bytes 37-40) are {ratio:.4g} times the distances between "
            "the coordinates (bytes 73-88, scalar at 71).\nIf the offsets are right, set "
            "input.headers.position_scale, or input.headers.coordinates if those are angles. "
            "If the coordinates are right, set input.headers.offset to null."
        )
    table.notes.append("The offsets at byte 37 disagree with the coordinates, which are used.")


def fill_blank_sources(table: Table) -> None:
    """A trace with no source position takes that of another trace of its record, if any has one."""
    lost = np.isnan(table["source_x"])
    if not lost.any():
        return
    records, _ = group(table.origin.file_of(table["trace"]), table["record"])
    donors = np.full(records.max() + 1, -1)
    np.maximum.at(donors, records[~lost], np.flatnonzero(~lost))
    donors[donors < 0] = lost.argmax()
    for name in COORDINATES[:2]:
        table[name] = np.where(lost, lookup(table[name][donors], records), table[name])
