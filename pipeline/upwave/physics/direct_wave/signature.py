"""The source's signature, from the direct wave."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage, signal

from upwave.errors import InputError
from upwave.physics.core.arrays import Indices, Mask, Real
from upwave.physics.core.frequency_axis import FrequencyAxis
from upwave.physics.core.gather import FEWEST_TRACES, Gather, subset, with_period
from upwave.physics.core.wavelet import Wavelet
from upwave.physics.direct_wave.array_fit import (
    DirectWave,
    NearTraces,
    fit_direct_wave,
    without_bad_traces,
)
from upwave.physics.direct_wave.shallow_fit import (
    ShallowSignature,
    fit_shallow_signature,
    seabed_path,
)
from upwave.physics.direct_wave.water_bottom_pick import LEAST_OFFSET, near_traces, seabed_time

# Near traces that are fitted. Farther out the ghost has cancelled the direct wave.
_TRACES = 24
# The same in shallow water, where their moveout must part it from the reflections.
_SHALLOW_TRACES = 32
# The most shots for that fit. Their median outvotes two bad ones.
_SHALLOW_SHOTS = 6
# The fewest samples in a period to which finely sampled traces are thinned.
_SAMPLES_A_PERIOD = 10
# Wavelengths of offset within which small errors of depth spoil that fit.
_NEAR_FIELD = 1.0
# Periods to the seabed and back, within which the fit for shallow water is the better one.
_SHALLOW = 9.5
# The same for a single gun over a smooth seabed.
_FAIRLY_SHALLOW = 12.5
# The likely error of that fit by which those show.
_EXACT = 0.008
# No earth is silent for this many periods below its seabed.
DEEP_WATER = 30.0
# A fit that leaves this share may be of something other than a direct wave.
UNLIKE = 0.4
# Mean periods of the direct wave in which a bubble dies away: 1.1 s for an array of air guns.
_PERIODS = 36
# The same in delays of the source's ghost, since the bigger a source, the deeper it is towed.
_GHOST_DELAYS = 140
# The share of that length by which a signature may begin early, as after a zero-phase filter.
_LEAD = 0.07
# Periods ahead of the direct arrival at which a zero-phase pulse may begin.
_AHEAD = 1.5
# Periods after it for which a misfit is measured.
_MEASURED = 22.0
# Periods after it that hold the main pulse and its ghost.
_MAIN_PULSE = 6.0
# Wavelengths of cable on which the direct wave is fitted.
_FITTED_SPAN = 7.5
# Wavelengths of cable on which it is looked for.
_LOUDEST_SPAN = 2.5
# The top of the band in which its velocity is found, in cycles a period. Higher ones alias.
_VELOCITY_BAND = 2.2


def wavelet_from_direct_wave(
    gathers: Sequence[Gather], duration: float | None = None
) -> tuple[Wavelet, float]:
    """Estimate the source signature from the direct wave and its ghost.

    This is a least-squares fit to the near traces of

        P = w * (g(R) - g(R')),

    where g is the Green's function of open water and R' the distance from the source's mirror
    image.

    The bubble runs on under the reflections, and is told from them by its moveout. So is all
    of the direct wave in shallow water. A few bad traces or shots do not disturb the fit.

    Parameters
    ----------
    gathers : sequence of Gather
        Shots that hold the direct wave, each on one cable.
    duration : float, optional
        Seconds from the shot for which the signature lasts. By default that is 36 periods, or
        about 1 s for air guns, and it may begin a little early.

    Returns
    -------
    wavelet : Wavelet
        The signature, at its true size.
    misfit : float
        The RMS that it leaves of the direct wave, as a share of it. In shallow water that is an
        estimate.

    References
    ----------
    Zhang, J., and A. B. Weglein, Deghosting of towed streamer and ocean bottom cable data, eq. 16.
    """
    if duration is None and (shallow := shallow_signature(gathers)) and shallow.is_sure:
        return shallow.wavelet, shallow.doubt
    model = direct_wave_model(gathers, duration, array=False)
    return model.wavelet, direct_wave_misfit(gathers, model)


def shallow_signature(gathers: Sequence[Gather]) -> ShallowSignature | None:
    """The signature if the seabed's reflection comes with the direct wave, and else None."""
    gathers = [with_period(gather) for gather in gathers if gather.live.sum() >= FEWEST_TRACES]
    picks = np.array([(seabed_time(gather) or 0) / gather.period for gather in gathers])
    if not gathers or np.median(picks) > DEEP_WATER:
        return None
    chosen = np.unique(np.linspace(0, len(gathers) - 1, _SHALLOW_SHOTS).round().astype(int))
    gathers = [gathers[index] for index in chosen]
    shots = [near_traces(gather, _SHALLOW_TRACES, least=_NEAR_FIELD) for gather in gathers]
    shots = [near for near in shots if len(near.live) >= FEWEST_TRACES and np.ptp(near.offsets)]
    paths = [seabed_path(near) for near in shots]
    if not shots or (path := np.median(paths) / shots[0].wavelength) > _FAIRLY_SHALLOW:
        return None
    # Beside the source the direct wave comes alone, and is too loud for a fit that leaves it out.
    alone = 0 < np.median(picks) <= 1.5 * path and all(map(_reaches_near_field, gathers))
    if alone and direct_wave_misfit(gathers, direct_wave_model(gathers, array=False)) <= _EXACT:
        return None
    found = fit_shallow_signature(shots, paths)
    if path > _SHALLOW and found.doubt > _EXACT:
        return None
    if np.median(picks) > (1.5 * path if found.is_sure else 0):
        # Either the pick is a deeper reflection, or the images stand for noise or directivity.
        farther = [near_traces(gather, _TRACES, least=LEAST_OFFSET) for gather in gathers]
        if direct_wave_misfit(farther, direct_wave_model(farther, array=False)) <= UNLIKE:
            return None
    return found


def _reaches_near_field(gather: Gather) -> bool:
    return bool(gather.offsets[gather.live].min() < _NEAR_FIELD * gather.wavelength)


def direct_wave_model(
    gathers: Sequence[Gather], duration: float | None = None, array: bool = True
) -> DirectWave:
    """The direct wave of the `gathers`, as that of a gun `array` or of one gun."""
    shots = [_near(gather) for gather in gathers if gather.live.any()]
    if not shots:
        raise InputError("The wavelet cannot be found in the direct wave: no trace is live.")
    recorded, length = shots[0].gather.dt, duration or _duration(shots)
    step = max(1, int(shots[0].gather.period / recorded / _SAMPLES_A_PERIOD))
    shots, dt = [_thinned(shot, step) for shot in shots], step * recorded
    precursor = shots[0].gather.conditions.precursor
    lead = round(max(0 if duration else _LEAD * length, precursor) / dt)
    times = dt * np.arange(-lead, round(length / dt) + 1)
    model = fit_direct_wave([without_bad_traces(shot, times) for shot in shots], times, array)
    if step > 1:
        change = model.change and model.change.resampled(recorded)
        model = replace(model, wavelet=model.wavelet.resampled(recorded), change=change)
    samples, lead = model.wavelet.samples, lead * step
    if np.square(samples[:lead]).sum() <= 1e-5 * np.square(samples).sum():
        return replace(model, wavelet=Wavelet(samples[lead:], recorded))
    return model


def _thinned(shot: NearTraces, step: int) -> NearTraces:
    """With a sample every `step`, since the fit's cost grows with the square of their number."""
    if step == 1:
        return shot
    near = shot.gather
    traces = signal.resample_poly(near.traces, 1, step, axis=1, window=("kaiser", 10.0))
    return NearTraces(
        replace(near, traces=traces, dt=step * near.dt), shot.seabed, shot.noise / step
    )


def direct_wave_misfit(gathers: Sequence[Gather], wavelet: Wavelet | DirectWave) -> float:
    """The RMS that `wavelet` leaves of the direct wave, as a share of it, in the median shot.

    Noise and a few bad traces are not held against it.
    """
    model = wavelet if isinstance(wavelet, DirectWave) else DirectWave(wavelet)
    misfits = []
    # Traces between those that were fitted count too.
    for gather in gathers:
        within = gather.offsets < gather.offsets.min() + _FITTED_SPAN * gather.wavelength
        shot = _near(gather, int(np.clip(within.sum(), _TRACES, 3 * _TRACES)))
        traces, early = shot.gather.traces, _measured(shot)
        left = traces - model.traces(shot.gather)
        early &= shot.sound(left, early)[:, None]
        rest, whole = (_energy(part[early], shot.noise) for part in (left, traces))
        misfits.append(np.sqrt(max(rest, 0) / whole) if whole > 0 else 1.0)
    return float(np.median(misfits))


def loudness(gather: Gather) -> float:
    """The direct wave's RMS over that of all that follows it, on the near traces."""
    shot = _near(gather)
    traces, early = shot.gather.traces, _measured(shot)
    return float(np.sqrt(_energy(traces[early], 0) / (_energy(traces[~early], 0) + 1e-300)))


def shot_correction(gather: Gather, direct: Real, seabed: float) -> tuple[float, float]:
    """a and b, with which a P + b ∂P/∂t best fits this shot, where P is the `direct` wave's model.

    Guns fire a little stronger or later from shot to shot. b is in samples, and each is the median
    over the near traces, well ahead of the `seabed` time. They are 1 and 0 unless the fit is
    clearly the better for them.
    """
    rows, near, early = _alone(gather, seabed)
    columns = np.stack([direct[rows], time_derivative(direct[rows]), near.traces], axis=1)
    columns = columns * early[:, None].astype(float)
    normals = columns @ columns.mT
    normals = normals[normals[:, 0, 0] > 0]
    if len(normals) < 3:
        return 1.0, 0.0
    fits = np.linalg.pinv(normals[:, :2, :2]) @ normals[:, :2, 2:]
    size, shift = np.median(fits[..., 0], axis=0)
    before, after = (normals @ trial @ trial for trial in ([1, 0, -1], [size, shift, -1]))
    return (float(size), float(shift)) if np.median(after - 0.7 * before) < 0 else (1.0, 0.0)


def left_in_shot(gather: Gather, direct: Real, seabed: float) -> float:
    """What is more than ambient noise where the `direct` wave was subtracted, as a share of it."""
    rows, near, early = _alone(gather, seabed)
    left = max(_energy(near.traces[early], 2 * _noise(near)), 0)
    return float(np.sqrt(left / (_energy(direct[rows][early], 0) or np.inf)))


def _alone(gather: Gather, seabed: float) -> tuple[Indices, Gather, Mask]:
    """The nearest traces, and their samples that hold nothing but the direct wave."""
    rows = np.flatnonzero(gather.live)
    rows = rows[np.argsort(gather.offsets[rows], kind="stable")[:FEWEST_TRACES]]
    near = subset(with_period(gather), rows)
    return rows, near, _measured(NearTraces(near, 0.8 * seabed, 0.0))


def time_derivative(traces: Real) -> Real:
    """The change per sample, to fourth order."""
    return ndimage.correlate1d(traces, np.array([1, -8, 0, 8, -1]) / 12, mode="constant")


def _near(gather: Gather, count: int = _TRACES, span: float = _FITTED_SPAN) -> NearTraces:
    gather = with_period(gather)
    near = near_traces(gather, count, span=span)
    return NearTraces(near, seabed_time(gather), _noise(near))


def _measured(shot: NearTraces, periods: float = _MEASURED) -> Mask:
    return shot.early(-_AHEAD * shot.gather.period, periods * shot.gather.period)


def _duration(shots: Sequence[NearTraces]) -> float:
    """How long the signature may last, within the record."""
    near, periods = shots[0].gather, []
    for shot in shots:
        early = (shot.gather.traces * _measured(shot))[:4].astype(float)
        change = np.linalg.norm(time_derivative(early))
        periods.append(2 * np.pi * near.dt * np.linalg.norm(early) / change if change else 0.0)
    ghost = 2 * near.source[2] / near.conditions.velocity
    longest = max(
        _PERIODS * float(np.median(periods)), _GHOST_DELAYS * min(ghost, 0.25 * max(periods))
    )
    return float(max(min(longest, near.times[-1]), 16 * near.dt))


def direct_wave_velocity(gathers: Sequence[Gather]) -> float:
    """The velocity, within 5% of the gathers' own, along which their direct waves line up best."""
    velocities = gathers[0].conditions.velocity * np.linspace(0.95, 1.05, 151)
    scores = np.zeros(len(velocities))
    for gather in gathers:
        shot = _near(gather)
        near, early = shot.gather, shot.gather.traces * _measured(shot, _MAIN_PULSE)
        early = early[:, : 1 + int(np.max(np.nonzero(early)[1], initial=0))]
        axis = FrequencyAxis.fitting(early.shape[1], near.dt, band=_VELOCITY_BAND / near.period)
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
    shot = _near(gather, FEWEST_TRACES, span=_LOUDEST_SPAN)
    traces = shot.gather.traces
    least = max(3 * shot.noise, 1e-5 * float(np.square(traces, dtype=float).mean()))
    return _energy(traces[shot.early(0.0, _MAIN_PULSE * shot.gather.period)], least) > 0


def _energy(samples: Real, noise: float) -> float:
    return float(np.square(samples, dtype=float).sum() - samples.size * noise)


def _noise(near: Gather) -> float:
    """The mean square ahead of the direct wave or, if that was not recorded, the least anywhere."""
    arrivals = near.offsets[:, None] / near.conditions.velocity
    ahead = near.traces[near.times < arrivals - _AHEAD * near.period]
    if ahead.size > 20:
        # The median of a normal variable's square is 0.455 of its mean.
        return float(np.median(np.square(ahead, dtype=float)) / 0.455)
    parts = np.array_split(np.square(near.traces, dtype=float), 1 + len(near.times) // 32, axis=1)
    return float(min(part.mean() for part in parts))
