"""Where traces come from: files, or a cube that gives back the files it was made from.

Traces are numbered through all the files, in order.
"""

import json
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from upwave.cube.store.cube import Cube
from upwave.files.ranges import Bytes, runs
from upwave.physics.core.arrays import Array, Indices, Real
from upwave.physics.core.gather import Side
from upwave.segy.file import TraceFile
from upwave.segy.options import HeaderOptions
from upwave.segy.sample_formats import decode
from upwave.segy.trace_headers import Headers

_WINDOW_BYTES = 2**24


class Origin(ABC):
    """Reads give headers as long as the longest file's, and likewise samples, padded with zeros."""

    @property
    @abstractmethod
    def files(self) -> Sequence[TraceFile]: ...

    @abstractmethod
    def headers(self, traces: Indices) -> Bytes:
        """The raw headers of `traces`, which rise."""

    @abstractmethod
    def read(self, traces: Indices) -> tuple[Bytes, Real]:
        """The raw headers and the samples of `traces`, which rise."""

    @abstractmethod
    def wrapping(self, file: int) -> tuple[bytes, bytes]:
        """The bytes ahead of a file's traces, and those after them."""

    @cached_property
    def starts(self) -> Indices:
        """The number of each file's first trace, and then the total."""
        return np.cumsum([0, *(file.traces for file in self.files)])

    @cached_property
    def samples(self) -> int:
        return max(file.samples for file in self.files)

    @cached_property
    def header_bytes(self) -> int:
        return max(file.header_bytes for file in self.files)

    def file_of(self, traces: Any) -> Any:
        return np.searchsorted(self.starts, traces, side="right") - 1

    def by_file(self, traces: Indices) -> list[tuple[int, slice]]:
        files = self.file_of(traces)
        return [(int(files[run.start]), run) for run in runs(files)]

    def describe(self, trace: int) -> str:
        file = self.file_of(trace)
        return f"{self.files[file].url}, trace {trace - self.starts[file] + 1}"


class Files(Origin):
    def __init__(self, files: Sequence[TraceFile]) -> None:
        self._files = tuple(files)

    @property
    def files(self) -> Sequence[TraceFile]:
        return self._files

    def headers(self, traces: Indices) -> Bytes:
        headers = np.zeros((len(traces), self.header_bytes), np.uint8)
        for index, run in self.by_file(traces):
            file = self.files[index]
            step = max(1, _WINDOW_BYTES // file.record_bytes)
            rows, into = traces[run] - self.starts[index], headers[run, : file.header_bytes]
            for at in range(0, len(rows), step):
                into[at : at + step] = file.records(rows[at : at + step])[:, : file.header_bytes]
        return headers

    def read(self, traces: Indices) -> tuple[Bytes, Real]:
        headers, samples = [], []
        for index, run in self.by_file(traces):
            file = self.files[index]
            records = file.records(traces[run] - self.starts[index])
            headers.append(records[:, : file.header_bytes].copy())
            samples.append(decode(records, file.header_bytes, file.format, file.order))
        return _stack(headers, self.header_bytes, "u1"), _stack(samples, self.samples, "f4")

    def wrapping(self, file: int) -> tuple[bytes, bytes]:
        return self.files[file].wrapping()


def _stack(parts: list[Array], width: int, dtype: str) -> Array:
    if len(parts) == 1 and parts[0].shape[1] == width:
        return parts[0]
    padded = [np.pad(part, ((0, 0), (0, width - part.shape[1]))) for part in parts]
    return np.concatenate([np.zeros((0, width), dtype), *padded])


class Stored(Origin):
    """The traces of a cube's `variable`, in the input's order and on each one's own time axis."""

    def __init__(self, cube: Cube, variable: str = "pressure") -> None:
        self.cube, self.variable = cube, variable
        self._verify = True

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.cube, self.variable)

    @cached_property
    def entries(self) -> list[dict[str, Any]]:
        """Each input `file`, the traces `kept` of it, and its `wrapping` in "file_headers"."""
        return json.loads(self._take("file_table").tobytes())

    @cached_property
    def files(self) -> Sequence[TraceFile]:
        return [
            TraceFile.from_json({**entry["file"], "traces": entry["kept"]})
            for entry in self.entries
        ]

    @cached_property
    def options(self) -> HeaderOptions:
        return HeaderOptions.model_validate(self.cube.attributes["headers"])

    def _take(self, name: str, items: Indices | None = None) -> Array:
        array = self.cube.array(name)
        if items is None:
            return array.read()
        return array.take(items, self._verify or array.ndim == 1, once=name == self.variable)

    def verify_share(self, share: int, shares: int) -> None:
        """Check one share of the chunks now, in place of each chunk that a read touches.

        That is for readers that divide all the traces among them, and each touch most chunks.
        """
        self._verify = False
        for name in {self.variable, "headers", "spare_headers", "spare_samples", *self._moved}:
            if name in self.cube.names():
                self.cube.array(name).verify(share, shares)

    @property
    def _moved(self) -> list[str]:
        return [f"{side}_depth" for side in self.cube.attributes.get("moved_depths") or []]

    def rows_of(self, first: int, stop: int) -> range:
        """The rows of the grid that the traces `first` to `stop` lie in."""
        cells = self._take("trace_cell", np.arange(first, stop))
        rows = cells[cells >= 0] // self.cube.layout.channels
        return range(int(rows.min()), int(rows.max()) + 1) if rows.size else range(0)

    def _either(self, name: str, spare: str, cells: Indices) -> Array:
        """Rows of the grid's array where `cells` is a cell, and of the spare array elsewhere."""
        gridded = cells >= 0
        found = self._take(name, cells[gridded])
        if gridded.all():
            return found
        others = self._take(spare, -1 - cells[~gridded])
        whole = np.zeros((len(cells), found.shape[1]), found.dtype)
        whole[gridded], whole[~gridded, : others.shape[1]] = found, others
        return whole

    def _standing(self, cells: Indices) -> Indices:
        """Once a cube is processed, a repeated trace gives way to the one that was used."""
        spare = cells < 0
        if "moved_depths" not in self.cube.attributes or not spare.any():
            return cells
        twins, cells = self._take("spare_twin", -1 - cells[spare]), cells.copy()
        cells[spare] = np.where(twins >= 0, twins, cells[spare])
        return cells

    def _headers(self, traces: Indices, cells: Indices, standing: Indices) -> Bytes:
        headers = self._either("headers", "spare_headers", cells)
        moved: list[Side] = self.cube.attributes.get("moved_depths") or []
        for index, run in self.by_file(traces) if moved else []:
            cell = standing[run]
            depths = {side: self._take(f"{side}_depth", np.maximum(cell, 0)) for side in moved}
            Headers(headers[run], self.files[index], self.options).set_depths(depths, cell >= 0)
        return headers

    def headers(self, traces: Indices) -> Bytes:
        cells = self._take("trace_cell", traces)
        return self._headers(traces, cells, self._standing(cells))

    def read(self, traces: Indices) -> tuple[Bytes, Real]:
        cells = self._take("trace_cell", traces)
        standing = self._standing(cells)
        samples = self._either(self.variable, "spare_samples", standing)
        if samples.shape[1] > self.samples:
            shifts = np.where(standing >= 0, self._take("trace_shift", traces), 0)
            windows = np.lib.stride_tricks.sliding_window_view(samples, self.samples, axis=1)
            samples = windows[np.arange(len(samples)), shifts]
        return self._headers(traces, cells, standing), samples

    def wrapping(self, file: int) -> tuple[bytes, bytes]:
        first, middle, stop = self.entries[file]["wrapping"]
        if first == stop:
            return b"", b""
        content = self._take("file_headers", np.arange(first, stop)).tobytes()
        return content[: middle - first], content[middle - first :]
