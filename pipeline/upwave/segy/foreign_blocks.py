"""Finds what tapes and `cat` leave among the traces: a label, further file headers, and padding.

Trace headers are recognised by their sample count and interval, which repeat from trace to trace.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from upwave.errors import InputError
from upwave.files.ranges import view_records
from upwave.segy.byte_reader import ByteReader
from upwave.segy.file import FILE_HEADER_BYTES, TEXT_BYTES, TraceFile, decode_text
from upwave.segy.sample_formats import FORMATS

LABEL_BYTES = 128  # A tape label, which the standard allows ahead of the textual header.
_COUNTS = slice(114, 118)  # A trace header's sample count and interval.
_LAYOUT = slice(3216, 3226)  # A file header's intervals, sample counts and format.
_MEANING = slice(3254, 3258)  # A file header's unit of length and polarity.
_FILLERS = b"\x00\x20\x40\xff\x1a"  # Zeros, ASCII and EBCDIC blanks, erased media, end of file.
_LONGEST_BLOCK = 2**17  # Bytes of padding ahead of a further header: more than a tape block.
_SCAN_BYTES = 2**24  # Read at a time.
_MOST_ODD_TRACES = 200  # Trace headers unlike the first that are looked into.
_PROBES = 9  # Trace headers that must line up for a file to pass without a full scan.


def starts_with_label(reader: ByteReader) -> bool:
    """Whether a SEG-Y file header follows a tape label."""
    return not _is_file_header(reader, 0) and _is_file_header(reader, LABEL_BYTES)


def looks_regular(reader: ByteReader, file: TraceFile) -> bool:
    """Whether some trace headers line up, and no file header could hide between them."""
    rows = np.unique(np.linspace(0, max(0, file.traces - 1), _PROBES).astype(int)).tolist()
    counts = {_counts(reader, file.first + row * file.record_bytes) for row in rows}
    headers = {FILE_HEADER_BYTES, file.first, file.first + LABEL_BYTES} if file.first else ()
    return len(counts) == 1 and all(size % file.record_bytes for size in headers)


def follow_traces(reader: ByteReader, file: TraceFile, end: int) -> TraceFile | None:
    """Follow the traces up to the offset `end`, past further file headers and padding.

    Returns
    -------
    TraceFile or None
        `file` with its true traces, or None if it has no such blocks that explain its size.
    """
    position, traces, breaks = file.first, 0, list[tuple[int, int]]()
    while True:
        for stop in _unlike_traces(reader, file, position, end):
            checked = any(_counts(reader, position)) or bool(breaks)
            if checked and stop > position and _is_padding(reader, stop, end):
                traces += (stop - position) // file.record_bytes
                return _described(file, traces, breaks, end - stop)
            if following := _after_header(reader, file, stop):
                traces, position = traces + (stop - position) // file.record_bytes, following
                breaks.append((traces, position))
                break
        else:
            count, rest = divmod(end - position, file.record_bytes)
            if breaks and rest:
                raise InputError(
                    f"{file.url}: several files were joined, and the last, whose traces start at "
                    f"byte {file.label + position + 1}, is cut off or has another trace length.\n"
                    "Give the files one by one."
                )
            return _described(file, traces + count, breaks, 0) if breaks else None


def sound_traces(reader: ByteReader, file: TraceFile) -> int:
    """How many traces from the first on have their headers where they should be."""
    if not any(_counts(reader, file.first)):
        return 0
    stop = next(_unlike_traces(reader, file, file.first, file.size), file.size)
    return (stop - file.first) // file.record_bytes


def _counts(reader: ByteReader, position: int) -> bytes:
    return reader.block(position + _COUNTS.start, _COUNTS.stop - _COUNTS.start)


def _unlike_traces(reader: ByteReader, file: TraceFile, first: int, end: int) -> Iterator[int]:
    """The offsets at which records stop looking like the first, and that of any remainder."""
    size, usual = file.record_bytes, np.frombuffer(_counts(reader, first), np.uint8)
    count, step, before, found = (end - first) // size, max(1, _SCAN_BYTES // size), False, 0
    for at in range(0, count, step):
        records = view_records(
            file.url, file.label + first, size, np.arange(at, min(at + step, count))
        )
        unlike = (records[:, _COUNTS] != usual).any(axis=1)
        for row in np.flatnonzero(unlike & ~np.r_[before, unlike[:-1]]).tolist():
            yield first + (at + row) * size
            if (found := found + 1) == _MOST_ODD_TRACES:
                return
        before = unlike[-1]
    if first + count * size < end and not before:
        yield first + count * size


def _is_filler(block: bytes) -> bool:
    return block[:1] in _FILLERS and not block.strip(block[:1])


def _is_padding(reader: ByteReader, start: int, end: int) -> bool:
    # A trace header starts with a few zeros, so those alone are more likely a cut.
    if end - start < 4 and not any(reader.block(start, end - start)):
        return False
    blocks = (
        reader.block(at, min(_LONGEST_BLOCK, end - at)) for at in range(start, end, _LONGEST_BLOCK)
    )
    return all(map(_is_filler, blocks))


def _is_file_header(reader: ByteReader, position: int) -> bool:
    text = decode_text(reader.block(position, TEXT_BYTES))
    return (
        position + FILE_HEADER_BYTES <= reader.size
        and any(reader.number(position + 3225, order + "h") in FORMATS for order in "><")
        and sum(letter.isascii() and letter.isprintable() for letter in text) > 0.9 * TEXT_BYTES
    )


def _after_header(reader: ByteReader, file: TraceFile, position: int) -> int | None:
    """Where the traces go on, if a further file header stands at `position`, where one should."""
    if file.container == "su":
        return None
    ours, back = reader.start, max(file.first, position - file.record_bytes)
    window = reader.block(back, position - back + _LONGEST_BLOCK)
    found = window.find(ours[_LAYOUT], _LAYOUT.start) - _LAYOUT.start
    places = [position, position + LABEL_BYTES] + [back + found] * (found >= 0)
    start = next((place for place in places if _is_file_header(reader, place)), None)
    if start is None or not _is_filler(
        reader.block(position, max(0, start - position - LABEL_BYTES))
    ):
        return None
    theirs = reader.block(start, FILE_HEADER_BYTES)
    where = f"{file.url}: a second file header starts at byte {file.label + start + 1}"
    cure = "Split the file there, and give both parts as inputs."
    if start < position:
        raise InputError(f"{where}, in the middle of a trace.\n{cure} The first is cut off.")
    traits = (slice(3216, 3218), slice(3220, 3222), slice(3224, 3226), _MEANING)
    if any(ours[trait] != theirs[trait] for trait in traits):
        raise InputError(
            f"{where}, with another interval, trace length, format, unit or polarity.\n{cure}"
        )
    texts = reader.number(start + 3505, file.order + "h")
    if theirs[3504:3506] == ours[3504:3506]:
        return start + file.first
    return start + FILE_HEADER_BYTES + TEXT_BYTES * max(0, texts)


def _described(
    file: TraceFile, traces: int, breaks: list[tuple[int, int]], padding: int
) -> TraceFile:
    notes = list(file.notes)
    if breaks:
        notes.append(
            f"{file.name} is {len(breaks) + 1} files joined, the first of {breaks[0][0]} traces. "
            "Their further file headers are skipped, and left out of the output."
        )
    if padding:
        notes.append(
            f"{file.name} ends in {padding} bytes of padding after trace {traces}, which are left "
            "out of the output. If more traces were expected, the copy is incomplete."
        )
    return replace(file, traces=traces, breaks=tuple(breaks), padding=padding, notes=tuple(notes))
