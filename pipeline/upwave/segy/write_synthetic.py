"""Writes a modelled survey as SEG-Y rev 1, with IEEE floats and positions in centimetres."""

import filecmp
import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import BinaryIO

import numpy as np

from upwave.errors import InputError
from upwave.files import ownership, storage
from upwave.files.wavelets import format_wavelet
from upwave.modelling import shooting
from upwave.modelling.spec import LINE, Contents, Model
from upwave.physics.core.arrays import Array
from upwave.segy.file import FILE_HEADER_BYTES
from upwave.segy.new_headers import CENTIMETRES, file_header

_TITLE = "SYNTHETIC MARINE SURVEY MODELLED BY UPWAVE"
_SIGNS = (_TITLE.encode("cp037"), b"# time (s), amplitude")  # How modelled files start.


def model_files(model: Model, base: str) -> list[str]:
    """The files that `write_model` writes, with paths taken from the folder `base`."""
    wavelet = [storage.resolve(model.wavelet, base)] if model.wavelet else []
    return [url for url, _, _ in _surveys(model, base)] + wavelet


def write_model(model: Model, base: str, overwrite: bool = False, detail: str = "") -> list[str]:
    """Model and write every file that `model` names. Each appears whole or not at all.

    Parameters
    ----------
    base
        The folder that the model's paths start from.
    overwrite
        Replace a file even if Upwave did not model it, or if it was changed since.
    detail
        Kept in each file's mark, by which a later run tells whether it is up to date.

    Returns
    -------
    list of str
        The files written.
    """
    urls = model_files(model, base)
    for url in urls:
        if [storage.real(other) for other in urls].count(storage.real(url)) > 1:
            raise InputError(f"{url}: the model names this file twice.\nRename one of them.")
    if not overwrite:
        refuse_to_replace(model, base, urls, "To replace it, use --overwrite.")
    for held in model.files.values():
        shooting.check(model, held or Contents())
    url = base
    try:
        for url, held, lines in _surveys(model, base):
            with ownership.writing(url, "model", detail) as file:
                _write_survey(file, model, held, lines)
        if model.wavelet:
            url = urls[-1]
            with ownership.writing(url, "model", detail) as file:
                file.write(format_wavelet(model.modeller().wavelet).encode())
    except OSError as error:
        raise InputError(
            f"{url}: cannot be written ({error.strerror or error}).\nChoose another path."
        ) from None
    return urls


@contextmanager
def modelled_aside(model: Model, base: str) -> Iterator[dict[str, str]]:
    """The model's files in a temporary folder, each by the path that it is meant to have."""
    with tempfile.TemporaryDirectory(prefix="upwave-model-") as folder:

        def aside(path: str) -> str:
            return storage.join(folder, storage.resolve(path, base).lstrip("/"))

        moved = {
            "files": {aside(path): held for path, held in model.files.items()},
            "wavelet": model.wavelet and aside(model.wavelet),
        }
        try:
            written = write_model(model.model_copy(update=moved), folder)
            yield dict(zip(model_files(model, base), written, strict=True))
        except InputError as error:
            raise InputError(str(error).replace(folder, "")) from None


def refuse_to_replace(model: Model, base: str, urls: list[str], cure: str) -> None:
    """Raise `InputError` if one of the model's files `urls` is the user's.

    A plain copy of a modelled file has lost its mark, so it is compared with what the model gives.
    """
    with ExitStack() as stack:
        again: dict[str, str] = {}
        for url in (url for url in urls if not os.path.isdir(url)):
            try:
                ownership.refuse_to_replace(url, "model", cure)
            except InputError:
                start = storage.read_bytes(url, 0, 80)
                if storage.is_remote(url) or not any(sign in start for sign in _SIGNS):
                    raise
                again = again or stack.enter_context(modelled_aside(model, base))
                if not filecmp.cmp(url, again[url], shallow=False):
                    raise


def _surveys(model: Model, base: str) -> Iterator[tuple[str, Contents, range]]:
    lines = range(model.shots.lines)
    for path, held in model.files.items():
        for part in [lines[n : n + 1] for n in lines] if LINE in path else [lines]:
            url = storage.resolve(path.replace(LINE, str(part[0] + 1)), base)
            yield url, held or Contents(), part


def _write_survey(file: BinaryIO, model: Model, held: Contents, lines: range) -> None:
    shots, nodes = len(lines) * model.shots.count, model.receivers.kind == "nodes"
    for number, shot in enumerate(shooting.shoot(model, held, lines)):
        channels = np.arange(len(shot.channels))
        if not number:
            file.write(_file_header(model, held, shots if nodes else len(channels)))
        places = channels * shots + number if nodes else number * len(channels) + channels
        records = _records(model, held, shot, places)
        for first in channels if nodes else [0]:
            file.seek(FILE_HEADER_BYTES + int(places[first]) * records.itemsize)
            file.write(records[first : first + 1 if nodes else None].tobytes())


def _file_header(model: Model, held: Contents, ensemble: int) -> bytes:
    text = [
        _TITLE,
        f"{model.source.kind} source, {model.source.signature} at {model.source.peak:g} Hz",
        f"sensor: {held.sensor}",
        *(f"{name.replace('_', ' ')}: {value}" for name, value in vars(held.events).items()),
        "shot: byte 9, channel: byte 13, sail line: byte 189",
        "positions and depths in centimetres, by the scalars at bytes 71 and 69",
    ]
    nodes, recording = model.receivers.kind == "nodes", model.recording
    return file_header(
        text, recording.samples, recording.dt, ensemble, "receiver" if nodes else "shot"
    )


def _records(model: Model, held: Contents, shot: shooting.Shot, places: Array) -> Array:
    """Headers and samples of one shot, whose traces go to `places` in the file."""
    gather = shot.gather
    source, receivers = np.rint(100 * gather.source), np.rint(100 * gather.receivers)
    # Each line's numbers start at a round figure: 1001, 2001 and so on.
    record = (shot.line + 1) * max(1000, 10 ** len(str(model.shots.count))) + shot.index + 1
    kind = {"pressure": 11, "vz": 12, "gradient": 1}[held.sensor]
    fields: dict[int, tuple[str, Array | float]] = {
        1: (">i4", places + 1),
        5: (">i4", places + 1),
        9: (">i4", record),
        13: (">i4", shot.channels + 1),
        17: (">i4", record),
        29: (">i2", np.where(gather.live, kind, 2)),
        35: (">i2", 1),  # production data
        37: (">i4", np.rint(gather.offsets)),
        41: (">i4", -receivers[:, 2]),
        49: (">i4", source[2]),
        69: (">i2", CENTIMETRES),
        71: (">i2", CENTIMETRES),
        73: (">i4", source[0]),
        77: (">i4", source[1]),
        81: (">i4", receivers[:, 0]),
        85: (">i4", receivers[:, 1]),
        89: (">i2", 1),  # lengths, not angles
        109: (">i2", round(gather.start * 1e3)),
        115: (">u2", model.recording.samples),
        117: (">u2", round(gather.dt * 1e6)),
        189: (">i4", shot.line + 1),
        241: (f"({model.recording.samples},)>f4", gather.traces),
    }
    layout = {
        "names": [str(byte) for byte in fields],
        "formats": [form for form, _ in fields.values()],
        "offsets": [byte - 1 for byte in fields],
    }
    records: Array = np.zeros(len(places), np.dtype(layout))  # type: ignore[call-overload]
    for byte, (_, values) in fields.items():
        records[str(byte)] = values
    return records
