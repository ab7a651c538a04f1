"""A SEG-Y or SU file: where its traces lie and how they are coded."""

from dataclasses import asdict, dataclass
from typing import Any, Literal, Self

import numpy as np

from upwave.errors import InputError
from upwave.files import storage
from upwave.files.ranges import Bytes, read_heads, runs, view_records
from upwave.physics.core.arrays import Indices
from upwave.segy.sample_formats import FORMATS

TEXT_BYTES = 3200  # Of each textual header.
FILE_HEADER_BYTES = 3600  # The textual header and the binary one.
TRACE_HEADER_BYTES = 240  # Of the standard header, and of each extra one.


@dataclass(frozen=True)
class TraceFile:
    """`traces` records of `header_bytes` and `samples`, from the offset `first` of `size` bytes.

    Attributes
    ----------
    order
        ">" or "<".
    intervals
        What the binary and the first trace header give, in seconds, with 0 for nothing.
    polarity
        Binary byte 3257: a rise in pressure is negative if 1, positive if 2, and unknown if 0.
    ensemble
        The data traces and the auxiliary traces in a record, as the binary header has them.
    label, padding
        Bytes ahead of the file header, which no offset or size counts, and after the last trace.
    breaks
        Where files were joined: the first trace after each further file header, and its offset.
    stamp
        What the storage said of the file when it was opened.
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
    polarity: int = 0
    ensemble: tuple[int, int] = (0, 0)
    label: int = 0
    padding: int = 0
    breaks: tuple[tuple[int, int], ...] = ()
    stamp: str = ""

    @property
    def name(self) -> str:
        return storage.name_of(self.url)

    @property
    def record_bytes(self) -> int:
        return self.header_bytes + self.samples * FORMATS[self.format][0]

    @property
    def end(self) -> int:
        """Where the trailer starts, if there is one."""
        trace, offset = (0, self.first) if not self.breaks else self.breaks[-1]
        return offset + (self.traces - trace) * self.record_bytes + self.padding

    def records(self, rows: Indices, frugal: bool = False, head: int | None = None) -> Bytes:
        """[trace, byte] for `rows`, which rise. Call `check_unchanged` once they have been used.

        If `frugal`, an object store is asked for each record alone, or for its first `head` bytes.
        """
        traces, offsets = np.array([(0, self.first), *self.breaks]).T
        parts, found = np.searchsorted(traces, rows, "right") - 1, []
        try:
            for run in runs(parts) or [slice(0, 0)]:
                part = parts[run.start] if len(rows) else 0
                where = self.url, self.label + int(offsets[part]), self.record_bytes
                own = rows[run] - traces[part]
                found.append(
                    read_heads(*where, own, head or self.record_bytes)
                    if frugal
                    else view_records(*where, own)
                )
        except (EOFError, FileNotFoundError):
            raise self._changed() from None
        return found[0] if len(found) == 1 else np.concatenate(found)

    def wrapping(self) -> tuple[bytes, bytes]:
        """The file's headers ahead of the traces, and its trailers after them."""
        head, tail = (
            storage.read_bytes(self.url, self.label + start, self.label + stop)
            if start < stop
            else b""
            for start, stop in ((0, self.first), (self.end, self.size))
        )
        self.check_unchanged()
        return head, tail

    def check_unchanged(self) -> None:
        """Raise `InputError` unless the file is still the one that was opened."""
        if not storage.still_has(self.url, self.label + self.size, self.stamp):
            raise self._changed()

    def _changed(self) -> InputError:
        return InputError(
            f"{self.url}: the file was changed, replaced, cut or removed while it was being read.\n"
            "Run the command again when the file is whole and stays as it is."
        )

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        lists = {key: value for key, value in stored.items() if isinstance(value, list)}
        tuples: dict[str, Any] = {key: tuple(value) for key, value in lists.items()}
        tuples["breaks"] = tuple(map(tuple, stored.get("breaks", ())))
        return cls(**{**stored, **tuples})


def decode_text(block: bytes) -> str:
    """A textual header, from EBCDIC or ASCII, whichever gives more letters, digits and spaces."""
    readings = (block.decode(codec).replace("\0", " ") for codec in ("cp037", "latin-1"))
    return max(
        readings, key=lambda text: sum(c == " " or (c.isascii() and c.isalnum()) for c in text)
    )
