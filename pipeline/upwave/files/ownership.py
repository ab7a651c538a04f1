"""Tells the files that Upwave wrote from those of the user, which it must never replace.

A file is marked as it gets its name: in an extended attribute on a disk, in its metadata on S3,
and elsewhere in a hidden file beside it.
"""

import hashlib
import json
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, BinaryIO, Literal

from upwave.errors import InputError
from upwave.files import storage

Kind = Literal["result", "model", "picture"]

_ATTRIBUTE = "user.upwave"
_HEAD_BYTES = 4096  # A file header, a trace header and some samples: what tells results apart.
_TRACE_BYTES = 240  # A seismic file that is shorter than one trace header holds nothing to lose.
_SEISMIC_SUFFIXES = (".sgy", ".segy", ".su")


def mark_of(url: str, kind: Kind) -> str | None:
    """The detail that `url` was marked with, if it is a file of that kind as Upwave left it.

    A result that was cut short or damaged further on still counts, so that a rerun mends it.
    """
    try:
        stored = json.loads(_read_mark(url))
        unchanged = stored["seen"] is None or stored["seen"] == _seen(url, kind)
        return str(stored["detail"]) if stored["kind"] == kind and unchanged else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def refuse_to_replace(url: str, kind: Kind, cure: str) -> None:
    """Raise `InputError` if writing `url` would destroy a file of the user's."""
    try:
        size = storage.stamp(url)[0]
    except (FileNotFoundError, NotADirectoryError):
        return
    stub = size < _TRACE_BYTES and storage.real(url).lower().endswith(_SEISMIC_SUFFIXES)
    if size and not stub and mark_of(url, kind) is None:
        raise InputError(
            f"{url}: a file is there that Upwave did not write as a {kind}, or that was changed "
            f"since.\nChoose another path or move the file away. {cure}"
        )


def install(partial: str, url: str, kind: Kind, detail: str = "") -> None:
    """Mark the finished local file `partial`, and put it at `url`, or behind a link there."""
    if storage.is_remote(url):
        system, path = storage.filesystem(url)
        system.put_file(partial, path, **(s3_mark(kind, detail) if storage.is_s3(url) else {}))
        if not storage.is_s3(url):
            mark_object(url, kind, detail)
        return
    url, mark = storage.real(url), _mark(partial, kind, detail)
    try:
        os.setxattr(partial, _ATTRIBUTE, mark)
    except (OSError, AttributeError):
        storage.write_bytes(_beside(url), mark)
    os.replace(partial, url)


@contextmanager
def writing(url: str, kind: Kind, detail: str = "") -> Iterator[BinaryIO]:
    """A file to write, which is installed at `url` if all goes well, and else removed."""
    remote = storage.is_remote(url)
    folder = tempfile.gettempdir() if remote else storage.parent_of(storage.real(url))
    os.makedirs(folder, exist_ok=True)
    partial = f"{folder}/.{os.urandom(8).hex()}.partial"
    try:
        with open(partial, "xb") as file:
            yield file
        install(partial, url, kind, detail)
    finally:
        with suppress(FileNotFoundError):
            os.unlink(partial)


def mark_object(url: str, kind: Kind, detail: str) -> None:
    """Mark an object that was just written to a store other than S3."""
    storage.write_bytes(_beside(url), _mark(url, kind, detail))


def s3_mark(kind: Kind, detail: str) -> dict[str, Any]:
    """The arguments of an upload that mark its object, which cannot change without losing them."""
    return {"Metadata": {"upwave": json.dumps({"kind": kind, "detail": detail, "seen": None})}}


def _mark(url: str, kind: Kind, detail: str) -> bytes:
    return json.dumps({"kind": kind, "detail": detail, "seen": _seen(url, kind)}).encode()


def _seen(url: str, kind: Kind) -> str:
    """A modelled file is an input, which users edit in place. So any change to it counts."""
    head = hashlib.sha256(storage.read_bytes(url, 0, _HEAD_BYTES)).hexdigest()[:16]
    if kind == "result" or storage.is_remote(url):
        return head
    status = os.stat(url)
    return f"{head} {status.st_size} {status.st_mtime_ns}"


def _read_mark(url: str) -> bytes | str:
    if storage.is_s3(url):
        system, path = storage.filesystem(url)
        return system.metadata(path, refresh=True)["upwave"]
    if not storage.is_remote(url):
        with suppress(OSError, AttributeError):
            return os.getxattr(url, _ATTRIBUTE)
    return storage.read_bytes(_beside(storage.real(url)))


def _beside(url: str) -> str:
    return storage.join(storage.parent_of(url), f".{storage.name_of(url)[-200:]}.upwave")
