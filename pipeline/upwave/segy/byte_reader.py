"""Numbers and blocks from anywhere in a file whose format is not known yet."""

import struct
from typing import Any

from upwave.errors import InputError
from upwave.files import storage

_START_BYTES = 2**13  # Read at once: the file header, and most first traces.


class ByteReader:
    """Positions and `size` leave out the first `label` bytes. Beyond the end there are zeros."""

    def __init__(self, url: str, label: int = 0) -> None:
        self.url, self.label = url, label
        try:
            self.stamp = storage.stamp(url)
            self.size = self.stamp[0] - label
            stop = label + min(self.size, _START_BYTES)
            self.start = storage.read_bytes(url, label, stop) if self.size else b""
        except OSError as error:
            cause = error.strerror or error
            raise InputError(
                f"{url}: the file cannot be read ({cause}).\nCheck the path and its permissions."
            ) from None

    def block(self, start: int, count: int) -> bytes:
        """`count` bytes from the offset `start`."""
        stop = min(start + count, self.size)
        if stop <= max(start, len(self.start)):
            return self.start[start:stop].ljust(count, b"\0")
        return storage.read_bytes(self.url, self.label + start, self.label + stop).ljust(
            count, b"\0"
        )

    def number(self, byte: int, code: str) -> Any:
        """The number of `struct` format `code` at `byte`, counted from 1."""
        return struct.unpack(code, self.block(byte - 1, struct.calcsize(code)))[0]
