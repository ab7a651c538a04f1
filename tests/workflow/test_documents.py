"""The manual and the examples stay true to the code."""

import json
import re
from pathlib import Path

import jsonschema
import pytest

import upwave
from upwave.files import yaml_tree
from upwave.workflow import reference

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLES = sorted((ROOT / "workflows").glob("*.yaml"))
SECTIONS = {"input", "survey", "steps", "output", "qc", "cluster", "model"}


def blocks(language):
    return [
        pytest.param(text, id=f"{page.name}-{index}")
        for page in PAGES
        for index, text in enumerate(re.findall(f"(?s)```{language}\n(.*?)```", page.read_text()))
    ]


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)
def test_every_example_workflow_is_valid_also_for_an_editor(path):
    assert upwave.load_workflow(path).steps
    written = yaml_tree._yaml().load(path)
    sections = {key: value for key, value in written.items() if value is not None}
    jsonschema.validate(sections, reference.json_schema())


@pytest.mark.parametrize("text", blocks("yaml"))
def test_every_workflow_in_the_manual_is_valid(text):
    values = yaml_tree.parse(text, "page")[0]
    if isinstance(values, list):
        values = {"steps": values}
    elif not set(values) & SECTIONS:
        values = {"model": values}
    workflow = {**values, "input": {"pressure": "line.sgy", **values.get("input", {})}}
    assert len(upwave.load_workflow(workflow).steps) == len(values.get("steps", ()))


def test_the_reference_is_what_the_schema_says():
    assert (ROOT / "docs" / "workflow.md").read_text().strip() == reference.markdown().strip()
    assert json.loads((ROOT / "docs" / "workflow.schema.json").read_text()) == json.loads(
        json.dumps(reference.json_schema())
    )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    targets = re.findall(r"\]\(([^)#\s]+)", page.read_text())
    assert not [t for t in targets if "://" not in t and not (page.parent / t).exists()]


def test_every_public_name_exists_and_is_in_the_manual():
    page = (ROOT / "docs" / "python.md").read_text()
    for name in upwave.__all__:
        assert getattr(upwave, name) is not None
        assert re.search(rf"`(upwave\.)?{name}\b", page), name
