"""The factors between a file's numbers and a cube's traces: trace weighting, and polarity.

Both are powers of two or signs, so export undoes them exactly, under the unchanged headers.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from upwave.files.ranges import Bytes
from upwave.physics.core.arrays import Indices, Real
from upwave.segy.file import TraceFile

LARGEST_WEIGHT = 64  # Beyond 2^±64, bytes 169-170 hold something else; float32 ends at 2^127.


@dataclass(frozen=True)
class Gains:
    """If `weighted`, a trace is multiplied by 2^-N, with N at bytes 169-170.

    The traces of the files whose indices are in `flipped` change sign.
    """

    weighted: bool = False
    flipped: tuple[int, ...] = ()

    @classmethod
    def of_cube(cls, attributes: Mapping[str, Any]) -> Self:
        """What was applied to the cube with these attributes."""
        stored = attributes.get("gains", {})
        return cls(stored.get("weighted", False), tuple(stored.get("flipped", ())))

    def apply(
        self, samples: Real, headers: Bytes, files: Sequence[TraceFile], which: Indices
    ) -> Real:
        """From a file's numbers to a cube's. `which` gives each trace's index in `files`."""
        return self._scaled(samples, headers, files, which, -1)

    def undo(
        self, samples: Real, headers: Bytes, files: Sequence[TraceFile], which: Indices
    ) -> Real:
        """From a cube's numbers to a file's."""
        return self._scaled(samples, headers, files, which, 1)

    def _scaled(
        self, samples: Real, headers: Bytes, files: Sequence[TraceFile], which: Indices, power: int
    ) -> Real:
        if not self.weighted and not self.flipped:
            return samples
        factors = np.where(np.isin(which, self.flipped), -1.0, 1.0)
        if self.weighted:
            field = np.ascontiguousarray(headers[:, 168:170])
            big = np.array([file.order == ">" for file in files])[which]
            weights = np.where(big, field.view(">i2")[:, 0], field.view("<i2")[:, 0]).astype(int)
            factors *= 2.0 ** (power * np.where(abs(weights) <= LARGEST_WEIGHT, weights, 0))
        with np.errstate(over="ignore", invalid="ignore"):
            return samples * factors.astype(np.float32)[:, None]


def polarity_of(files: Sequence[TraceFile]) -> int:
    """The first polarity code that a file states (binary bytes 3257-3258), or 0."""
    return next((file.polarity for file in files if file.polarity), 0)


def files_to_flip(files: Sequence[TraceFile], polarity: int, vertical: bool) -> tuple[int, ...]:
    """The files whose sign must change to go with pressure data of the code `polarity`.

    The standard gives a rise in pressure and an upward movement the same sign. Upwave's Vz is
    positive down, so a `vertical` file changes sign if its code is the same as the pressure's.
    """
    return tuple(
        index
        for index, file in enumerate(files)
        if polarity and file.polarity and (file.polarity == polarity) == vertical
    )
