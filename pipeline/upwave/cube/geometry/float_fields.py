"""Recognises coordinates that were written as IBM or IEEE floats into the integer fields."""

from typing import Any

import numpy as np

from upwave.cube.geometry.coordinates import DEGREE
from upwave.cube.geometry.header_checks import GROUP_INTERVALS, LONGEST_OFFSET
from upwave.cube.geometry.trace_sources import Origin
from upwave.physics.core.arrays import Array
from upwave.segy.options import HeaderOptions, Place
from upwave.segy.trace_headers import COORDINATES, Headers

_TRACES = 96  # Consecutive traces looked at: enough for a few steps along a cable.
_FLOAT_EXPONENTS = (0x3C, 0x4D)  # A float's first byte, less its sign, from 0.01 to over 1e8.
_LARGEST_COORDINATE = 7e7  # m. An easting with its zone number in front is below this.
_TYPES = {"int32": "integers", "float32": "IEEE floats", "ibm32": "IBM floats"}
_OTHER_FIELDS = {"offset": 37, "receiver_depth": 41, "source_depth": 49}


def find_float_fields(origin: Origin, options: HeaderOptions, notes: list[str]) -> dict[str, Any]:
    """The keys of `input.headers` that read the fields as they were written; none for integers.

    Each reading is tried, and must give a marine spread that agrees with any offsets.
    """
    if options.coordinates == "ignore" or any(getattr(options, n).type for n in COORDINATES):
        return {}
    index = next(index for index, file in enumerate(origin.files) if file.traces)
    file = origin.files[index]
    raw = origin.headers(origin.starts[index] + np.arange(min(file.traces, _TRACES)))
    headers = Headers(raw, file, options)
    places = {name: getattr(options, name).byte for name in COORDINATES}
    if not _are_floats(np.concatenate([headers.number(byte) for byte in places.values()])):
        return {}
    for name, byte in _OTHER_FIELDS.items():
        if name not in options.model_fields_set and _are_floats(headers.number(byte)):
            places[name] = byte
    readings: dict[str, dict[str, Any]] = {}
    for kind in _TYPES:
        keys = {name: {"byte": byte, "type": kind} for name, byte in places.items()}
        # Writers of floats often leave the scalar as it was.
        unscaled = [] if kind == "int32" or options.position_scale else [{"position_scale": 1.0}]
        for trial in (keys | more for more in [{}, *unscaled]):
            changes = {k: Place(**v) if isinstance(v, dict) else v for k, v in trial.items()}
            if _is_a_spread(Headers(raw, file, options.model_copy(update=changes))):
                readings.setdefault(kind, trial)
    if len(readings) == 1:
        ((kind, found),) = readings.items()
        if kind != "int32":
            notes.append(f"The coordinates (bytes 73-88) are {_TYPES[kind]}, and are read so.")
            return found
    else:
        notes.append(
            "The coordinates (bytes 73-88) are read as integers, but look like floats. If they "
            "are, set input.headers.source_x to {byte: 73, type: float32}, or ibm32 for IBM "
            "floats, and likewise source_y, receiver_x and receiver_y."
        )
    return {}


def _are_floats(words: Array) -> bool:
    exponents = words[words != 0] >> 24 & 0x7F
    low, high = _FLOAT_EXPONENTS
    return bool(exponents.size and np.mean((exponents >= low) & (exponents <= high)) > 0.9)


def _is_a_spread(headers: Headers) -> bool:
    columns = headers.columns()
    code, named = int(np.median(columns["angle_code"])), headers.options.coordinates
    sx, sy, rx, ry = (columns[name] for name in COORDINATES)
    largest = max(abs(values).max() for values in (sx, sy, rx, ry))
    unit = headers.unit
    if (named == "degrees" or (code == 3 and not named)) and largest <= 360:
        unit = DEGREE
    elif named == "arcseconds" or (code == 2 and not named):
        unit = DEGREE / 3600
    sources, receivers = unit * (sx + 1j * sy), unit * (rx + 1j * ry)
    moving = receivers if np.ptp(abs(receivers)) else sources
    steps = abs(np.diff(moving))
    if unit * largest > _LARGEST_COORDINATE or not steps.any():
        return False
    if not GROUP_INTERVALS[0] <= np.median(steps[steps > 0]) <= GROUP_INTERVALS[1]:
        return False
    distance, stated = np.median(abs(receivers - sources)), np.median(abs(columns["offset"]))
    if not receivers.any():
        return True
    return bool(0.5 * stated < distance < 2 * stated if stated else distance < LONGEST_OFFSET)
