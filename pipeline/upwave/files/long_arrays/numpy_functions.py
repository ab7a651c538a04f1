"""The numpy functions that work on a long array by blocks. Only its quantiles are not exact."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from upwave.files.long_arrays.array import (
    BY_BLOCKS,
    LongArray,
    blocks,
    each,
    filled,
    joined,
    lookup,
    numbered,
)
from upwave.physics.core.arrays import Array, Indices

_SAMPLE = 2**18  # Entries from which a quantile is taken: its rank is then right to 0.1%.


def _ranks(labels: Indices) -> Indices:
    """How many earlier entries have the same label."""
    seen = np.zeros(labels.max() + 1, np.int64)

    def ranks(own: Indices) -> Array:
        order, counts = np.argsort(own, kind="stable"), np.bincount(own, minlength=len(seen))
        found = np.empty(len(own), seen.dtype)
        found[order] = np.arange(len(own)) + np.repeat(seen + counts - np.cumsum(counts), counts)
        seen[:] += counts
        return found

    return joined(ranks(labels[block]) for block in blocks(len(labels)))


def _lexsort(keys: Sequence[Array]) -> Indices:
    """A counting sort by the last key, and then numpy's sort of some of its values at a time."""
    *minor, major = keys
    values, counts = np.unique(major, return_counts=True)
    if len(values) == 1:
        return np.lexsort(tuple(minor)) if minor else numbered(len(major))
    labels, starts = np.searchsorted(values, major), np.cumsum(counts) - counts
    order = filled(len(major), 0, np.int64)
    order[lookup(starts, labels) + _ranks(labels)] = numbered(len(major))
    # A value with a block of entries or more is sorted alone, by the other keys.
    size = blocks(len(major))[0].stop
    cuts = starts[(np.diff(starts // size, prepend=-1) > 0) | (counts >= size)]

    def parts() -> Iterator[Indices]:
        for first, stop in pairwise([*cuts, len(major)]):
            rows = order[first:stop]
            yield rows[np.lexsort(tuple(key[rows] for key in keys))]

    return joined(parts()) if minor else order


def _unique(values: LongArray, return_counts: bool = False, **others: Any) -> Any:
    def merged(parts: list[Any]) -> tuple[Array, Indices]:
        distinct, counts = map(np.concatenate, zip(*parts, strict=True))
        distinct, labels = np.unique(distinct, return_inverse=True)
        return distinct, np.bincount(labels, counts).astype(np.int64)

    if any(others.values()):
        return NotImplemented
    parts: list[Any] = []
    for block in values.blocks():
        parts.append(np.unique(block, return_counts=True))
        if sum(len(part[0]) for part in parts) > 2 * len(parts[0][0]):
            parts = [merged(parts)]
    return merged(parts) if return_counts else merged(parts)[0]


def _bincount(labels: Indices, weights: Array | None = None, minlength: int = 0) -> Array:
    totals = np.zeros(max(minlength, labels.max() + 1), int if weights is None else float)
    for block in blocks(len(labels)):
        counts = np.bincount(labels[block], None if weights is None else weights[block])
        totals[: len(counts)] += counts
    return totals


def _flatnonzero(values: Array) -> Indices:
    return joined(block.start + np.flatnonzero(values[block]) for block in blocks(len(values)))


def _concatenate(parts: Sequence[Any]) -> Array:
    parts = [part if isinstance(part, LongArray) else np.asarray(part) for part in parts]
    dtype = np.result_type(*(part.dtype for part in parts))
    return joined(part.astype(dtype) for part in parts)


def _isin(values: Any, among: Any) -> Any:
    among = np.unique(among)
    if not isinstance(values, LongArray):
        return np.isin(values, among)
    return each(lambda part: np.isin(part, among), values)


def _searchsorted(ordered: Any, values: Any, side: Any = "left") -> Any:
    if not isinstance(ordered, LongArray):
        return each(partial(np.searchsorted, np.array(ordered), side=side), values)
    parts = blocks(len(ordered))
    heads = ordered[[part.start for part in parts[1:]]]

    def search(wanted: Array) -> Indices:
        homes, found = np.searchsorted(heads, wanted, side), np.empty(len(wanted), np.int64)
        for home in np.unique(homes):
            part, own = parts[home], homes == home
            found[own] = part.start + np.searchsorted(ordered[part], wanted[own], side)
        return found

    return joined(search(values[block]) for block in blocks(len(values)))


def _of_sample(function: Any, values: LongArray, *arguments: Any, **options: Any) -> Any:
    """At random, since even steps may fall on one channel of every shot."""
    rng, share = np.random.default_rng(0), _SAMPLE / len(values)
    sample = np.concatenate([block[rng.random(len(block)) < share] for block in values.blocks()])
    return function(sample, *arguments, **options)


def _reduce(ufunc: np.ufunc, values: LongArray) -> Any:
    return ufunc.reduce([ufunc.reduce(block) for block in values.blocks()])


def _accumulate(ufunc: np.ufunc, values: LongArray) -> Array:
    def parts() -> Iterator[Array]:
        last = np.zeros(0, values.dtype)
        for block in values.blocks():
            part = ufunc.accumulate(np.concatenate([last, block]))[len(last) :]
            last = part[-1:]
            yield part

    return joined(parts())


def _change(function: Any, target: Array, indices: Indices, values: Array) -> None:
    if isinstance(target, LongArray):
        raise TypeError("Only an assignment can change a long array.")
    for block in blocks(len(indices)):
        function(target, indices[block], values[block])


def _elementwise(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *operands, **options: each(partial(function, **options), *operands)


BY_BLOCKS.update(
    {
        "reduce": _reduce,
        "accumulate": _accumulate,
        "at": lambda ufunc, *operands: _change(ufunc.at, *operands),
        np.put: partial(_change, np.put),
        np.where: _elementwise(np.where),
        np.clip: _elementwise(np.clip),
        np.nan_to_num: _elementwise(np.nan_to_num),
        np.isin: _isin,
        np.searchsorted: _searchsorted,
        np.diff: lambda values: values[1:] - values[:-1],
        np.cumsum: np.add.accumulate,
        np.flatnonzero: _flatnonzero,
        np.concatenate: _concatenate,
        np.unique: _unique,
        np.bincount: _bincount,
        np.lexsort: _lexsort,
        np.sum: LongArray.sum,
        np.mean: LongArray.mean,
        np.argmax: LongArray.argmax,
        np.ptp: lambda values: values.max() - values.min(),
        np.median: partial(_of_sample, np.median),
        np.quantile: partial(_of_sample, np.quantile),
    }
)
