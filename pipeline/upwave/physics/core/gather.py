"""Traces with the positions and conditions they were recorded in.

Positions are (x, y, depth) in metres, with depth positive down. Times count from the shot.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, Self, TypeVar

import numpy as np

from upwave.errors import InputError
from upwave.physics.core.arrays import Indices, Mask, Real
from upwave.physics.core.frequency_axis import dominant_period

SourceKind = Literal["point", "line"]
Side = Literal["receiver", "source"]

# The traces that a cable needs for its waves to be told apart by their dip.
FEWEST_TRACES = 8
# Traces on which a gather's dominant period is measured, at least.
_PERIOD_TRACES = 16


@dataclass(frozen=True)
class Group:
    """A receiver array: the hydrophones that are summed into one channel.

    Parameters
    ----------
    positions : tuple of float
        Each element's distance in metres along the cable from the channel's position.
    weights : tuple of float
        Each element's weight. They sum to 1.
    """

    positions: tuple[float, ...]
    weights: tuple[float, ...]


@dataclass(frozen=True)
class Conditions:
    """What holds for a whole survey.

    Parameters
    ----------
    velocity : float
        The speed of sound in the water, in m/s.
    density : float
        The water's density in kg/m³.
    source : {"point", "line"}
        A point, as at sea, or a line across the survey, as in 2D modelling.
    group : Group, optional
        The receiver array. The default is a point receiver.
    precursor : float
        The seconds for which a zero-phase filter makes each arrival ring ahead of its onset. No
        mute cuts into that.
    period : float, optional
        The signal's dominant period in seconds. The methods count their windows and tapers in it,
        and their lengths in its wavelength. By default it is measured on the traces.
    """

    velocity: float = 1500.0
    density: float = 1000.0
    source: SourceKind = "point"
    group: Group | None = None
    precursor: float = 0.0
    period: float | None = None


class _Scaled:
    """The scales of time and length of some traces."""

    traces: Real
    dt: float
    conditions: Conditions

    @cached_property
    def period(self) -> float:
        """The dominant period in seconds: that of the conditions, or else the traces' own."""
        if self.conditions.period:
            return self.conditions.period
        traces = self.traces.reshape(int(np.prod(self.traces.shape[:-1])), self.traces.shape[-1])
        return dominant_period(traces[:: max(1, len(traces) // _PERIOD_TRACES)], self.dt)

    @property
    def wavelength(self) -> float:
        """The dominant wavelength in the water, in metres."""
        return self.period * self.conditions.velocity


@dataclass(frozen=True, eq=False)
class Gather(_Scaled):
    """The traces of one shot, with their geometry.

    Positions are (x, y, depth), with depth positive down. The traces of a cable follow it from
    either end.

    Parameters
    ----------
    traces : ndarray
        Samples as [trace, time].
    dt : float
        The sample interval in seconds.
    source : array_like
        The source's (x, y, depth) in metres.
    receivers : array_like
        Each receiver's (x, y, depth) in metres, as [trace, 3].
    live : ndarray of bool, optional
        Which traces are used. The others keep their position and are zero. By default a trace is
        live unless it is all zero or holds a NaN.
    start : float
        Seconds from the shot to the first sample.
    conditions : Conditions
        The water, the kind of source and the receiver array.
    """

    traces: Real
    dt: float
    source: Real
    receivers: Real
    live: Mask = field(default_factory=lambda: np.zeros(0, bool))
    start: float = 0.0
    conditions: Conditions = Conditions()

    def __post_init__(self) -> None:
        traces = np.asarray(self.traces, np.float32)
        source, receivers = np.asarray(self.source, float), np.asarray(self.receivers, float)
        if traces.ndim != 2 or source.shape != (3,) or receivers.shape != (len(traces), 3):
            raise InputError(
                "A gather needs traces[trace, time], source[3] and receivers[trace, 3], not the "
                f"shapes {traces.shape}, {source.shape} and {receivers.shape}."
            )
        if not self.dt > 0:
            raise InputError(f"A gather needs a positive sample interval, not {self.dt}.")
        live = np.asarray(self.live, bool)
        if not live.size:
            live = np.asarray(traces.any(axis=1) & np.isfinite(traces).all(axis=1))
        if traces[~live].any():
            traces = np.where(live[:, None], traces, np.float32(0))
        checked = {"traces": traces, "source": source, "receivers": receivers, "live": live}
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @property
    def times(self) -> Real:
        return self.start + self.dt * np.arange(self.traces.shape[1])

    @property
    def offsets(self) -> Real:
        """Horizontal distances from the source."""
        return np.linalg.norm(self.receivers[:, :2] - self.source[:2], axis=1)

    @property
    def heading(self) -> Real:
        """The horizontal unit vector from the first receiver to the last."""
        chord = self.receivers[-1, :2] - self.receivers[0, :2]
        length = np.linalg.norm(chord)
        return chord / length if length else np.array([1.0, 0.0])

    @property
    def along(self) -> Real:
        """Signed offsets along the cable; they rise with the trace index."""
        return (self.receivers[:, :2] - self.source[:2]) @ self.heading

    @property
    def across(self) -> Real:
        """Signed offsets at right angles to the cable."""
        east, north = self.heading
        return (self.receivers[:, :2] - self.source[:2]) @ np.array([-north, east])

    @property
    def spacing(self) -> float:
        """The group interval, free of the rounding in single positions."""
        steps = np.linalg.norm(np.diff(self.receivers[:, :2], axis=0), axis=1)
        if not steps.size:
            return 0.0
        usual = np.median(steps)
        near = abs(steps - usual) <= 0.3 * usual
        return float(steps[near].mean() if near.any() else usual)

    def with_traces(self, traces: Real) -> Self:
        return replace(self, traces=traces)

    def at_depth(self, side: Side, depth: Real | float) -> Self:
        """The same traces, labelled with another depth for the source or the receivers."""
        moved = (self.source if side == "source" else self.receivers).copy()
        moved[..., 2] = depth
        return replace(self, source=moved) if side == "source" else replace(self, receivers=moved)


def group_interval(gather: Gather) -> float:
    """The gather's spacing or, if it has one position only, the shortest wavelength it samples."""
    return gather.spacing or 2 * gather.dt * gather.conditions.velocity


def depths_by_trace(gather: Gather, side: Side) -> Real:
    depths = gather.receivers[:, 2] if side == "receiver" else gather.source[2]
    return np.broadcast_to(depths, len(gather.traces))


def subset(gather: Gather, traces: Indices | slice) -> Gather:
    if np.array_equal(np.arange(len(gather.live))[traces], np.arange(len(gather.live))):
        return gather
    return replace(
        gather,
        traces=gather.traces[traces],
        receivers=gather.receivers[traces],
        live=gather.live[traces],
    )


@dataclass(frozen=True, eq=False)
class Block(_Scaled):
    """Consecutive shots of one gun on one cable.

    The x axis runs along the sail line, and the sources' x rises with the shot index, in steps that
    may be uneven.

    Parameters
    ----------
    traces : ndarray
        Samples as [shot, channel, time].
    dt : float
        The sample interval in seconds.
    sources : ndarray
        Each source's (x, y, depth) in metres, as [shot, 3].
    receivers : ndarray
        Each receiver's (x, y, depth) in metres, as [shot, channel, 3].
    live : ndarray of bool
        Which traces are used, as [shot, channel]. The others are zero.
    start : float
        Seconds from the shot to the first sample.
    conditions : Conditions
        The water, the kind of source and the receiver array.
    """

    traces: Real
    dt: float
    sources: Real
    receivers: Real
    live: Mask
    start: float = 0.0
    conditions: Conditions = Conditions()

    @classmethod
    def of(cls, gathers: Sequence[Gather]) -> Self:
        first = gathers[0]
        return cls(
            np.stack([gather.traces for gather in gathers]),
            first.dt,
            np.stack([gather.source for gather in gathers]),
            np.stack([gather.receivers for gather in gathers]),
            np.stack([gather.live for gather in gathers]),
            first.start,
            first.conditions,
        )

    def __len__(self) -> int:
        return len(self.traces)

    def __iter__(self) -> Iterator[Gather]:
        return (self.gather(shot) for shot in range(len(self)))

    def gather(self, shot: int) -> Gather:
        return Gather(
            self.traces[shot],
            self.dt,
            self.sources[shot],
            self.receivers[shot],
            self.live[shot],
            self.start,
            self.conditions,
        )

    def shots(self, which: slice) -> Self:
        return replace(
            self,
            traces=self.traces[which],
            sources=self.sources[which],
            receivers=self.receivers[which],
            live=self.live[which],
        )

    @property
    def times(self) -> Real:
        return self.start + self.dt * np.arange(self.traces.shape[2])

    @property
    def offsets(self) -> Real:
        return np.linalg.norm(self.receivers[..., :2] - self.sources[:, None, :2], axis=2)

    def with_traces(self, traces: Real) -> Self:
        return replace(self, traces=traces)

    def at_depth(self, side: Side, depth: Real | float) -> Self:
        """The same traces, labelled with other depths for the sources or the receivers."""
        moved = (self.sources if side == "source" else self.receivers).copy()
        moved[..., 2] = depth
        return replace(self, sources=moved) if side == "source" else replace(self, receivers=moved)


Traced = TypeVar("Traced", Gather, Block)


def with_period(data: Traced, period: float | None = None) -> Traced:
    """The data with their period, or another, among their conditions, for all parts to share."""
    period = period or data.period
    if data.conditions.period == period:
        return data
    return replace(data, conditions=replace(data.conditions, period=period))
