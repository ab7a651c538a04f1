"""A SEG-Y or SU file: where its traces lie and how they are coded."""

from dataclasses import asdict, dataclass
from typing import Any, Literal, Self

from upwave.errors import InputError
from upwave.files import storage
from upwave.files.ranges import Bytes, view_records
from upwave.physics.core.arrays import Indices
from upwave.segy.sample_formats import FORMATS

TEXT_BYTES = 3200
FILE_HEADER_BYTES = 3600
TRACE_HEADER_BYTES = 240


@dataclass(frozen=True)
class TraceFile:
    """`traces` records of `header_bytes` and `samples`, from byte `first` of `size`.

    `order` is ">" or "<", and `intervals` what the binary and the first trace header give, in
    seconds, with 0 for nothing.
    """

    url: str
    size: int
    container: Literal["segy", "su"]
    order: str
    format: int
    first: int
    traces: int
    samples: int
    header_bytes: int = TRACE_HEADER_BYTES
    intervals: tuple[float, float] = (0.0, 0.0)
    revision: int = 0
    feet: bool = False
    notes: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return storage.name_of(self.url)

    @property
    def record_bytes(self) -> int:
        return self.header_bytes + self.samples * FORMATS[self.format][0]

    @property
    def end(self) -> int:
        """Where the trailer starts, if there is one."""
        return self.first + self.traces * self.record_bytes

    def records(self, rows: Indices) -> Bytes:
        try:
            return view_records(self.url, self.first, self.record_bytes, rows)
        except (EOFError, FileNotFoundError):
            raise InputError(
                f"{self.url}: the file was cut or removed while it was being read.\n"
                "Run the command again when the file is whole."
            ) from None

    def wrapping(self) -> tuple[bytes, bytes]:
        """Everything ahead of the traces, and everything after them."""
        head = storage.read_bytes(self.url, 0, self.first) if self.first else b""
        tail = storage.read_bytes(self.url, self.end, self.size) if self.end < self.size else b""
        return head, tail

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        tuples: dict[str, Any] = {key: tuple(stored[key]) for key in ("intervals", "notes")}
        return cls(**{**stored, **tuples})


def decode_text(block: bytes) -> str:
    """A textual header, from EBCDIC or ASCII, whichever gives more letters, digits and spaces."""
    readings = (block.decode(codec).replace("\0", " ") for codec in ("cp037", "latin-1"))
    return max(
        readings, key=lambda text: sum(c == " " or (c.isascii() and c.isalnum()) for c in text)
    )
