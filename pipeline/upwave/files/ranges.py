"""Reads chosen records of a file, local or remote, without reading the rest."""

import os
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from upwave.files import storage
from upwave.physics.core.arrays import Indices

Bytes = NDArray[np.uint8]

_WORTH_SKIPPING = 2**18  # Bytes that take about as long as a request to an object store.
_LONGEST_REQUEST = 2**24  # Bytes; longer ranges are fetched in parallel parts.
_WORTH_A_REQUEST = 16  # A record this many times as long as its header has that fetched alone.


def runs(values: Indices) -> list[slice]:
    """The stretches over which `values` stays the same."""
    edges = [0, *(np.flatnonzero(values[1:] != values[:-1]) + 1).tolist(), len(values)]
    return [slice(first, stop) for first, stop in pairwise(edges) if stop > first]


def read_files(urls: Sequence[str]) -> Iterator[Bytes | None]:
    """Whole files of one storage, or None for any that is absent. Remote ones come all at once."""
    if urls and storage.is_remote(urls[0]):
        system, paths = storage.filesystem(urls[0])[0], [storage.filesystem(u)[1] for u in urls]
        whole = [None] * len(paths)
        for answer in system.cat_ranges(paths, whole, whole, on_error="return"):
            if isinstance(answer, FileNotFoundError):
                yield None
            elif isinstance(answer, Exception):
                raise answer
            else:
                yield np.frombuffer(bytearray(answer), np.uint8)
        return
    for url in urls:
        try:
            yield np.fromfile(url, np.uint8)
        except FileNotFoundError:
            yield None


def read_records(
    url: str, first: int, size: int, rows: Indices, into: Bytes | None = None
) -> Bytes:
    """The records `rows`, in rising order, of those of `size` bytes that start at byte `first`.

    Raises `EOFError` if the file ends before one of them.
    """
    records = np.empty((len(rows), size), np.uint8) if into is None else into
    if storage.is_remote(url):
        _fetch(url, first, size, rows, records)
        return records
    with open(url, "rb", buffering=0) as file:
        for run in runs(rows - np.arange(len(rows))):
            rest, position = records[run].reshape(-1).data, first + int(rows[run.start]) * size
            while rest:
                count = os.preadv(file.fileno(), [rest], position)
                if not count:
                    raise EOFError(url)
                rest, position = rest[count:], position + count
    return records


def view_records(url: str, first: int, size: int, rows: Indices) -> Bytes:
    """As `read_records`, but consecutive local ones are mapped: only what is used is touched."""
    if storage.is_remote(url) or not len(rows) or rows[-1] - rows[0] >= len(rows):
        return read_records(url, first, size, rows)
    start = first + int(rows[0]) * size
    if os.path.getsize(url) < start + len(rows) * size:
        raise EOFError(url)
    return np.asarray(np.memmap(url, np.uint8, "r", start, (len(rows), size)))


def read_heads(url: str, first: int, size: int, rows: Indices, head: int) -> Bytes:
    """The first `head` bytes of each of the records `rows`.

    An object store gets a request for each, unless the records are short. That is slower than
    reading long ranges, but an object store's price is mostly for bytes that leave it.
    """
    if not storage.is_remote(url) or not len(rows) or head < size < _WORTH_A_REQUEST * head:
        return view_records(url, first, size, rows)[:, :head]
    system, path = storage.filesystem(url)
    starts = first + rows.astype(np.int64) * size
    answers = system.cat_ranges([path] * len(rows), starts.tolist(), (starts + head).tolist())
    for answer in answers:
        if isinstance(answer, Exception):
            raise answer
        if len(answer) != head:
            raise EOFError(url)
    return np.frombuffer(b"".join(answers), np.uint8).reshape(len(rows), head)


def _fetch(url: str, first: int, size: int, rows: Indices, records: Bytes) -> None:
    system, path = storage.filesystem(url)
    skips = np.cumsum(np.diff(rows, prepend=rows[:1]) - 1 > _WORTH_SKIPPING // size)
    requests = runs(skips + rows.astype(np.int64) * size // _LONGEST_REQUEST)
    for batch in (requests[at : at + 16] for at in range(0, len(requests), 16)):
        starts = [first + int(rows[run.start]) * size for run in batch]
        stops = [first + (int(rows[run.stop - 1]) + 1) * size for run in batch]
        answers = system.cat_ranges([path] * len(batch), starts, stops)
        for run, start, stop, answer in zip(batch, starts, stops, answers, strict=True):
            if isinstance(answer, Exception):
                raise answer
            if len(answer) != stop - start:
                raise EOFError(url)
            fetched = np.frombuffer(answer, np.uint8).reshape(-1, size)
            records[run] = fetched[rows[run] - rows[run.start]]
