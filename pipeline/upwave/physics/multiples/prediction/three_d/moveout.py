"""Moves recorded traces to another midpoint, offset, azimuth and depth, along their own slopes.

A trace is cut into overlapping windows, and each is shifted as a whole, so no wavelet is stretched.
The shift is exact for a dipping plane under one velocity, where

    t² = t₀² + X²/v² - (X·∇t₀)²/4,

with X the offset as a vector, and t₀ the zero-offset time at the midpoint (Levin 1971).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numba
import numpy as np
from scipy import fft

from upwave.physics.core.arrays import Indices, Real
from upwave.physics.core.frequency_axis import FrequencyAxis

# Samples from one window to the next: about a period. A window is twice as long.
HOP = 8
# Samples that the sinc reaches over.
_TAPS = 8
# Steps between two samples for which the sinc and the window are tabulated.
_PHASES = 64
# Zeros on either side of a trace, so that no read needs a bounds check.
MARGIN = 2 * HOP + _TAPS
# The share of the Nyquist frequency up to which that sinc serves.
_USABLE_BAND = 0.75

# A place is (midpoint x, midpoint y, offset x, offset y, the sum of the two ends' depths).
# Slopes are [3, window]: ∂t/∂x and ∂t/∂y of the midpoint, and ∂t²/∂X² along the cable.
ALONG, ACROSS, MOVEOUT = range(3)


def _tables() -> tuple[Real, Real]:
    delays = np.arange(_PHASES)[:, None] / _PHASES
    lags = np.arange(_TAPS) - (_TAPS // 2 - 1) - 1 + delays
    sincs = np.sinc(lags) * np.i0(4.0 * np.sqrt(1 - (2 * lags / _TAPS) ** 2))
    windows = np.sin(np.pi * (np.arange(2 * HOP) + 1 - delays) / (2 * HOP)) ** 2
    return (sincs / sincs.sum(axis=1, keepdims=True)).astype("f4"), windows.astype("f4")


SINCS, WINDOWS = _tables()


def places(starts: Real, ends: Real) -> Real:
    """[..., 5] for paths between positions (x, y, depth), whose offsets point to the `ends`."""
    total, apart = starts + ends, ends - starts
    return np.concatenate([total[..., :2] / 2, apart[..., :2], total[..., 2:]], -1, dtype="f4")


@dataclass(frozen=True, eq=False)
class Sampling:
    """The `recorded` axis, and the `working` one, which is no finer than the band needs.

    `delay` is the time of the wavelet's peak in seconds, and `velocity` the water's in m/s.
    """

    recorded: FrequencyAxis
    working: FrequencyAxis
    delay: float
    velocity: float

    @classmethod
    def of(cls, axis: FrequencyAxis, delay: float, velocity: float) -> Self:
        size = fft.next_fast_len(int(2 * axis.bins / _USABLE_BAND), real=True)
        if size > _USABLE_BAND * axis.padded:
            return cls(axis, axis, delay, velocity)
        dt, samples = axis.dt * axis.padded / size, -(-axis.samples * size // axis.padded)
        working = FrequencyAxis(samples, dt, size, axis.bins, axis.damping, axis.start)
        return cls(axis, working, delay, velocity)

    @property
    def windows(self) -> int:
        return -(-self.working.samples // HOP) + 1

    @cached_property
    def times(self) -> Real:
        """Of the working samples, from the wavelet's peak."""
        axis = self.working
        return axis.start - self.delay + axis.dt * np.arange(axis.samples)

    @cached_property
    def centres(self) -> Real:
        """Of the windows, from the wavelet's peak."""
        times = self.times[0] + self.working.dt * HOP * np.arange(self.windows)
        return np.maximum(times, self.working.dt).astype(np.float32)

    def to_working(self, traces: Real) -> Real:
        same = self.working is self.recorded
        return traces if same else self.working.inverse(self.recorded.forward(traces))

    def to_recorded(self, traces: Real) -> Real:
        same = self.working is self.recorded
        return traces if same else self.recorded.inverse(self.working.forward(traces))

    def blank(self, count: int) -> Real:
        """Room for `count` working traces between their margins."""
        return np.zeros((count, self.working.samples + 2 * MARGIN), np.float32)


def level(shape: tuple[int, ...], sampling: Sampling) -> Real:
    """[..., slope, window] for traces of this `shape`: no dip, and the water's moveout."""
    slopes = np.zeros((*shape, 3, sampling.windows), np.float32)
    slopes[..., MOVEOUT, :] = sampling.velocity**-2
    return slopes


@dataclass(frozen=True, eq=False)
class Movable:
    """Working `traces` between margins, with their `places` and `slopes`.

    `onsets` is the first window of each that is not zero.
    """

    traces: Real
    places: Real
    slopes: Real
    onsets: Indices

    @classmethod
    def empty(cls, count: int, sampling: Sampling) -> Self:
        slopes = np.zeros((count, 3, sampling.windows), np.float32)
        return cls(sampling.blank(count), np.zeros((count, 5), "f4"), slopes, np.zeros(count, int))

    def put(self, first: int, traces: Real, where: Real, slopes: Real) -> None:
        """Fill the rows from `first` on, with working traces that have no margins."""
        rows = slice(first, first + len(traces))
        self.traces[rows, MARGIN:-MARGIN], self.places[rows] = traces, where
        self.slopes[rows], self.onsets[rows] = slopes, np.argmax(traces != 0, axis=1) // HOP

    def add_moved(
        self,
        out: Real,
        rows: Indices,
        weights: Real,
        wanted: Real,
        sampling: Sampling,
        oblique: bool = False,
    ) -> None:
        """Add the traces `rows[place]`, moved to `wanted[place]`, to `out`, which has margins.

        If `oblique`, each wave is scaled by the cosine of its angle at the offset's end.
        """
        _stack(
            out, self.traces, self.places, self.slopes, self.onsets, rows, weights, wanted,
            sampling.centres, sampling.working.dt, sampling.velocity, oblique, SINCS, WINDOWS,
        )  # fmt: skip


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _stack(
    out: Real,
    traces: Real,
    known: Real,
    slopes: Real,
    onsets: Indices,
    rows: Indices,
    weights: Real,
    wanted: Real,
    centres: Real,
    dt: float,
    velocity: float,
    oblique: bool,
    sincs: Real,
    windows: Real,
) -> None:
    shifts, gains = np.empty_like(centres), np.empty_like(centres)
    for place in range(len(wanted)):
        for term in range(rows.shape[1]):
            row, weight = rows[place, term], weights[place, term]
            if weight != 0:
                find_shifts(
                    shifts,
                    gains,
                    known[row],
                    wanted[place],
                    slopes[row],
                    centres,
                    velocity,
                    oblique,
                )
                add_windows(
                    out[place], traces[row], onsets[row], shifts, gains, weight, dt, sincs, windows
                )


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy", inline="always")
def find_shifts(
    shifts: Real,
    gains: Real,
    known: Real,
    wanted: Real,
    slopes: Real,
    centres: Real,
    velocity: float,
    oblique: bool,
) -> None:
    """Each window's delay in seconds, and its gain, from the `known` place to the `wanted` one."""
    f = np.float32
    east, north, x, y = wanted[0] - known[0], wanted[1] - known[1], wanted[2], wanted[3]
    before, after = known[2] ** 2 + known[3] ** 2, x * x + y * y
    length = np.sqrt(before) + f(1e-20)
    unit_x, unit_y, speed = known[2] / length, known[3] / length, f(velocity)
    rise, flat = (known[4] - wanted[4]) / speed, f(not oblique)
    for window in range(len(centres)):
        t, px, py = centres[window], slopes[ALONG, window], slopes[ACROSS, window]
        moveout = slopes[MOVEOUT, window]
        # (t/t₀)², which turns a product of two slopes into that at zero offset.
        steeper = t * t / max(t * t - moveout * before, f(0.25) * t * t)
        step, old, new = px * east + py * north, px * unit_x + py * unit_y, px * x + py * y
        curvature = moveout + f(0.25) * steeper * old * old
        square = t * t + step * (f(2) * t + steeper * step) + curvature * after - moveout * before
        time = np.sqrt(max(square - f(0.25) * steeper * new * new, f(0.1) * t * t))
        # The ray's horizontal slowness at the offset's end, times its time.
        dip = f(0.5) * (t + steeper * step) - f(0.25) * steeper * new
        ray = (dip * px + curvature * x) ** 2 + (dip * py + curvature * y) ** 2
        cosine = np.sqrt(max(f(1) - ray * (speed / time) ** 2, f(0)))
        shifts[window] = time - t + rise * cosine
        # Far up a slope the plane has left the water, and its event fades out.
        wet = min(max(f(4) * (t + steeper * step) / t - f(1), f(0)), f(1))
        gains[window] = wet * t / time * max(cosine, flat)


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy", inline="always")
def add_windows(
    out: Real,
    trace: Real,
    onset: int,
    shifts: Real,
    gains: Real,
    weight: float,
    dt: float,
    sincs: Real,
    windows: Real,
) -> None:
    """Add the windows of `trace` from the `onset` on, shifted and scaled. Both have margins."""
    length, u, ticks = windows.shape[1], np.uint64, np.float32(_PHASES / dt)
    for window in range(onset, len(shifts)):
        whole, phase = divmod(int(np.floor(shifts[window] * ticks + np.float32(0.5))), _PHASES)
        first = MARGIN + (window - 1) * HOP + 1
        if not 0 <= first + whole <= len(out) - length:
            continue
        gain, to, at = np.float32(weight * gains[window]), u(first + whole), u(first - _TAPS // 2)
        sinc, taper = sincs[phase], windows[phase]
        # With a constant count this loop would be unrolled, and then not vectorised.
        for n in range(u(length)):
            total = np.float32(0)
            for tap in range(_TAPS):
                total += sinc[tap] * trace[at + n + u(tap)]
            out[to + n] += gain * taper[n] * total
