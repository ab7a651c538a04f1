"""Frees what a run folder holds for the sake of reruns."""

import re
from collections.abc import Collection

from upwave.engine.run_folder.lock import Lease
from upwave.errors import InputError
from upwave.files import storage

_OURS = re.compile(r"[\w.]+-[0-9a-f]{12}(\.zarr|\.json)?")


def clean(directory: str, everything: bool = False) -> int:
    """Delete the intermediate cubes, or all of them. Returns the bytes freed."""
    from upwave.engine.run_folder.result import read_record

    if not storage.exists(storage.join(directory, "status.json")):
        raise InputError(
            f"{directory}: no run has used this folder.\nGive a workflow's output.directory."
        )
    with Lease(directory):
        before = storage.size_of(directory)
        sweep(directory, () if everything else read_record(directory)["results"])
        return before - storage.size_of(directory)


def sweep(directory: str, keep: Collection[str] = (), records: bool = False) -> None:
    """Delete the cubes that are not in `keep`, unfinished work, and with `records` all findings."""
    for folder in ("progress", "cubes", *(["stages"] if records else [])):
        for name in storage.names_in(storage.join(directory, folder)):
            if _OURS.fullmatch(name) and f"{folder}/{name}" not in keep:
                remove_cube(storage.join(directory, folder, name))


def remove_cube(url: str) -> None:
    """Its description goes first, so that a half-deleted cube is not taken for a whole one."""
    storage.remove(storage.join(url, "zarr.json"))
    storage.remove(url)
