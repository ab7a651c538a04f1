"""Fills the offsets between the source and the nearest trace.

Reciprocity makes a midpoint gather even in offset, whatever the dip. In such a gather the water
layer's events are modelled, and the rest is carried inwards along moveout as far as its angle
allows. The deeper the water is, the less the model adds to that.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from upwave.physics.core.arrays import Indices, Mask, Real
from upwave.physics.core.tapers import fade, fading
from upwave.physics.interpolation.fx_prediction import predicted
from upwave.physics.interpolation.kriging import interpolation_matrix
from upwave.physics.interpolation.water_nmo import moved_out
from upwave.physics.multiples.prediction.offset_grid import OffsetGrid
from upwave.physics.multiples.prediction.residual_moveout import residual_shifts, shifted
from upwave.physics.multiples.prediction.water_layer import SPAN, NearTraces, WaterLayer

# Sines of the angle at the near trace. Between these, the water layer's model comes in;
_MODELLED = 0.38, 0.52
# where it has, an event's change with offset is no longer carried into the gap;
_SLOPED = 0.1, 0.3
# and nor is the event itself.
_CARRIED = 0.3, 0.65
# The offsets that are fitted along moveout, against the nearest.
_BASIS = 1.6
# The most columns in that fit.
_MOST_COLUMNS = 16
# The most columns beyond those, for the water layer's fit.
_WIDER_COLUMNS = 6
# What the fill misses of so many recorded columns is continued into the gap,
_EDGE_COLUMNS = 8
# over this share of its width.
_EDGE_SHARE = 0.6


@dataclass(eq=False)
class NearGap:
    """The gaps of neighbouring shots at the `places`, which are about `interval` apart.

    `read(shot, columns)` gives `recorded[shot, column]` traces at the datum, times the `gain`.
    `period` is the data's, and `seabed` each shot's time of the seabed. The rest is the datum's.
    """

    grid: OffsetGrid
    places: Real
    interval: float
    recorded: Mask
    read: Callable[[int, Indices], Real]
    gain: Real
    period: float
    seabed: Real
    delay: float
    depths: float
    residual_moveout: bool
    _traces: dict[tuple[int, int], Real] = field(default_factory=dict)
    _fills: dict[tuple[int, int], Real] = field(default_factory=dict)
    _midpoints: dict[int, Callable[[Real], Real]] = field(default_factory=dict)

    def filled(self, shot: int, gap: Indices) -> Real:
        """The traces of a shot in the columns `gap`, at the datum and times the gain."""
        result = self._along_line(shot, gap)
        count = round(_EDGE_SHARE * np.sum(self.grid.offsets[gap] * self._nearest(shot) > 0))
        if not (share := self._modelled(shot)) or not count:
            return result
        # A step at the gap's edge would diffract, and show in every multiple.
        axis, recorded = self.grid.axis, np.flatnonzero(self.recorded[shot])
        for edge, rows in (
            (recorded[recorded < gap[0]][-_EDGE_COLUMNS:], slice(None)),
            (recorded[recorded > gap[-1]][:_EDGE_COLUMNS][::-1], slice(None, None, -1)),
        ):
            if len(edge) == _EDGE_COLUMNS:
                missed = _cached(self._traces, self.read, shot, edge) - self._along_line(shot, edge)
                carried = axis.inverse(predicted(axis.forward(missed), count, 2))
                result[rows][:count] += share * fading(count)[:, None] * carried
        return result

    def _nearest(self, shot: int) -> float:
        offsets = self.grid.offsets[self.recorded[shot]]
        return float(offsets[np.argmin(abs(offsets))])

    def _modelled(self, shot: int) -> float:
        direct = abs(self._nearest(shot)) / self.grid.conditions.velocity
        return 1 - float(_fading(direct / np.hypot(direct, self.seabed[shot]), _MODELLED))

    def _along_line(self, shot: int, columns: Indices) -> Real:
        """Each column from the fills of the midpoint gathers around its own midpoint."""
        alive = np.flatnonzero(self.recorded.any(axis=1))
        offsets = self.grid.offsets
        nearest = np.where(self.recorded[alive], abs(offsets), np.inf).argmin(axis=1)
        midpoints = self.places[alive] + offsets[nearest] / 2
        wanted = self.places[shot] + offsets[columns] / 2
        weights = interpolation_matrix(midpoints, wanted, self.interval)
        return _summed(weights, alive, lambda one: _cached(self._fills, self._fill, one, columns))

    def _fill(self, shot: int, columns: Indices) -> Real:
        if shot not in self._midpoints:
            self._midpoints[shot] = self._fitted(shot)
        return self._midpoints[shot](abs(self.grid.offsets[columns]))

    def _fitted(self, shot: int) -> Callable[[Real], Real]:
        """The traces at any short offsets, at the midpoint of the shot's nearest trace."""
        grid, nearest, share = self.grid, self._nearest(shot), self._modelled(shot)
        axis, velocity = grid.axis, grid.conditions.velocity
        basis, wider = _near_columns(np.flatnonzero(self.recorded[shot]), grid)
        columns = np.r_[basis, wider] if share else basis
        lenders = np.flatnonzero(self.recorded[:, columns].all(axis=1))
        wanted = self.places[shot] + (nearest - grid.offsets[columns]) / 2
        weights = interpolation_matrix(self.places[lenders], wanted, self.interval)
        traces = _summed(weights, lenders, lambda s: _cached(self._traces, self.read, s, columns))
        offsets, layer = abs(grid.offsets[columns]), None
        if share:
            spectra = axis.forward(traces / self.gain)
            near = NearTraces(spectra, offsets, self.depths, self.period, axis, grid.conditions)
            layer = WaterLayer.fitted(near, self.seabed[shot], self.delay)

        # The result is kept in `self`, so it must not refer back: a cycle would hold all the shots.
        gain = share * self.gain

        def modelled(at: Real) -> Real:
            return gain * layer.traces(at) if layer else np.zeros(1, np.float32)

        times = axis.start + axis.dt * np.arange(axis.samples) - self.delay
        known, direct = offsets[: len(basis)], abs(nearest) / velocity
        flat = moved_out(traces[: len(basis)] - modelled(known), times, known, 0 * known, velocity)
        shifts = residual_shifts(flat, times, known / velocity) if self.residual_moveout else None
        if shifts is not None:
            flat = shifted(flat, -((known / velocity) ** 2), shifts)
        sines = direct / np.hypot(direct, np.maximum(times, axis.dt))
        # A straight line in offset², through its mean at the centre of the known offsets.
        squares = known**2 - np.mean(known**2)
        slope = squares @ flat / (squares @ squares + 1e-6 * np.sum(known**4) + 1e-300)
        slope *= (1 - share + share * _fading(sines, _SLOPED)) * (len(known) > 3)
        level, carried = flat.mean(axis=0), 1 - share + share * _fading(sines, _CARRIED)

        def fill(at: Real) -> Real:
            rest = carried * (level + np.outer(at**2 - np.mean(known**2), slope))
            if shifts is not None:
                rest = shifted(rest, (at / velocity) ** 2, shifts)
            return moved_out(rest.astype(np.float32), times, 0 * at, at, velocity) + modelled(at)

        return fill


def _fading(sines: Real, between: tuple[float, float]) -> Real:
    return fade((sines - between[0]) / (between[1] - between[0]))


def _near_columns(recorded: Indices, grid: OffsetGrid) -> tuple[Indices, Indices]:
    """The columns that are fitted along moveout, and those that show the water layer besides."""
    distance = abs(grid.offsets[recorded])
    near = distance <= max(_BASIS * distance.min(), distance.min() + 5 * grid.group)
    basis, wider = recorded[near], recorded[~near & (distance <= SPAN * distance.min())]
    return basis[:: -(-len(basis) // _MOST_COLUMNS)], wider[:: 1 + len(wider) // _WIDER_COLUMNS]


def _cached(
    cache: dict[tuple[int, int], Real],
    make: Callable[[int, Indices], Real],
    shot: int,
    columns: Indices,
) -> Real:
    keys = [(shot, column) for column in columns.tolist()]
    if missing := [key for key in keys if key not in cache]:
        cache.update(zip(missing, make(shot, np.array(missing)[:, 1]), strict=True))
    return np.array([cache[key] for key in keys])


def _summed(weights: Real, shots: Indices, traces: Callable[[int], Real]) -> Real:
    """The sum of each shot's `traces[column, time]` times `weights[column, shot]`."""
    used = np.flatnonzero(weights.any(axis=0))
    return np.einsum("cs,sct->ct", weights[:, used], [traces(one) for one in shots[used].tolist()])
