"""Finds the steps: every named subclass of `Step` in this package."""

import importlib
import inspect
import pkgutil
from functools import cache

import upwave.steps
from upwave.steps.contract.step import Step


@cache
def known_steps() -> dict[str, dict[str | None, type[Step]]]:
    """The classes by step name and then by method; None stands for the default method."""
    steps: dict[str, dict[str | None, type[Step]]] = {}
    for module in pkgutil.walk_packages(upwave.steps.__path__, "upwave.steps."):
        members = vars(importlib.import_module(module.name)).values()
        for kind in members:
            is_step = inspect.isclass(kind) and Step in getattr(kind, "__mro__", ())
            if not is_step or inspect.isabstract(kind) or not hasattr(kind, "name"):
                continue
            methods = steps.setdefault(kind.name, {})
            field = kind.model_fields.get("method")
            for method in getattr(field.annotation, "__args__", ()) if field else ():
                methods[method] = kind
            if kind.default_method or field is None:
                methods[None] = kind
    for methods in steps.values():
        if len(set(methods.values())) == 1:
            methods[None] = next(iter(methods.values()))
    return steps
