"""The long array: how it is made, indexed and combined with others."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import DTypeLike

from upwave.files.long_arrays.temporary_file import TemporaryValues
from upwave.files.ranges import runs
from upwave.physics.core.arrays import Array, Indices

LONGEST = 2**19  # Entries of an array in memory. So many traces take 100 MB in all their arrays.
BLOCK = 2**17  # Entries worked on at a time. At most half of `LONGEST`.

Read = Callable[[int, int], Array]
# The numpy functions that can work by blocks. Each may decline, with `NotImplemented`.
BY_BLOCKS: dict[Any, Callable[..., Any]] = {}


def blocks(size: int, width: int = 1) -> list[slice]:
    """Slices that cover `size` rows of `width` entries each."""
    step = max(1, BLOCK // width)
    return [slice(first, min(first + step, size)) for first in range(0, size, step)]


class LongArray(NDArrayOperatorsMixin):
    """One-dimensional, with the entries that `read(first, stop)` gives.

    What a `read` gives never changes: an assignment replaces the function. So an array that is
    computed from this one keeps its values, as it would in numpy.
    """

    ndim = 1

    def __init__(self, size: int, read: Read) -> None:
        self.size, self.shape, self.read, self.dtype = size, (size,), read, read(0, 0).dtype

    def __len__(self) -> int:
        return self.size

    def __bool__(self) -> bool:
        raise ValueError("The truth value of an array is ambiguous.")

    def __iter__(self) -> Iterator[Any]:
        return itertools.chain.from_iterable(self.blocks())

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        whole = np.empty(self.size, self.dtype if dtype is None else dtype)
        for block in blocks(self.size):
            whole[block] = self[block]
        return whole

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        found = BY_BLOCKS.get(function, _decline)(*arguments, **options)
        return function(*_loaded(arguments), **options) if found is NotImplemented else found

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> Any:
        if method != "__call__":
            found = BY_BLOCKS.get(method, _decline)(ufunc, *operands, **options)
            whole = getattr(ufunc, method)
            return whole(*_loaded(operands), **options) if found is NotImplemented else found
        if ufunc.nout > 1:
            results = range(ufunc.nout)
            return tuple(each(lambda *parts, n=n: ufunc(*parts)[n], *operands) for n in results)
        (target,) = options.pop("out", [None])
        found = each(partial(ufunc, **options), *operands)
        if target is None:
            return found
        if isinstance(target, LongArray):
            target.read = each(lambda part: part.astype(target.dtype), found).read
        else:
            target[...] = found
        return target

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            return each(lambda part: part[key], self)
        if isinstance(key, slice):
            return self._sliced(range(self.size)[key])
        if isinstance(key, tuple):
            return np.asarray(self)[key]
        if not isinstance(key, LongArray):
            key = np.asarray(key)
        if key.dtype == bool:
            return joined(self[block][key[block]] for block in blocks(self.size))
        if isinstance(key, LongArray):
            return joined(map(self._taken, key.blocks()))
        return self._taken(key.ravel()).reshape(key.shape)[()]

    def __setitem__(self, key: Any, values: Any) -> None:
        if isinstance(key, str):
            self.read = each(partial(_with_field, key), self, values).read
            return
        if isinstance(key, slice):
            key = numbered(self.size)[key]
        elif not isinstance(key, LongArray):
            key = np.atleast_1d(key)
        key, file = np.flatnonzero(key) if key.dtype == bool else key, TemporaryValues(self.dtype)
        if not isinstance(values, LongArray):
            values = np.broadcast_to(values, key.shape)
        for block in blocks(self.size):
            file.write(block.start, self[block])
        for block in blocks(len(key)):
            given = values[block]
            for which, first, stop, places in self._spans(key[block]):
                span = file.read(first, stop)
                span[places] = given[which]
                file.write(first, span)
        self.read = file.read

    def blocks(self) -> Iterator[Array]:
        return (self.read(block.start, block.stop) for block in blocks(self.size))

    def copy(self) -> "LongArray":
        return LongArray(self.size, self.read)

    def astype(self, dtype: DTypeLike) -> Array:
        return each(lambda part: part.astype(dtype, copy=False), self)

    @property
    def real(self) -> Array:
        return each(np.real, self)

    @property
    def imag(self) -> Array:
        return each(np.imag, self)

    def any(self) -> np.bool_:
        return np.bool_(any(block.any() for block in self.blocks()))

    def all(self) -> np.bool_:
        return np.bool_(all(block.all() for block in self.blocks()))

    def min(self) -> Any:
        return np.min([block.min() for block in self.blocks()])

    def max(self) -> Any:
        return np.max([block.max() for block in self.blocks()])

    def sum(self) -> Any:
        return np.sum([block.sum() for block in self.blocks()])

    def mean(self) -> Any:
        return self.sum() / self.size

    def argmax(self) -> Any:
        places, peaks = zip(*((at := b.argmax(), b[at]) for b in self.blocks()), strict=True)
        return (best := np.argmax(peaks)) * BLOCK + places[best]

    def tolist(self) -> list[Any]:
        return np.asarray(self).tolist()

    def _sliced(self, chosen: range) -> Any:
        if chosen.step != 1:
            return self[chosen.start + chosen.step * numbered(len(chosen))]
        read, start = self.read, chosen.start
        part = computed(len(chosen), lambda first, stop: read(start + first, start + stop))
        # Read-only, since a write to it would be lost.
        return part if isinstance(part, LongArray) else np.broadcast_to(part, part.shape)

    def _taken(self, indices: Indices) -> Array:
        found = np.empty(len(indices), self.dtype)
        for which, first, stop, places in self._spans(indices):
            found[which] = self.read(first, stop)[places]
        return found

    def _spans(self, indices: Indices) -> Iterator[tuple[Any, int, int, Indices]]:
        """Some of `indices` at a time: which, the span that holds them, and their places in it."""
        if not len(indices):
            return
        if indices.min() < 0:
            indices = np.where(indices < 0, indices.astype(np.int64) + self.size, indices)
        groups: list[Any] = [slice(None)]
        if np.ptp(indices) > 2 * BLOCK:
            homes = indices // BLOCK
            order = np.argsort(homes, kind="stable")
            groups = [order[run] for run in runs(homes[order])]
        for which in groups:
            own = indices[which]
            first, stop = int(own.min()), int(own.max()) + 1
            if first < 0 or stop > self.size:
                raise IndexError(f"an index is out of bounds for size {self.size}")
            yield which, first, stop, own - first


class Collector:
    """Joins blocks of one type into an array. One whose entries are all alike takes no space."""

    def __init__(self) -> None:
        self._held: list[Array] = []
        self._size = self._passed = 0
        self._first: Array | None = None
        self._file: TemporaryValues | None = None

    def append(self, values: Array) -> None:
        for part in values.blocks() if isinstance(values, LongArray) else [values]:
            self._held.append(part)
            self._size += len(part)
            if is_long(self._size):
                for held in filter(len, self._held):
                    self._pass_on(held)
                self._held.clear()

    def array(self) -> Array:
        if self._first is None:
            return np.concatenate(self._held)
        if self._file is None:
            return filled(self._size, self._first[0], self._first.dtype)
        return computed(self._size, self._file.read)

    def _pass_on(self, values: Array) -> None:
        if self._first is None:
            self._first = values[:1].copy()
        if self._file is None and (values != self._first).any():
            self._file = TemporaryValues(self._first.dtype)
            for block in blocks(self._passed):
                self._file.write(block.start, np.repeat(self._first, block.stop - block.start))
        if self._file:
            self._file.write(self._passed, values)
        self._passed += len(values)


def is_long(size: int) -> bool:
    return size > LONGEST


def computed(size: int, read: Read) -> Any:
    """The array whose entries `read(first, stop)` gives."""
    return LongArray(size, read) if is_long(size) else read(0, size)


def filled(size: int, value: Any, dtype: DTypeLike) -> Array:
    """As `np.full`."""
    return computed(size, lambda first, stop: np.full(stop - first, value, dtype))


def numbered(size: int, dtype: DTypeLike = np.int64) -> Indices:
    """As `np.arange`."""
    return computed(size, lambda first, stop: np.arange(first, stop, dtype=dtype))


def joined(parts: Iterable[Array]) -> Array:
    """As `np.concatenate`, of arrays of one type, which need not all be held at once."""
    collector = Collector()
    for part in parts:
        collector.append(part)
    return collector.array()


def stored(values: Array) -> Array:
    """The same values, worked out now if they are long: for an array that will be read often."""
    return joined([values]) if isinstance(values, LongArray) else values


def lookup(values: Array, labels: Indices) -> Array:
    """`values[labels]`, which numpy would load whole for short `values` and long `labels`."""
    if isinstance(labels, LongArray) and not isinstance(values, LongArray):
        return each(values.copy().take, labels)
    return values[labels]


def each(function: Callable[..., Any], *operands: Any) -> Any:
    """An elementwise `function` of long arrays and single values, computed when it is read."""
    size = next(operand.size for operand in operands if isinstance(operand, LongArray))

    def reader(operand: Any) -> Read:
        if isinstance(operand, LongArray) and operand.size == size:
            return operand.read
        value = operand if np.isscalar(operand) else np.reshape(operand, ()).copy()
        return lambda first, stop: value  # type: ignore[return-value]

    if any(np.size(other) > 1 for other in operands if not isinstance(other, LongArray)):
        return function(*_loaded(operands))
    reads = list(map(reader, operands))
    return LongArray(size, lambda first, stop: function(*(read(first, stop) for read in reads)))


def _with_field(name: str, records: Array, values: Array) -> Array:
    records = records.copy()
    records[name] = values
    return records


def _loaded(values: Any) -> Any:
    if isinstance(values, list | tuple):
        return type(values)(map(_loaded, values))
    return np.asarray(values) if isinstance(values, LongArray) else values


def _decline(*arguments: Any, **options: Any) -> Any:
    return NotImplemented
