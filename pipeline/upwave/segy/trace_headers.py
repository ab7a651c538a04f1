"""Trace headers as columns: scalars applied, lengths in metres, depths positive down."""

import numpy as np

from upwave.errors import InputError
from upwave.files.ranges import Bytes
from upwave.physics.core.arrays import Array, Mask, Real
from upwave.physics.core.gather import Side
from upwave.segy.file import TRACE_HEADER_BYTES, TraceFile
from upwave.segy.options import HeaderOptions, Place
from upwave.segy.sample_formats import IBM, decode, encode

FOOT = 0.3048  # m
SHOT_BYTES = (9, 17, 197)  # Where shot numbers are found, in the order in which they are tried.
COORDINATES = ("source_x", "source_y", "receiver_x", "receiver_y")

# Rev 2's first extra header repeats these fields as doubles, which win where they are not zero.
_EXTENDED = {37: 129, 41: 33, 45: 49, 49: 57, 73: 97, 77: 105, 81: 113, 85: 121}
_RECEIVER_DEPTH = Place(byte=281, type="float64")
_CABLE = Place(byte=393, type="int32")
_EXTENSION_NAMES = [np.frombuffer("SEG00001".encode(code), "u1") for code in ("ascii", "cp037")]


class Headers:
    """A view of `raw[trace, byte]`, the trace headers of one file."""

    def __init__(self, raw: Bytes, file: TraceFile, options: HeaderOptions) -> None:
        self.raw, self.file, self.options = raw, file, options
        self.unit = FOOT if options.units == "feet" or (file.feet and not options.units) else 1.0
        name = raw[:1, 2 * TRACE_HEADER_BYTES - 8 : 2 * TRACE_HEADER_BYTES].ravel()
        self.extended = file.header_bytes > TRACE_HEADER_BYTES and any(
            np.array_equal(name, known) for known in _EXTENSION_NAMES
        )

    def view(self, place: Place | int) -> Array:
        place = Place(byte=place) if isinstance(place, int) else place
        dtype = np.dtype("uint32" if place.dtype == "ibm32" else place.dtype)
        dtype = dtype.newbyteorder(">" if self.file.order == ">" else "<")
        stop = place.byte - 1 + dtype.itemsize
        if stop > self.file.header_bytes:
            raise InputError(
                f"{self.file.url}: bytes {place.byte}-{stop} lie outside its trace headers of "
                f"{self.file.header_bytes} bytes.\nCorrect input.headers."
            )
        return self.raw[:, place.byte - 1 : stop].view(dtype)[:, 0]

    def number(self, place: Place | int | None) -> Array:
        if place is None:
            return np.zeros(len(self.raw), np.int32)
        values = self.view(place)
        if isinstance(place, Place) and place.type == "ibm32":
            values = decode(values.astype(">u4")[:, None].view(np.uint8), 0, IBM, ">")[:, 0]
        if values.dtype.kind == "f":
            return np.where(abs(values) < 1e15, values, 0).astype(float)
        return values.astype(values.dtype.name)

    def _whole(self, place: Place | int | None) -> Array:
        values = self.number(place)
        return np.rint(values).astype(np.int64) if values.dtype.kind == "f" else values

    def scale(self, byte: int, given: float | None = None) -> Real:
        """A scalar field as a factor: a negative one divides, and 0 means 1."""
        if given:
            return np.full(len(self.raw), given)
        scalar = self.number(byte).astype(float)
        return np.where(scalar < 0, -1 / np.minimum(scalar, -1), np.maximum(scalar, 1))

    def _double(self, place: Place) -> Place | None:
        if not self.extended or place.byte not in _EXTENDED:
            return None
        return Place(byte=TRACE_HEADER_BYTES + _EXTENDED[place.byte], type="float64")

    def _scaled(self, place: Place | None, scale: Real | float) -> Real:
        values = self.number(place) * scale
        if place and (double := self._double(place)):
            precise = self.number(double)
            return np.where(precise != 0, precise, values)
        return values

    def _depths(self) -> tuple[Real, Real, Real]:
        """The source's depth, the receiver's, and the receiver's elevation as it is written."""
        options = self.options
        scale = self.scale(69, options.depth_scale)
        source = abs(self._scaled(options.source_depth or Place(byte=49), scale))
        if options.source_depth is None:
            source = np.where(source, source, np.maximum(-self._scaled(Place(byte=45), scale), 0))
        elevation = self._scaled(options.receiver_depth or Place(byte=41), scale)
        receiver = abs(elevation)
        if self.extended and options.receiver_depth is None:
            receiver = np.where(receiver, receiver, abs(self.number(_RECEIVER_DEPTH)))
        return source * self.unit, receiver * self.unit, elevation

    def water_depth(self, side: Side) -> Real:
        """In metres, at the source or at the receiver; 0 where it is not given."""
        place = Place(byte=61 if side == "source" else 65)
        return abs(self._scaled(place, self.scale(69, self.options.depth_scale))) * self.unit

    def _delay(self) -> Real:
        """In seconds. Only from rev 1 is byte 215 a scalar."""
        if self.options.start_time is not None:
            return np.full(len(self.raw), self.options.start_time)
        scalar = abs(self.number(215))
        applies = np.isin(scalar, (10, 100, 1000, 10000)) & (self.file.revision > 0)
        return self.number(109) * np.where(applies, self.scale(215), 1) / 1000

    def columns(self) -> dict[str, Array]:
        """Every field that places a trace. Coordinates may still be angles, or feet."""
        options = self.options
        scale = self.scale(71, options.position_scale)
        source_depth, receiver_depth, elevation = self._depths()
        shots = {}
        for byte in SHOT_BYTES:
            unused = options.shot or (byte > 180 and self.file.container == "su")
            shots[f"shot_{byte}"] = self._whole(None if unused else byte)
        if options.shot:
            shots[f"shot_{SHOT_BYTES[0]}"] = self._whole(options.shot)
        offset = self._scaled(options.offset, options.offset_scale) * self.unit
        return {
            **shots,
            **{name: self._scaled(getattr(options, name), scale) for name in COORDINATES},
            "channel": self._whole(options.channel),
            "cable": self._whole(options.cable or (_CABLE if self.extended else None)),
            "gun": self._whole(options.gun),
            "line": self._whole(options.line),
            "kind": self._whole(options.kind),
            "offset": offset.astype(np.float32),
            "source_depth": source_depth.astype(np.float32),
            "receiver_depth": receiver_depth.astype(np.float32),
            "above_sea": (elevation > 0) & (options.receiver_depth is None),
            "resolution": (scale * self._least_step()).astype(np.float32),
            "unit": np.full(len(self.raw), self.unit),
            "angle_code": self.number(89),
            "delay": self._delay(),
            "interval": self.number(117),
            "weight": self.number(169),
        }

    def _least_step(self) -> float:
        """The step between neighbouring values that a coordinate's field can hold."""
        kind = self.options.source_x.dtype
        if kind.startswith("int"):
            return 1.0
        largest = max(abs(self.number(getattr(self.options, n))).max() for n in COORDINATES)
        digits = {"float32": 24, "ibm32": 21, "float64": 53}[kind]
        return float(2.0 ** (np.frexp(largest)[1] - digits))

    def set_positions(self, sources: Real, receivers: Real, where: Mask) -> None:
        """Write map positions [trace, 2], in metres, and their offsets into the standard's fields.

        They are integers in the file's unit of length, at the finest scalar down to -100 that fits.
        """
        values = np.c_[sources, receivers] / self.unit
        largest = abs(values).max(axis=1)
        divisor = np.select([largest < 2**31 / 100, largest < 2**31 / 10], [100, 10], 1)
        for byte, column in zip((73, 77, 81, 85), values.T, strict=True):
            self._set(Place(byte=byte), column, 1 / divisor, where)
        offsets = np.hypot(*(values[:, 2:] - values[:, :2]).T)
        self._set(Place(byte=37), np.copysign(offsets, self.number(37)), np.ones(1), where)
        self.view(71)[where] = np.where(divisor > 1, -divisor, 1)[where]
        self.view(89)[where] = 1

    def set_depths(self, depths: dict[Side, Real], where: Mask) -> None:
        """Write new depths into the fields that held the old ones, with the sign they had.

        If the scalar at 69 is too coarse for them it is refined, with the fields that share it.
        """
        options = self.options
        places = (options.source_depth, options.receiver_depth)
        if options.depth_scale is None and all(not p or p.dtype[:3] == "int" for p in places):
            self._refine(np.stack(list(depths.values())) / self.unit, where)
        scale = self.scale(69, options.depth_scale)
        for side, depth in depths.items():
            chosen = getattr(options, f"{side}_depth")
            place = chosen or Place(byte=41 if side == "receiver" else 49)
            old = self._scaled(place, scale)
            sign = np.where(old, np.sign(old), -1 if place.byte in (41, 45) else 1)
            elevated = np.zeros_like(where)
            if side == "source" and chosen is None:
                elevated = (old == 0) & (self._scaled(Place(byte=45), scale) < 0)
                self._set(Place(byte=45), -depth / self.unit, scale, where & elevated)
            self._set(place, sign * depth / self.unit, scale, where & ~elevated)
            if side == "receiver" and self.extended and chosen is None:
                given = where & (self.number(_RECEIVER_DEPTH) != 0)
                self.view(_RECEIVER_DEPTH)[given] = depth[given] / self.unit

    def _refine(self, depths: Real, where: Mask) -> None:
        scale = self.scale(69)
        error = abs(np.rint(depths / scale) * scale - depths).max(axis=0)
        places = [Place(byte=byte) for byte in range(41, 69, 4)]
        places += filter(None, (self.options.source_depth, self.options.receiver_depth))
        shared = {place: self.number(place) * scale * 100 for place in places}
        fits = [
            abs(values) < 2 ** (8 * self.view(at).itemsize - 1) for at, values in shared.items()
        ]
        coarse = where & np.all(fits, axis=0) & (error > 0.00501)
        for place, values in shared.items():
            self.view(place)[coarse] = np.rint(values[coarse])
        self.view(69)[coarse] = -100

    def _set(self, place: Place, values: Real, scale: Real, where: Mask) -> None:
        field, scaled = self.view(place), (values / scale)[where]
        if place.type == "ibm32":
            coded = encode(np.empty((len(scaled), 0), np.uint8), scaled[:, None], IBM, ">")
            scaled = coded.view(">u4")[:, 0]
        field[where] = scaled if field.dtype.kind == "f" else np.rint(scaled)
        if double := self._double(place):
            given = where & (self.number(double) != 0)
            self.view(double)[given] = values[given]
