"""A cube back to SEG-Y or SU: the input's traces, in its order, under its headers."""

import copy
import os
import struct
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from upwave.cube.gains import Gains
from upwave.cube.geometry.trace_sources import Origin, Stored
from upwave.cube.store.cube import Cube, is_cube
from upwave.cube.subset import check_traces
from upwave.errors import InputError
from upwave.files import ownership, storage
from upwave.files.assembly import MOST_PARTS, SMALLEST_PART, assembly
from upwave.files.jobs import Job
from upwave.segy.file import TraceFile
from upwave.segy.sample_formats import IBM, IEEE, encode

SampleFormat = Literal["ieee", "ibm"]
OVERWRITE = (
    "To replace it, use --overwrite with `upwave export`, or output.overwrite in a workflow."
)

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
        around = (url for url in inputs if storage.lies_in(output, url))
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
    if len(set(map(storage.identity, outputs))) < len(outputs):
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


def export_memory(target: str, size: int) -> int:
    """The bytes that a task needs to write its part of an output of `size` bytes."""
    # A part of an upload is held twice: as it is put together, and as it is sent.
    return 2 * _part_bytes(target, size) if storage.is_remote(target) else 4 * _BLOCK_BYTES


def _part_bytes(url: str, size: int) -> int:
    usual = max(PIECE_BYTES // 2, SMALLEST_PART) if storage.is_remote(url) else PIECE_BYTES
    return max(usual, -(-size // MOST_PARTS))


def export_job(
    cube_url: str,
    target: str,
    *,
    variable: str = "pressure",
    sample_format: SampleFormat = "ieee",
    records: Collection[int] | None = None,
    only_rows: Sequence[int] | None = None,
    geometry: bool = False,
    overwrite: bool = False,
) -> Job:
    """The job that writes a cube's traces to `targets([cube_url], target)`.

    The cube's chunks need not be there yet, but its description and its lists of traces must.

    Parameters
    ----------
    variable
        The array of traces to write.
    records
        Only the traces with these shot numbers.
    only_rows
        Of those, only the ones in these rows of the cube, where lines share their numbers.
    geometry
        Write the cube's positions, offsets and depths into the trace headers.
    overwrite
        Replace an output even if it is a file that Upwave did not write.
    """
    cube = Cube(cube_url)
    check_traces(cube, variable)
    layout = cube.layout
    origin = Stored(
        cube, variable, None if records is None else sorted(records), geometry, only_rows
    )
    target = storage.resolve(target)
    check_export(origin, target, sample_format)
    starts, outputs = origin.starts.tolist(), []
    for index, url in enumerate(targets([cube.url], target)):
        first, stop = starts[index : index + 2] if "{name}" in target else (0, starts[-1])
        model = index if "{name}" in target else int(origin.file_of(0))
        sizes = [len(part) for part in origin.wrapping(model)]
        outputs.append(_Output.of(url, model, range(first, stop), origin.files[model], *sizes))

    def guard() -> None:
        for output in () if overwrite else outputs:
            ownership.refuse_to_replace(output.url, "result", OVERWRITE)

    guard()
    rows = [origin.rows_of(*out.traces_in(part)) for out in outputs for part in range(out.parts)]
    spans = sum(len(span) for span in rows) - len(rows) * layout.chunk_rows
    scattered = spans > _MOST_REREADS * layout.shots
    piece = _Piece(origin, IBM if sample_format == "ibm" else IEEE, tuple(outputs), scattered)
    firsts = np.cumsum([0, *(output.parts for output in outputs)]).tolist()

    def prepare() -> list[str]:
        return [assembly(output.url).begin() for output in outputs]

    def finish(tokens: list[str], receipts: list[str]) -> None:
        guard()
        for number, (output, token) in enumerate(zip(outputs, tokens, strict=True)):
            if not (file := assembly(output.url)).finished(token):
                file.finish(token, receipts[firsts[number] : firsts[number + 1]])

    def lost(tokens: list[str]) -> list[int]:
        pairs = enumerate(zip((assembly(output.url) for output in outputs), tokens, strict=True))
        return [n for n, (file, token) in pairs if not (file.finished(token) or file.intact(token))]

    def mend(tokens: list[str]) -> tuple[list[str], list[int]]:
        fresh = {number: assembly(outputs[number].url).begin() for number in lost(tokens)}
        again = [index for n in fresh for index in range(firsts[n], firsts[n + 1])]
        return [fresh.get(number, token) for number, token in enumerate(tokens)], again

    whole = scattered or "spare_trace" in cube.names()
    rows_of = None if whole else rows.__getitem__
    return Job(len(rows), prepare, piece, finish, lambda tokens: not lost(tokens), rows_of, mend)


@dataclass(frozen=True)
class _Output:
    """The `traces`, of `record` bytes each, under the file headers of input `model`.

    It has `size` bytes, of which `head` come before the traces. All its parts but the last have
    `part` bytes, as some object stores demand.
    """

    url: str
    model: int
    traces: range
    record: int
    head: int
    size: int
    part: int

    @classmethod
    def of(cls, url: str, model: int, traces: range, file: TraceFile, head: int, tail: int) -> Self:
        record = file.header_bytes + 4 * file.samples
        size = head + len(traces) * record + tail
        return cls(url, model, traces, record, head, size, _part_bytes(url, size))

    @property
    def parts(self) -> int:
        return max(1, -(-self.size // self.part))

    def traces_in(self, part: int) -> tuple[int, int]:
        """The first trace that has bytes in a part, and the one after the last."""
        first, stop = (max(0, at * self.part - self.head) for at in (part, part + 1))
        found = self.traces[first // self.record : -(-stop // self.record)]
        return found.start, found.stop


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
        if assembly(output.url).finished(tokens[number]):
            return ""
        start, stop = index * output.part, (index + 1) * output.part
        blocks = (
            block[max(0, start - position) : max(0, stop - position)]
            for position, block in self._blocks(origin, output, index)
        )
        return assembly(output.url).write(tokens[number], index, start, blocks)

    def _blocks(
        self, origin: Stored, output: _Output, part: int
    ) -> Iterator[tuple[int, memoryview]]:
        """The blocks that cover a part, each with its position in the file."""
        file, (first, stop) = origin.files[output.model], output.traces_in(part)
        head, tail = origin.wrapping(output.model)
        yield 0, memoryview(_file_header(head, file, self.code, output))
        step = max(1, _BLOCK_BYTES // output.record)
        flipped = Gains.of_cube(origin.cube.attributes).flipped
        for at in range(first, stop, step):
            headers, samples = origin.read(np.arange(at, min(at + step, stop)))
            samples = samples[:, : file.samples]
            if flipped:
                # One file header states one polarity.
                opposed = np.isin(origin.file_of(at + np.arange(len(samples))), flipped)
                samples[opposed != (output.model in flipped)] *= -1
            if self.code == IBM and not (finite := np.isfinite(samples).all(axis=1)).all():
                raise InputError(
                    f"{origin.describe(at + int(finite.argmin()))}: a sample is NaN or infinite, "
                    "which IBM floats cannot hold.\nWrite IEEE floats."
                )
            records = encode(headers[:, : file.header_bytes], samples, self.code, file.order)
            yield output.head + (at - output.traces.start) * output.record, records.ravel().data
        yield output.size - len(tail), memoryview(tail)


def _file_header(original: bytes, file: TraceFile, code: int, output: _Output) -> bytes:
    """The input's, with the sample format, and rev 2's trace count if it was given."""
    header = bytearray(original)
    if file.container == "segy":
        struct.pack_into(file.order + "h", header, 3224, code)
        if file.revision == 2 and any(header[3512:3520]):
            struct.pack_into(file.order + "Q", header, 3512, len(output.traces))
    return bytes(header)
