"""Images with their axes. Each function takes records by their titles, and gives them one scale."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from upwave.physics.core.arrays import Real
from upwave.physics.core.gather import Block, Conditions, Gather, subset
from upwave.physics.stacking.semblance import Semblance
from upwave.physics.stacking.velocities import Velocity
from upwave.qc import measures
from upwave.qc.drawings import BLUE, HEAT, ORANGE, SEA, Axis, Curve, Picture
from upwave.qc.water_times import WaterTimes

PERCENTILE = 98.0  # Of the samples' sizes, at which a figure is clipped.
MOST_NOTCHES = 8  # More would hide the spectrum that they are drawn on.
_FK_RANGE = 60.0  # dB
_MOST_LAGGED = 64  # Traces whose autocorrelations are shown.
_QUIET = 0.005  # Of a trace's loudest window's energy, under which a window holds no event.
_CURVE_POINTS = 41  # Enough for a hyperbola to look smooth.
_UNEVEN = 0.02  # Of the cable's length: traces further from even places are drawn by their order.


def gathers(
    records: Mapping[str, Gather], percentile: float = PERCENTILE, water: WaterTimes | None = None
) -> list[Picture]:
    """With the seabed and its first multiple dashed, if the `water` is known."""
    pictures = []
    for title, gather in zip(records, map(_outward, records.values()), strict=True):
        x, curves = _offsets(gather), []
        if water:
            across, seabed, multiple = _water_times(gather, x, water)
            curves = [
                Curve(across, seabed, "Seabed", BLUE, "dashed"),
                Curve(across, multiple, "Its first multiple", ORANGE, "dashed"),
            ]
        picture = traces(title, gather.traces, x, gather.times, gather.conditions)
        pictures.append(replace(picture, offsets=gather.offsets, curves=curves))
    return _clipped(pictures, percentile)


def traces(title: str, values: Real, x: Axis, times: Real, conditions: Conditions) -> Picture:
    """`values[trace, time]`, gained for the kind of source."""
    gain, y = measures.spreading(conditions), Axis.through("Time (s)", times)
    gained = values * (np.maximum(times, (y.last - y.first) / len(times)) ** gain).astype(
        np.float32
    )
    return Picture(title=title, values=gained, x=x, y=y, limits=(-1, 1), gain=gain)


def fk_spectra(
    records: Mapping[str, Gather], band: float | None = None, depth: float = 0.0
) -> list[Picture]:
    """With the notches of a ghost from `depth`, which follow the angle of the waves."""
    highest = band or np.inf
    found = {title: measures.fk_power(_outward(one), highest) for title, one in records.items()}
    peak = max(power.max() for _, _, power in found.values())
    first = next(iter(records.values()))
    speed, cosine = first.conditions.velocity, measures.typical_cosine(first, first.across)
    pictures = []
    for title, (wavenumbers, frequencies, power) in found.items():
        notches = measures.notch_frequencies(depth * cosine, speed, frequencies[-1])
        across = np.linspace(wavenumbers[0], wavenumbers[-1], _CURVE_POINTS)
        curves = [np.hypot(notch, speed * across / (1000 * cosine)) for notch in notches]
        picture = Picture(
            title=title,
            values=measures.decibels(power[:, ::-1], peak or 1.0),
            x=Axis.through("Wavenumber (1/km)", wavenumbers),
            y=Axis.through("Frequency (Hz)", frequencies[::-1]),
            limits=(-_FK_RANGE, 0),
            colours=HEAT,
            unit="dB",
            curves=[Curve(across, curve, "", "#ffffff", "dashed") for curve in curves],
        )
        pictures.append(picture if len(curves) <= MOST_NOTCHES else replace(picture, curves=()))
    return pictures


def autocorrelations(
    records: Mapping[str, Gather], water: WaterTimes | None = None
) -> list[Picture]:
    """With the lag of the seabed's multiple dashed, if the `water` is known."""
    pictures = []
    for title, gather in records.items():
        few = subset(_outward(gather), slice(None, None, -(-len(gather.traces) // _MOST_LAGGED)))
        lagged, x, curves = measures.autocorrelation(few), _offsets(few), []
        if water:
            across, seabed, multiple = _water_times(few, x, water)
            curves = [
                Curve(across, multiple - seabed, "The water's two-way time", ORANGE, "dashed")
            ]
        y = Axis.through("Lag (s)", gather.dt * np.arange(lagged.shape[1]))
        pictures.append(
            Picture(title=title, values=lagged, x=x, y=y, limits=(-0.3, 0.3), curves=curves)
        )
    return pictures


def semblances(records: Mapping[str, Semblance], times: Real, velocities: Real) -> list[Picture]:
    """With the stacking `velocities` at some `times` drawn on them."""
    pictures = []
    for title, found in records.items():
        trials = found.velocities
        top = np.clip(1.4 * velocities.max(), 2 * trials[0], trials[-1])
        even = np.linspace(trials[0], top, len(trials) // 2)
        picture = Picture(
            title=title,
            values=found.values[np.searchsorted(trials, even).clip(max=len(trials) - 1)],
            x=Axis.through("Stacking velocity (m/s)", even),
            y=Axis.through("Time (s)", found.times),
            limits=(0, 1),
            colours=SEA,
            unit="semblance",
            curves=[Curve(velocities, times, "The stack's velocities", "#ff7f50", "dashed")],
        )
        pictures.append(picture)
    return pictures


def attribute(title: str, values: Real, unit: str, gather: Gather) -> Picture:
    """Values [trace] or [trace, window], blank where they are 0 or the gather has no event."""
    values = values.reshape(len(values), -1).astype(float)
    if unit == "s":
        values, unit = 1000 * values, "ms"
    squares = measures.gained(gather).astype(float) ** 2
    starts = np.linspace(0, squares.shape[1], values.shape[1], endpoint=False).astype(int)
    energy = np.add.reduceat(squares, starts, axis=1)
    loud = (energy > _QUIET * energy.max(axis=1, keepdims=True)) & (values != 0)
    least, greatest = np.percentile(values[loud], [1, 99]) if loud.any() else (0, 0)
    step = 10 ** np.floor(np.log10(max(abs(least), abs(greatest)) or 1) - 1)
    return Picture(
        title=title,
        values=np.where(loud, values, np.nan)[:: 1 if _outward(gather) is gather else -1],
        x=_offsets(_outward(gather)),
        y=Axis.through("Time (s)", gather.times),
        limits=(float(step * np.floor(least / step)), float(step * np.floor(greatest / step + 1))),
        colours=SEA,
        unit=unit or " ",
        smooth=False,
    )


def sections(
    records: Mapping[str, Block], shots: Axis | None = None, count: int = 1
) -> list[Picture]:
    """The `count` nearest live traces of each shot, side by side."""
    pictures = []
    for title, block in records.items():
        near = np.argsort(np.where(block.live, block.offsets, np.inf), kind="stable")[:, :count]
        values = np.concatenate(list(np.take_along_axis(block.traces, near[..., None], axis=1)))
        x = shots or Axis.through("Shot position (m)", block.sources[:, 0])
        pictures.append(traces(title, values, x, block.times, block.conditions))
    return _clipped(pictures, PERCENTILE)


def stacks(records: Mapping[str, Block], velocity: Velocity, origin: float = 0.0) -> list[Picture]:
    pictures = []
    for title, block in records.items():
        midpoints, stack = measures.nmo_stack(block, velocity, origin)
        x = Axis.through("Midpoint along the line (m)", midpoints)
        pictures.append(traces(title, stack, x, block.times, block.conditions))
    return _clipped(pictures, PERCENTILE)


def _clipped(pictures: list[Picture], percentile: float) -> list[Picture]:
    """On the scale of the first two, which are a step's input and output."""
    sizes = np.concatenate([picture.values.ravel() for picture in pictures[:2]])
    sizes = abs(sizes[:: 1 + 2 * (len(sizes) // 50_000)])
    # A record with few events is nearly all zeros, which say nothing about its scale.
    sizes = sizes[sizes > 1e-6 * sizes.max()]
    clip = float(np.percentile(sizes, percentile)) if sizes.size else 1.0
    return [replace(picture, limits=(-clip, clip)) for picture in pictures]


def _water_times(gather: Gather, x: Axis, water: WaterTimes) -> tuple[Real, Real, Real]:
    """Places on the axis, and the times there of the seabed's reflection and its multiple."""
    across = np.linspace(x.first, x.last, _CURVE_POINTS)
    order = slice(None, None, 1 if x.last > x.first else -1)
    offsets = np.interp(across, x.centres(len(gather.offsets))[order], gather.offsets[order])
    return across, *water.arrivals(gather, offsets)


def _outward(gather: Gather) -> Gather:
    """With the traces in the order that makes offsets mostly positive."""
    outward = gather.along.mean() >= -gather.spacing
    return gather if outward else subset(gather, slice(None, None, -1))


def _offsets(gather: Gather) -> Axis:
    along = gather.along
    if abs(along - np.linspace(along[0], along[-1], len(along))).max() > _UNEVEN * np.ptp(along):
        return Axis.naming("Offset of each trace (m)", gather.offsets.round(1))
    return Axis.through("Offset along the cable (m)", along)
