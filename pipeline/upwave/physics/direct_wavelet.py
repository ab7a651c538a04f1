"""The source's signature, from the direct wave."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg

from upwave.errors import InputError
from upwave.physics.arrays import Mask, Real
from upwave.physics.direct_arrival import (
    response,
    subtract_direct_wave,
)
from upwave.physics.gather import Gather
from upwave.physics.seabed_arrival import ahead_of_seabed, near_traces, seabed_time
from upwave.physics.spectra import FrequencyAxis
from upwave.physics.water_moveout import moved
from upwave.physics.wavelet import Wavelet

U = dict(n=32, span=400, drop=8, rounds=5, smooth=0.06, floor=1e-3, prior=1.0, late=1.0, ws=0.06)
_LEAD = 0.08
_WINDOW = (-0.04, 0.6)


def wavelet_from_direct_wave(
    gathers: Sequence[Gather], duration: float | None = None
) -> tuple[Wavelet, float]:
    """The signature w that best explains the direct wave and its ghost, and the share it misses."""
    gathers = [gather for gather in gathers if gather.live.any()]
    if not gathers:
        raise InputError("The wavelet cannot be found in the direct wave: no trace is live.")
    dt = gathers[0].dt
    seabeds = [seabed_time(gather) for gather in gathers]
    lead = round(_LEAD / dt) if duration is None else 0
    duration = duration or float(np.clip(min(seabed or 0 for seabed in seabeds), 0.6, 1.0))
    times = dt * np.arange(-lead, round(duration / dt) + 1)
    nears = [near_traces(gather, U["n"], span=U["span"]) for gather in gathers]
    systems = [
        _Equations.of(near, seabed, times) for near, seabed in zip(nears, seabeds, strict=True)
    ]
    if not any(system.early[:, -1].any() for system in systems):
        return Wavelet(np.zeros(len(times) - lead), dt), 1.0
    samples = None
    for _ in range(U["rounds"]):
        normal = sum(system.normal(samples) for system in systems)
        matrix, right = normal[:-1, :-1], normal[:-1, -1]
        if samples is None:
            penalty = np.full(len(times), 1e-6 * matrix.diagonal().max())
        else:
            size = _smooth(samples**2, U["ws"] / dt)
            penalty = U["prior"] / (size + 1e-10 * size.max())
        penalty += 1e-9 * matrix.diagonal().max()
        samples = linalg.solve(matrix + np.diag(penalty), right, assume_a="sym")
    if np.square(samples[:lead]).sum() <= 1e-5 * np.square(samples).sum():
        samples, times = samples[lead:], times[lead:]
    wavelet = Wavelet(samples, dt, float(times[0]))
    return wavelet, direct_wave_misfit(gathers, wavelet)


def direct_wave_misfit(gathers: Sequence[Gather], wavelet: Wavelet) -> float:
    """The RMS that `wavelet` leaves of the direct wave, as a share of it, with noise set aside."""
    left = whole = 0.0
    for gather in gathers:
        near = near_traces(gather, U["n"])
        early, noise = _early(near, seabed_time(gather), _WINDOW), _noise(near)
        left += _energy(subtract_direct_wave(near, wavelet).traces[early], noise)
        whole += _energy(near.traces[early], noise)
    return float(np.sqrt(max(left, 0) / whole)) if whole > 0 else 1.0


def holds_direct_wave(gather: Gather) -> bool:
    """Whether there is more than noise where the direct wave should be."""
    near = near_traces(gather, 8, span=100.0)
    early = near.traces[_early(near, seabed_time(gather), (0.0, 0.15))]
    least = max(3 * _noise(near), 1e-5 * float(np.square(near.traces, dtype=float).mean()))
    return _energy(early, least) > 0


def _energy(samples: Real, noise: float) -> float:
    return float(np.square(samples, dtype=float).sum() - samples.size * noise)


def _noise(near: Gather) -> float:
    """The mean square of what was recorded before the direct wave could arrive."""
    ahead = near.traces[near.times < near.offsets[:, None] / near.conditions.velocity - 0.04]
    return float(np.median(np.square(ahead, dtype=float)) / 0.455) if ahead.size > 20 else 0.0


def _early(near: Gather, seabed: float | None, window: tuple[float, float]) -> Mask:
    since = near.times - near.offsets[:, None] / near.conditions.velocity
    early = (since >= window[0]) & (since <= window[1])
    return early & (near.times < ahead_of_seabed(near, seabed)[:, None]) if seabed else early


@dataclass(frozen=True)
class _Equations:
    """Rows of (what each sample of the wavelet adds, what was recorded)."""

    early: Real
    late: Real
    dt: float

    @classmethod
    def of(cls, near: Gather, seabed: float | None, times: Real) -> "_Equations":
        dt, lags = near.dt, near.offsets / near.conditions.velocity
        samples = int(np.clip((lags.max() + times[-1] + 0.1 - near.start) / dt, 1, len(near.times)))
        axis = FrequencyAxis.fitting(
            samples + len(times) - 1, dt, start=near.start - times[-1], padding=2, decay=4
        )
        pulses = axis.inverse(response(near, axis, 0 * lags, "pressure"))
        rows = np.empty((len(lags), len(times) + 1, samples), np.float32)
        rows[:, :-1] = sliding_window_view(pulses, samples, axis=1)[:, ::-1]
        rows[:, -1] = near.traces[:, :samples]
        early = rows.transpose(0, 2, 1)[_early(near, seabed, (times[0], times[-1]))[:, :samples]]
        if seabed is None:
            return cls(early, np.zeros((0, 0, len(times) + 1), np.float32), dt)
        peak = np.argmax(abs(near.traces[0]) * (near.times < np.hypot(seabed, lags[0])))
        origin = np.clip(near.times[peak] - lags[0], 0, 0.1)
        squares = np.repeat(lags**2 - lags[0] ** 2, len(times) + 1)
        flat = moved(rows.reshape(-1, samples), dt, near.start - origin, squares)
        first = max(0, int((np.hypot(seabed, lags[0]) - near.start) / dt))
        stop = max(first, int((lags[0] + times[-1] - near.start) / dt))
        flat = flat.reshape(rows.shape)[..., first:stop].transpose(0, 2, 1)
        spread = np.interp(lags, lags[[0, -1]], [-1, 1])
        modes = np.linalg.qr(np.polynomial.chebyshev.chebvander(spread, len(lags) - 1))[0]
        return cls(early, np.tensordot(modes.T.astype(np.float32), flat, 1), dt)

    def normal(self, samples: Real | None) -> Real:
        early, late = self.early.astype(float), self.late.astype(float)
        if samples is None:
            late = late[U["drop"] :].reshape(-1, early.shape[1])
            return early.T @ early + 0.1 * late.T @ late
        trial = np.append(samples, -1)
        noise = np.mean((early @ trial) ** 2) + 1e-12 * np.mean(early[:, -1] ** 2)
        total = early.T @ early / noise
        if late.size:
            variance = _smooth((late @ trial) ** 2, U["smooth"] / self.dt)
            variance = np.maximum.accumulate(variance[::-1])[::-1]
            late = (late / np.sqrt(noise + U["late"] * variance)[..., None]).reshape(-1, len(trial))
            total += late.T @ late
        return total


def _smooth(values: Real, width: float) -> Real:
    steps = np.arange(values.shape[-1])
    weights = np.exp(-8 * ((steps[:, None] - steps) / width) ** 2)
    return values @ (weights / weights.sum(axis=0))
