"""Turns a shot gather into the traces of an endless, regular cable in line with the gun."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import fft

from upwave.errors import InputError
from upwave.physics.aliasing import spectra_for
from upwave.physics.arrays import Complex, Indices, Real
from upwave.physics.extension import predicted
from upwave.physics.first_arrivals import gated, quiet_until
from upwave.physics.gather import Gather
from upwave.physics.ghost_filter import T
from upwave.physics.plane_waves import PlaneWaves
from upwave.physics.spectra import FrequencyAxis
from upwave.physics.water_moveout import filled, moved

FEWEST_TRACES = 8
_EARLIEST = 0.05
_NEGLIGIBLE_SHIFT = 5e-5


def plane_waves_for(gather: Gather, band: float | None) -> PlaneWaves:
    """A grid with room for the gather's extensions, and for the waves that run off its ends."""
    along, spacing = gather.along, gather.spacing
    if len(along) < FEWEST_TRACES or not spacing > 0 or np.diff(along).min() < -spacing:
        raise InputError(
            f"Deghosting from pressure needs a cable: {FEWEST_TRACES} or more traces, in order "
            f"along a line. These {len(along)} are not.\n"
            "Check the receivers' positions with `upwave scan`, or set survey.geometry."
        )
    count, samples = int(_slots(along, spacing)[-1]) + 1, gather.traces.shape[1]
    axis = FrequencyAxis.fitting(samples, gather.dt, padding=T["pad"], decay=T["decay"], band=band)
    first, last = along[[0, -1]]
    lean = 0 if first * last < -0.1 * max(first**2, last**2) else int(np.sign(first + last))
    # A wave that grazes the cable must not wrap round within the record. Off the end of a gun,
    # such waves start late, or run the way that the filter damps.
    room = (T["px"] if lean else 1.0) * samples * gather.dt * gather.conditions.velocity
    size = fft.next_fast_len(count + int(min(room / spacing + 0.3, max(3 * count, 200))) + 16)
    return PlaneWaves(axis, size, spacing, gather.conditions.velocity, lean)


def _slots(along: Real, spacing: float) -> Indices:
    """Each trace's place on a regular cable, which leaves room for traces that are missing."""
    steps = np.maximum(np.floor(np.diff(along) / spacing + 0.3), 1)
    return np.append(0, np.cumsum(steps)).astype(int)


@dataclass(frozen=True, eq=False)
class CablePlane:
    """The transform for one gather. `origin` is the time of the wavelet's peak.

    Dead traces are filled, and the noise ahead of the first arrival is muted. Each trace is moved
    along the water's hyperbolas from its true offset to its place on a regular cable in line with
    the gun: that takes a ghost to the ghost of such a cable, whatever the inline dip. A point
    source's traces are scaled by √t, to spread as a line source's do. Both ends are extended.
    """

    gather: Gather
    slots: Indices
    grid: PlaneWaves
    origin: float
    opens: Real

    @classmethod
    def forward(cls, gather: Gather, grid: PlaneWaves, origin: float) -> tuple[Self, Complex]:
        """The transform, and the gather's extended spectra [trace, frequency]."""
        slots = _slots(gather.along, grid.spacing)
        if slots[-1] >= grid.size:
            slots = np.arange(len(slots))
        gather = _without_gaps(gather, slots)
        traces = filled(gather, origin)
        plane = cls(gather, slots, grid, origin, quiet_until(traces, gather.dt))
        traces = gated(traces, gather.dt, plane.opens, plane._gain)
        if plane._squares is not None:
            traces = plane._moved(traces, plane._squares)
        return plane, plane._extended(traces)

    def inverse(self, spectra: Complex, scale: float = 1.0) -> Real:
        """The gather's traces from `spectra[trace, frequency]`, times `scale`."""
        traces = self.grid.axis.inverse(spectra[: len(self.opens)])
        if self._squares is not None:
            traces = self._moved(traces, -self._squares)
        opens = np.where(self.gather.live, self.opens, traces.shape[1])
        traces = gated(traces, self.gather.dt, opens, scale / self._gain)
        return traces if len(traces) == len(self.slots) else traces[self.slots]

    @cached_property
    def along(self) -> Real:
        """The regular cable's signed offsets."""
        steps = self.grid.spacing * np.arange(len(self.gather.traces))
        return steps + np.mean(self.gather.along - steps)

    @property
    def approximate(self) -> bool:
        """Whether the plane waves are only nearly right at the lowest frequencies."""
        return self.gather.conditions.source == "point" or bool(self.grid.lean)

    @cached_property
    def _gain(self) -> Real:
        times = self.gather.times - self.origin
        if self.gather.conditions.source == "line":
            return np.ones_like(times)
        return np.sqrt(np.maximum(times, _EARLIEST))

    @cached_property
    def _squares(self) -> Real | None:
        line = self.gather.conditions.source == "line"
        offsets = abs(self.gather.along) if line else self.gather.offsets
        squares = (offsets**2 - self.along**2) / self.grid.velocity**2
        shifts = abs(squares) / (2 * np.maximum(offsets / self.grid.velocity, 0.2))
        return squares if shifts.max() > _NEGLIGIBLE_SHIFT else None

    def _moved(self, traces: Real, squares: Real) -> Real:
        return moved(traces, self.gather.dt, self.gather.start - self.origin, squares)

    def _extended(self, traces: Real) -> Complex:
        grid, live = self.grid, np.flatnonzero(self.gather.live)
        first, stop = (live[0], live[-1] + 1) if np.ptp(live) >= FEWEST_TRACES else (0, len(traces))
        traces, along = traces[first:stop], self.along[first:stop]
        room = (grid.size - len(traces)) // 2
        before = self._over_the_apex(traces[::-1], -along[::-1], room)[::-1]
        after = self._over_the_apex(traces, along, room)
        whole = np.zeros((grid.size, grid.axis.bins), np.complex64)
        times, row = self.gather.times - self.origin, first - len(before)
        for piece in (before, traces, after):
            rows = row + np.arange(len(piece))
            offsets = self.along[0] + grid.spacing * rows
            whole[rows % grid.size] = spectra_for(grid, piece, offsets, times)
            row += len(piece)
        count = self._count(T["far"], room)
        spectra, steps = whole[first:stop], np.arange(count)
        if not len(before):
            whole[first - 1 - steps] = predicted(spectra[::-1][-40:], count) * fading(count)
        if not len(after):
            whole[(stop + steps) % grid.size] = predicted(spectra[-40:], count) * fading(count)
        return whole

    def _count(self, distance: float, most: int) -> int:
        """The traces in a distance. A whole or half number of them must not be a borderline."""
        return int(np.clip(distance / self.grid.spacing + 0.3, 1, most))

    def _over_the_apex(self, traces: Real, along: Real, room: int) -> Real:
        """The tapered traces that follow the last, if the gun lies that way, and else none.

        Events curve there, so they are predicted with their moveout taken out.
        """
        spacing, axis = self.grid.spacing, self.grid.axis
        if along[-1] > T["beyond"]:
            return traces[:0]
        count = self._count(T["beyond"] + max(-along[-1], 0), room)
        known = max(T["kn"], self._count(T["win"], len(traces)))
        offsets = np.append(along[-known:], along[-1] + spacing * np.arange(1, count + 1))
        squares = (offsets**2 - along[-1] ** 2) / self.grid.velocity**2
        flat = self._moved(traces[-known:], squares[:-count])
        new = axis.inverse(predicted(axis.forward(flat), count, order=T["no"]))
        new[:, : np.argmax(flat.any(axis=0))] = 0
        tail = self._count(T["beyond"], count)
        new[-tail:] *= fading(tail)
        return self._moved(new, -squares[-count:])


def fading(count: int) -> Real:
    """A column of `count` weights that fall smoothly from 1 to 0."""
    angles = 0.5 * np.pi * np.arange(1, count + 1) / (count + 1)
    return (np.cos(angles) ** 2).astype(np.float32)[:, None]


def _without_gaps(gather: Gather, slots: Indices) -> Gather:
    """The gather with a dead trace in each empty slot."""
    every = np.arange(slots[-1] + 1)
    if len(every) == len(slots):
        return gather
    traces, live = np.zeros((len(every), len(gather.times)), np.float32), np.zeros(len(every), bool)
    traces[slots], live[slots] = gather.traces, gather.live
    receivers = np.column_stack([np.interp(every, slots, part) for part in gather.receivers.T])
    return replace(gather, traces=traces, receivers=receivers, live=live)
