"""What a cube needs for export when a pass has put its traces on another grid.

On another time axis, the traces keep their headers, but for the sample count, the interval and the
delay. Gathers at midpoints get new headers, in one SEG-Y file.
"""

import json
import struct
from dataclasses import replace
from typing import Any

import numpy as np

from upwave.cube.geometry.trace_sources import Stored
from upwave.cube.store.cube import Cube
from upwave.cube.store.layout import Geometry, Layout, Line
from upwave.errors import InputError
from upwave.files.long_arrays import numbered
from upwave.files.ranges import Bytes
from upwave.physics.core.arrays import Array, Real
from upwave.segy.file import FILE_HEADER_BYTES, TRACE_HEADER_BYTES, TraceFile
from upwave.segy.new_headers import CENTIMETRES, file_header
from upwave.segy.options import HeaderOptions
from upwave.segy.sample_formats import IEEE
from upwave.segy.trace_headers import Headers

_LARGEST_FIELD = 65535  # of the two-byte sample count and interval
_TIME_OPTIONS = ("sample_interval", "samples", "start_time")


def on_map(positions: Real, line: Line) -> Real:
    """Positions [..., (x, y) or (x, y, depth)] in a line's frame, as map positions."""
    cos, sin, moved = np.cos(line.heading), np.sin(line.heading), positions.copy()
    moved[..., 0] = line.origin[0] + positions[..., 0] * cos - positions[..., 1] * sin
    moved[..., 1] = line.origin[1] + positions[..., 0] * sin + positions[..., 1] * cos
    return moved


def check_time_axis(layout: Layout) -> None:
    """Refuse a time axis that trace headers cannot state."""
    interval, delay = 1e6 * layout.dt, 1e3 * layout.start
    whole = np.allclose([interval, delay], np.rint([interval, delay]), rtol=0, atol=1e-6)
    sizes = np.array([interval, layout.samples, 2 * abs(delay) + 1])
    if not whole or sizes.min() < 1 or sizes.max() > _LARGEST_FIELD:
        raise InputError(
            f"trace headers cannot state {layout.samples} samples at {interval:g} µs from "
            f"{delay:g} ms.\nThey hold whole microseconds, a delay of whole milliseconds, and up "
            f"to {_LARGEST_FIELD:,} samples."
        )


def create_retimed(url: str, origin: Cube, layout: Layout, attributes: dict[str, Any]) -> Cube:
    """An unfinished cube for the traces of `origin` on another time axis.

    Auxiliary and repeated traces, which no step processes, are left out.
    """
    options = {key: v for key, v in attributes["headers"].items() if key not in _TIME_OPTIONS}
    cube, stored = (
        Cube.create(url, layout, {**attributes, "headers": options, "delays_differ": False}),
        Stored(origin),
    )
    cells, files = origin.read_list("trace_cell"), []
    for index, file in enumerate(stored.files):
        count = int((cells[stored.starts[index] : stored.starts[index + 1]] >= 0).sum())
        head, tail = stored.wrapping(index)
        file = replace(file, traces=count, samples=layout.samples, intervals=(layout.dt,) * 2)
        files.append((file, _retimed_file_header(head, file, layout), tail))
    _describe(cube, origin.read("record"), origin.read("file"), cells[cells >= 0], files)
    return cube


def retimed_headers(origin: Cube, rows: slice, channels: slice, layout: Layout) -> Bytes:
    """The trace headers [shot, channel, byte] of a region of `origin`, for another time axis."""
    raw, stored = origin.read("headers", rows, channels), Stored(origin)
    for shot, file in zip(raw, origin.read("file", rows), strict=True):
        headers = Headers(shot, stored.files[file], stored.options)
        values: dict[int, Any] = {
            109: 1e3 * layout.start,
            115: layout.samples,
            117: 1e6 * layout.dt,
        }
        if stored.files[file].revision:
            values[109] /= headers.scale(215)
        for byte, value in values.items():
            headers.view(byte)[:] = np.rint(value).astype(int).astype(np.int16)
    return raw


def create_midpoints(url: str, origin: Cube, layout: Layout, attributes: dict[str, Any]) -> Cube:
    """An unfinished cube of gathers at midpoints, which are numbered from 1."""
    traces = layout.shots * layout.channels
    fresh = {"headers": {}, "geometry": {}, "moved_depths": [], "counts": [traces, 0]}
    cube = Cube.create(url, layout, {**attributes, **fresh, "delays_differ": False})
    text = [
        "MIDPOINT GATHERS WRITTEN BY UPWAVE",
        "midpoint: bytes 9 and 21, fold: byte 33, line: byte 189, cable: byte 193",
        "midpoint x and y: bytes 181 and 185, in centimetres by the scalar at byte 71",
    ]
    head = file_header(
        text,
        layout.samples,
        layout.dt,
        layout.channels,
        "stacked" if layout.width == 1 else "midpoint",
    )
    file = replace(_midpoint_file(layout), url=Stored(origin).files[0].url)
    records = np.arange(1, layout.shots + 1)
    _describe(cube, records, 0 * records, numbered(traces), [(file, head, b"")])
    return cube


def midpoint_headers(
    layout: Layout, rows: slice, channels: slice, geometry: Geometry, fold: Array
) -> Bytes:
    """The trace headers [midpoint, channel, byte] of a region of one line."""
    row, channel = np.mgrid[rows, channels]
    line, trace = layout.lines.index(layout.line_of(rows.start)), row * layout.channels + channel
    return numbered_headers(
        layout, geometry, fold, trace, row, channel, line, channel // layout.width
    )


def numbered_headers(
    layout: Layout,
    geometry: Geometry,
    fold: Array,
    trace: Array,
    midpoint: Array,
    channel: Array | int,
    line: int,
    cable: Array | int,
) -> Bytes:
    """Headers [..., byte] for traces at midpoints. The numbers given count from 0."""
    sources, receivers = geometry.sources, geometry.receivers
    midpoints = (sources + receivers) / 2
    lengths = {73: sources[..., 0], 77: sources[..., 1], 49: sources[..., 2]}
    lengths |= {81: receivers[..., 0], 85: receivers[..., 1], 41: -receivers[..., 2]}
    lengths |= {181: midpoints[..., 0], 185: midpoints[..., 1]}
    values = {
        **dict.fromkeys((1, 5), trace + 1),
        **dict.fromkeys((9, 21), midpoint + 1),
        **dict.fromkeys((13, 25), channel + 1),
        **dict.fromkeys((69, 71), CENTIMETRES),
        **{byte: 100 * metres for byte, metres in lengths.items()},
        29: np.where(geometry.live, 1, 2),
        33: fold,
        37: np.linalg.norm((receivers - sources)[..., :2], axis=-1),
        89: 1,  # lengths, not angles
        109: 1e3 * layout.start,
        115: layout.samples,
        117: 1e6 * layout.dt,
        189: line + 1,
        193: cable + 1,
    }
    raw = np.zeros((trace.size, TRACE_HEADER_BYTES), np.uint8)
    headers = Headers(raw, _midpoint_file(layout), HeaderOptions())
    for byte, value in values.items():
        headers.view(byte)[:] = np.rint(np.broadcast_to(value, trace.shape)).astype(int).ravel()
    return raw.reshape(*trace.shape, -1)


def _midpoint_file(layout: Layout) -> TraceFile:
    traces = layout.shots * layout.channels
    size = FILE_HEADER_BYTES + traces * (TRACE_HEADER_BYTES + 4 * layout.samples)
    file = TraceFile("", size, "segy", ">", IEEE, FILE_HEADER_BYTES, traces, layout.samples)
    return replace(file, intervals=(layout.dt,) * 2, revision=1)


def _retimed_file_header(original: bytes, file: TraceFile, layout: Layout) -> bytes:
    header = bytearray(original)
    if file.container == "segy":
        struct.pack_into(file.order + "H", header, 3216, round(1e6 * layout.dt))
        struct.pack_into(file.order + "H", header, 3220, layout.samples)
        if file.revision == 2:
            # The long forms of both, which would overrule them.
            header[3268:3280] = bytes(12)
    return bytes(header)


def _describe(
    cube: Cube,
    records: Array,
    origins: Array,
    cells: Array,
    files: list[tuple[TraceFile, bytes, bytes]],
) -> None:
    """Store each row's number and file, each trace's cell, and each file's header and trailer."""
    content, entries = b"", []
    for file, head, tail in files:
        bounds = np.cumsum([len(content), len(head), len(tail)]).tolist()
        entries.append({"file": file.to_json(), "kept": file.traces, "wrapping": bounds})
        content += head + tail
    cube.put("record", ("shot",), records.astype(np.int64))
    cube.put("file", ("shot",), origins.astype(np.int64))
    cube.put_list("trace_cell", "trace", cells.astype(np.int64))
    cube.put("file_table", ("table_byte",), np.frombuffer(json.dumps(entries).encode(), np.uint8))
    if content:
        cube.put("file_headers", ("file_byte",), np.frombuffer(content, np.uint8))
