"""What spoils a survey at sea: swell, another vessel's shots, and an unsteady source."""

from collections.abc import Callable

import numpy as np
from scipy import fft

from upwave.modelling.modeller import Record
from upwave.physics.core.arrays import Real
from upwave.physics.core.band import Corners, band_gain
from upwave.physics.core.gather import Block, Gather

# Hertz. Swell shakes a streamer below about 12 Hz.
_SWELL_BAND: Corners = (0.5, 2.0, 7.0, 13.0)
# The mean number of bursts for every hundred channels of a shot.
_BURSTS = 2.5
# The fewest and the most channels that a burst covers.
_BURST_CHANNELS = (3, 12)
# The shortest and the longest burst, as half-widths in seconds.
_BURST_SECONDS = (0.5, 2.0)
# Hertz. What is left of a shot that has come far through the water.
_VESSEL_BAND: Corners = (10.0, 20.0, 50.0, 70.0)
# Seconds for which it reverberates.
_TRAIN_SECONDS = 0.5
# The least and the greatest sine of its angle of arrival, from the vertical.
_VESSEL_SINES = (0.5, 0.95)
# Periods after the main pulse between which a sparker's bubbles collapse.
_ECHO_PERIODS = (0.5, 2.5)


def with_swell(record: Record, rms: float, seed: int | list[int] = 0) -> Record:
    """Add swell noise: bursts below 12 Hz, each on a few neighbouring channels of one shot.

    Parameters
    ----------
    record : Gather or Block
        The traces to spoil.
    rms : float
        A usual burst's RMS at its height, in the traces' unit.
    seed : int or list of int
        The same seed gives the same noise.

    Returns
    -------
    Gather or Block
        The noisy record.
    """
    return _with(record, _swell, rms, np.random.default_rng(seed))


def with_interference(
    record: Record, rms: float, seed: int | list[int] = 0, share: float = 1 / 3
) -> Record:
    """Add another vessel's shots: straight wave trains of 0.5 s, from 10 to 70 Hz.

    Parameters
    ----------
    record : Gather or Block
        The traces to spoil.
    rms : float
        A train's RMS at its height, in the traces' unit.
    seed : int or list of int
        The same seed gives the same noise.
    share : float
        The chance that a shot has one.

    Returns
    -------
    Gather or Block
        The noisy record.
    """

    def train(gather: Gather, random: np.random.Generator) -> Real:
        return _wave_train(gather, random) * (random.random() < share)

    return _with(record, train, rms, np.random.default_rng(seed))


def with_unsteady_source(gather: Gather, share: float, period: float, seed: list[int]) -> Gather:
    """The shot with a strength, a delay and two echoes of its own, each of about that `share`.

    The delay's is a share of a radian at the signature's `period`, in seconds.
    """
    random, length = np.random.default_rng(seed), 2 * len(gather.times)
    omega = 2 * np.pi * period * fft.rfftfreq(length, gather.dt)
    strength, delay, *echoes = share * random.standard_normal(4)
    change = 1 + np.exp(-1j * np.outer(omega, random.uniform(*_ECHO_PERIODS, 2))) @ echoes
    change *= np.exp(strength - 1j * omega * delay / (2 * np.pi))
    traces = fft.irfft(fft.rfft(gather.traces, length) * change, length)
    return gather.with_traces(traces[:, : len(gather.times)])


def _with(
    record: Record,
    noise: Callable[[Gather, np.random.Generator], Real],
    rms: float,
    random: np.random.Generator,
) -> Record:
    gathers = list(record) if isinstance(record, Block) else [record]
    added = np.reshape([noise(gather, random) for gather in gathers], record.traces.shape)
    return record.with_traces(record.traces + (rms * added * record.live[..., None]).astype("f4"))


def _band_noise(
    random: np.random.Generator, shape: tuple[int, ...], dt: float, band: Corners
) -> Real:
    """Of unit RMS. It is cut from a longer series, so that it is not periodic."""
    length = 2 * shape[-1]
    gain = band_gain(fft.rfftfreq(length, dt), band)
    noise = fft.irfft(fft.rfft(random.standard_normal((*shape[:-1], length))) * gain, length)
    return np.asarray(noise[..., : shape[-1]] / (noise.std() or 1))


def _swell(gather: Gather, random: np.random.Generator) -> Real:
    times, envelope = gather.times, np.zeros(gather.traces.shape)
    for _ in range(random.poisson(_BURSTS * len(envelope) / 100)):
        first, width = random.integers(len(envelope)), random.integers(*_BURST_CHANNELS)
        since = (times - random.uniform(times[0], times[-1])) / random.uniform(*_BURST_SECONDS)
        envelope[first : first + width] += random.lognormal(0, 0.5) * np.exp(-(since**2))
    return envelope * _band_noise(random, envelope.shape, gather.dt, _SWELL_BAND)


def _wave_train(gather: Gather, random: np.random.Generator) -> Real:
    dt, count = gather.dt, max(round(_TRAIN_SECONDS / gather.dt), 3)
    train = _band_noise(random, (count,), dt, _VESSEL_BAND) * np.hanning(count)
    sine = random.choice([-1, 1]) * random.uniform(*_VESSEL_SINES)
    lags = sine * (gather.along - gather.along.mean()) / gather.conditions.velocity
    lags += random.uniform(-_TRAIN_SECONDS / 2, dt * len(gather.times) - _TRAIN_SECONDS / 2)
    length = fft.next_fast_len(len(gather.times) + count + int(abs(lags).max() / dt) + 1)
    delays = np.exp(-2j * np.pi * np.outer(lags, fft.rfftfreq(length, dt)))
    return np.asarray(fft.irfft(fft.rfft(train, length) * delays, length)[:, : len(gather.times)])
