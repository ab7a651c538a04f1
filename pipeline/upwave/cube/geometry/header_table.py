"""The header fields of every trace, as columns. Those of a large survey are long arrays."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial, reduce
from typing import Any, Self

import numpy as np

from upwave.cube.geometry.trace_sources import Files, Origin
from upwave.errors import InputError
from upwave.files.long_arrays import Collector, LongArray, filled, is_long, lookup, numbered, stored
from upwave.files.ranges import runs
from upwave.physics.core.arrays import Array, Indices, Mask
from upwave.segy.options import HeaderOptions
from upwave.segy.trace_headers import Headers

Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]

_RANGE_BYTES = 2**28  # Of a file, whose headers one task reads.
_RANGE_TRACES = 2**16  # The most headers that one task holds: 16 MB.
_ROUND_TRACES = 2**23  # Given to the mapper at a time. It may hold all their columns: 0.5 GB.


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
        self.columns[name] = _column(values, len(self))

    def varies(self, name: str) -> bool:
        return _varies(self[name])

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
            name: values[chosen] if _varies(values) else _column(values[:1], count)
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


def _varies(values: Array) -> bool:
    spread = isinstance(values, LongArray) or values.strides[0]
    return bool(len(values) > 1 and spread and (values != values[:1]).any())


def _squeezed(values: Array) -> Array:
    return values if _varies(values) else values[:1].copy()


def _column(values: Array | float, count: int) -> Array:
    if isinstance(values, LongArray):
        return stored(values)
    values = _squeezed(np.atleast_1d(values))
    if is_long(count) and len(values) == 1:
        return filled(count, values[0], values.dtype)
    return np.broadcast_to(values, count)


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
    collected = defaultdict[str, Collector](Collector)
    counts = [stop - first for _, first, stop in ranges]
    for some in runs(np.cumsum(counts) // _ROUND_TRACES):
        for count, part in zip(
            counts[some], mapper(partial(_read_columns, options), ranges[some]), strict=True
        ):
            for name, values in part.items():
                collected[name].append(np.broadcast_to(values, count))
    total = int(origin.starts[-1])
    table = Table(origin, {"trace": numbered(total, index_type(total))})
    for name in list(collected):
        table[name] = collected.pop(name).array()
    return table


def _read_columns(options: HeaderOptions, span: tuple[Origin, int, int]) -> dict[str, Array]:
    origin, first, stop = span
    file = origin.files[origin.file_of(first)]
    columns = Headers(origin.headers(np.arange(first, stop)), file, options).columns()
    return {name: _squeezed(values) for name, values in columns.items()}


def index_type(count: int) -> type[np.signedinteger[Any]]:
    return np.int32 if count < 2**31 else np.int64


def group(*keys: Array) -> tuple[Indices, Indices]:
    """Number the distinct rows of `keys` in sorted order. Also gives each one's first row."""
    changes = _changes(keys)
    heads = np.flatnonzero(changes)
    order = np.lexsort(tuple(key[heads] for key in reversed(keys)))
    ordered = heads[order]
    new = _changes([key[ordered] for key in keys])
    labels = filled(len(heads), 0, index_type(len(changes)))
    labels[order] = np.cumsum(new) - 1
    return stored(lookup(labels, np.cumsum(changes) - 1)), ordered[new]


def rank_within(*keys: Array) -> Indices:
    """How many earlier rows have the same `keys`."""
    order = np.lexsort(keys[::-1])
    places = numbered(len(order))
    firsts = np.maximum.accumulate(np.where(_changes([key[order] for key in keys]), places, 0))
    ranks = filled(len(order), 0, index_type(len(order)))
    ranks[order] = places - firsts
    return ranks


def _changes(keys: Sequence[Array]) -> Mask:
    """The rows that differ from the one before, and the first."""
    differing = reduce(np.logical_or, (key[1:] != key[:-1] for key in keys))
    return np.concatenate([np.ones(min(1, len(keys[0])), bool), differing])
