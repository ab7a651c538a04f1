"""Works out a file's container, byte order and record length, and checks them against its size."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from upwave.errors import InputError
from upwave.segy import foreign_blocks
from upwave.segy.byte_reader import ByteReader
from upwave.segy.file import (
    FILE_HEADER_BYTES,
    TEXT_BYTES,
    TRACE_HEADER_BYTES,
    TraceFile,
    decode_text,
)
from upwave.segy.options import MOST_SAMPLES, HeaderOptions
from upwave.segy.sample_formats import FORMATS, IBM, IEEE, likelier_format

MOST_TEXT_HEADERS = 10_000  # Extended textual headers; a larger count is a damaged field.
MOST_EXTRA_HEADERS = 100  # Extra trace headers, likewise.
_END_TEXT = re.compile(r"\(\(\s*seg\s*:\s*endtext\s*\)\)", re.IGNORECASE)
_PACKED = {b"\x1f\x8b": "gzip", b"PK\x03\x04": "zip", b"BZh": "bzip2", b"\xfd7zXZ": "xz"}


def open_file(url: str, options: HeaderOptions) -> TraceFile:
    """Describe a SEG-Y or SU file, or say why it is neither."""
    reader = ByteReader(url)
    if foreign_blocks.starts_with_label(reader):
        reader = ByteReader(url, foreign_blocks.LABEL_BYTES)
    orders = {"big": ">", "little": "<", None: "><"}[options.byte_order]
    su = sorted(_as_su(reader, orders, options), key=lambda file: _oddness(reader, file))
    whole = [file for file in su if file.end == file.size and _aligned(reader, file)]
    if whole and whole[0].traces > 1 and reader.number(115, ">H"):
        return _without_foreign_blocks(reader, whole[0])
    order = _segy_order(reader, orders, options)
    try:
        if order:
            return _as_segy(reader, order, options)
    except InputError:
        if not whole:
            raise
    if whole:
        return whole[0]
    for file in su:
        if _shows(reader, file) and (
            padded := foreign_blocks.follow_traces(reader, file, file.size)
        ):
            return padded
    raise _unrecognised(reader, su)


def _as_su(reader: ByteReader, orders: str, options: HeaderOptions) -> Iterator[TraceFile]:
    for order in orders:
        samples = options.samples or reader.number(115, order + "H")
        traces = reader.size // (TRACE_HEADER_BYTES + 4 * samples)
        if samples and traces:
            interval = max(0, reader.number(117, order + "h")) / 1e6
            yield TraceFile(
                reader.url, reader.size, "su", order, IEEE, 0, traces, samples,
                intervals=(0.0, interval), label=reader.label, stamp=reader.stamp[1],
            )  # fmt: skip


def _oddness(reader: ByteReader, file: TraceFile) -> int:
    """The bits that the first header's numbers need: fewer in the right byte order."""
    fields = [(byte, "i") for byte in (1, 5, 9, 13, 17, 21, 37)] + [(29, "h"), (71, "h")]
    bits = sum(reader.number(byte, file.order + code).bit_length() for byte, code in fields)
    return bits + 4 * (reader.number(117, file.order + "H") % 25 != 0)


def _aligned(reader: ByteReader, file: TraceFile) -> bool:
    """Whether the first trace's sample count recurs where later trace headers should be."""
    rows = sorted({0, min(1, file.traces - 1), file.traces // 2, file.traces - 1})
    counts = [reader.block(file.first + row * file.record_bytes + 114, 2) for row in rows]
    return file.traces < 2 or 2 * counts[1:].count(counts[0]) > len(rows) - 1


def _segy_order(reader: ByteReader, orders: str, options: HeaderOptions) -> str | None:
    if reader.size < FILE_HEADER_BYTES:
        return None
    if reader.number(3297, ">I") in (0x02010403, 0x03040102):
        raise InputError(
            f"{reader.url}: the bytes are swapped in pairs (binary bytes 3297-3300).\n"
            "Swap them back, for instance with `dd conv=swab`."
        )
    found = next((order for order in orders if reader.number(3225, order + "h") in FORMATS), None)
    return found or (orders[0] if options.sample_format else None)


def _as_segy(reader: ByteReader, order: str, options: HeaderOptions) -> TraceFile:
    major, minor = reader.block(3500, 2)
    revision = major or minor if (major or minor) in (1, 2) else 0
    interval = reader.number(3273, order + "d") if revision == 2 else 0
    if not 0.01 < interval < 1e6:
        interval = max(0, reader.number(3217, order + "h"))
    base = TraceFile(
        reader.url, reader.size, "segy", order,
        options.sample_format or reader.number(3225, order + "h"), 0, 0, 0,
        revision=revision, feet=reader.number(3255, order + "h") == 2,
        polarity=polarity if (polarity := reader.number(3257, order + "h")) in (1, 2) else 0,
        ensemble=(reader.number(3213, order + "h"), reader.number(3215, order + "h")),
        label=reader.label, stamp=reader.stamp[1],
    )  # fmt: skip
    readings = list(_readings(reader, base, options))
    fitting = [file for file, end in readings if file.end == end]
    # A wrong count can divide the size by chance, and the right one then shows a cut file.
    shown = [file for file in fitting if _shows(reader, file)]
    found = min(shown, key=lambda file: file.record_bytes, default=None)
    found = found or next((file for file in fitting if _aligned(reader, file)), None)
    if found is None and fitting and not any(_shows(reader, file) for file, _ in readings):
        found = fitting[0] if fitting[0].samples == reader.number(3221, order + "H") else None
    if found is not None:
        found = _without_foreign_blocks(reader, found)
    else:
        followed = (foreign_blocks.follow_traces(reader, file, end) for file, end in readings)
        found = next(filter(None, followed), None)
    if found is None:
        raise _misfit(reader, [file for file, _ in readings], base)
    promised = reader.number(3513, order + "Q") if revision == 2 else 0
    if found.traces < promised:
        raise InputError(
            f"{reader.url}: the file is cut off: it has {found.traces} traces, and binary bytes "
            f"3513-3520 promise {promised}.\nCopy the file again, or set those bytes to zero."
        )
    in_trace = max(0, reader.number(found.first + 117, order + "h"))
    counts = {"binary header": 3221, "first trace header": found.first + 115}
    notes = found.notes + tuple(
        f"The {where} says {count} samples, but the file's size shows {found.samples}."
        for where, byte in counts.items()
        if (count := reader.number(byte, order + "H")) not in (0, found.samples % 2**16)
        and found.samples < 2**16
    )
    if reader.label:
        notes += (f"{found.name} starts with a tape label, which is left out of the output.",)
    if found.format in (IBM, IEEE) and found.traces and not options.sample_format:
        notes += _doubts_of_format(found)
    return replace(found, intervals=(interval / 1e6, in_trace / 1e6), notes=notes)


def _without_foreign_blocks(reader: ByteReader, file: TraceFile) -> TraceFile:
    """Padding or a further file header may have the size of whole traces."""
    if foreign_blocks.looks_regular(reader, file):
        return file
    return foreign_blocks.follow_traces(reader, file, file.end) or file


def _doubts_of_format(file: TraceFile) -> tuple[str, ...]:
    rows = np.arange(
        file.traces // 2, min(file.traces, file.traces // 2 + 1 + 8000 // file.samples)
    )
    words = file.records(rows)[:, file.header_bytes :].view(file.order + "u4")
    if (likelier := likelier_format(words.astype(np.uint32), file.format)) == file.format:
        return ()
    return (
        f"The samples are read as {FORMATS[file.format][1]}, as binary byte 3225 says, but their "
        f"bits look like {FORMATS[likelier][1]}. If so, set input.headers.sample_format to "
        f"{likelier}.",
    )


def _shows(reader: ByteReader, file: TraceFile) -> bool:
    """Whether the trace headers bear this reading out."""
    stated = reader.number(file.first + 115, file.order + "H")
    return file.traces > 1 and stated != 0 and _aligned(reader, file)


def _readings(
    reader: ByteReader, base: TraceFile, options: HeaderOptions
) -> Iterator[tuple[TraceFile, int]]:
    """Each way that the headers can be taken, likeliest first, with where its traces must end."""
    order, modern = base.order, base.revision == 2
    extras = [reader.number(3507, order + code) for code in "HI"] if modern else []
    extras = [count for count in extras if 0 < count <= MOST_EXTRA_HEADERS]
    trailers = reader.number(3529, order + "i") if modern else 0
    promised = reader.number(3513, order + "Q") if modern else 0
    for first in _starts(reader, base):
        counts = [reader.number(3269, order + "I")] if modern else []
        counts += [reader.number(byte, order + "H") for byte in (3221, first + 115)]
        for extra in dict.fromkeys([*extras, 0]):
            for samples in [options.samples] if options.samples else dict.fromkeys(counts):
                if not 0 < samples <= MOST_SAMPLES:
                    continue
                header_bytes = TRACE_HEADER_BYTES * (1 + extra)
                file = replace(base, first=first, samples=samples, header_bytes=header_bytes)
                ends = [reader.size - TEXT_BYTES * max(0, trailers)]
                if trailers < 0:
                    ends = [reader.size - TEXT_BYTES * count for count in range(16)]
                stated = first + promised * file.record_bytes
                if trailers < 0 and promised and stated <= reader.size:
                    ends = [stated]
                for end in (end for end in ends if end >= first):
                    yield replace(file, traces=(end - first) // file.record_bytes), end


def _starts(reader: ByteReader, base: TraceFile) -> list[int]:
    """Where the first trace may be. Rev 0 left the count of extended headers unassigned."""
    count = reader.number(3505, base.order + "h")
    if count == -1:
        count = 0
        most = min(MOST_TEXT_HEADERS, (reader.size - FILE_HEADER_BYTES) // TEXT_BYTES)
        for index in range(most):
            block = reader.block(FILE_HEADER_BYTES + index * TEXT_BYTES, TEXT_BYTES)
            if any(_END_TEXT.search(block.decode(codec)) for codec in ("cp037", "latin-1")):
                count = index + 1
                break
    stated = reader.number(3521, base.order + "Q") if base.revision == 2 else 0
    starts = [stated, FILE_HEADER_BYTES + TEXT_BYTES * count, FILE_HEADER_BYTES]
    last = min(reader.size, FILE_HEADER_BYTES + TEXT_BYTES * MOST_TEXT_HEADERS)
    return [start for start in dict.fromkeys(starts) if FILE_HEADER_BYTES <= start <= last]


def _misfit(reader: ByteReader, readings: list[TraceFile], base: TraceFile) -> InputError:
    claimed = reader.number(3269, base.order + "I") if base.revision == 2 else 0
    if claimed > MOST_SAMPLES:
        return InputError(
            f"{reader.url}: binary bytes 3269-3272 claim {claimed} samples in a trace, and the "
            f"limit is {MOST_SAMPLES}.\nSet input.headers.samples to the true count."
        )
    if not readings:
        return InputError(
            f"{reader.url}: no sample count in the headers (binary bytes 3221-3222, trace bytes "
            "115-116) fits the file.\nSet input.headers.samples."
        )
    file = next((file for file in readings if _shows(reader, file)), readings[0])
    return _uneven(reader, file) or _cut_off(reader, file)


def _uneven(reader: ByteReader, file: TraceFile) -> InputError | None:
    """The error for traces of several lengths, if each header's count leads to the next header."""
    position, lengths = file.first, list[int]()
    interval = reader.block(position + 116, 2)
    while position < reader.size and len(lengths) < 2000:
        samples = reader.number(position + 115, file.order + "H")
        if not samples or reader.block(position + 116, 2) != interval:
            return None
        lengths.append(samples)
        position += file.header_bytes + samples * FORMATS[file.format][0]
    if position > reader.size or len(set(lengths)) < 2:
        return None
    return InputError(
        f"{reader.url}: the traces differ in length, from {min(lengths)} to {max(lengths)} samples "
        "(bytes 115-116).\nPad them to one length, or put each length in a file of its own."
    )


def _cut_off(reader: ByteReader, file: TraceFile) -> InputError:
    """Shortening the file is advised only if every trace that would be kept has been checked."""
    sound = foreign_blocks.sound_traces(reader, file)
    rest = file.size - file.end
    if sound == file.traces > 1 and rest > 0:
        return InputError(
            f"{file.url}: the file is cut off: {file.traces} traces of {file.samples} samples "
            f"leave {rest} bytes of trace {file.traces + 1}.\nCopy the file again. Failing that, "
            f"its first {file.label + file.end} bytes hold those whole traces."
        )
    if sound > 1:
        return InputError(
            f"{file.url}: the first {sound} trace headers line up, but there is none at byte "
            f"{file.label + file.first + sound * file.record_bytes + 1}, so bytes were lost or "
            f"added in or after trace {sound}.\nCopy the file again."
        )
    return InputError(
        f"{file.url}: the file is cut off, or its sample count is wrong: {file.traces} traces of "
        f"{file.samples} samples leave {rest} bytes.\n"
        "Copy the file again, or set input.headers.samples to the true count."
    )


def _unrecognised(reader: ByteReader, su: list[TraceFile]) -> InputError:
    url = reader.url
    if not reader.size:
        return InputError(f"{url}: the file is empty, so it has no traces.\nCopy it again.")
    for magic, packer in _PACKED.items():
        if reader.start.startswith(magic):
            return InputError(f"{url}: not SEG-Y or SU, but a {packer} archive.\nUnpack it first.")
    if TEXT_BYTES in (reader.number(1, ">I"), reader.number(1, "<I")):
        return InputError(
            f"{url}: each block has its length ahead of it, as Fortran and tape images write "
            "them.\nConvert it to plain SEG-Y with the program that made it."
        )
    if b"\0" in reader.start[:TRACE_HEADER_BYTES]:
        for file in su:
            if error := _uneven(reader, file) or (_shows(reader, file) and _cut_off(reader, file)):
                return error
    if reader.size < FILE_HEADER_BYTES:
        cut = decode_text(reader.start[:80]).startswith(("C 1", "C01", "C1 "))
        return InputError(
            f"{url}: {'cut off' if cut else 'not SEG-Y or SU'}: its {reader.size} bytes are too "
            "few for a SEG-Y file header.\nCheck the path, or copy the file again."
        )
    return InputError(
        f"{url}: not SEG-Y or SU: binary bytes 3225-3226 hold {reader.number(3225, '>h')}, which "
        "is no sample format, and the size does not fit SU traces.\nCheck the path. If it is "
        "SEG-Y, set input.headers.sample_format (1 for IBM floats, 5 for IEEE)."
    )
