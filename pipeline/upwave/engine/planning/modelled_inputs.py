"""The files of a workflow's `model` section: written for a run, and stood in for by a check."""

import fnmatch
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from upwave.cube.paths import expand
from upwave.engine.planning.cache_keys import digest, fingerprint
from upwave.errors import InputError
from upwave.files import ownership, storage
from upwave.segy.write_synthetic import model_files, modelled_aside, refuse_to_replace, write_model
from upwave.workflow.schema import Workflow

_CURE = "To replace it, set output.overwrite to true; to process it, remove the model section."


def write_modelled_inputs(workflow: Workflow, say: Callable[[str], None]) -> None:
    """Write the files of the `model` section, unless they are up to date."""
    if workflow.model and (files := _outdated(workflow)):
        say(f"Modelling {', '.join(map(storage.name_of, files))}.")
        write_model(workflow.model, workflow.folder, overwrite=True, detail=digest(workflow.model))


@contextmanager
def stand_ins(workflow: Workflow) -> Iterator[dict[str, str]]:
    """A temporary copy of each file that a run would model first, by that file's path."""
    if workflow.model and _outdated(workflow):
        with modelled_aside(workflow.model, workflow.folder) as files:
            yield files
    else:
        yield {}


def expand_with(patterns: tuple[str, ...], planned: list[str]) -> list[str]:
    """The files that `patterns` will name once the `planned` files have been written."""
    files: list[str] = []
    for pattern in patterns:
        coming = [path for path in planned if path == pattern or fnmatch.fnmatch(path, pattern)]
        try:
            files += dict.fromkeys([*coming, *expand([pattern])])
        except InputError:
            if not coming:
                raise
            files += coming
    return files


def _outdated(workflow: Workflow) -> list[str]:
    """All the model's files if any must be written. Refuses to replace one of the user's."""
    if workflow.model is None:
        return []
    files = model_files(workflow.model, workflow.folder)
    if not files:
        raise InputError(
            f"{workflow.path or 'The workflow'}: `model` names no files.\nAdd model.files."
        )
    if all(ownership.mark_of(url, "model") == digest(workflow.model) for url in files):
        return []
    for url in files:
        if workflow.path and storage.identity(url) == storage.identity(workflow.path):
            raise InputError(f"{url}: the model would write over its workflow.\nRename the file.")
    if not workflow.output.overwrite:
        unknown = [url for url in files if not _of_an_earlier_release(url, files[0])]
        refuse_to_replace(workflow.model, workflow.folder, unknown, _CURE)
    return files


def _of_an_earlier_release(url: str, first: str) -> bool:
    """Those kept the files' fingerprints beside the first of them."""
    record = storage.join(storage.parent_of(first), f".{storage.name_of(first)}.model.json")
    with suppress(OSError, ValueError):
        return fingerprint(url) in storage.read_json(record)
    return False
