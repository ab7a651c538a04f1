"""Keys that change whenever a stage's result would, and facts as JSON."""

import dataclasses
import hashlib
import json
import os
import sys
from functools import cache
from typing import Any

import numpy as np
from pydantic import BaseModel

from upwave._version import __version__
from upwave.files import storage
from upwave.physics.core.wavelet import Wavelet
from upwave.steps.contract.source_hash import hash_files

_STAMPS = ("size", "mtime", "ETag", "etag", "generation", "LastModified")


@cache
def code_version() -> str:
    """The release and a hash of its source, which tells two checkouts of one release apart."""
    return f"{__version__}+{hash_files(sys.modules['upwave'])}"


def digest(*parts: Any) -> str:
    text = json.dumps(to_json([code_version(), *parts]), sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def fingerprint(url: str) -> Any:
    """What the storage says about a file or a cube, which any write to it changes."""
    if not storage.is_remote(url) and os.path.isfile(url):
        # The change time also moves when a copy keeps the size and the modification time.
        status = os.stat(url)
        return [status.st_size, status.st_mtime_ns, status.st_ctime_ns]
    system, path = storage.filesystem(url)
    entries = sorted(system.find(path, detail=True).items())
    stamps = [[name, *(str(entry.get(stamp)) for stamp in _STAMPS)] for name, entry in entries]
    return hashlib.sha256(json.dumps(stamps).encode()).hexdigest()


def to_json(value: Any) -> Any:
    if isinstance(value, Wavelet):
        return {"__wavelet__": [value.samples.tolist(), float(value.dt), float(value.start)]}
    if isinstance(value, np.ndarray):
        parts = [value.real, value.imag] if np.iscomplexobj(value) else [value]
        values = [part.ravel().tolist() for part in parts]
        return {"__array__": [value.dtype.name, list(value.shape), *values]}
    if isinstance(value, np.generic):
        return to_json(value.item())
    if isinstance(value, complex):
        return {"__complex__": [value.real, value.imag]}
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json")
    if dataclasses.is_dataclass(value):
        return to_json(vars(value))
    if isinstance(value, dict):
        return {key: to_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_json(item) for item in value]
    return value


def from_json(value: Any) -> Any:
    match value:
        case {"__wavelet__": [samples, dt, start]}:
            return Wavelet(np.array(samples), dt, start)
        case {"__array__": [dtype, shape, real]}:
            return np.array(real, dtype).reshape(shape)
        case {"__array__": [dtype, shape, real, imag]}:
            return (np.array(real) + 1j * np.array(imag)).astype(dtype).reshape(shape)
        case {"__complex__": [real, imag]}:
            return complex(real, imag)
        case dict():
            return {key: from_json(item) for key, item in value.items()}
        case list():
            return [from_json(item) for item in value]
    return value
