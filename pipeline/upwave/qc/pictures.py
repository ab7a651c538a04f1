"""Images with their axes, which both the report and the plot functions draw.

Each function takes records by their titles, and returns pictures that share one scale.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from upwave.physics.core.arrays import Real
from upwave.physics.core.gather import Block, Gather, subset
from upwave.qc import measures
from upwave.qc.measures import Velocity

PERCENTILE = 98.0
_FK_RANGE = 60.0
MOST_NOTCHES = 8
_MOST_LAGGED = 160
_QUIET = 0.005


@dataclass(frozen=True)
class Axis:
    """The values at the left and right edges, or the top and bottom ones.

    With `names` the axis counts things from 0, and ticks show their names.
    """

    label: str
    first: float
    last: float
    names: Sequence[object] = ()

    @classmethod
    def through(cls, label: str, centres: Real) -> "Axis":
        half = 0.5 * ((centres[-1] - centres[0]) / max(1, len(centres) - 1) or 1.0)
        return cls(label, float(centres[0] - half), float(centres[-1] + half))

    @classmethod
    def naming(cls, label: str, names: Sequence[object]) -> "Axis":
        return cls(label, -0.5, len(names) - 0.5, names)

    def ticks(self, most: int = 6) -> list[tuple[float, str]]:
        """Round values, each with its text."""
        least, greatest = sorted((self.first, self.last))
        rough = max((greatest - least) / most, 1.0 if self.names else 0.0)
        decade = 10 ** np.floor(np.log10(rough))
        step = min(size * decade for size in (1, 2, 5, 10) if size * decade >= rough)
        values = step * np.arange(np.ceil(least / step), np.floor(greatest / step) + 1) + 0.0
        return [(v, str(self.names[int(v)]) if self.names else f"{v:g}") for v in values.tolist()]


@dataclass(frozen=True, eq=False)
class Picture:
    """`values[x, y]` between the `limits` of a named colour map, or of a list of colours.

    One with a `unit` shows its scale. One that is not `smooth` shows each value as a cell.
    """

    title: str
    values: Real
    x: Axis
    y: Axis
    limits: tuple[float, float]
    colours: str | tuple[str, ...] = "gray_r"
    unit: str = ""
    curves: Sequence[tuple[Real, Real]] = ()
    smooth: bool = True


def gathers(records: Mapping[str, Gather], percentile: float = PERCENTILE) -> list[Picture]:
    ordered = {title: _outward(gather) for title, gather in records.items()}
    pictures = [
        Picture(title, measures.gained(gather), _offsets(gather), _times(gather), (-1, 1))
        for title, gather in ordered.items()
    ]
    return _clipped(pictures, percentile)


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
        across = np.linspace(wavenumbers[0], wavenumbers[-1], 81)
        curves = [(across, np.hypot(notch, speed * across / (1000 * cosine))) for notch in notches]
        picture = Picture(
            title,
            measures.decibels(power[:, ::-1], peak or 1.0),
            Axis.through("Wavenumber (1/km)", wavenumbers),
            Axis.through("Frequency (Hz)", frequencies[::-1]),
            (-_FK_RANGE, 0),
            "magma",
            "dB",
            curves if len(curves) <= MOST_NOTCHES else (),
        )
        pictures.append(picture)
    return pictures


def autocorrelations(records: Mapping[str, Gather]) -> list[Picture]:
    pictures = []
    for title, gather in records.items():
        few = subset(_outward(gather), slice(None, None, -(-len(gather.traces) // _MOST_LAGGED)))
        lagged = measures.autocorrelation(few)
        lags = Axis.through("Lag (s)", gather.dt * np.arange(lagged.shape[1]))
        pictures.append(Picture(title, lagged, _offsets(few), lags, (-0.3, 0.3)))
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
    limits = float(step * np.floor(least / step)), float(step * (np.floor(greatest / step) + 1))
    shown = np.where(loud, values, np.nan)[:: 1 if _outward(gather) is gather else -1]
    x, y = _offsets(_outward(gather)), _times(gather)
    return Picture(title, shown, x, y, limits, "viridis", unit or " ", smooth=False)


def sections(
    records: Mapping[str, Block], shots: Axis | None = None, traces: int = 1
) -> list[Picture]:
    """The nearest live `traces` of each shot, side by side."""
    pictures = []
    for title, block in records.items():
        near = np.argsort(np.where(block.live, block.offsets, np.inf), kind="stable")[:, :traces]
        values = np.take_along_axis(measures.gained(block), near[..., None], axis=1)
        x = shots or Axis.through("Shot position (m)", block.sources[:, 0])
        pictures.append(Picture(title, np.concatenate(list(values)), x, _times(block), (-1, 1)))
    return _clipped(pictures, PERCENTILE)


def stacks(records: Mapping[str, Block], velocity: Velocity, origin: float = 0.0) -> list[Picture]:
    pictures = []
    for title, block in records.items():
        midpoints, stack = measures.nmo_stack(block, velocity, origin)
        x = Axis.through("Midpoint along the line (m)", midpoints)
        pictures.append(Picture(title, stack, x, _times(block), (-1, 1)))
    return _clipped(pictures, PERCENTILE)


def _clipped(pictures: list[Picture], percentile: float) -> list[Picture]:
    """On the scale of the first two, which are a step's input and output."""
    sizes = np.concatenate([abs(picture.values).ravel() for picture in pictures[:2]])
    sizes = sizes[:: 1 + 2 * (len(sizes) // 200_000)]
    # A record with few events is nearly all zeros, which say nothing about its scale.
    sizes = sizes[sizes > 1e-6 * sizes.max()]
    clip = float(np.percentile(sizes, percentile)) if sizes.size else 1.0
    return [replace(picture, limits=(-clip, clip)) for picture in pictures]


def _outward(gather: Gather) -> Gather:
    """With the traces in the order that makes offsets mostly positive."""
    outward = gather.along.mean() >= -gather.spacing
    return gather if outward else subset(gather, slice(None, None, -1))


def _offsets(gather: Gather) -> Axis:
    along = gather.along
    if abs(along - np.linspace(along[0], along[-1], len(along))).max() > 0.02 * np.ptp(along):
        return Axis.naming("Trace", range(1, len(along) + 1))
    return Axis.through("Offset along the cable (m)", along)


def _times(record: Gather | Block) -> Axis:
    return Axis.through("Time (s)", record.times)
