"""Finds the recorded traces that stand in for a path that was never shot, and holds their samples.

A path is known by its midpoint and the length of its offset, so by reciprocity it does not matter
which end was the source, or which way the line was sailed.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numba
import numpy as np
from scipy import ndimage

from upwave.physics.core.arrays import Indices, Mask, Real
from upwave.physics.multiples.prediction.three_d.moveout import Movable, Sampling

# Pieces whose samples are held at a time: those under one patch of the sea surface, with a margin.
HELD_PIECES = 64


@dataclass(frozen=True, eq=False)
class Piece:
    """A few shots on one cable, which are read together: `places[shot, channel, 5]`, and `live`."""

    places: Real
    live: Mask


class Donors:
    """An index of the `pieces`' live traces, by offset, by midpoint along x, and then in y.

    A trace's number is its piece's index times `stride`, plus its own in the piece. `group` and
    `interval` are the distances between channels and between shots, and `depth` is the length of
    the path to the seabed and back, all in metres.
    """

    def __init__(self, pieces: Sequence[Piece], group: float, interval: float, depth: float):
        self.pieces, self._depth = pieces, depth
        self.stride = max(piece.live.size for piece in pieces)
        longest = max(float(_lengths(piece.places).max()) for piece in pieces)
        parts = [
            _entries(piece, index * self.stride, longest, group)
            for index, piece in enumerate(pieces)
        ]
        numbers, keys, classes = (np.concatenate(values) for values in zip(*parts, strict=True))
        order = np.argsort(keys[:, 1], kind="stable")
        self._numbers, self._keys = numbers[order], keys[order]
        columns = np.floor(self._keys[:, 0] / interval - 0.5).astype(np.int32)
        self._cell = np.array([group, interval, columns.min()])
        shape = int(classes.max()) + 1, int(np.ptp(columns)) + 2
        self._starts, self._lists = _binned(classes[order], columns - columns.min(), *shape)
        empty = (np.diff(self._starts) == 0).reshape(shape)
        nearest = ndimage.distance_transform_edt(empty, (group, interval), False, True)
        self._filled = np.ravel_multi_index(tuple(nearest), shape)

    def around(self, wanted: Real, gap: float = 0.0) -> tuple[Indices, Real]:
        """The nearest trace on either side in y of each `wanted` place, and how far off it is.

        Both are [place, side]. Traces within `gap` metres in y do not count. A side that has none
        gets the number -1 and an infinite distance.
        """
        found, distances = _around(
            wanted,
            self._keys,
            self._starts,
            self._lists,
            self._filled,
            self._cell,
            self._depth,
            gap,
        )
        return np.where(found < 0, -1, self._numbers[found]), distances

    def weighted(self, wanted: Real) -> tuple[Indices, Real]:
        """The traces `around` each place, and weights that are linear between them."""
        numbers, distances = self.around(wanted)
        weights = 1 / (distances + np.float32(1e-3 * self._cell[0]))
        weights /= weights.sum(axis=1, keepdims=True)
        # A share under a tenth is not worth its moveout.
        slight = weights.min(axis=1, keepdims=True) < 0.1
        weights = np.where(slight, np.rint(weights), weights)
        return np.where(weights > 0, numbers, -1), weights


class Pool:
    """The samples of the pieces that were used last.

    `read(index)` gives a piece's working traces [shot, channel, time] and their slopes.
    """

    def __init__(
        self, donors: Donors, sampling: Sampling, read: Callable[[int], tuple[Real, Real]]
    ) -> None:
        self.donors, self.sampling, self.read = donors, sampling, read
        self._clock = 0
        self._resize(min(HELD_PIECES, len(donors.pieces)))

    def rows(self, numbers: Indices) -> Indices:
        """Where the traces with these `numbers` are in `held`, until the next call. -1 gives 0."""
        pieces, within = np.divmod(numbers, self.donors.stride)
        needed = np.flatnonzero(np.bincount(pieces[numbers >= 0]))
        if len(needed) > len(self._used):
            self._resize(len(needed))
        self._clock += 1
        missing = self._slots[needed] < 0
        self._used[self._slots[needed[~missing]]] = self._clock
        for index in needed[missing].tolist():
            self._load(index, int(np.argmin(self._used)))
        return np.where(numbers < 0, 0, self._slots[pieces] * self.donors.stride + within)

    def _resize(self, slots: int) -> None:
        self.held = Movable.empty(slots * self.donors.stride, self.sampling)
        self._used, self._slots = np.zeros(slots, int), np.full(len(self.donors.pieces), -1)

    def _load(self, index: int, slot: int) -> None:
        self._slots[self._slots == slot] = -1
        self._slots[index], self._used[slot] = slot, self._clock
        traces, slopes = self.read(index)
        where = self.donors.pieces[index].places
        flat = (values.reshape(-1, *values.shape[2:]) for values in (traces, where, slopes))
        self.held.put(slot * self.donors.stride, *flat)


def _lengths(places: Real) -> Real:
    return np.hypot(places[..., 2], places[..., 3])


def _entries(
    piece: Piece, first: int, longest: float, group: float
) -> tuple[Indices, Real, Indices]:
    """The live traces' numbers, their (x, y, offset), and the first and last offset class of each.

    A trace serves the offsets to which it is its shot's nearest, through the near gap and any hole.
    """
    lengths = np.where(piece.live, _lengths(piece.places), np.inf)
    order = np.argsort(lengths, axis=1, kind="stable")
    ranked = np.take_along_axis(lengths, order, axis=1)
    halfway = np.minimum((ranked[:, 1:] + ranked[:, :-1]) / 2, longest)
    lows = np.minimum(np.pad(halfway, ((0, 0), (1, 0))), ranked - 0.49 * group)
    highs = np.pad(halfway, ((0, 0), (0, 1)), constant_values=longest)
    highs = np.maximum(highs, ranked + 0.49 * group)
    live = np.isfinite(ranked)
    numbers = (order + order.shape[1] * np.arange(len(order))[:, None])[live]
    keys = np.c_[piece.places.reshape(-1, 5)[numbers, :2], ranked[live]].astype(np.float32)
    classes = np.maximum(np.c_[lows[live], highs[live]] // group, 0).astype(np.int32)
    return first + numbers, keys, classes


@numba.njit(cache=True, nogil=True)
def _binned(classes: Indices, columns: Indices, height: int, width: int) -> tuple[Indices, Indices]:
    """Where each cell's list starts, and the lists. A trace is in its column and the next."""
    starts = np.zeros(height * width + 1, np.int64)
    for trace in range(len(columns)):
        for row in range(classes[trace, 0], classes[trace, 1] + 1):
            starts[row * width + columns[trace] + 1] += 1
            starts[row * width + columns[trace] + 2] += 1
    starts = np.cumsum(starts)
    lists, ends = np.empty(starts[-1], np.int32), starts.copy()
    for trace in range(len(columns)):
        for row in range(classes[trace, 0], classes[trace, 1] + 1):
            for cell in range(row * width + columns[trace], row * width + columns[trace] + 2):
                lists[ends[cell]] = trace
                ends[cell] += 1
    return starts, lists


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _around(
    wanted: Real,
    keys: Real,
    starts: Indices,
    lists: Indices,
    filled: Indices,
    cell: Real,
    depth: float,
    gap: float,
) -> tuple[Indices, Real]:
    found = np.full((len(wanted), 2), -1, np.int64)
    distances = np.empty((len(wanted), 2), np.float32)
    for place in range(len(wanted)):
        x, y = wanted[place, 0], wanted[place, 1]
        square = wanted[place, 2] ** 2 + wanted[place, 3] ** 2
        row = min(int(np.sqrt(square) / cell[0]), filled.shape[0] - 1)
        column = min(max(int(np.floor(x / cell[1]) - cell[2]), 0), filled.shape[1] - 1)
        first, stop = starts[filled[row, column]], starts[filled[row, column] + 1]
        low, high = first, stop
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if keys[lists[middle], 1] < y else (low, middle)
        # A change of offset counts as far as it changes the path to the seabed.
        path = 0.5 / np.sqrt(depth**2 + square)
        for side in range(2):
            best, entry = np.inf, low - 1 + side
            while first <= entry < stop:
                trace = lists[entry]
                across = (keys[trace, 1] - y) ** 2
                if across >= best:
                    break
                cost = across + (keys[trace, 0] - x) ** 2
                cost += (path * (keys[trace, 2] ** 2 - square)) ** 2
                if cost < best and across >= gap * gap:
                    best, found[place, side] = cost, trace
                entry += 2 * side - 1
            distances[place, side] = np.sqrt(best)
    return found, distances
