"""How a survey's traces lie in the (shot, channel, time) grid."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any, Literal, Self

import numpy as np

from upwave.physics.core.arrays import Array, Mask, Real

CHUNK_BYTES = 8 * 2**20  # of traces: enough to hide the latency of an object store
MOST_CHUNK_ROWS = 16  # shots in a chunk, so that a short line still has several tasks
POSITIONS = tuple(f"{end}_{axis}" for end in ("source", "receiver") for axis in ("x", "y", "depth"))


@dataclass(frozen=True)
class Line:
    """The rows `first` to `stop`: the shots of one gun on one sail line, in order along it.

    The line's own x axis starts at `origin` on the map and points along `heading`, in radians
    anticlockwise from the map's x axis, so that x rises with the row. A line of one shot points
    along its cable, and has a `shot_interval` of 0.
    """

    name: str
    gun: int
    first: int
    stop: int
    origin: tuple[float, float]
    heading: float
    shot_interval: float

    @property
    def shots(self) -> int:
        return self.stop - self.first


@dataclass(frozen=True)
class Layout:
    """The grid. Cable c has the channels from c * width, in order along it from either end.

    With `gathers` set to "receiver", as for nodes, a row is a receiver and a channel is a shot.
    """

    shots: int
    cables: int
    width: int
    samples: int
    dt: float
    start: float
    lines: tuple[Line, ...]
    gathers: Literal["shot", "receiver"] = "shot"

    @property
    def channels(self) -> int:
        return self.cables * self.width

    @property
    def shot_bytes(self) -> int:
        """The size of one shot on one cable."""
        return 4 * self.width * self.samples

    @property
    def chunk_rows(self) -> int:
        """The shots in a chunk: a power of two, so that tasks of any size hold whole chunks."""
        fitting = max(1, min(MOST_CHUNK_ROWS, CHUNK_BYTES // max(1, self.shot_bytes)))
        return 1 << (fitting.bit_length() - 1)

    def line_of(self, row: int) -> Line:
        return next(line for line in self.lines if row < line.stop)

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        lines = (Line(**{**line, "origin": tuple(line["origin"])}) for line in stored["lines"])
        return cls(**{**stored, "lines": tuple(lines)})


@dataclass(frozen=True, eq=False)
class Geometry:
    """Map positions as (x, y, depth) in metres: `sources` and `receivers` are [shot, channel, 3].

    A cell with no trace is not `live`, and has the position that its neighbours imply. A depth
    that the headers do not give is 0.
    """

    sources: Real
    receivers: Real
    live: Mask

    @classmethod
    def of(cls, read: Callable[[str], Array]) -> Self:
        """From a function that reads a cube's variables by name."""
        values = np.stack([read(name) for name in POSITIONS], axis=-1)
        return cls(values[..., :3], values[..., 3:], read("live"))
