"""The workflow's JSON Schema, and the manual's page that is made from it."""

import json
import re
from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from upwave.steps.contract.step import Step
from upwave.steps.registry import known_steps
from upwave.workflow.schema import Sections

Schema = dict[str, Any]
_STEP_ORDER = ("estimate", "remove_direct", "predict", "deghost_receiver", "deghost_source", "")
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
`--set survey.source_depth=6` and `--set steps.remove_multiples.terms=all` override a key for one
run. `upwave schema` prints a JSON Schema for editors, which is also kept as
[workflow.schema.json](workflow.schema.json).

A workflow file may have up to 1 MiB, 100,000 values and 32 levels, counting what aliases repeat.
"""
_STEPS = """\
## steps

A list, run in order. Each entry is a name, or a name with options:
`- deghost_receiver: {solver: sparse}`. Any step may be left out. Refused are a step twice, anything
after `remove_multiples`, and `estimate_wavelet` after a step that removes the direct wave.
"""


def json_schema() -> Schema:
    kinds: list[type[BaseModel]] = [Sections, *(k for each in _steps().values() for k in each)]
    references, schema = models_json_schema([(kind, "validation") for kind in kinds])
    root = schema["$defs"].pop("Sections")
    choices: list[Schema] = [{"enum": [name for name in _steps() if None in known_steps()[name]]}]
    for name, methods in _steps().items():
        options = {
            "anyOf": [*(references[kind, "validation"] for kind in methods), {"type": "null"}]
        }
        entry = {"properties": {name: options}, "required": [name], "additionalProperties": False}
        choices.append({"type": "object", **entry})
    sections = root["properties"]
    sections["steps"] = {"type": "array", "items": {"anyOf": choices}}
    cluster = {"$ref": sections["cluster"].pop("$ref")}
    sections["cluster"]["anyOf"] = [cluster, {"type": "string"}]
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return {**dialect, **root, "title": "Upwave workflow", "description": "", **schema}


def markdown() -> str:
    schema = json_schema()
    definitions, sections = schema["$defs"], schema["properties"]
    parts = [_INTRODUCTION]
    for name in ("input", "survey", "steps", "output", "qc", "cluster", "model"):
        if name != "steps":
            table = _table(_section(sections[name], definitions), definitions)
            parts.append(f"## {name}\n\n{sections[name]['description']}\n\n{table}")
            continue
        parts.append(_STEPS)
        for step, methods in _steps().items():
            for kind in methods:
                options = definitions[kind.__name__]
                named = [method for method, known in known_steps()[step].items() if known is kind]
                title = f"{step}: {named[0]}" if len(methods) > 1 else step
                title += " (the default)" * (len(methods) > 1 and None in named)
                about = options.get("description", "")
                parts.append(f"### {title}\n\n{about}\n\n{_table(options, definitions)}")
    return re.sub(r"\n{3,}", "\n\n", "\n".join(parts))


def _steps() -> dict[str, list[type[Step]]]:
    """The classes of each step, the default first, with the steps in their usual order."""
    steps = known_steps()
    names = sorted(steps, key=lambda name: [name.startswith(s) for s in _STEP_ORDER].index(True))
    return {
        name: sorted(set(steps[name].values()), key=lambda k: (not k.default_method, k.__name__))
        for name in names
    }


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
