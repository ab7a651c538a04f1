"""`input.headers`: where a file keeps things, and what its headers cannot say."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, model_serializer

from upwave.files.options import Options, Positive

MOST_SAMPLES = 1_000_000  # In a trace; a larger count is a damaged field.
# The ranges of bytes in which the standard has 2-byte integers.
_SHORT_FIELDS = ((29, 36), (69, 72), (89, 180), (201, 204), (209, 218), (229, 232))


class Place(Options):
    """A field of the trace header. A bare number stands for its `byte`."""

    byte: int = Field(ge=1, le=2400)
    """The field's first byte, counted from 1. Extra trace headers follow from 241."""
    type: Literal["int8", "int16", "int32", "int64", "float32", "float64", "ibm32"] | None = None
    """By default, the integer that the standard has at that byte."""

    @property
    def dtype(self) -> str:
        short = any(first <= self.byte <= last for first, last in _SHORT_FIELDS)
        return self.type or ("int16" if short else "int32")

    @model_serializer
    def _as_written(self) -> Any:
        return {"byte": self.byte, "type": self.type} if self.type else self.byte


Byte = Annotated[
    Place,
    BeforeValidator(
        lambda value: value if isinstance(value, dict | Place) else {"byte": value},
        json_schema_input_type=int | Place,
    ),
]


class HeaderOptions(Options):
    """Byte positions count from 1. Write one as `17`, or as `{byte: 189, type: int16}`."""

    shot: Byte | None = None
    """The shot number. By default, the first of 9, 17 and 197 that tells the shots apart."""
    channel: Byte | None = Place(byte=13)
    """The channel number. With `null`, the positions alone put the traces in order."""
    cable: Byte | None = None
    """The cable number. By default, cables are found from the receivers' positions."""
    gun: Byte | None = None
    """The gun number. By default, guns are found from the sources' positions."""
    line: Byte | None = None
    """The sail line's number. By default, lines are found from the sources' positions."""
    kind: Byte | None = Place(byte=29)
    """The trace identification code. With `null`, every trace is live and seismic."""
    offset: Byte | None = Place(byte=37)
    """The offset, which checks the coordinates and stands in for them. `null` ignores it."""
    source_x: Byte = Place(byte=73)
    """The source's easting or longitude."""
    source_y: Byte = Place(byte=77)
    """The source's northing or latitude."""
    receiver_x: Byte = Place(byte=81)
    """The receiver's easting or longitude."""
    receiver_y: Byte = Place(byte=85)
    """The receiver's northing or latitude."""
    source_depth: Byte | None = None
    """The source's depth. By default 49, or else a negative elevation at 45."""
    receiver_depth: Byte | None = None
    """The receiver's depth or elevation, of either sign. By default 41."""
    position_scale: Positive | None = None
    """What to multiply the coordinates by, in place of the scalar at byte 71."""
    depth_scale: Positive | None = None
    """What to multiply the depths by, in place of the scalar at byte 69."""
    offset_scale: Positive = 1.0
    """What to multiply the offsets by."""
    units: Literal["metres", "meters", "feet"] | None = None
    """The unit of every length in the headers. By default, what binary byte 3255 says."""
    coordinates: Literal["length", "degrees", "arcseconds", "dms", "ignore"] | None = None
    """What the coordinates are. By default, what byte 89 says if the values bear it out."""
    sample_interval: Annotated[float, Field(gt=0, le=0.1)] | None = None
    """In seconds, for headers that lack it or disagree."""
    samples: Annotated[int, Field(ge=1, le=MOST_SAMPLES)] | None = None
    """The samples in a trace, where neither header has the count that fits the file."""
    start_time: Annotated[float, Field(ge=-100, le=100)] | None = None
    """The time of the first sample from the shot, in seconds, in place of the delay at 109."""
    byte_order: Literal["big", "little"] | None = None
    """By default, the order in which the headers fit the file."""
    sample_format: Literal[1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 15, 16] | None = None
    """The SEG-Y format code, in place of binary byte 3225: 1 is IBM, and 5 is IEEE."""
    repeats: Literal["last", "first"] | None = None
    """Which of a repeated trace or a reshot record to use. By default the last, if few repeat."""
    weighting: bool | None = None
    """Whether to apply the weighting factor at 169. By default, if it evens out the traces."""
    auxiliary: Literal["first", "last", "none"] | None = None
    """Where in a record the auxiliary traces are that only binary byte 3215 declares."""
    polarity: Literal["headers", "ignore"] = "headers"
    """With `ignore`, no file changes sign, whatever binary byte 3257 says."""
    gathers: Literal["shot", "receiver"] | None = None
    """`receiver` for nodes. By default that is chosen for few fixed receivers under many shots."""
