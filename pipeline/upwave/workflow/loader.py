"""Reads a workflow, applies overrides, and checks the order of its steps."""

import copy
import os
from collections.abc import Mapping
from typing import Any

from upwave.errors import InputError
from upwave.files import storage, yaml_tree
from upwave.files.documents import Document, canonical, suggestion
from upwave.files.yaml_tree import Place
from upwave.steps import chain
from upwave.steps.contract.source_hash import is_built_in
from upwave.steps.contract.step import Step
from upwave.steps.registry import find_step, methods_of
from upwave.workflow.cluster import Cluster
from upwave.workflow.schema import INPUT_KEYS, Sections, Workflow

WorkflowLike = str | os.PathLike[str] | Mapping[str, Any] | Workflow
_PATHS = {
    "input": INPUT_KEYS,
    "survey": ("wavelet",),
    "output": ("directory", "segy", "multiples", "prediction", "stack", "variables"),
}


class _ClassName(str):
    """The name of a step that was given as a class or an instance, which then needs no search."""

    kind: type[Step]


def load_workflow(workflow: WorkflowLike, overrides: Mapping[str, Any] | None = None) -> Workflow:
    """A checked workflow from a YAML file, a mapping or another workflow.

    Parameters
    ----------
    workflow
        A path, a mapping or a `Workflow`. A mapping's paths are relative to the working folder,
        and among its steps may be subclasses of `Step` or their instances.
    overrides
        Values by dotted key, as `--set` takes them: "survey.source_depth", or "steps.NAME.OPTION".
        The second step of one name is NAME_2.

    Returns
    -------
    Workflow
        With absolute paths.

    Raises
    ------
    InputError
        With the file, the line and the cause of the first fault.
    """
    document, folder = _open(workflow)
    if not isinstance(document.data, dict):
        raise document.error(
            (), "this is not a workflow.\nIt needs the sections `input`, `steps` and `output`."
        )
    data = document.data
    cluster_folder = _include_cluster(document, folder)
    _spell_out_classes(document)
    for dotted, value in (overrides or {}).items():
        _override(document, dotted, value)
        _spell_out_classes(document)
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
    if navigation := sections.input.navigation:
        navigation = _anchored(navigation, ("files",), folder)
        values["input"] = values["input"].model_copy(update={"navigation": navigation})
    if isinstance(sections.qc.velocity, str):
        values["qc"] = _anchored(sections.qc, ("velocity",), folder)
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
        values = workflow.settings()
        pairs = zip(workflow.steps, values["steps"], strict=True)
        values["steps"] = [entry if is_built_in(type(step)) else step for step, entry in pairs]
        return Document("The workflow", values), workflow.folder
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


def _spell_out_classes(document: Document) -> None:
    """Write the steps that are classes or instances as a name with options."""
    key = _spelt(document.data, "steps")
    if not isinstance(document.data.get(key), list | tuple):
        return
    entries = document.data[key] = list(document.data[key])
    for index, entry in enumerate(entries):
        kind = entry if isinstance(entry, type) else type(entry)
        if issubclass(kind, Step):
            name = _ClassName(getattr(kind, "name", kind.__name__))
            name.kind = kind
            given = {} if entry is kind else entry.model_dump(by_alias=True, exclude_unset=True)
            entries[index] = {name: given}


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
        labels = chain.labels(names)
        if canonical(parts[1]) not in labels:
            raise InputError(
                f"{origin}: the workflow has no step `{parts[1]}`.\n{suggestion(parts[1], labels)}"
            )
        index = labels.index(canonical(parts[1]))
        if not isinstance(entries[index], dict):
            entries[index] = {entries[index]: None}
        section, place, parts = entries[index], ("steps", index), [names[index], *parts[2:]]
    for depth, part in enumerate(parts):
        key = _spelt(section, part)
        place = (*place, canonical(part))
        if place == ("input", "navigation") and isinstance(section.get(key), str | list):
            section[key] = {"files": section[key]}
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
            "Write `- name: {option: value}`, or indent the options further than the name.",
        )
    ((name, options),) = entry.items()
    try:
        methods = methods_of(name.kind) if type(name) is _ClassName else find_step(canonical(name))
    except InputError as error:
        raise document.error(place, str(error)) from None
    place = (*place, canonical(name))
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
            if fault := chain.order_fault(earlier, step):
                raise document.error(("steps", index), fault)


def _anchored(section: Any, keys: tuple[str, ...], folder: str) -> Any:
    def resolved(paths: Any) -> Any:
        if isinstance(paths, Mapping):
            return {name: resolved(path) for name, path in paths.items()}
        if isinstance(paths, str):
            return storage.resolve(paths, folder)
        return tuple(map(resolved, paths))

    given = [key for key in keys if getattr(section, key)]
    return section.model_copy(update={key: resolved(getattr(section, key)) for key in given})
