"""The header fields of every trace, as compact columns."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Self

import numpy as np

from upwave.cube.geometry.trace_sources import Files, Origin
from upwave.errors import InputError
from upwave.physics.core.arrays import Array, Indices, Mask
from upwave.segy.options import HeaderOptions
from upwave.segy.trace_headers import Headers

Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]

_RANGE_BYTES = 2**28  # Of a file, whose headers one task reads.
_RANGE_TRACES = 2**16  # The most headers that one task holds: 16 MB.


class UnfitError(InputError):
    """The traces can be stored and written back, but not processed."""


class Doubt(str):
    """A note that a run gives as a warning, because the result may be the worse for it."""


@dataclass
class Table:
    """Columns by name. One that holds a single value takes no memory, and is read-only.

    "trace" numbers each row within `origin`. `notes` collects what is assumed along the way.
    """

    origin: Origin
    columns: dict[str, Array]
    notes: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.columns["trace"])

    def __getitem__(self, name: str) -> Array:
        return self.columns[name]

    def __setitem__(self, name: str, values: Array | float) -> None:
        self.columns[name] = np.broadcast_to(_squeezed(np.atleast_1d(values)), len(self))

    def varies(self, name: str) -> bool:
        return len(_squeezed(self[name])) > 1

    def drop(self, *names: str) -> None:
        for name in names:
            del self.columns[name]

    def copy(self) -> Self:
        return type(self)(self.origin, dict(self.columns), list(self.notes))

    def where(self, chosen: Mask) -> Self:
        if chosen.all():
            return type(self)(self.origin, dict(self.columns), self.notes)
        count = int(chosen.sum())
        columns = {
            name: values[chosen] if values.strides[0] else values[:count]
            for name, values in self.columns.items()
        }
        return type(self)(self.origin, columns, self.notes)

    def points(self, end: str, rows: Indices | slice = slice(None)) -> Array:
        """The map positions of the "source" or the "receiver", as x + iy."""
        return self[f"{end}_x"][rows] + 1j * self[f"{end}_y"][rows]

    def sample(self, count: int = 5000) -> Indices:
        """Rows spread over the table, for statistics."""
        return np.linspace(0, len(self) - 1, min(count, len(self))).round().astype(int)

    @property
    def name(self) -> str:
        files = self.origin.files
        return files[0].url + (f" and {len(files) - 1} more" if files[1:] else "")

    def describe(self, row: int | np.integer[Any]) -> str:
        return self.origin.describe(int(self["trace"][row]))


def _squeezed(values: Array) -> Array:
    return values[:1].copy() if not values.strides[0] or (values == values[:1]).all() else values


def read_table(origin: Origin, options: HeaderOptions, mapper: Mapper = map) -> Table:
    """Read every trace header of `origin`, in ranges that `mapper` may run side by side."""
    ranges = []
    for index, file in enumerate(origin.files):
        # A worker is sent only the file that it reads.
        source, first = origin, int(origin.starts[index])
        if isinstance(origin, Files):
            source, first = Files([file], origin.frugal), 0
        step = max(1, min(_RANGE_TRACES, _RANGE_BYTES // file.record_bytes))
        stop = first + file.traces
        ranges += [(source, at, min(at + step, stop)) for at in range(first, stop, step)]
    parts = list(mapper(partial(_read_columns, options), ranges))
    counts, total = [stop - first for _, first, stop in ranges], int(origin.starts[-1])
    columns: dict[str, Array] = {"trace": np.arange(total, dtype=index_type(total))}
    for name in list(parts[0]):
        pieces = [part.pop(name) for part in parts]
        if all(len(piece) == 1 and piece[0] == pieces[0][0] for piece in pieces):
            columns[name] = np.broadcast_to(pieces[0], total)
        else:
            columns[name] = np.concatenate(list(map(np.broadcast_to, pieces, counts)))
    return Table(origin, columns)


def _read_columns(options: HeaderOptions, span: tuple[Origin, int, int]) -> dict[str, Array]:
    origin, first, stop = span
    file = origin.files[origin.file_of(first)]
    columns = Headers(origin.headers(np.arange(first, stop)), file, options).columns()
    return {name: _squeezed(values) for name, values in columns.items()}


def index_type(count: int) -> type[np.signedinteger[Any]]:
    return np.int32 if count < 2**31 else np.int64


def group(*keys: Array) -> tuple[Indices, Indices]:
    """Number the distinct rows of `keys` in sorted order. Also gives each one's first row."""
    count = len(keys[0])
    changes = np.zeros(count, bool)
    changes[:1] = True
    for key in keys:
        changes[1:] |= key[1:] != key[:-1]
    heads = np.flatnonzero(changes)
    order = np.lexsort([key[heads] for key in reversed(keys)])
    ordered = heads[order]
    new = np.zeros(len(heads), bool)
    new[:1] = True
    for key in keys:
        new[1:] |= np.diff(key[ordered]) != 0
    labels = np.empty(len(heads), index_type(count))
    labels[order] = np.cumsum(new) - 1
    return np.repeat(labels, np.diff(heads, append=count)), ordered[new]


def rank_within(labels: Indices) -> Indices:
    """How many earlier rows have the same label."""
    order = np.argsort(labels, kind="stable")
    counts = np.bincount(labels)
    ranks = np.empty(len(labels), index_type(len(labels)))
    ranks[order] = np.arange(len(labels)) - np.repeat(np.cumsum(counts) - counts, counts)
    return ranks
