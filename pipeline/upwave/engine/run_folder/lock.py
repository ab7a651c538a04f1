"""Lets one run at a time use a folder, on any storage.

A run writes a lease of its own and then looks for others, so of two that start together at least
one sees the other. A lease lapses when its process is gone or, seen from another machine, when it
has not been renewed.
"""

import random
import socket
import time
import uuid
from collections.abc import Iterator
from typing import Any, Self

import psutil

from upwave.errors import InputError, UpwaveError
from upwave.files import storage

LAPSE_SECONDS = 60  # Without a renewal; the holder renews every second.
_ATTEMPTS = 4  # Two runs that start together both step back, and try again after a random wait.


class Lease:
    def __init__(self, directory: str) -> None:
        self.directory = directory
        self._url = storage.join(directory, "leases", f"{uuid.uuid4().hex}.json")

    def __enter__(self) -> Self:
        for _ in range(_ATTEMPTS):
            self._write()
            others = {url: lease for url, lease in _leases(self.directory) if url != self._url}
            rival = next(filter(_holds, others.values()), None)
            if rival is None:
                for url in others:
                    storage.remove(url)
                return self
            storage.remove(self._url)
            time.sleep(random.uniform(0.02, 0.3))
        assert rival
        raise InputError(
            f"{self.directory}: another run is using this folder (process {rival['pid']} on "
            f"{rival['host']}).\nWait for it, stop it with `upwave cancel`, or choose another "
            f"output.directory. A run that died elsewhere lets go within {LAPSE_SECONDS} s."
        )

    def __exit__(self, *error: object) -> None:
        storage.remove(self._url)

    def renew(self) -> None:
        if not storage.exists(self._url):
            raise UpwaveError(f"{self.directory}: another run took this folder over.")
        self._write()

    def _write(self) -> None:
        me = psutil.Process()
        holder = {"host": socket.gethostname(), "pid": me.pid, "born": me.create_time()}
        storage.write_json(self._url, {**holder, "renewed": time.time()})


def is_held(directory: str) -> bool:
    return any(_holds(lease) for _, lease in _leases(directory))


def _leases(directory: str) -> Iterator[tuple[str, dict[str, Any]]]:
    for name in storage.names_in(storage.join(directory, "leases")):
        url = storage.join(directory, "leases", name)
        try:
            lease = storage.read_json(url) if name.endswith(".json") else None
        except (FileNotFoundError, IsADirectoryError, ValueError):
            continue
        # Anything else in the folder is the user's.
        if isinstance(lease, dict) and {"host", "pid", "renewed"} <= set(lease):
            yield url, lease


def _holds(lease: dict[str, Any]) -> bool:
    if lease["host"] != socket.gethostname():
        return time.time() - lease["renewed"] < LAPSE_SECONDS
    try:
        process = psutil.Process(lease["pid"])
        same = abs(process.create_time() - lease["born"]) < 2
        return same and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
