"""The file header of a SEG-Y file that Upwave makes from nothing: rev 1, in metres."""

import struct
from collections.abc import Sequence
from typing import Literal

from upwave.segy.sample_formats import IEEE

CENTIMETRES = -100  # the scalar that makes positions and depths whole centimetres
_SORTING = {"shot": 1, "midpoint": 2, "stacked": 4, "receiver": 6}


def file_header(
    text: Sequence[str],
    samples: int,
    dt: float,
    ensemble: int,
    sorting: Literal["shot", "midpoint", "stacked", "receiver"],
    code: int = IEEE,
) -> bytes:
    """The textual and binary headers, for gathers of `ensemble` traces in a format `code`."""
    lines = [*text, *[""] * (38 - len(text)), "SEG Y REV1", "END TEXTUAL HEADER"]
    cards = (f"C{number:2} {line.upper():76.76}" for number, line in enumerate(lines, 1))
    interval = round(dt * 1e6)
    fields = {
        3213: min(ensemble, 32767),
        3217: interval,
        3219: interval,
        3221: samples,
        3223: samples,
        3225: code,
        3229: _SORTING[sorting],
        3255: 1,  # metres
        3501: 0x0100,  # revision 1.0
        3503: 1,  # traces of one length
    }
    binary = bytearray(400)
    for byte, value in fields.items():
        struct.pack_into(">H", binary, byte - 3201, value)
    return "".join(cards).encode("cp037") + bytes(binary)
