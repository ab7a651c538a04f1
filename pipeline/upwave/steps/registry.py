"""Finds the steps: Upwave's own, those of installed plug-ins, and those of a notebook."""

import importlib
import inspect
import pkgutil
import re
from collections.abc import Iterable
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any, get_args

import upwave.steps
from upwave.errors import InputError
from upwave.files.documents import canonical, suggestion
from upwave.steps.chain import ADDED
from upwave.steps.contract.source_hash import DEFINED_HERE
from upwave.steps.contract.step import Step

GROUP = "upwave.steps"
# A step's classes by their method. None stands for the default one.
Methods = dict[str | None, type[Step]]
_RESERVED = ("input", "ingest", "export", "scan", *(kind.name for kind in ADDED))


@cache
def built_in_steps() -> dict[str, Methods]:
    """Every named subclass of `Step` in this package that a workflow may list."""
    modules = pkgutil.walk_packages(upwave.steps.__path__, f"{upwave.steps.__name__}.")
    members = (vars(importlib.import_module(module.name)).values() for module in modules)
    return _by_name(kind for kinds in members for kind in kinds)


def installed_steps() -> tuple[dict[str, Methods], list[str]]:
    """The steps that a workflow may name, and what is wrong with the plug-ins that it may not."""
    steps, faults = dict(built_in_steps()), []
    for entry in entry_points(group=GROUP):
        try:
            steps |= {name: find_step(name) for name in _load(entry)}
        except InputError as error:
            faults.append(str(error))
    return steps, list(dict.fromkeys(faults))


def find_step(name: str) -> Methods:
    """Raises `InputError` if the name is unknown, belongs to a broken plug-in, or is taken twice.

    Only the plug-ins of that name are imported, unless none has it.
    """
    entries = list(entry_points(group=GROUP))
    found = {"Upwave": built_in_steps()[name]} if name in built_in_steps() else {}
    for entry in (entry for entry in entries if canonical(entry.name) == name):
        steps = _load(entry)
        found[_describe(entry)] = steps.get(name) or next(iter(steps.values()))
    for entry in () if found else entries:
        try:
            found |= {_describe(entry): _load(entry)[name]}
        except (InputError, KeyError):
            continue
    if len({frozenset(methods.values()) for methods in found.values()}) > 1:
        raise InputError(
            f"the step name `{name}` is taken twice: by {' and by '.join(found)}.\n"
            "Rename the plug-in's step, or uninstall the plug-in."
        )
    if found:
        return next(iter(found.values()))
    if name in DEFINED_HERE:
        return methods_of(DEFINED_HERE[name])
    known = sorted({*built_in_steps(), *(entry.name for entry in entries)})
    raise InputError(f"unknown step `{name}`.\n{suggestion(name, known)}")


def methods_of(kind: type[Step]) -> Methods:
    """A class from outside Upwave as the only one of its name, once it is seen to be sound."""
    name = getattr(kind, "name", None)
    if not isinstance(name, str) or not re.fullmatch(r"[a-z][a-z0-9_]*", name):
        raise InputError(
            f"the step {kind.__qualname__} needs a name of lower-case letters, digits and "
            'underscores.\nWrite `name = "my_step"` in the class.'
        )
    if name in _RESERVED:
        raise InputError(f"the step name `{name}` is taken by a stage of every run.\nRename it.")
    if inspect.isabstract(kind):
        raise InputError(f"the step `{name}` has no method `plan`.\nDefine it.")
    return _by_name([kind])[name]


def _load(entry: EntryPoint) -> dict[str, Methods]:
    """The steps of an entry point, which names a class or a module."""
    try:
        target = entry.load()
    except (Exception, SystemExit) as error:
        raise InputError(
            f"{_describe(entry)} cannot be imported ({type(error).__name__}: {error}).\n"
            "Mend the plug-in, or leave its step out."
        ) from None
    kinds = [target] if _is_step(target) else []
    if inspect.ismodule(target):
        members = filter(_is_named_step, vars(target).values())
        kinds = [kind for kind in members if kind.__module__.startswith(target.__name__)]
    if not kinds:
        raise InputError(
            f"{_describe(entry)} holds no step.\nPoint it at a subclass of upwave.Step."
        )
    try:
        for kind in kinds:
            methods_of(kind)
            if kind.name in built_in_steps() and canonical(entry.name) != kind.name:
                raise InputError(f"the step name `{kind.name}` is taken by Upwave.\nRename it.")
    except InputError as error:
        raise InputError(f"{_describe(entry)}: {error}") from None
    return _by_name(kinds)


def _describe(entry: EntryPoint) -> str:
    package = f" of {entry.dist.name} {entry.dist.version}" if entry.dist else ""
    return f"the plug-in `{entry.name} = {entry.value}`{package}"


def _is_step(kind: Any) -> bool:
    return inspect.isclass(kind) and Step in getattr(kind, "__mro__", ())


def _is_named_step(kind: Any) -> bool:
    return _is_step(kind) and not inspect.isabstract(kind) and hasattr(kind, "name")


def _by_name(kinds: Iterable[Any]) -> dict[str, Methods]:
    steps: dict[str, Methods] = {}
    for kind in (kind for kind in kinds if _is_named_step(kind) and kind not in ADDED):
        methods = steps.setdefault(kind.name, {})
        field = kind.model_fields.get("method")
        choices = get_args(field.annotation) if field else ()
        named = {choice: kind for choice in choices if isinstance(choice, str)}
        methods.update(named.items())
        if kind.default_method or not named:
            methods[None] = kind
    for methods in steps.values():
        if len(set(methods.values())) == 1:
            methods[None] = next(iter(methods.values()))
    return steps
