"""Local paths and URLs, treated alike through fsspec."""

import contextlib
import glob
import json
import os
import re
import socket
from collections.abc import Mapping, Sequence
from typing import Any

import fsspec

from upwave.errors import InputError

_SCHEME = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+://")
_EXTRAS = {"s3": "s3", "s3a": "s3", "gs": "gcs", "gcs": "gcs", "az": "azure", "abfs": "azure"}


def is_remote(url: str) -> bool:
    """Whether `url` is on other storage than a local disk."""
    return bool(_SCHEME.match(url)) and not url.startswith("file://")


def is_s3(url: str) -> bool:
    """Whether `url` names an object on S3, or on a store that speaks its protocol."""
    return url.startswith(("s3://", "s3a://"))


def real(url: str) -> str:
    """The path with every symbolic link followed. Guards compare these, and outputs go to them."""
    return url if is_remote(url) else os.path.realpath(url)


def lies_in(url: str, folder: str) -> bool:
    """Whether `url` is `folder` or something under it, through any links."""
    itself = join(real(parent_of(url)), name_of(url))
    return any(f"{path}/".startswith(join(real(folder), "")) for path in (real(url), itself))


def resolve(path: str | os.PathLike[str], base: str | os.PathLike[str] = ".") -> str:
    """The absolute path, or the URL, of `path` as seen from the folder `base`."""
    path, base = os.fspath(path), os.fspath(base)
    if is_remote(path):
        return path.rstrip("/")
    if is_remote(base) and not os.path.isabs(path):
        return join(base, path)
    path = os.path.join(base, os.path.expanduser(path.removeprefix("file://")))
    # Above a linked folder lies its target's parent, as in the shell.
    ahead, up, rest = f"{path}/".rpartition("/../")
    return os.path.abspath(os.path.join(os.path.realpath(ahead + up), rest) if up else path)


def join(url: str, *names: str) -> str:
    return "/".join([url.rstrip("/"), *names])


def name_of(url: str) -> str:
    return url.rstrip("/").rpartition("/")[2]


def parent_of(url: str) -> str:
    return url.rstrip("/").rpartition("/")[0] or "/"


def filesystem(url: str) -> tuple[fsspec.AbstractFileSystem, str]:
    """The file system that holds `url`, and the path within it.

    Credentials and endpoints come from the environment, so they never pass through Upwave.
    """
    if not is_remote(url):
        return fsspec.filesystem("file"), os.path.abspath(url.removeprefix("file://"))
    try:
        return fsspec.core.url_to_fs(url, use_listings_cache=False)
    except ImportError as error:
        extra = _EXTRAS.get(url.partition("://")[0])
        cure = f"pip install 'upwave[{extra}]'" if extra else str(error)
        raise InputError(f"{url}: this storage needs a library that is missing.\n{cure}") from None
    except ValueError as error:
        raise InputError(f"{url}: {error}.") from None


def exists(url: str) -> bool:
    system, path = filesystem(url)
    return bool(system.exists(path))


def identity(url: str) -> object:
    """What all the names of one file have in common, whether or not it exists yet."""
    if is_remote(url):
        return url
    try:
        status = os.stat(url)
    except OSError:
        return os.path.realpath(url)
    return status.st_dev, status.st_ino


def stamp(url: str) -> tuple[int, str]:
    """A file's size, and a text that changes whenever the file is written to or replaced."""
    if not is_remote(url):
        # The change time also moves when a copy keeps the size and the modification time.
        status = os.stat(url)
        return status.st_size, f"{int(status.st_mtime)} {socket.gethostname()} {status.st_ctime_ns}"
    system, path = filesystem(url)
    found = system.info(path)
    versions = ("ETag", "etag", "generation", "mtime", "created")
    return int(found["size"]), str(next(filter(None, map(found.get, versions)), ""))


def still_has(url: str, size: int, text: str) -> bool:
    """Whether a file is as `stamp` found it, perhaps on another machine.

    Machines that share a disk agree on a file's modification time, but not always on the rest.
    """
    try:
        now_size, now = stamp(url)
    except FileNotFoundError:
        return False
    ours, theirs = now.split(" "), text.split(" ")
    elsewhere = not is_remote(url) and ours[1:2] != theirs[1:2]
    return now_size == size and (ours[0] == theirs[0] if elsewhere else now == text)


def make_folder(url: str) -> None:
    """Make a local folder, or the one that a link there points to. Object stores need none."""
    if not is_remote(url):
        os.makedirs(real(url), exist_ok=True)


def names_in(url: str) -> list[str]:
    """The entries of a folder; none if it is absent."""
    system, path = filesystem(url)
    try:
        return sorted(name_of(entry) for entry in system.ls(path, detail=False))
    except (FileNotFoundError, NotADirectoryError):
        return []


def read_bytes(url: str, start: int | None = None, stop: int | None = None) -> bytes:
    system, path = filesystem(url)
    return system.cat_file(path, start=start, end=stop)


def write_bytes(url: str, content: bytes | memoryview) -> None:
    """Write a file that appears whole or not at all."""
    write_files({url: [content]})


def write_files(files: Mapping[str, Sequence[bytes | memoryview]]) -> None:
    """Write files of one storage, each from its parts. An object store gets them all at once."""
    if files and is_remote(first := next(iter(files))):
        contents = {filesystem(url)[1]: b"".join(parts) for url, parts in files.items()}
        filesystem(first)[0].pipe(contents)
        return
    for url, parts in files.items():
        _write_local(url, parts)


def _write_local(url: str, parts: Sequence[bytes | memoryview]) -> None:
    path = os.path.abspath(url.removeprefix("file://"))
    folder = os.path.dirname(path)
    if not os.path.isdir(folder):
        os.makedirs(folder, exist_ok=True)
    partial = f"{folder}/.{os.urandom(8).hex()}.partial"
    try:
        with open(partial, "wb") as file:
            file.writelines(parts)
        os.replace(partial, path)
    except BaseException:
        with contextlib.suppress(OSError):
            os.unlink(partial)
        raise


def release(url: str) -> None:
    """Have the system write a local file out, and drop from its cache what is written already."""
    if hasattr(os, "posix_fadvise") and not is_remote(url):
        with contextlib.suppress(OSError), open(url, "rb", buffering=0) as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def read_json(url: str) -> Any:
    return json.loads(read_bytes(url))


def write_json(url: str, value: Any) -> None:
    write_bytes(url, json.dumps(value, indent=1).encode())


def duplicate(source: str, target: str) -> None:
    """Give a file that never changes a second name: a hard link if possible, or else a copy."""
    if is_remote(source) and is_remote(target) and source[:4] == target[:4]:
        system, path = filesystem(source)
        system.cp_file(path, filesystem(target)[1])
        return
    if not is_remote(source) and not is_remote(target):
        os.makedirs(parent_of(target), exist_ok=True)
        with contextlib.suppress(OSError):
            os.link(source, target)
            return
    write_bytes(target, read_bytes(source))


def remove(url: str) -> None:
    """Delete a file or a folder, if it is there. Of a link, only the link goes."""
    system, path = filesystem(url)
    if is_remote(url):
        # `rm` deletes many objects at a time, but it takes a name with brackets for a glob.
        keys = system.find(path)
        if keys and not glob.has_magic(path):
            system.rm(keys)
        else:
            for key in keys:
                system.rm_file(key)
    elif os.path.islink(path):
        os.unlink(path)
    elif os.path.exists(path):
        system.rm(path, recursive=True)


def nearest_existing(path: str) -> str:
    """A local path, or the deepest of its parents that exists."""
    return path if os.path.exists(path) else nearest_existing(parent_of(path))


def size_of(url: str) -> int:
    """The bytes in a file or under a folder."""
    system, path = filesystem(url)
    return sum(int(entry["size"]) for entry in system.find(path, detail=True).values())
