"""The workflow's JSON Schema, and the manual's page that is made from it."""

import json
import re
from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from upwave.steps.contract.step import Step
from upwave.steps.registry import Methods, installed_steps
from upwave.workflow.schema import Sections

Schema = dict[str, Any]
_KINDS = {
    "string": "text",
    "number": "number",
    "integer": "whole number",
    "boolean": "true or false",
    "array": "list",
    "object": "section",
}
_INTRODUCTION = """\
# Workflow reference

<!-- Written by `upwave schema --markdown`. -->

A workflow is a YAML file. Paths are relative to it. Units are metres, seconds and hertz, and depth
is positive down. Keys and choices may be in any letter case; an unknown key is an error.
`--set survey.source_depth=6` and `--set steps.NAME.OPTION=VALUE` override a key for one
run. `upwave schema` prints a JSON Schema for editors, which is also kept as
[workflow.schema.json](workflow.schema.json).

A workflow file may have up to 1 MiB, 100,000 values and 32 levels, counting what aliases repeat.
"""
_STEPS = """\
## steps

A list, run in order. Each entry is a name, or a name with options:
`- name: {option: value}`. Any step may be left out, and a step may repeat: the second is then
called `name_2` in `--set`, in the report and in Python. An order is refused if a step needs what an
earlier one removed, or removes what an earlier one needed to be gone. Each step below says what it
needs and removes. Installed plug-ins add their own steps.
"""


def json_schema() -> Schema:
    return _schema(_steps())[0]


def _schema(steps: dict[str, Methods]) -> tuple[Schema, dict[type[BaseModel], Schema]]:
    """The schema, and for each class of step a reference into it."""
    kinds: list[type[BaseModel]] = [Sections, *(k for each in steps.values() for k in _kinds(each))]
    found, schema = models_json_schema([(kind, "validation") for kind in kinds])
    references = {kind: found[kind, "validation"] for kind in kinds}
    root = schema["$defs"].pop("Sections")
    choices: list[Schema] = [{"enum": [name for name in steps if None in steps[name]]}]
    for name, methods in steps.items():
        options = {"anyOf": [*(references[kind] for kind in _kinds(methods)), {"type": "null"}]}
        entry = {"properties": {name: options}, "required": [name], "additionalProperties": False}
        choices.append({"type": "object", **entry})
    sections = root["properties"]
    sections["steps"] = {"type": "array", "items": {"anyOf": choices}}
    cluster = {"$ref": sections["cluster"].pop("$ref")}
    sections["cluster"]["anyOf"] = [cluster, {"type": "string"}]
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return {**dialect, **root, "title": "Upwave workflow", "description": "", **schema}, references


def markdown() -> str:
    steps = _steps()
    schema, references = _schema(steps)
    definitions, sections = schema["$defs"], schema["properties"]
    parts = [_INTRODUCTION]
    for name in ("input", "survey", "steps", "output", "qc", "cluster", "model"):
        if name != "steps":
            table = _table(_section(sections[name], definitions), definitions)
            parts.append(f"## {name}\n\n{sections[name]['description']}\n\n{table}")
            continue
        parts.append(_STEPS)
        for step, methods in steps.items():
            kinds = _kinds(methods)
            for kind in kinds:
                (options,) = _branches(references[kind], definitions)
                named = [method for method, known in methods.items() if known is kind]
                title = f"{step}: {named[0]}" if kinds[1:] else step
                title += " (the default)" * (len(kinds) > 1 and None in named)
                about = f"{options.get('description', '')}\n\n{_declarations(kind)}"
                parts.append(f"### {title}\n\n{about}\n\n{_table(options, definitions)}")
    return re.sub(r"\n{3,}", "\n\n", "\n".join(parts))


def _steps() -> dict[str, Methods]:
    return dict(sorted(installed_steps()[0].items()))


def _kinds(methods: Methods) -> list[type[Step]]:
    """The classes of one step, the default first."""
    return sorted(set(methods.values()), key=lambda kind: (not kind.default_method, kind.__name__))


def _declarations(kind: type[Step]) -> str:
    declared = {
        "Needs": kind.needs,
        "Needs data without": kind.needs_without,
        "Removes": kind.removes,
    }
    said = [
        f"{verb}: {', '.join(events)}.".replace("_", " ")
        for verb, events in declared.items()
        if events
    ]
    outputs = ", ".join(f"`{name}`" for name in kind.outputs)
    return " ".join([*said, *([f"Outputs: {outputs}."] if outputs else [])])


def _branches(schema: Schema, definitions: Schema) -> list[Schema]:
    if "$ref" in schema:
        return [definitions[schema["$ref"].rpartition("/")[2]]]
    options = schema.get("anyOf") or schema.get("oneOf")
    return [leaf for o in options for leaf in _branches(o, definitions)] if options else [schema]


def _section(schema: Schema, definitions: Schema) -> Schema:
    """The keys under a value: its own, or those of its items."""
    for branch in _branches(schema, definitions):
        if "properties" in branch:
            return branch
        inner = branch.get("items") or branch.get("additionalProperties")
        if isinstance(inner, dict) and (found := _section(inner, definitions)):
            return found
    return {}


def _table(section: Schema, definitions: Schema) -> str:
    rows = [f"| {' | '.join(row)} |\n" for row in _rows(section, definitions, "")]
    return (
        "| Key | Value | Default | Meaning |\n|---|---|---|---|\n" + "".join(rows) if rows else ""
    )


def _rows(section: Schema, definitions: Schema, prefix: str) -> Iterator[tuple[str, ...]]:
    described: dict[int, str] = {}
    for name, schema in section.get("properties", {}).items():
        kinds: list[str] = []
        for branch in _branches(schema, definitions):
            choices = branch.get("enum") or ([branch["const"]] if "const" in branch else [])
            kinds += [f"`{c}`" for c in choices] or [_KINDS.get(branch.get("type", ""), "")]
        default, inner = schema.get("default"), _section(schema, definitions)
        shown = "" if default in (None, []) or inner else f"`{json.dumps(default).strip(chr(34))}`"
        repeated = described.setdefault(id(inner), name) != name and bool(inner)
        if repeated:
            kinds[kinds.index("section")] = f"section like `{described[id(inner)]}`"
        yield (
            f"`{prefix}{name}`",
            ", ".join(dict.fromkeys(filter(None, kinds))),
            "required" if name in section.get("required", ()) else shown,
            " ".join(schema.get("description", "").split()).replace("|", "\\|"),
        )
        if not repeated:
            yield from _rows(inner, definitions, f"{prefix}{name}.")
