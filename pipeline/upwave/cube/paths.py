"""From the paths, globs and URLs that a user gives to the files and cubes that they name."""

import glob
import os
import re
from collections.abc import Sequence
from typing import Any

from upwave.cube.store.cube import is_cube
from upwave.errors import InputError
from upwave.files import storage


def expand(patterns: Sequence[str]) -> list[str]:
    """The files that paths, URLs and globs name. A glob's matches are in natural order."""
    files: list[str] = []
    for pattern in patterns:
        system, path = storage.filesystem(pattern)
        if system.exists(path):
            if system.isdir(path) and not is_cube(pattern):
                raise InputError(
                    f"{pattern}: this is a folder, and not a cube.\n"
                    f"Name the files in it, for instance as {storage.join(pattern, '*.sgy')}."
                )
            files.append(pattern)
        elif matches := _matches(pattern):
            files += sorted(matches, key=_natural)
        else:
            problem = (
                "no file matches"
                if glob.has_magic(storage.name_of(pattern))
                else "there is no such file"
            )
            raise InputError(f"{pattern}: {problem}.\nCheck the path.")
    seen: set[object] = set()
    for file in files:
        if (identity := storage.identity(file)) in seen:
            raise InputError(f"{file}: the input names this file twice.\nName it once.")
        seen.add(identity)
    if not files:
        raise InputError("The input names no file.\nGive a path, a glob or a list of them.")
    return files


def _matches(pattern: str) -> list[str]:
    system, path = storage.filesystem(pattern)
    if not glob.has_magic(path):
        return []
    if storage.is_remote(pattern):
        found = system.glob(path, detail=True)
        return [system.unstrip_protocol(name) for name in found if found[name]["type"] == "file"]
    # Folders that exist are meant literally, whatever their names hold.
    root = os.path.dirname(path)
    while not os.path.isdir(root):
        root = os.path.dirname(root)
    names = glob.glob(os.path.relpath(path, root), root_dir=root, recursive=True)
    paths = (os.path.join(root, name) for name in names)
    return [path for path in paths if os.path.isfile(path) or is_cube(path)]


def _natural(name: str) -> list[Any]:
    return [int(part) if at % 2 else part for at, part in enumerate(re.split(r"(\d+)", name))]
