"""Frees what a run folder holds for the sake of reruns."""

import os
import re
from collections.abc import Collection

from upwave.cube.store.cube import Cube, is_cube
from upwave.engine.run_folder.lock import Lease
from upwave.engine.run_folder.own_files import check_folder, found_there
from upwave.errors import InputError
from upwave.files import storage

_OURS = r"[\w.]+-[0-9a-f]{12}"  # A stage's name and key.
_SUFFIXES = {"progress": "", "cubes": r"\.zarr", "stages": r"\.json"}


def clean(directory: str, everything: bool = False) -> int:
    """Delete the intermediate cubes, or all of them. Returns the bytes freed."""
    from upwave.engine.run_folder.result import read_record

    if not storage.exists(storage.join(directory, "status.json")):
        raise InputError(
            f"{directory}: no run has used this folder.\nGive a workflow's output.directory."
        )
    check_folder(directory)
    with Lease(directory):
        before = storage.size_of(directory)
        sweep(directory, () if everything else read_record(directory)["results"])
        return before - storage.size_of(directory)


def sweep(directory: str, keep: Collection[str] = (), records: bool = False) -> None:
    """Delete the cubes that are not in `keep`, unfinished work, and with `records` all findings."""
    keep = {*keep, *found_there(directory)}
    for folder in ("progress", "cubes", *(["stages"] if records else [])):
        for name in storage.names_in(storage.join(directory, folder)):
            url = storage.join(directory, folder, name)
            if re.fullmatch(_OURS + _SUFFIXES[folder], name) and f"{folder}/{name}" not in keep:
                if folder != "cubes":
                    storage.remove(url)
                elif Cube(url).is_upwaves() or not is_cube(url):
                    remove_cube(url)


def remove_cube(url: str) -> None:
    """Delete a cube, but no file that a user has put into it, and nothing behind a link to it.

    Its description goes first, so that a half-deleted cube is not taken for a whole one.
    """
    if not storage.is_remote(url) and os.path.islink(url):
        os.unlink(url)
        return
    others = Cube(url).other_files()
    storage.remove(storage.join(url, "zarr.json"))
    for name in set(storage.names_in(url)) - set(others) if others else ():
        storage.remove(storage.join(url, name))
    if not others:
        storage.remove(url)
