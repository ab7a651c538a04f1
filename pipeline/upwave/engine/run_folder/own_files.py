"""Keeps a run's files apart from the user's, who may share the folder with it.

The folder's ledger has a checksum of each file written for the user. If a name is taken by any
other file, the run leaves that alone and writes under a second name.
"""

import hashlib
import json
import re
from typing import Any

from upwave.errors import InputError
from upwave.files import storage

FOR_THE_USER = ("resolved-workflow.yaml", "wavelet.txt", "velocities.txt", "report.html")
WORK_FOLDERS = ("cubes", "stages", "progress", "leases")
CANCEL = b"Upwave: stop this run.\n"

_LEDGER = ".upwave-files.json"
# How each of the run's own records starts.
_RECORDS = {
    "run.json": rb'\{\s*"format_version"',
    "status.json": rb'\{\s*"state"',
    "run.log": rb"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d ",
    "cancel": re.escape(CANCEL),
}
RESERVED = (*FOR_THE_USER, *WORK_FOLDERS, *_RECORDS, _LEDGER)


def check_folder(directory: str) -> None:
    """Raise `InputError` if a file of the user's has a name that a run cannot do without."""
    claimed = storage.exists(storage.join(directory, _LEDGER))
    for name, start in _RECORDS.items():
        content = _content(storage.join(directory, name))
        # A power cut leaves a record empty, cut short or full of zeros.
        if not content or re.match(start, content) or not content.strip(b"\0"):
            continue
        if not (claimed and name.endswith(".json") and _parsed(content) is None):
            raise InputError(
                f"{storage.join(directory, name)}: a run keeps a record under this name, and this "
                "file is not one.\nMove it, or choose another output.directory."
            )


def claim(directory: str) -> None:
    """Start the folder's ledger, unless it has one."""
    check_folder(directory)
    storage.make_folder(directory)
    if not _parsed(_content(storage.join(directory, _LEDGER))):
        storage.write_json(storage.join(directory, _LEDGER), _ledger(directory))


def found_there(directory: str) -> list[str]:
    """What the work folders held before any run used them, as "cubes/NAME"."""
    return list(_ledger(directory)["found"])


def locate(directory: str, name: str) -> str | None:
    """Where the run's own file of this name is, if it has written one."""
    sums = _ledger(directory)["written"]
    own = (each for each in _names(name) if _checksum(directory, each) in sums.get(each, ()))
    return next((storage.join(directory, each) for each in own), None)


def publish(directory: str, name: str, content: bytes) -> str:
    """Write one of the files `FOR_THE_USER`, and return its path."""
    ledger = _ledger(directory)
    for each in _names(name):
        old = _checksum(directory, each)
        if old is None or old in ledger["written"].get(each, ()):
            # With both checksums, the file is known whether or not the write succeeds.
            ledger["written"][each] = [hashlib.sha256(content).hexdigest(), *filter(None, [old])]
            storage.write_json(storage.join(directory, _LEDGER), ledger)
            storage.write_bytes(storage.real(storage.join(directory, each)), content)
            return storage.join(directory, each)
    raise InputError(
        f"{directory}: {' and '.join(_names(name))} are both files that Upwave did not write, or "
        "that were changed since.\nMove one of them."
    )


def withdraw(directory: str, name: str) -> None:
    """Delete the run's own file of this name, which is out of date."""
    while url := locate(directory, name):
        storage.remove(storage.real(url))


def _names(name: str) -> tuple[str, str]:
    return name, f"upwave-{name}"


def _content(url: str) -> bytes | None:
    try:
        return storage.read_bytes(url)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except IsADirectoryError:
        return b"a folder"


def _parsed(content: bytes | None) -> Any:
    try:
        return json.loads(content or b"")
    except ValueError:
        return None


def _checksum(directory: str, name: str) -> str | None:
    content = _content(storage.join(directory, name))
    return hashlib.sha256(content).hexdigest() if content else None


def _ledger(directory: str) -> dict[str, Any]:
    stored = _parsed(_content(storage.join(directory, _LEDGER)))
    if isinstance(stored, dict) and {"written", "found"} <= set(stored):
        return stored
    status = _content(storage.join(directory, "status.json"))
    if status is None or not re.match(_RECORDS["status.json"] + rb"|\0*\Z", status):
        found = (
            f"{folder}/{name}"
            for folder in WORK_FOLDERS
            for name in storage.names_in(storage.join(directory, folder))
        )
        return {"written": {}, "found": list(found)}
    return {"written": _written_without_a_ledger(directory), "found": []}


def _written_without_a_ledger(directory: str) -> dict[str, list[str | None]]:
    """The files that a run of an earlier release left, known by its record and their contents."""
    record = _parsed(_content(storage.join(directory, "run.json"))) or {}
    given = record.get("workflow", {}).get("survey", {}).get("wavelet", "")
    signs = {
        "resolved-workflow.yaml": b"\n  directory: ",
        "report.html": b": Upwave report</title>",
    }
    if "wavelet" in record.get("facts", {}) and given != storage.join(directory, "wavelet.txt"):
        signs["wavelet.txt"] = b"# time (s), amplitude\n"
    return {
        name: [_checksum(directory, name)]
        for name, sign in signs.items()
        if sign in (_content(storage.join(directory, name)) or b"")
    }
