"""Turns a shot gather into the plane waves of an endless straight cable in line with the gun."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import fft

from upwave.physics.arrays import Complex, Real
from upwave.physics.extension import predicted
from upwave.physics.first_arrivals import gated, quiet_until
from upwave.physics.gather import Gather
from upwave.physics.ghost_filter import PlaneWaves, T
from upwave.physics.spectra import FrequencyAxis
from upwave.physics.water_moveout import filled, moved

_EARLIEST = 0.05
_NEGLIGIBLE_SHIFT = 5e-5


def plane_waves_for(gather: Gather, band: float | None) -> PlaneWaves:
    """A grid with room for the gather's extensions, and for the waves that run off its ends."""
    count, samples = gather.traces.shape
    spacing, velocity = gather.spacing or 1.0, gather.conditions.velocity
    axis = FrequencyAxis.fitting(samples, gather.dt, padding=T["pad"], decay=T["decay"], band=band)
    room = T["px"] * samples * gather.dt * velocity
    size = fft.next_fast_len(count + int(min(room / spacing, 3 * count)) + 16)
    first, last = gather.along[[0, -1]]
    lean = 0 if first * last < -0.1 * max(first**2, last**2) else int(np.sign(first + last))
    return PlaneWaves(axis, size, spacing, velocity, lean)


@dataclass(frozen=True, eq=False)
class CablePlane:
    """The transform for one gather. `origin` is the time of the wavelet's peak.

    Dead traces are filled, and the noise ahead of the first arrival is muted. Each trace is moved
    along the water's hyperbolas from its true offset to its place on a regular cable in line with
    the gun: that takes a ghost to the ghost of such a cable, whatever the inline dip. A point
    source's traces are scaled by √t, to spread as a line source's do.
    """

    gather: Gather
    grid: PlaneWaves
    origin: float
    opens: Real

    @classmethod
    def forward(cls, gather: Gather, grid: PlaneWaves, origin: float) -> tuple[Self, Complex]:
        """The transform, and the gather's extended spectra [trace, frequency]."""
        traces = filled(gather, origin)
        plane = cls(gather, grid, origin, quiet_until(traces, gather.dt))
        traces = gated(traces, gather.dt, plane.opens, plane._gain)
        if plane._squares is not None:
            traces = plane._moved(traces, plane._squares)
        return plane, plane._extended(traces)

    def inverse(self, spectra: Complex) -> Real:
        """The gather's traces from `spectra[trace, frequency]`."""
        traces = self.grid.axis.inverse(spectra[: len(self.opens)])
        if self._squares is not None:
            traces = self._moved(traces, -self._squares)
        opens = np.where(self.gather.live, self.opens, traces.shape[1])
        return gated(traces, self.gather.dt, opens, 1 / self._gain)

    @cached_property
    def along(self) -> Real:
        """The regular cable's signed offsets."""
        steps = self.grid.spacing * np.arange(len(self.gather.traces))
        return steps + np.mean(self.gather.along - steps)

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
        grid, count = self.grid, len(traces)
        whole = np.zeros((grid.size, grid.axis.bins), np.complex64)
        spectra = whole[:count]
        spectra[:] = grid.axis.forward(traces)
        room = (grid.size - count) // 2
        after = self._beyond(traces, spectra, self.along, room)
        before = self._beyond(traces[::-1], spectra[::-1], -self.along[::-1], room)
        whole[count : count + len(after)] = after
        whole[grid.size - len(before) :] = before[::-1]
        return whole

    def _beyond(self, traces: Real, spectra: Complex, along: Real, room: int) -> Complex:
        """The tapered spectra that follow the last trace."""
        spacing, axis = self.grid.spacing, self.grid.axis
        if along[-1] > T["beyond"] or len(traces) < 4:
            count = min(room, int(T["far"] / spacing))
            return predicted(spectra[-40:], count) * _taper(np.arange(1, count + 1) / (count + 1))
        # The gun lies ahead, and the events curve over their apexes.
        count = min(room, int((T["beyond"] + max(-along[-1], 0)) / spacing))
        ahead = along[-1] + spacing * np.arange(1, count + 1)
        known = max(12, int(T["win"] / spacing))
        squares = np.concatenate([along[-known:], ahead]) ** 2 - along[-1] ** 2
        squares /= self.grid.velocity**2
        flat = self._moved(traces[-known:], squares[:-count])
        if T["ext"] == "burg":
            new = axis.inverse(predicted(axis.forward(flat), count, 3))
            new[:, : np.argmax(flat.any(axis=0))] = 0
        else:
            B = lambda x: (x[:, None] / 300) ** np.array([0, 2, 4])
            new = (B(ahead) @ np.linalg.pinv(B(along[-known:]))).astype(np.float32) @ flat
        fading = np.minimum(count, T["beyond"] / spacing) + 1
        taper = _taper(1 - (count - np.arange(count)) / fading)
        return axis.forward(self._moved(new, -squares[-count:])) * taper


def _taper(shares: Real) -> Real:
    return (np.cos(0.5 * np.pi * np.clip(shares, 0, 1)) ** 2).astype(np.float32)[:, None]
