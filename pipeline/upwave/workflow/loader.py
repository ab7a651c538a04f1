"""Reads a workflow, applies overrides, and checks the order of its steps."""

import copy
import os
from collections.abc import Mapping
from typing import Any

from upwave.errors import InputError
from upwave.files import storage, yaml_tree
from upwave.files.documents import Document, canonical, suggestion
from upwave.files.yaml_tree import Place
from upwave.steps.contract.step import Step
from upwave.steps.registry import known_steps
from upwave.workflow.cluster import Cluster
from upwave.workflow.schema import INPUT_KEYS, Sections, Workflow

WorkflowLike = str | os.PathLike[str] | Mapping[str, Any] | Workflow
_PATHS = {
    "input": INPUT_KEYS,
    "survey": ("wavelet",),
    "output": ("directory", "segy", "multiples"),
}


def load_workflow(workflow: WorkflowLike, overrides: Mapping[str, Any] | None = None) -> Workflow:
    """A checked workflow from a YAML file, a mapping or another workflow.

    `overrides` maps dotted keys to values, as `--set` does: "survey.source_depth", or
    "steps.deghost_receiver.solver". A mapping's paths are relative to the working folder.
    """
    document, folder = _open(workflow)
    if not isinstance(document.data, dict):
        raise document.error(
            (), "this is not a workflow.\nIt needs the sections `input`, `steps` and `output`."
        )
    data = document.data
    cluster_folder = _include_cluster(document, folder)
    for dotted, value in (overrides or {}).items():
        _override(document, dotted, value)
        if canonical(dotted) == "cluster":
            cluster_folder = _include_cluster(document, ".")
    known = [*Sections.model_fields, "steps"]
    for key in data:
        if canonical(key) not in known:
            raise document.error((key,), f"unknown key `{key}`.\n{suggestion(key, known)}")
    listed = data.pop(_spelt(data, "steps"), None) or []
    sections = document.validate(data, Sections)
    if not isinstance(listed, list | tuple):
        raise document.error(("steps",), "steps is not a list.\nStart each step's line with `- `.")
    steps = tuple(_step(document, entry, ("steps", i)) for i, entry in enumerate(listed))
    _check_order(document, steps)
    values = {name: getattr(sections, name) for name in sections.model_fields_set}
    for name, keys in _PATHS.items():
        values[name] = _anchored(getattr(sections, name), keys, folder)
    if sections.cluster.tls:
        tls = _anchored(sections.cluster.tls, ("ca_file", "cert", "key"), cluster_folder)
        values["cluster"] = sections.cluster.model_copy(update={"tls": tls})
    places = tuple(document.where(("steps", index)) for index in range(len(steps)))
    path = storage.resolve(document.name) if document.lines else getattr(workflow, "path", None)
    return Workflow(**values, steps=steps, folder=folder, path=path, step_places=places)


def parse_overrides(settings: list[str]) -> dict[str, Any]:
    """Overrides from the command line's KEY=VALUE, where the value is YAML."""
    overrides = {}
    for setting in settings:
        key, equals, value = setting.partition("=")
        if not equals or not key:
            raise InputError(f"--set {key}: no value.\nWrite it like survey.source_depth=6.")
        overrides[key] = yaml_tree.parse(value, f"--set {key}")[0]
    return overrides


def load_cluster(path: str) -> Cluster:
    """A file that holds a `cluster` section, with or without that heading."""
    document = Document.read(path)
    data = document.data
    if isinstance(data, dict) and [canonical(key) for key in data] == ["cluster"]:
        return document.validate(next(iter(data.values())), Cluster, ("cluster",))
    return document.validate(data, Cluster)


def _open(workflow: WorkflowLike) -> tuple[Document, str]:
    if isinstance(workflow, Workflow):
        return Document("The workflow", workflow.settings()), workflow.folder
    if isinstance(workflow, Mapping):
        return Document("The workflow", copy.deepcopy(dict(workflow))), storage.resolve(".")
    path = os.fspath(workflow)
    return Document.read(path), storage.parent_of(storage.resolve(path))


def _include_cluster(document: Document, folder: str) -> str:
    """Put a cluster file's keys in place of its path. Returns the folder of the section's paths."""
    key = _spelt(document.data, "cluster")
    if not isinstance(document.data.get(key), str | os.PathLike):
        return folder
    path = storage.resolve(document.data[key], folder)
    document.data[key] = load_cluster(path).model_dump(exclude_unset=True)
    return storage.parent_of(path)


def _spelt(section: Mapping[Any, Any], name: str) -> str:
    return next((key for key in section if canonical(key) == canonical(name)), name)


def _override(document: Document, dotted: str, value: Any) -> None:
    origin, parts = f"--set {dotted}", dotted.split(".")
    section: Any = document.data
    place: Place = ()
    if canonical(parts[0]) == "steps" and len(parts) > 1:
        listed = section.get(_spelt(section, "steps"))
        entries = listed if isinstance(listed, list) else []
        names = [canonical(next(iter(e), "") if isinstance(e, dict) else e) for e in entries]
        if canonical(parts[1]) not in names:
            raise InputError(
                f"{origin}: the workflow has no step `{parts[1]}`.\n{suggestion(parts[1], names)}"
            )
        index = names.index(canonical(parts[1]))
        if not isinstance(entries[index], dict):
            entries[index] = {entries[index]: None}
        section, place, parts = entries[index], ("steps", index), parts[1:]
    for depth, part in enumerate(parts):
        key = _spelt(section, part)
        place = (*place, canonical(part))
        if depth == len(parts) - 1 or not isinstance(section.get(key), dict):
            document.origins[place] = origin
            section[key] = value if depth == len(parts) - 1 else {}
        section = section[key]


def _step(document: Document, entry: Any, place: Place) -> Step:
    if isinstance(entry, str):
        entry = {entry: None}
    if not isinstance(entry, Mapping) or len(entry) != 1:
        raise document.error(
            place,
            "a step is a name, or a name with its options.\n"
            "Write `- remove_multiples: {terms: 1}`, or indent the options further than the name.",
        )
    ((name, options),) = entry.items()
    steps = known_steps()
    if canonical(name) not in steps:
        raise document.error(place, f"unknown step `{name}`.\n{suggestion(name, sorted(steps))}")
    methods, place = steps[canonical(name)], (*place, canonical(name))
    method = options.get(_spelt(options, "method")) if isinstance(options, Mapping) else None
    kind = methods.get(None if method is None else canonical(method), methods.get(None))
    named = [known for known in methods if known]
    if kind is None or (named and method is not None and canonical(method) not in named):
        fault = f"has no method `{method}`" if method else "needs a method"
        raise document.error(
            (*place, "method"), f"{name} {fault}.\n{suggestion(method or '', named)}"
        )
    return document.validate(options, kind, place)


def _check_order(document: Document, steps: tuple[Step, ...]) -> None:
    for index, step in enumerate(steps):
        for earlier in steps[:index]:
            if earlier.name == step.name:
                fault = f"{step.name} comes twice.\nKeep one of them."
            elif earlier.name == "remove_multiples":
                fault = (
                    f"{step.name} comes after remove_multiples, which needs data without the "
                    "direct wave and ghosts.\nPut remove_multiples last."
                )
            elif step.name == "estimate_wavelet" and earlier.removes_direct_wave:
                fault = (
                    f"estimate_wavelet needs the direct wave, which {earlier.name} removes.\n"
                    "Put estimate_wavelet first."
                )
            else:
                continue
            raise document.error(("steps", index), fault)


def _anchored(section: Any, keys: tuple[str, ...], folder: str) -> Any:
    paths = {key: getattr(section, key) for key in keys if getattr(section, key)}
    return section.model_copy(
        update={
            key: storage.resolve(value, folder)
            if isinstance(value, str)
            else tuple(storage.resolve(path, folder) for path in value)
            for key, value in paths.items()
        }
    )
