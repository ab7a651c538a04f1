"""Fits the direct wave of a gun array, bubble and all, under the reflections.

Seen along the cable, an array at the distance R is a point source whose signature changes as 1/R:

    P = (w + (R₀/R - 1) v) * (g(R) - g(R')),

where w is the signature at the nearest distance R₀, and v is zero for a single gun. Deghosting
lifts what is left of the bubble's tail by 40 dB, so that must be fitted under the reflections.
They are smooth along the water's hyperbolas, and the direct wave is not. So the late samples are
split by polynomial across those hyperbolas, by time and by frequency, and each part is weighted by
the inverse of the power that the fit leaves in it (generalised least squares).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, linalg, ndimage

from upwave.physics.core.arrays import Array, Mask, Real
from upwave.physics.core.frequency_axis import FrequencyAxis
from upwave.physics.core.gather import Gather, subset
from upwave.physics.core.tapers import fade
from upwave.physics.core.wavelet import Wavelet
from upwave.physics.direct_wave.removal import Sensor, response, subtract_direct_wave
from upwave.physics.direct_wave.water_bottom_pick import ahead_of_seabed
from upwave.physics.interpolation.water_nmo import moved

# Reweightings of the fit, by which it has settled.
_ROUNDS = 4
# The fewest traces with which the direct wave can be told from the reflections by its moveout.
_FEWEST_FOR_TAIL = 9
# Unknowns for the head of the signature. The rest is bubble, and so of low frequency.
_HEAD = 128
# The fewest of them in a dominant period, where the data have more samples.
_HEAD_DENSITY = 9
# Periods before the shot at which the head starts. Only a filter's low frequencies ring earlier.
_HEAD_LEAD = 5.0
# The most unknowns for that rest, which bounds the cost at any sample interval.
_TAIL = 100
# Short-time windows in the signature's length: each then holds about two periods of the bubble.
_WINDOWS = 6
# The most frequencies of such a window that are used, which bounds the cost too.
_BINS = 32
# The most power that v may have, as a share of w's: an array is shorter than its near offset.
_MOST_ARRAY = 0.03
# The penalty's weight. It is light, as a bubble that has once been shrunk is slow to grow back.
_PENALTY = 0.05
# The range of weights that single precision serves. Data without noise have a wider one.
_SINGLE_RANGE = 1e3
# A trace that is left with this many times the usual share of its direct wave is a bad one.
_OUTLIER = 4.0
# Periods ahead of the seabed over which the early samples fade out.
_TOE = 1.0


@dataclass(frozen=True, eq=False)
class DirectWave:
    """The model above: the `wavelet` w, its `change` v, and the distance `nearest`, R₀."""

    wavelet: Wavelet
    change: Wavelet | None = None
    nearest: float = 1.0

    def traces(self, gather: Gather, sensor: Sensor = "pressure") -> Real:
        """The direct wave on the gather's live traces."""
        blank = gather.with_traces(np.zeros_like(gather.traces))
        traces = -subtract_direct_wave(blank, self.wavelet, sensor=sensor).traces
        if self.change is not None:
            change = subtract_direct_wave(blank, self.change, sensor=sensor).traces
            traces -= change * _array_term(gather, self.nearest)[:, None]
        return traces


@dataclass(frozen=True, eq=False)
class NearTraces:
    """One shot's near traces, with its `seabed` time and the power of its `noise`."""

    gather: Gather
    seabed: float | None
    noise: float

    def early(self, first: float, last: float) -> Mask:
        """The samples ahead of the seabed, from `first` to `last` seconds after the direct wave."""
        near = self.gather
        since = near.times - near.offsets[:, None] / near.conditions.velocity
        early = (since >= first) & (since <= last)
        if self.seabed:
            early &= near.times < ahead_of_seabed(near, self.seabed)[:, None]
        return early

    def sound(self, left: Real, early: Mask) -> Mask:
        """The traces on which what is `left` of the `early` samples is no outlier."""
        rest, whole = (
            np.square(x * early, dtype=float).sum(axis=1) for x in (left, self.gather.traces)
        )
        shares = np.sqrt(
            np.maximum(rest - 2 * self.noise * early.sum(axis=1), 0) / (whole + 1e-300)
        )
        limit = max(_OUTLIER * float(np.median(shares)), 1 / _OUTLIER)
        # Where the model fits no trace, none is an outlier.
        return shares <= (limit if limit < 1 else np.inf)


def fit_direct_wave(shots: Sequence[NearTraces], times: Real, array: bool) -> DirectWave:
    """The model whose signature has samples at `times`; without `array`, that of one gun."""
    dt = shots[0].gather.dt
    nearest = min(float(_distances(shot.gather).min()) for shot in shots)
    basis = _basis(times, shots[0].gather.period)
    systems = [_Equations.of(shot, times, basis, nearest, 1 + array) for shot in shots]
    systems = [system for system in systems if system.early[-1, -1] > 0]
    if not systems:
        return DirectWave(Wavelet(np.zeros(len(times)), dt, float(times[0])))
    window = _window(len(times))
    frames = _short_time(basis[None], window, window // 4, window)[0]
    unknowns, penalty = np.zeros((1 + array) * basis.shape[1]), None
    for _ in range(_ROUNDS):
        normals = [system.weighted(unknowns, len(systems)) for system in systems]
        normal = np.sum(normals, axis=0)
        if penalty is None:
            ridge = 1e-8 * normal.diagonal()[:-1].max()
            unknowns = _solved(normal, ridge * np.eye(len(unknowns)))
        penalty = _penalty(unknowns.reshape(1 + array, -1), frames)
        unknowns = _solved(normal, penalty)
    samples = unknowns.reshape(1 + array, -1) @ basis.T
    if len(normals) > 2 and penalty is not None:
        # What the shots disagree on has come from their reflections (a jackknife).
        trials = [_solved(normal - part, penalty)[: basis.shape[1]] for part in normals]
        spread = (len(trials) - 1) * (np.array(trials) @ basis.T).var(axis=0)
        doubt, power = ndimage.gaussian_filter1d([spread, samples[0] ** 2], window / 4)
        samples *= 1 - np.minimum(3 * doubt / (power + 1e-300), 1) ** 4
    wavelet, *change = (Wavelet(part, dt, float(times[0])) for part in samples)
    return DirectWave(wavelet, change[0] if change else None, nearest)


def without_bad_traces(shot: NearTraces, times: Real) -> NearTraces:
    """The shot less the traces that a first fit to its early samples leaves as outliers."""
    near, early = shot.gather, shot.early(times[0], times[-1])
    basis = _basis(times, near.period)
    rows = _rows(near, times, basis)
    early = early[:, : rows.shape[2]]
    chosen = rows.transpose(0, 2, 1)[early].astype(float)
    normal = chosen.T @ chosen
    samples = _solved(normal, 1e-6 * normal.diagonal()[:-1].max() * np.eye(basis.shape[1]))
    fitted = samples.astype(np.float32) @ rows[:, :-1] * early
    # A bad trace has drawn the fit's size towards its own.
    sizes = np.einsum("ij,ij->i", fitted, rows[:, -1], dtype=float)
    sizes /= np.einsum("ij,ij->i", fitted, fitted, dtype=float) + 1e-300
    left = rows[:, -1] - np.median(sizes) * fitted
    cut = replace(shot, gather=near.with_traces(rows[:, -1]))
    return replace(shot, gather=subset(near, np.flatnonzero(cut.sound(left, early))))


@dataclass(frozen=True)
class _Equations:
    """One gather's rows of (what each unknown adds, what was recorded).

    `early` is the normal matrix of `count` such rows, and `late` is [polynomial, window,
    frequency, real or imaginary, column]. That has no columns for v: they are those for w, with
    their polynomials mixed by the matrix `array`.
    """

    early: Real
    count: int
    late: Real | None
    noise: float
    array: Real | None = None

    @classmethod
    def of(cls, shot: NearTraces, times: Real, basis: Real, nearest: float, terms: int) -> Self:
        near = shot.gather
        rows, factors = _rows(near, times, basis), _array_term(near, nearest)[:, None]
        chosen = shot.early(times[0], times[-1])[:, : rows.shape[2]]
        early = rows.transpose(0, 2, 1)[chosen]
        if terms > 1:
            early = _with_change(early, early * factors[chosen.nonzero()[0]])
        early = early.astype(float)
        if shot.seabed:
            # The last samples hold the toe of the reflection, which would become a false pulse.
            room = ahead_of_seabed(near, shot.seabed)[:, None] - near.times[: rows.shape[2]]
            early *= fade(1 - room / (_TOE * near.period))[chosen][:, None] ** 2
        count, early, late, array = len(early), early.T @ early, None, None
        if shot.seabed is not None and len(rows) >= _FEWEST_FOR_TAIL:
            rows = _flattened(rows, near, shot.seabed, times[-1])
            if rows.shape[1]:
                window, lags = _window(len(times)), near.offsets
                places = np.interp(lags, lags[[0, -1]], [-1, 1])
                shapes = np.linalg.qr(np.polynomial.chebyshev.chebvander(places, len(lags) - 1))[0]
                rows = np.tensordot(shapes.T.astype(np.float32), rows, 1)
                late = _short_time(rows, window, window // 2, _BINS)
                array = (shapes.T @ (factors * shapes)).astype(np.float32) if terms > 1 else None
        return cls(early, count, late, shot.noise, array)

    def weighted(self, unknowns: Real, shots: int) -> Real:
        """The normal matrix, with each row weighted by what the `unknowns` leave around it."""
        trial, least = np.append(unknowns, -1), 1e-9 * self.early[-1, -1] / self.count
        misfit = abs(trial @ self.early @ trial) / self.count + least
        noise = min(self.noise + least, misfit)
        normal = self.early / (misfit if unknowns.any() else noise)
        if self.late is None:
            return normal
        size, single = self.late.shape[-1] - 1, trial.astype(np.float32)
        left = self.late @ np.append(single[:size], single[-1])
        if self.array is not None:
            left += np.tensordot(self.array, self.late[..., :size] @ single[size:-1], 1)
        power = ndimage.uniform_filter(np.square(left, dtype=float).sum(axis=-1), (1, 3, 3))
        # No polynomial holds less of the reflections than a rougher one.
        power = np.maximum.accumulate(power[::-1])[::-1]
        # Reflections may be alike in all shots, and so do not average out as noise does.
        weights = (noise + shots * np.maximum(power - 2 * noise, 0))[..., None] ** -0.5
        precision = float if weights.max() > _SINGLE_RANGE * weights.min() else np.float32
        late, slope = np.zeros_like(normal), np.zeros(len(unknowns))
        # A window at a time, so that no copy of all the rows is made.
        for window in range(left.shape[1]):
            rows, own = self.late[:, window], weights[:, window].astype(np.float32)
            if self.array is not None:
                rows = _with_change(rows, np.tensordot(self.array, rows, 1))
            rows = (rows * own[..., None]).reshape(-1, len(trial)).astype(precision, copy=False)
            late += rows.T @ rows
            slope += (left[:, window] * own).ravel() @ rows[:, :-1]
        # Rounding could leave the matrix indefinite. This only shortens the step.
        late += 4 * np.finfo(precision).eps * late.diagonal()[:-1].max() * np.eye(len(late))
        # Taking the right-hand side from the misfit keeps single precision out of the result.
        late[:-1, -1] = late[:-1, :-1] @ unknowns - slope
        return normal + late


def _with_change(rows: Real, change: Real) -> Real:
    """The columns for w, then those for v, and last what was recorded."""
    return np.concatenate([rows[..., :-1], change[..., :-1], rows[..., -1:]], axis=-1)


def _rows(near: Gather, times: Real, basis: Real) -> Real:
    """[trace, column, time]: the direct wave of each column of the basis, and then the traces."""
    dt, lags = near.dt, near.offsets / near.conditions.velocity
    samples = int(np.clip((lags.max() + 1.1 * times[-1] - near.start) / dt, 1, len(near.times)))
    axis = FrequencyAxis.fitting(
        samples + len(times) - 1, dt, start=near.start - times[-1], padding=2, decay=4
    )
    pulses = axis.inverse(response(near, axis, 0 * lags, "pressure"))
    rows = np.empty((len(lags), basis.shape[1] + 1, samples), np.float32)
    for row, pulse in zip(rows, pulses, strict=True):
        row[:-1] = basis.T @ sliding_window_view(pulse, samples)[::-1].copy()
    rows[:, -1] = near.traces[:, :samples]
    return rows


def _flattened(rows: Real, near: Gather, seabed: float, duration: float) -> Real:
    """The rows from the seabed on, moved out to the nearest offset, as [trace, time, column]."""
    lags, samples = near.offsets / near.conditions.velocity, rows.shape[2]
    onset = ahead_of_seabed(near, seabed)[0]
    peak = near.times[np.argmax(abs(near.traces[0]) * (near.times < onset))] - lags[0]
    squares = np.repeat(lags**2 - lags[0] ** 2, rows.shape[1])
    first = near.start - np.clip(peak, 0, 0.1 * duration)
    flat = moved(rows.reshape(-1, samples), near.dt, first, squares)
    start, stop = np.searchsorted(near.times, [onset, lags[0] + 1.1 * duration])
    # Moveout reads the farthest trace latest, and must not run off the end of the rows.
    last = np.sqrt(max((first + near.dt * (samples - 1)) ** 2 - squares[-1], 0))
    stop = min(stop, max(int((last - first) / near.dt), 0))
    return flat.reshape(rows.shape)[..., start:stop].transpose(0, 2, 1)


def _basis(times: Real, period: float) -> Real:
    """[sample, unknown]: narrow pulses for the head, and wide ones ahead of it and behind it.

    Their number is bounded, however finely the signature is sampled.
    """
    count, per_period = len(times), period / (times[1] - times[0])
    narrow = max(1, int(per_period / _HEAD_DENSITY))
    wide = -(-(count - _HEAD * narrow) // _TAIL)
    if wide <= narrow:
        return _pulses(count, np.arange(0, count, narrow), narrow)
    first = int(np.searchsorted(times, -_HEAD_LEAD * period))
    head = np.arange(first, min(first + _HEAD * narrow, count), narrow)
    rest = np.arange(0, count, wide)
    rest = rest[((rest < first + 2 * wide) & (first > 0)) | (rest > head[-1] - 2 * wide)]
    return np.hstack([_pulses(count, head, narrow), _pulses(count, rest, wide)])


def _pulses(count: int, middles: Array, step: int) -> Real:
    lags = (np.arange(count)[:, None] - middles) / step
    return (np.sinc(lags) * np.exp(-((lags / 4) ** 2))).astype(np.float32)


def _window(count: int) -> int:
    return 4 * max(2, round(count / _WINDOWS / 4))


def _short_time(values: Real, window: int, hop: int, bins: int) -> Real:
    """Short-time spectra of [row, time, column], as [row, window, frequency, part, column]."""
    padded = np.pad(values, ((0, 0), (window // 2, window), (0, 0)))
    taper = np.sin(np.pi * (np.arange(window) + 0.5) / window) * np.sqrt(2 / window)
    waves = fft.rfft(np.diag(taper), axis=0)[:bins]
    matrix = np.stack([waves.real, waves.imag], axis=1).reshape(-1, window).astype(np.float32)
    frames = sliding_window_view(padded, window, axis=1)[:, ::hop].mT
    return (matrix @ frames).reshape(*frames.shape[:2], len(waves), 2, -1)


def _penalty(terms: Real, frames: Real) -> Real:
    """The inverse covariance of a signature with the present one's power in time and frequency.

    So whatever is no more than noise shrinks, round by round, and so does v for a single gun.
    """
    power = ndimage.uniform_filter(np.square(frames @ terms[0]).sum(axis=-1), 3, mode="nearest")
    rows = frames / np.sqrt(abs(power) + 1e-10 * power.max() + 1e-300)[..., None, None]
    rows = rows.reshape(-1, terms.shape[1])
    sizes = np.square(terms).sum(axis=1) + 1e-300
    shares = np.append(1, np.clip(sizes[1:] / sizes[0], 1e-8, _MOST_ARRAY))
    return np.kron(np.diag(_PENALTY / shares), rows.T @ rows)


def _solved(normal: Real, penalty: Real) -> Real:
    matrix = normal[:-1, :-1]
    least = 1e-9 * matrix.diagonal().max() + 1e-300
    factors = linalg.lu_factor(matrix + penalty + least * np.eye(len(matrix)))
    return linalg.lu_solve(factors, normal[:-1, -1])


def _distances(gather: Gather) -> Real:
    return np.linalg.norm(gather.receivers - gather.source, axis=1).clip(1e-3)


def _array_term(gather: Gather, nearest: float) -> Array:
    return (np.minimum(nearest / _distances(gather), 1.5) - 1).astype(np.float32)
