"""The stack as SEG-Y: line after line, and in each line cable after cable."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from upwave.cube.regrid import numbered_headers
from upwave.cube.store.layout import Geometry
from upwave.engine.run_folder.snapshot import Snapshot
from upwave.engine.stacking.sections import Bins, stack_section
from upwave.files.assembly import MOST_PARTS, SMALLEST_PART, assembly
from upwave.files.jobs import Job
from upwave.physics.core.arrays import Indices
from upwave.physics.stacking.velocities import Velocities
from upwave.segy.file import FILE_HEADER_BYTES, TRACE_HEADER_BYTES
from upwave.segy.new_headers import file_header
from upwave.segy.sample_formats import encode

_TEXT = (
    "MIDPOINT STACK WRITTEN BY UPWAVE",
    "the mean of each bin after normal moveout and a stretch mute, with no gain",
    "midpoint: bytes 9 and 21, fold: byte 33, line: byte 189, cable: byte 193",
    "midpoint x and y: bytes 181 and 185, in centimetres by the scalar at byte 71",
)
_BINS = 1024  # Stacked at a time.


@dataclass(frozen=True, eq=False)
class StackFile:
    """The file at `url`, in the sample format `code`, with the `bins` of each line."""

    url: str
    code: int
    data: Snapshot
    bins: tuple[Bins, ...]
    velocities: Velocities
    origin: float

    def job(self) -> Job:
        file = assembly(self.url)
        parts = -(-self._size // self._part)
        return Job(parts, file.begin, self._write, file.finish, file.intact)

    @cached_property
    def _starts(self) -> Indices:
        """The first trace of each line's cables, and the number of traces."""
        counts = np.repeat([bins.count for bins in self.bins], self.data.layout.cables)
        return np.r_[0, np.cumsum(counts)]

    @property
    def _record(self) -> int:
        return TRACE_HEADER_BYTES + 4 * self.data.layout.samples

    @property
    def _size(self) -> int:
        return FILE_HEADER_BYTES + int(self._starts[-1]) * self._record

    @cached_property
    def _part(self) -> int:
        return max(SMALLEST_PART, -(-self._size // MOST_PARTS))

    def _write(self, part: int, token: str) -> str:
        start, stop = part * self._part, min(self._size, (part + 1) * self._part)
        blocks = (
            block[max(0, start - position) : max(0, stop - position)]
            for position, block in self._blocks(start, stop)
        )
        return assembly(self.url).write(token, part, start, blocks)

    def _blocks(self, start: int, stop: int) -> Iterator[tuple[int, bytes]]:
        """Blocks that cover some bytes of the file, each with its position."""
        layout = self.data.layout
        yield 0, file_header(_TEXT, layout.samples, layout.dt, 1, "stacked", self.code)
        trace = max(0, start - FILE_HEADER_BYTES) // self._record
        while (position := FILE_HEADER_BYTES + trace * self._record) < stop:
            section = int(np.searchsorted(self._starts, trace, "right")) - 1
            left = -(-(stop - position) // self._record)
            count = min(_BINS, left, int(self._starts[section + 1]) - trace)
            yield position, self._traces(section, trace, count)
            trace += count

    def _traces(self, section: int, trace: int, count: int) -> bytes:
        data, layout = self.data, self.data.layout
        index, cable = divmod(section, layout.cables)
        bins, first = self.bins[index], trace - int(self._starts[section])
        wanted, states = range(first, first + count), {"": (data, "pressure")}
        stacks, points = stack_section(
            states, bins, wanted, data.channels(cable), self.velocities, self.origin, cable, True
        )
        fold, where = stacks[""].fold, np.pad(points, [(0, 0), (0, 1)])
        line = layout.lines.index(layout.line_of(bins.rows[0][0]))
        geometry, numbers = Geometry(where, where, fold > 0), trace + np.arange(count)
        headers = numbered_headers(
            layout, geometry, fold, numbers, np.array(wanted), 0, line, cable
        )
        return encode(headers, stacks[""].traces, self.code, ">").tobytes()
