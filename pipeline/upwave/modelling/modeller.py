"""Exact records of a known earth, with every part of the wavefield under a switch."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from upwave.errors import InputError
from upwave.modelling.diffractors import Diffracting
from upwave.modelling.events import RECORDED, Events, Request, Sensor
from upwave.modelling.layers import Layered
from upwave.modelling.planes import Dipping
from upwave.modelling.signatures import ricker
from upwave.physics.core.arrays import Complex, Real
from upwave.physics.core.frequency_axis import FrequencyAxis
from upwave.physics.core.gather import Block, Conditions, Gather
from upwave.physics.core.water_waves import free_field
from upwave.physics.core.wavelet import Wavelet

Earth = Layered | Dipping | Diffracting
Record = TypeVar("Record", Gather, Block)

# Bytes of modelled traces that are kept for shots with the same offsets.
_KEPT_BYTES = 64 * 2**20
# Samples by which the anti-alias filter rings ahead of an arrival.
_PRECURSOR_SAMPLES = 32


def points(x: ArrayLike, y: ArrayLike, depth: ArrayLike) -> Real:
    """Make positions from coordinates that broadcast together.

    Parameters
    ----------
    x : array_like
        Metres along the sail line.
    y : array_like
        Metres to port.
    depth : array_like
        Metres below the sea surface.

    Returns
    -------
    ndarray
        Positions as [..., 3].
    """
    return np.stack(np.broadcast_arrays(x, y, depth), axis=-1).astype(float)


@dataclass(frozen=True, eq=False)
class Gun:
    """One gun of an array, at the array's depth.

    Parameters
    ----------
    inline, crossline : float
        Its distances in metres from the array's position, along the sail line and to port.
    signature : Wavelet
        Its own signature, finely sampled.
    """

    inline: float
    crossline: float
    signature: Wavelet


@dataclass(frozen=True, eq=False)
class Modeller:
    """An earth, a source and a recorder, which give exact records.

    The recorder's anti-alias filter cuts at 0.88 of the Nyquist frequency.

    Parameters
    ----------
    earth : Layered, Dipping or Diffracting
        What lies under the water.
    signature : Wavelet
        The source signature, finely sampled. The default is a 25 Hz Ricker wavelet.
    samples : int
        Samples in a trace.
    dt : float
        The sample interval in seconds.
    start : float
        Seconds from the shot to the first sample.
    conditions : Conditions
        The water, the kind of source and the receiver array.
    sigma : float, optional
        The sea's roughness in hertz: it reflects with -r = -exp(-f²/σ²). The default is a calm sea.
    guns : sequence of Gun
        A gun array, which fires in place of `signature`.
    """

    earth: Earth
    signature: Wavelet = field(default_factory=ricker)
    samples: int = 500
    dt: float = 0.004
    start: float = 0.0
    conditions: Conditions = field(default_factory=Conditions)
    sigma: float | None = None
    guns: Sequence[Gun] = ()
    _kept: dict[tuple[object, ...], Real] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def wavelet(self) -> Wavelet:
        """The signature as the recorder would see it. An array's is the one that it sends down."""
        if self.guns:
            parts = [one.wavelet for one in self._single_guns]
            start, end = min(w.start for w in parts), max(w.times[-1] for w in parts)
            times = start + self.dt * np.arange(round((end - start) / self.dt) + 1)
            total = np.sum([np.interp(times, w.times, w.samples, 0, 0) for w in parts], axis=0)
            return Wavelet(total, self.dt, start)
        first = np.floor(self.signature.start / self.dt + 1e-6)
        count = int(np.ceil(self.signature.times[-1] / self.dt) - first) + 1
        axis = FrequencyAxis.fitting(count, self.dt, start=first * self.dt, padding=8)
        return Wavelet(axis.inverse(self._filtered(axis)), self.dt, axis.start)

    def gather(
        self,
        source: ArrayLike,
        receivers: ArrayLike,
        events: Events = RECORDED,
        sensor: Sensor = "pressure",
    ) -> Gather:
        """Model one shot, with the source and the receivers anywhere in the water.

        Parameters
        ----------
        source : array_like
            The source's (x, y, depth) in metres.
        receivers : array_like
            Each receiver's (x, y, depth) in metres, as [trace, 3].
        events : Events
            The waves to model.
        sensor : {"pressure", "vz", "gradient"}
            Pressure, particle velocity in m/s (positive down), or ∂P/∂z.

        Returns
        -------
        Gather
            The record.
        """
        source, receivers = np.asarray(source, float), np.asarray(receivers, float)
        traces = np.zeros((len(receivers), self.samples), np.float32)
        live = np.ones(len(receivers), bool)
        gather = Gather(traces, self.dt, source, receivers, live, self.start, self.conditions)
        self.check(np.vstack([source, receivers]))
        if self.guns:
            for gun, one in zip(self.guns, self._single_guns, strict=True):
                place = source + points(gun.inline, gun.crossline, 0)
                traces += one.gather(place, receivers, events, sensor).traces
            return gather.with_traces(traces)
        group = self.conditions.group
        shifts, weights = (group.positions, group.weights) if group else ((0.0,), (1.0,))
        elements = receivers + np.multiply.outer(shifts, [*gather.heading, 0])[:, None]
        sensed = self._traces(source, elements.reshape(-1, 3), events, sensor)
        return gather.with_traces(np.tensordot(weights, sensed.reshape(-1, *traces.shape), 1))

    def block(
        self,
        sources: ArrayLike,
        receivers: ArrayLike,
        events: Events = RECORDED,
        sensor: Sensor = "pressure",
    ) -> Block:
        """Model a line of shots.

        Parameters
        ----------
        sources : array_like
            Positions in metres, as [shot, 3].
        receivers : array_like
            Positions in metres, as [shot, channel, 3], or [channel, 3] if they stay.
        events : Events
            The waves to model.
        sensor : {"pressure", "vz", "gradient"}
            Pressure, particle velocity in m/s (positive down), or ∂P/∂z.

        Returns
        -------
        Block
            The records.
        """
        sources, receivers = np.asarray(sources, float), np.asarray(receivers, float)
        spreads = np.broadcast_to(receivers, (len(sources), *receivers.shape[-2:]))
        shots = zip(sources, spreads, strict=True)
        return Block.of([self.gather(source, spread, events, sensor) for source, spread in shots])

    def check(self, positions: Real) -> None:
        """Refuse `positions[n, 3]` that are not in the water, or over interfaces that cross."""
        interfaces = self.earth.depths(positions)
        dry = (positions[:, 2] < 0) | (positions[:, 2] > interfaces[0] + 1e-6)
        crossed = (np.diff(interfaces, axis=0) <= 0).any(axis=0)
        if dry.any():
            x, y, depth = positions[dry][0]
            raise InputError(
                f"The model has a source or receiver at x = {x:g}, y = {y:g} m and {depth:g} m "
                f"deep, where the seabed is at {interfaces[0][dry][0]:g} m.\n"
                "Keep them all in the water: change their depth, or the seabed's depth or slope."
            )
        if crossed.any():
            x, y, _ = positions[crossed][0]
            raise InputError(
                f"The model's planes are out of order under x = {x:g}, y = {y:g} m.\n"
                "List them from the seabed down, with slopes that keep them apart."
            )

    @cached_property
    def _single_guns(self) -> list["Modeller"]:
        return [replace(self, signature=gun.signature, guns=()) for gun in self.guns]

    @cached_property
    def _duration(self) -> float:
        """The longest travel time that leaves a mark on the record."""
        last = self.start + (self.samples + _PRECURSOR_SAMPLES) * self.dt
        return max(last - self.signature.start, self.dt)

    @cached_property
    def _lead(self) -> int:
        """The samples between the signature's start and a record that starts later."""
        return max(0, int(np.ceil((self.start - self.signature.start) / self.dt)))

    @cached_property
    def _axis(self) -> FrequencyAxis:
        """Damped, so that nothing wraps round, and cut to the signature's band."""
        samples = self._lead + self.samples
        axis = FrequencyAxis.fitting(
            samples,
            self.dt,
            start=self.start - self._lead * self.dt,
            padding=1.5 + 2 * _PRECURSOR_SAMPLES / samples,
            decay=10.0,
        )
        size = abs(self._filtered(axis))
        return replace(axis, bins=int(np.flatnonzero(size >= 1e-7 * size.max())[-1]) + 1)

    @cached_property
    def _spectrum(self) -> Complex:
        return self._filtered(self._axis) * np.exp(1j * self._axis.omega * self._axis.start)

    def _filtered(self, axis: FrequencyAxis) -> Complex:
        anti_alias = np.exp(-((axis.omega * self.dt / (0.88 * np.pi)) ** 24))
        return self.signature.spectrum(axis) * anti_alias

    def _traces(self, source: Real, receivers: Real, events: Events, sensor: Sensor) -> Real:
        gradient = sensor != "pressure"
        request = Request(self._axis, self._duration, self.conditions, self.sigma, events, gradient)
        traces = np.zeros((len(receivers), self.samples), np.float32)
        if events.direct_wave:
            traces += self._by_offset(_direct_wave, request, sensor, source, receivers)
        if events.orders != () and self.earth.flat:
            traces += self._by_offset(self.earth.reflections, request, sensor, source, receivers)
        elif events.orders != ():
            traces += self._in_time(self.earth.reflections(request, source, receivers), sensor)
        return traces

    def _by_offset(
        self,
        waves: Callable[[Request, Real, Real], Complex],
        request: Request,
        sensor: Sensor,
        source: Real,
        receivers: Real,
    ) -> Real:
        """Waves that depend on offset and depths alone, each modelled once."""
        if len(self._kept) * self.samples * 4 > _KEPT_BYTES:
            self._kept.clear()
        offsets = np.linalg.norm(receivers[:, :2] - source[:2], axis=1)
        places = np.c_[offsets, np.zeros_like(offsets), receivers[:, 2]].round(6).tolist()
        keys = [(waves.__name__, request.events, sensor, source[2], *place) for place in places]
        new = [key for key in dict.fromkeys(keys) if key not in self._kept]
        if new:
            spectra = waves(request, source * [0, 0, 1], np.array([key[-3:] for key in new]))
            self._kept.update(zip(new, self._in_time(spectra, sensor), strict=True))
        return np.array([self._kept[key] for key in keys])

    def _in_time(self, spectra: Complex, sensor: Sensor) -> Real:
        """Double precision, since undoing the damping magnifies rounding errors."""
        axis = self._axis
        scale = -1 / (1j * axis.omega * self.conditions.density) if sensor == "vz" else 1
        damped = fft.irfft(spectra * (self._spectrum * scale), axis.padded)
        growth = np.exp(axis.damping * self.dt * np.arange(self._lead, axis.samples))
        return (damped[:, self._lead : axis.samples] * growth).astype(np.float32)


def _direct_wave(request: Request, source: Real, receivers: Real) -> Complex:
    total = np.zeros((len(receivers), request.axis.bins), complex)
    origins = [(source, np.ones(1)), (source * [1, 1, -1], request.sea)]
    for origin, strength in origins[: 1 + request.events.source_ghost]:
        distance = np.maximum(np.linalg.norm(receivers - origin, axis=1), 1e-3)[:, None]
        wave = free_field(request.k, distance, request.conditions.source, request.gradient)
        wave *= distance < request.duration * request.conditions.velocity
        cosine = (receivers[:, 2:] - origin[2]) / distance
        total += strength * (wave * cosine if request.gradient else wave)
    return total


def with_noise(record: Record, rms: float, seed: int | list[int] = 0) -> Record:
    """Add white Gaussian noise to the live traces.

    Parameters
    ----------
    record : Gather or Block
        The traces to spoil.
    rms : float
        The noise's RMS, in the traces' unit.
    seed : int or list of int
        The same seed gives the same noise.

    Returns
    -------
    Gather or Block
        The noisy record.
    """
    noise = np.random.default_rng(seed).standard_normal(record.traces.shape, np.float32)
    return record.with_traces(record.traces + np.float32(rms) * noise * record.live[..., None])


def with_dead(record: Record, channels: ArrayLike) -> Record:
    """Kill some channels in every shot.

    Parameters
    ----------
    record : Gather or Block
        The traces to spoil.
    channels : array_like of int
        The channels, counted from 0.

    Returns
    -------
    Gather or Block
        The record with those traces zero and not live.
    """
    live = record.live.copy()
    live[..., np.asarray(channels, int)] = False
    return replace(record, traces=record.traces * live[..., None], live=live)
