"""Internal multiple elimination on one shot."""

import warnings
from dataclasses import replace
from typing import Literal, TypeVar

import numpy as np

from upwave.errors import InputError
from upwave.physics.core.arrays import Real
from upwave.physics.core.frequency_axis import FrequencyAxis, useful_band
from upwave.physics.core.gather import Block, Conditions, Gather, with_period
from upwave.physics.core.wavelet import Wavelet
from upwave.physics.multiples.internal.plane_waves import FlatWaves
from upwave.physics.multiples.internal.prediction import series_axis
from upwave.physics.multiples.internal.subtraction import LOCAL_TERMS, Subtraction, TimeRange
from upwave.physics.multiples.internal.trial import SINES, Setup, Tried
from upwave.physics.multiples.prediction.iss_1d import FlatShot
from upwave.physics.multiples.prediction.offset_regularisation import from_grid
from upwave.physics.multiples.prediction.passivity import bounded_multiples
from upwave.physics.multiples.subtraction.control import KEEP

Record = TypeVar("Record", Gather, Block)

# The cycles of the band's highest frequency by which the record outlasts a time range.
_CYCLES_BEYOND = 12
# A record of fewer samples than this cannot hold a multiple and the three legs that predict it.
FEWEST_SAMPLES = 32


def axis_for(
    samples: int, dt: float, start: float, band: float, times: TimeRange | None
) -> FrequencyAxis:
    """The axis of the record as far as the `times` need it. Nothing later bears on them."""
    if times:
        needed = int(np.ceil((times[1] + _CYCLES_BEYOND / band - start) / dt))
        samples = min(samples, max(needed, FEWEST_SAMPLES))
    return series_axis(samples, dt, start, band)


def on_axis(record: Record, axis: FrequencyAxis) -> Record:
    """Without the times beyond the `axis`, and the traces that no wave in water reaches by then."""
    live = record.live & (record.offsets <= farthest(axis, record.conditions))
    return replace(record, traces=record.traces[..., : axis.samples], live=live)


def farthest(axis: FrequencyAxis, conditions: Conditions) -> float:
    return conditions.velocity * (axis.start + axis.samples * axis.dt)


def whole_length(traces: Real, samples: int) -> Real:
    """`traces[..., time]` with zeros up to so many `samples`."""
    return np.pad(traces, [(0, 0)] * (traces.ndim - 1) + [(0, samples - traces.shape[-1])])


def sines_to_try(max_angle: float | Literal["auto"]) -> tuple[float, ...]:
    return SINES if max_angle == "auto" else (float(np.sin(np.radians(max_angle))),)


class LoneShot:
    """A `gather` that stands for its line, as over a flat earth."""

    def __init__(self, gather: Gather, setup: Setup, axis: FrequencyAxis) -> None:
        filters, self._block = setup.prediction.deconvolution, Block.of([gather])
        self._shot = FlatShot.of(gather, axis, filters.delay, residual_moveout=True)
        self._waves = FlatWaves(self._shot, filters.bins)
        self.seabed = float(self._shot.seabed[0]) + filters.delay

    def trial(self, setup: Setup, subtraction: Subtraction, sines: tuple[float, ...]) -> Tried:
        data = self._shot.transform.inverse(self._shot.data)
        return setup.trial(
            self._waves, self._block, data, seabed=self.seabed, subtraction=subtraction, sines=sines
        )

    def multiples(self, setup: Setup, subtraction: Subtraction) -> tuple[Real, bool]:
        """The prediction as traces, and whether the series diverged."""
        spectra, diverged = setup.prediction.multiples(self._waves, subtraction.first(self.seabed))
        model = from_grid(spectra, self._block, self._shot.grid, self._shot.datum, np.zeros(1))
        return bounded_multiples(model, self._block.traces)[0], bool(diverged[0])


def remove_internal_multiples(
    gather: Gather,
    *,
    wavelet: Wavelet | None = None,
    terms: Literal[1, "all"] = "all",
    time_range: TimeRange | None = None,
    max_angle: float | Literal["auto"] = "auto",
    local_terms: int = LOCAL_TERMS,
    keep: float = KEEP,
) -> Gather:
    """Remove the internal multiples from a shot over a flat earth.

    For each plane wave and each time τ, u = d + R Θ R* Θ u is iterated. R convolves with the
    wavelet-free data, R* correlates, and Θ keeps the times up to τ. Just after τ, u holds no
    internal multiples. This is Marchenko multiple elimination, and its first term is the internal
    multiple attenuator of the inverse scattering series (ISS).

    Parameters
    ----------
    gather
        One shot, without its direct wave, its ghosts and its free-surface multiples.
    wavelet
        The wavelet in the traces, at its true size. Its polarity does not matter.
    terms
        "all" iterates, and 1 stops at the ISS attenuator.
    time_range
        The first and the last time at which multiples are removed, in seconds from the shot.
    max_angle
        The widest angle in the water at which multiples are predicted, in degrees. "auto" takes
        the one that lowers them most.
    local_terms
        The most gains, and as many phases, in a local filter. 0 allows no local filter.
    keep
        The share of their size, from 0 to 1, that weak primaries planted under the multiples must
        keep. Less gives a harder subtraction.

    Returns
    -------
    Gather
        The shot without its internal multiples. It is unchanged if it shows none.

    Warns
    -----
    UserWarning
        If the data's true size is unknown or the iteration would diverge. The first term is then
        used, with a cautious matching.

    References
    ----------
    Zhang, L., Thorbecke, J., Wapenaar, K. and Slob, E., 2019, Geophysics, 84, S365-S372.
    """
    _check(terms, time_range, max_angle, keep)
    gather, samples = with_period(gather), gather.traces.shape[1]
    band = useful_band(gather.traces, gather.dt)
    axis = axis_for(samples, gather.dt, gather.start, band, time_range)
    shot, sines = on_axis(gather, axis), sines_to_try(max_angle)
    if samples < FEWEST_SAMPLES or not shot.traces.any():
        return gather
    known = wavelet if wavelet is not None and wavelet.samples.any() else None
    setup = Setup.of([shot], known, axis, iterate=terms == "all")
    subtraction = setup.subtraction(axis, time_range, keep, local_terms)
    lone = LoneShot(shot, setup, axis)
    setup = setup.after([lone.trial(setup, subtraction, sines)], sines)
    predicted, _ = lone.multiples(setup, subtraction)
    subtraction = setup.subtraction(axis, time_range, keep, local_terms)
    gain, verdict = subtraction.judge([subtraction.measure(shot, predicted, lone.seabed)])
    if not gain:
        return gather
    if setup.doubt:
        warnings.warn(setup.fallback(), stacklevel=2)
    taken = subtraction.multiples(shot, np.float32(gain) * predicted, lone.seabed, verdict.freedom)
    return gather.with_traces(gather.traces - whole_length(taken, samples))


def _check(terms: object, times: TimeRange | None, max_angle: float | str, keep: float) -> None:
    if terms not in (1, "all"):
        raise InputError(f"terms is {terms!r}.\nGive 'all', or 1 for the ISS attenuator.")
    if times is not None and not (len(times) == 2 and times[0] < times[1] < np.inf):
        raise InputError(f"time_range is {times!r}.\nGive two times in seconds, the earlier first.")
    if max_angle != "auto" and (isinstance(max_angle, str) or not 0 < max_angle <= 90):
        raise InputError(f"max_angle is {max_angle!r}.\nGive 'auto', or degrees up to 90.")
    if not 0 <= keep <= 1:
        raise InputError(f"keep is {keep!r}.\nGive a share from 0 to 1, such as 0.95.")
