"""The receiver positions that the shots of a tile share, and the way from them to the true ones.

A towed cable is never twice in one place, so its receivers could share no legs. Multiples are
predicted at the stations of a lattice instead, and interpolated along their moveout.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from upwave.physics.core.arrays import Array, Complex, Indices, Mask, Real
from upwave.physics.core.gather import Block
from upwave.physics.multiples.prediction.three_d.moveout import (
    MARGIN,
    MOVEOUT,
    Movable,
    Sampling,
    places,
)

# Stations along x and along y that a receiver is interpolated from.
_TAPS = 6, 4
# A receiver within this share of the spacing from a row of stations is moved from that row alone.
_ON_ROW = 0.04
# Columns of stations that are numbered together, so that close numbers lie close.
_COLUMNS = 16


@dataclass(frozen=True, eq=False)
class Stations:
    """`positions[station, 3]`, and each trace's stations and `weights` as [shot, channel, term]."""

    positions: Real
    index: Indices
    weights: Real

    @classmethod
    def of(cls, block: Block, spacing: float, origin: Real, rows: float) -> Self:
        """The lattice through `origin`, `spacing` apart in x and `rows` in y, in metres.

        Where the live receivers are no more than its stations, they are the stations themselves.
        """
        receivers = block.receivers[block.live]
        (i, along), (j, across) = (
            _lagrange((receivers[:, axis] - origin[axis]) / step, _TAPS[axis])
            for axis, step in enumerate((spacing, rows))
        )
        weights = (along[:, :, None] * across[:, None]).reshape(len(receivers), -1)
        first, height = np.array([i.min(), j.min()]), np.ptp(j) + 1
        tile, column = np.divmod(i[:, :, None] - first[0], _COLUMNS)
        cells = ((tile * height + j[:, None] - first[1]) * _COLUMNS + column).reshape(weights.shape)
        used = np.flatnonzero(np.bincount(cells[weights != 0]))
        index = np.searchsorted(used, cells).clip(0, len(used) - 1)
        tile, row, column = np.unravel_index(used, (tile.max() + 1, height, _COLUMNS))
        flat = origin + (first + np.c_[tile * _COLUMNS + column, row]) * (spacing, rows)
        shares = abs(weights)
        depths = np.bincount(index.ravel(), (shares * receivers[:, 2:]).ravel())
        positions = np.c_[flat, depths / np.bincount(index.ravel(), shares.ravel())]
        if len(receivers) <= len(positions):
            own = np.arange(len(receivers))[:, None]
            return cls(receivers, _on_grid(own, block.live), block.live[..., None].astype("f4"))
        return cls(positions, _on_grid(index, block.live), _on_grid(weights, block.live))

    def needed(self, shot: int) -> Indices:
        return np.unique(self.index[shot][self.weights[shot] != 0])

    def traces(self, block: Block, shot: int, spectra: Complex, sampling: Sampling) -> Real:
        """One shot's [channel, time], from its `spectra[station, frequency]` at those `needed`."""
        needed, source = self.needed(shot), block.sources[shot]
        where, known = places(source, self.positions[needed]), Movable.empty(len(needed), sampling)
        # Hyperbolas of the water's velocity, but no steeper than a wave can be.
        offsets = np.hypot(where[:, 2:3], where[:, 3:4])
        speeds = np.maximum(sampling.velocity, offsets / sampling.centres)
        known.slopes[:, MOVEOUT] = 1 / (sampling.velocity * speeds)
        known.put(0, sampling.working.inverse(spectra), where, known.slopes)
        rows = np.searchsorted(needed, self.index[shot]).clip(0, len(needed) - 1)
        out, wanted = sampling.blank(len(rows)), places(source, block.receivers[shot])
        known.add_moved(out, rows, self.weights[shot], wanted, sampling)
        return sampling.to_recorded(out[:, MARGIN:-MARGIN])


def _lagrange(places: Real, taps: int) -> tuple[Indices, Real]:
    """[place, tap]: the whole numbers around each place, and their polynomial's weights."""
    places = np.where(abs(places - np.rint(places)) < _ON_ROW, np.rint(places), places)
    nodes, below = np.arange(taps) - (taps // 2 - 1), np.floor(places)
    weights = np.ones((len(places), taps), np.float32)
    for node in nodes:
        others = nodes != node
        weights[:, others] *= ((places - below)[:, None] - node) / (nodes[others] - node)
    return below.astype(int)[:, None] + nodes, weights


def _on_grid(values: Array, live: Mask) -> Array:
    result = np.zeros((*live.shape, values.shape[1]), values.dtype)
    result[live] = values
    return result
