"""A cube back to SEG-Y or SU: the input's traces, in its order, under its headers."""

import copy
import os
import struct
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from upwave.cube.geometry.trace_sources import Origin, Stored
from upwave.cube.store.cube import Cube, is_cube
from upwave.cube.subset import check_traces
from upwave.errors import InputError
from upwave.files import storage
from upwave.files.assembly import MOST_PARTS, SMALLEST_PART, assembly
from upwave.files.jobs import Job
from upwave.segy.file import TraceFile
from upwave.segy.sample_formats import IBM, IEEE, encode

SampleFormat = Literal["ieee", "ibm"]

PIECE_BYTES = 2**27  # Of output in one task: some tenths of a second of work.
_BLOCK_BYTES = 2**22  # Encoded and written at a time.
_MOST_REREADS = 4  # If pieces span the cube more often than this, they share out its checksums.


def targets(files: Sequence[str], target: str, others: Sequence[str] = ()) -> list[str]:
    """The outputs for these inputs: `target`, or one for each if it has `{name}`, the input's stem.

    Refuses an output that is a folder, another output, an input, or one of the `others` read.
    """
    inputs = [*files, *others]
    if len(files) == 1 and is_cube(files[0]):
        files = [file.url for file in Stored(Cube(files[0])).files]
    names = [storage.name_of(file) for file in files]
    stems = [
        name if name.rpartition(".")[2].isdigit() else os.path.splitext(name)[0] for name in names
    ]
    outputs = [target.replace("{name}", stem) for stem in stems] if "{name}" in target else [target]
    identities = {storage.identity(url): url for url in [*inputs, *files]}
    for output in outputs:
        around = (url for url in inputs if output.startswith(f"{url}/"))
        if same := identities.get(storage.identity(output)) or next(around, None):
            raise InputError(
                f"{output}: this output is also the input {same}, or lies in it.\n"
                "What is also an input is never written to: give the output another path."
            )
        if not storage.is_remote(output) and os.path.isdir(output):
            raise InputError(
                f"{output}: this is a folder.\nName a file, or one for each input as "
                f"{storage.join(output, '{name}.sgy')}."
            )
        if os.path.exists(output) and not os.path.isfile(output):
            raise InputError(f"{output}: this is a device or a pipe.\nName an ordinary file.")
    if len(set(outputs)) < len(outputs):
        raise InputError(
            f"{target}: two inputs have the same name, so their outputs would too.\n"
            "Rename one, or write a single file."
        )
    return outputs


def check_export(origin: Origin, target: str, sample_format: SampleFormat = "ieee") -> None:
    """Refuse an output that cannot hold these inputs with their headers unchanged."""
    assembly(target)
    files = [file for file in origin.files if file.traces]
    if sample_format == "ibm" and any(file.container == "su" for file in files):
        raise InputError(f"{target}: the input is SU, which holds only IEEE floats.\nAsk for IEEE.")
    traits = {
        "container": "container",
        "order": "byte order",
        "samples": "trace length",
        "header_bytes": "trace header length",
        "feet": "unit of length",
    }
    for file in files[1:] if "{name}" not in target else []:
        for trait, words in traits.items():
            if getattr(file, trait) != getattr(files[0], trait):
                raise InputError(
                    f"{target}: {files[0].name} and {file.name} differ in {words}, so one file "
                    "cannot hold both.\nPut {name} in the output's path, for a file per input."
                )


def export_job(
    cube_url: str,
    target: str,
    *,
    variable: str = "pressure",
    sample_format: SampleFormat = "ieee",
    records: Collection[int] | None = None,
    geometry: bool = False,
) -> Job:
    """The job that writes a cube's traces to `targets([cube_url], target)`.

    The cube's chunks need not be there yet, but its description and its lists of traces must.

    Parameters
    ----------
    variable
        The array of traces to write.
    records
        Only the traces with these shot numbers.
    geometry
        Write the cube's positions, offsets and depths into the trace headers.
    """
    cube = Cube(cube_url)
    check_traces(cube, variable)
    layout = cube.layout
    origin = Stored(cube, variable, None if records is None else sorted(records), geometry)
    target = storage.resolve(target)
    check_export(origin, target, sample_format)
    starts, outputs = origin.starts.tolist(), []
    for index, url in enumerate(targets([cube.url], target)):
        first, stop = starts[index : index + 2] if "{name}" in target else (0, starts[-1])
        model = index if "{name}" in target else int(origin.file_of(0))
        file = origin.files[model]
        size = file.header_bytes + 4 * file.samples
        # A part of an upload is held in memory.
        part = max(PIECE_BYTES // 2, SMALLEST_PART) if storage.is_remote(url) else PIECE_BYTES
        step = max(-(-part // size), -(-(stop - first) // MOST_PARTS))
        outputs.append(_Output(url, model, first, stop, step))
    rows = [origin.rows_of(*out.traces(part)) for out in outputs for part in range(out.parts)]
    spans = sum(len(span) for span in rows) - len(rows) * layout.chunk_rows
    scattered = spans > _MOST_REREADS * layout.shots
    code = IBM if sample_format == "ibm" else IEEE
    piece = _Piece(origin, code, tuple(outputs), scattered)

    def finish(tokens: list[str], receipts: list[str]) -> None:
        remaining = iter(receipts)
        for output, token in zip(outputs, tokens, strict=True):
            assembly(output.url).finish(token, [next(remaining) for _ in range(output.parts)])

    def intact(tokens: list[str]) -> bool:
        pairs = zip(outputs, tokens, strict=False)
        return len(tokens) == len(outputs) and all(assembly(o.url).intact(t) for o, t in pairs)

    def prepare() -> list[str]:
        return [assembly(output.url).begin() for output in outputs]

    whole = scattered or "spare_trace" in cube.names()
    return Job(len(rows), prepare, piece, finish, intact, None if whole else rows.__getitem__)


@dataclass(frozen=True)
class _Output:
    """The traces `first` to `stop`, `step` to a part, under the file headers of input `model`."""

    url: str
    model: int
    first: int
    stop: int
    step: int

    @property
    def parts(self) -> int:
        return max(1, -(-(self.stop - self.first) // self.step))

    def traces(self, part: int) -> tuple[int, int]:
        first = self.first + part * self.step
        return first, min(first + self.step, self.stop)


@dataclass(frozen=True)
class _Piece:
    origin: Stored
    code: int
    outputs: tuple[_Output, ...]
    scattered: bool

    def __call__(self, index: int, tokens: list[str]) -> str:
        # A copy has none of what earlier pieces cached.
        number, origin = 0, copy.deepcopy(self.origin)
        if self.scattered:
            origin.verify_share(index, sum(output.parts for output in self.outputs))
        while index >= self.outputs[number].parts:
            index, number = index - self.outputs[number].parts, number + 1
        output = self.outputs[number]
        file = origin.files[output.model]
        position = file.first + index * output.step * (file.header_bytes + 4 * file.samples)
        blocks = self._blocks(origin, output, index)
        return assembly(output.url).write(tokens[number], index, position if index else 0, blocks)

    def _blocks(self, origin: Stored, output: _Output, part: int) -> Iterator[bytes | memoryview]:
        file = origin.files[output.model]
        first, stop = output.traces(part)
        if part == 0:
            yield _file_header(origin.wrapping(output.model)[0], file, self.code, output)
        step = max(1, _BLOCK_BYTES // (file.header_bytes + 4 * file.samples))
        for at in range(first, stop, step):
            headers, samples = origin.read(np.arange(at, min(at + step, stop)))
            samples = samples[:, : file.samples]
            if self.code == IBM and not (finite := np.isfinite(samples).all(axis=1)).all():
                raise InputError(
                    f"{origin.describe(at + int(finite.argmin()))}: a sample is NaN or infinite, "
                    "which IBM floats cannot hold.\nWrite IEEE floats."
                )
            yield (
                encode(headers[:, : file.header_bytes], samples, self.code, file.order).ravel().data
            )
        if stop == output.stop:
            yield origin.wrapping(output.model)[1]


def _file_header(original: bytes, file: TraceFile, code: int, output: _Output) -> bytes:
    """The input's, with the sample format, and rev 2's trace count if it was given."""
    header = bytearray(original)
    if file.container == "segy":
        struct.pack_into(file.order + "h", header, 3224, code)
        if file.label and file.revision == 2 and any(header[3520:3528]):
            struct.pack_into(file.order + "Q", header, 3520, file.first)
        if file.revision == 2 and any(header[3512:3520]):
            struct.pack_into(file.order + "Q", header, 3512, output.stop - output.first)
    return bytes(header)
