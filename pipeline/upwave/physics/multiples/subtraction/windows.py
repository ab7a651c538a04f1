"""The cells of a gather, and the windows of cells over which a local filter is fitted."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from upwave.physics.core.arrays import Array, Real

CELL_SECONDS, CELL_TRACES = 0.064, 4
# Half a short window, in cells.
_SHORT = 3.0
# Half a window for long filters: in metres, and in seconds at the first multiple and at most.
_WIDE, _BRIEF, _LONGEST = 800.0, 0.064, 0.8


@dataclass(frozen=True, eq=False)
class Windows:
    """Triangular weights [window, cell], along the `rows` of traces and the `columns` of time."""

    rows: Real
    columns: Real

    @classmethod
    def short(cls, rows: int, columns: int) -> Self:
        return cls(_triangles(np.full(rows, _SHORT)), _triangles(np.full(columns, _SHORT)))

    @classmethod
    def towards_long(cls, share: float, rows: int, spacing: float, lateness: Real) -> Self:
        """A `share` of the way from short windows to those that long filters need.

        Within a few traces a long filter can turn the model into any primary. Only moveout tells
        the two apart, so its windows are wide. The first multiples come from the steepest angles
        in the near gap, and their error changes fastest. Later the windows grow long as well,
        with the cube of each column's `lateness`, its time over the first multiple's.
        """
        wide = np.full(rows, max(_WIDE / (CELL_TRACES * spacing), _SHORT))
        long = np.clip(_BRIEF * lateness**3, _BRIEF, _LONGEST) / CELL_SECONDS
        return cls(*(_triangles(_SHORT + share * (half - _SHORT)) for half in (wide, long)))

    def summed(self, cells: Real) -> Real:
        """Sums over each cell's window, along the first two axes. `cells` is overwritten."""
        across = (self.rows @ cells.reshape(len(cells), -1)).reshape(*cells.shape[:2], -1)
        return np.matmul(self.columns, across, out=cells.reshape(across.shape)).reshape(cells.shape)


def in_cells(field: Array, samples: int) -> Real:
    """[trace, time] as [trace cell, time cell, value], with so many `samples` to a cell."""
    rows, columns = -(-len(field) // CELL_TRACES), -(-field.shape[1] // samples)
    padded = np.zeros((rows * CELL_TRACES, columns * samples), np.float32)
    padded[: len(field), : field.shape[1]] = field
    split = padded.reshape(rows, CELL_TRACES, columns, samples)
    return split.swapaxes(1, 2).reshape(rows, columns, -1)


def _triangles(halves: Real) -> Real:
    cells, halves = np.arange(len(halves)), halves[:, None]
    return (np.maximum(1 - abs(cells[:, None] - cells) / halves, 0) / halves).astype(np.float32)
