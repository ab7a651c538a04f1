"""A hash of the code behind a step from outside Upwave, for cache keys and the workers' check."""

import functools
import hashlib
import sys
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary, WeakValueDictionary

import cloudpickle

# Taken as each class is defined: a file that is edited later is not the code that runs.
_AT_IMPORT: WeakKeyDictionary[type, str] = WeakKeyDictionary()
# The steps that cannot be imported, such as a notebook's. The latest of each name stands.
DEFINED_HERE: WeakValueDictionary[str, Any] = WeakValueDictionary()
_GENERATED = ("__pydantic", "__signature__", "_abc_", "model_", "__dict__", "__weakref__")


def is_built_in(definition: Any) -> bool:
    return definition.__module__.partition(".")[0] == "upwave"


def is_importable(definition: Any) -> bool:
    """Whether a worker can import a class or a function. Any other travels to it by value."""
    module = sys.modules.get(definition.__module__)
    in_a_file = definition.__module__ != "__main__" and getattr(module, "__file__", None)
    return bool(in_a_file) and "<" not in definition.__qualname__


def remember(kind: type) -> None:
    """Note a class of step as it is defined."""
    if is_built_in(kind):
        return
    if is_importable(kind):
        package = sys.modules.get(kind.__module__.partition(".")[0])
        _AT_IMPORT[kind] = hash_files(package or sys.modules[kind.__module__])
    elif isinstance(name := getattr(kind, "name", None), str):
        DEFINED_HERE[name] = kind


def source_hash(kind: type) -> str:
    """It covers the packages of the class and its bases, or else their code in this process."""
    return hashlib.sha256(b"\0".join(_contents(kind, set()))).hexdigest()[:8]


def hash_files(module: types.ModuleType) -> str:
    """A hash of a module's source, or of all the Python files of a package."""
    folders = getattr(module, "__path__", ())
    paths = sorted(path for folder in folders for path in Path(folder).rglob("*.py"))
    total = hashlib.sha256()
    for path in paths or [Path(getattr(module, "__file__", None) or "")]:
        if path.is_file():
            total.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return total.hexdigest()[:8]


def _contents(value: Any, seen: set[int]) -> Iterator[bytes]:
    """All that decides what a value does, with no file name, line number or address in it."""
    if isinstance(value, type | types.FunctionType):
        if id(value) in seen or is_built_in(value):
            return
        seen.add(id(value))
    if (parts := _parts(value)) is None:
        yield value.encode() if isinstance(value, str) else cloudpickle.dumps(value)
    for part in parts or ():
        yield from _contents(part, seen)


def _parts(value: Any) -> list[Any] | None:
    """What a value is made of; None for plain data."""
    match value:
        case type() if value in _AT_IMPORT:
            return [_AT_IMPORT[value], *value.__bases__]
        case type() | types.FunctionType() if value.__module__ == "builtins":
            return [value.__qualname__]
        case type() | types.FunctionType() if is_importable(value):
            return [value.__qualname__, sys.modules[value.__module__]]
        case types.ModuleType():
            return [value.__name__, hash_files(value) if _is_the_users(value) else ""]
        case type():
            members = [item for item in vars(value).items() if not item[0].startswith(_GENERATED)]
            return [*members, *value.__bases__]
        case types.FunctionType():
            known = value.__globals__
            used = [(name, known[name]) for name in _names(value.__code__) if name in known]
            closed = [cell.cell_contents for cell in value.__closure__ or ()]
            return [value.__code__, value.__defaults__, value.__kwdefaults__, *closed, *used]
        case types.CodeType():
            return [value.co_code, value.co_names, value.co_consts]
        case functools.partial():
            return [value.func, value.args, value.keywords]
        case property():
            return [value.fget]
        case dict():
            return list(value.items())
        case list() | tuple():
            return [str(len(value)), *value]
        case set() | frozenset():
            return sorted(map(repr, value))
    # Static methods, cached functions and numba kernels.
    return [value.__wrapped__] if hasattr(value, "__wrapped__") else None


def _is_the_users(module: types.ModuleType) -> bool:
    """Whether it is a file of the user's own, and no part of an installed library."""
    file = getattr(module, "__file__", None) or sys.prefix
    installed = file.startswith((sys.prefix, sys.base_prefix)) or "site-packages" in file
    return not installed and module.__name__.partition(".")[0] != "upwave"


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)
