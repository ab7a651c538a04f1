"""The source's signature, from the direct wave."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from upwave.errors import InputError
from upwave.physics.core.arrays import Mask, Real
from upwave.physics.core.frequency_axis import FrequencyAxis
from upwave.physics.core.gather import Gather
from upwave.physics.core.wavelet import Wavelet
from upwave.physics.direct_wave.removal import response, subtract_direct_wave
from upwave.physics.direct_wave.water_bottom_pick import ahead_of_seabed, near_traces, seabed_time
from upwave.physics.interpolation.water_nmo import moved

# Near traces that are fitted. Farther out the ghost has cancelled the direct wave.
_TRACES = 32
# Reweightings of the fit, by which it has settled.
_ROUNDS = 6
# Polynomials across the traces that the reflections are at first taken to fill.
_SMOOTH_SHAPES = 8
# Seconds before the shot at which a signature may begin, as after a zero-phase filter.
_LEAD = 0.08
# Seconds over which a local power is measured.
_SPAN = 0.06
# Seconds from the direct arrival between which a misfit is measured.
_WINDOW = (-0.04, 0.6)


def wavelet_from_direct_wave(
    gathers: Sequence[Gather], duration: float | None = None
) -> tuple[Wavelet, float]:
    """Estimate the source signature from the direct wave and its ghost.

    This is a least-squares fit to the near traces of

        P = w * (g(R) - g(R')),

    where g is the Green's function of open water and R' the distance from the source's mirror
    image.

    Samples ahead of the water-bottom reflection count as they are. The bubble runs on under the
    reflections, which are smooth along the water's hyperbolas while the direct wave is not. So
    later samples are split into polynomials across those hyperbolas, and each is weighted by the
    inverse of the power that the fit leaves in it.

    Parameters
    ----------
    gathers : sequence of Gather
        Shots that hold the direct wave, each on one cable.
    duration : float, optional
        Seconds from the shot for which the signature lasts. By default it is 0.6 to 1 s, and may
        begin a little early.

    Returns
    -------
    wavelet : Wavelet
        The signature, at its true size.
    misfit : float
        The RMS that it leaves of the direct wave, as a share of it.

    References
    ----------
    Zhang, J., and A. B. Weglein, Deghosting of towed streamer and ocean bottom cable data, eq. 16.
    """
    gathers = [gather for gather in gathers if gather.live.any()]
    if not gathers:
        raise InputError("The wavelet cannot be found in the direct wave: no trace is live.")
    dt, seabeds = gathers[0].dt, [seabed_time(gather) for gather in gathers]
    lead = round(_LEAD / dt) if duration is None else 0
    duration = duration or float(np.clip(min(seabed or 0 for seabed in seabeds), 0.6, 1.0))
    times = dt * np.arange(-lead, round(duration / dt) + 1)
    systems = [
        _Equations.of(near_traces(gather, _TRACES), seabed, times)
        for gather, seabed in zip(gathers, seabeds, strict=True)
    ]
    systems = [system for system in systems if system.early[-1, -1] > 0]
    if not systems:
        return Wavelet(np.zeros(len(times) - lead), dt), 1.0
    normal = np.sum([system.first_guess() for system in systems], axis=0)
    samples = _solved(normal, 1e-6 * normal.diagonal()[:-1].max())
    for _ in range(_ROUNDS):
        # A stretch of the wavelet that is no more than noise shrinks, round by round.
        power = _smooth(samples**2, _SPAN / dt)
        normals = [system.weighted(samples) for system in systems]
        normal, penalty = np.sum(normals, axis=0), 1 / (power + 1e-10 * power.max() + 1e-300)
        samples = _solved(normal, penalty)
    if len(normals) > 2:
        # What the shots disagree on has come from their reflections (a jackknife).
        trials = np.array([_solved(normal - part, penalty) for part in normals])
        doubt = _smooth((len(trials) - 1) * trials.var(axis=0), 3 * _SPAN / dt)
        power = _smooth(samples**2, 3 * _SPAN / dt)
        samples = samples * (1 - np.minimum(3 * doubt / (power + 1e-300), 1) ** 4)
    if np.square(samples[:lead]).sum() <= 1e-5 * np.square(samples).sum():
        samples, times = samples[lead:], times[lead:]
    wavelet = Wavelet(samples, dt, float(times[0]))
    return wavelet, direct_wave_misfit(gathers, wavelet)


def direct_wave_misfit(gathers: Sequence[Gather], wavelet: Wavelet) -> float:
    """The RMS that `wavelet` leaves of the direct wave, as a share of it, with noise set aside."""
    left = whole = 0.0
    for gather in gathers:
        near = near_traces(gather, _TRACES)
        early, noise = _early(near, seabed_time(gather), _WINDOW), _noise(near)
        left += _energy(subtract_direct_wave(near, wavelet).traces[early], noise)
        whole += _energy(near.traces[early], noise)
    return float(np.sqrt(max(left, 0) / whole)) if whole > 0 else 1.0


def direct_wave_velocity(gathers: Sequence[Gather]) -> float:
    """The velocity, within 5% of the gathers' own, along which their direct waves line up best."""
    velocities = gathers[0].conditions.velocity * np.linspace(0.95, 1.05, 151)
    scores = np.zeros(len(velocities))
    for gather in gathers:
        near = near_traces(gather, _TRACES)
        early = near.traces * _early(near, seabed_time(gather), (-0.04, 0.2))
        early = early[:, : 1 + int(np.max(np.nonzero(early)[1], initial=0))]
        axis = FrequencyAxis.fitting(early.shape[1], near.dt, band=80.0)
        spectra = axis.forward(early / np.maximum(abs(early).max(axis=1, keepdims=True), 1e-30))
        distances = np.linalg.norm(near.receivers - near.source, axis=1)
        for index, velocity in enumerate(velocities):
            stack = np.sum(
                spectra * np.exp(1j * np.outer(distances / velocity, axis.omega)), axis=0
            )
            scores[index] += np.vdot(stack, stack).real
    return float(velocities[np.argmax(scores)])


def holds_direct_wave(gather: Gather) -> bool:
    """Whether there is more than noise where the direct wave should be."""
    near = near_traces(gather, 8, span=100.0)
    early = near.traces[_early(near, seabed_time(gather), (0.0, 0.15))]
    least = max(3 * _noise(near), 1e-5 * float(np.square(near.traces, dtype=float).mean()))
    return _energy(early, least) > 0


def _energy(samples: Real, noise: float) -> float:
    return float(np.square(samples, dtype=float).sum() - samples.size * noise)


def _noise(near: Gather) -> float:
    """The mean square ahead of the direct wave or, if that was not recorded, the least anywhere."""
    ahead = near.traces[near.times < near.offsets[:, None] / near.conditions.velocity - 0.04]
    if ahead.size > 20:
        # The median of a normal variable's square is 0.455 of its mean.
        return float(np.median(np.square(ahead, dtype=float)) / 0.455)
    parts = np.array_split(np.square(near.traces, dtype=float), 1 + len(near.times) // 32, axis=1)
    return float(min(part.mean() for part in parts))


def _early(near: Gather, seabed: float | None, window: tuple[float, float]) -> Mask:
    """The samples ahead of the seabed that are within a `window` of the direct arrival."""
    since = near.times - near.offsets[:, None] / near.conditions.velocity
    early = (since >= window[0]) & (since <= window[1])
    return early & (near.times < ahead_of_seabed(near, seabed)[:, None]) if seabed else early


@dataclass(frozen=True)
class _Equations:
    """One gather's rows of (what each sample of the wavelet adds, what was recorded).

    `early` is the normal matrix of `count` such rows, and `late` is [shape, time, column].
    """

    early: Real
    count: int
    late: Real
    dt: float

    @classmethod
    def of(cls, near: Gather, seabed: float | None, times: Real) -> Self:
        dt, lags = near.dt, near.offsets / near.conditions.velocity
        samples = int(np.clip((lags.max() + times[-1] + 0.1 - near.start) / dt, 1, len(near.times)))
        axis = FrequencyAxis.fitting(
            samples + len(times) - 1, dt, start=near.start - times[-1], padding=2, decay=4
        )
        pulses = axis.inverse(response(near, axis, 0 * lags, "pressure"))
        rows = np.empty((len(lags), len(times) + 1, samples), np.float32)
        rows[:, :-1] = sliding_window_view(pulses, samples, axis=1)[:, ::-1]
        rows[:, -1] = near.traces[:, :samples]
        chosen = _early(near, seabed, (times[0], times[-1]))[:, :samples]
        early = rows.transpose(0, 2, 1)[chosen].astype(float)
        late = np.zeros((0, 0, len(times) + 1), np.float32)
        if seabed is not None and len(lags) > _SMOOTH_SHAPES:
            late = _across_hyperbolas(rows, near, float(np.hypot(seabed, lags[0])), times[-1])
        return cls(early.T @ early, len(early), late, dt)

    def first_guess(self) -> Real:
        rough = self.late[_SMOOTH_SHAPES:].reshape(-1, len(self.early)).astype(float)
        return self.early + 0.1 * rough.T @ rough

    def weighted(self, samples: Real) -> Real:
        """The normal matrix, with each row weighted by what `samples` leave around it."""
        trial = np.append(samples, -1)
        noise = (abs(trial @ self.early @ trial) + 1e-9 * self.early[-1, -1]) / self.count
        if not self.late.size:
            return self.early / noise
        left = _smooth((self.late @ trial) ** 2, _SPAN / self.dt)
        # No shape holds less of the reflections than a rougher one.
        left = np.maximum.accumulate(left[::-1])[::-1]
        late = (self.late / np.sqrt(noise + left)[..., None]).reshape(-1, len(trial))
        return self.early / noise + late.T @ late


def _across_hyperbolas(rows: Real, near: Gather, seabed: float, duration: float) -> Real:
    """`rows[trace, column, time]` after the nearest trace's `seabed`, as [shape, time, column]."""
    lags, samples = near.offsets / near.conditions.velocity, rows.shape[2]
    peak = near.times[np.argmax(abs(near.traces[0]) * (near.times < seabed))] - lags[0]
    squares = np.repeat(lags**2 - lags[0] ** 2, rows.shape[1])
    flat = moved(rows.reshape(-1, samples), near.dt, near.start - np.clip(peak, 0, 0.1), squares)
    first, stop = np.searchsorted(near.times, [seabed, lags[0] + duration])
    flat = flat.reshape(rows.shape)[..., first:stop].transpose(0, 2, 1)
    places = np.interp(lags, lags[[0, -1]], [-1, 1])
    shapes = np.linalg.qr(np.polynomial.chebyshev.chebvander(places, len(lags) - 1))[0]
    return np.tensordot(shapes.T.astype(np.float32), flat, 1)


def _solved(normal: Real, penalty: Real | float) -> Real:
    matrix = normal[:-1, :-1]
    penalty = penalty + np.full(len(matrix), 1e-9 * matrix.diagonal().max() + 1e-300)
    return np.linalg.solve(matrix + np.diag(penalty), normal[:-1, -1])


def _smooth(values: Real, width: float) -> Real:
    steps = np.arange(values.shape[-1])
    weights = np.exp(-8 * ((steps[:, None] - steps) / width) ** 2)
    return values @ (weights / weights.sum(axis=0))
