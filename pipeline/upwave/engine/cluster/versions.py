"""Makes sure that every worker runs the code that the client planned with."""

import pkgutil
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from upwave.engine.planning.cache_keys import code_version
from upwave.steps.contract.source_hash import is_built_in, is_importable, source_hash
from upwave.steps.contract.step import Step


@dataclass(frozen=True)
class Versions:
    """Upwave's version, and each plug-in's step as its name, its import path and its hash.

    A notebook's step needs no check, since it travels with the tasks.
    """

    upwave: str
    plug_ins: tuple[tuple[str, str, str], ...]

    @classmethod
    def of(cls, steps: Iterable[Step]) -> Self:
        kinds = dict.fromkeys(type(step) for step in steps)
        plug_ins = tuple(
            (kind.name, f"{kind.__module__}:{kind.__qualname__}", source_hash(kind))
            for kind in kinds
            if is_importable(kind) and not is_built_in(kind)
        )
        return cls(code_version(), plug_ins)

    def fault(self) -> str | None:
        """How this process differs, as the rest of a sentence about a worker, with the cure."""
        if self.upwave != code_version():
            return (
                f"has Upwave {code_version()}, and this run has {self.upwave}.\n"
                "Install the same version on every worker, and restart them."
            )
        for name, path, expected in self.plug_ins:
            try:
                found = source_hash(pkgutil.resolve_name(path))
            except Exception as error:
                return (
                    f"cannot import the step `{name}` from {path} ({type(error).__name__}: "
                    f"{error}).\nInstall the plug-in on every worker."
                )
            if found != expected:
                return (
                    f"has another version of the step `{name}` ({path}).\nInstall the same one "
                    "everywhere. After an edit, restart the workers and this Python."
                )
        return None
