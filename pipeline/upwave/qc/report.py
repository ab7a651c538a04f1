"""The report: what a run did, in words and pictures, in one file that needs no network."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jinja2
from markupsafe import Markup

from upwave._version import __version__
from upwave.engine.run_folder.result import Run
from upwave.files import storage, yaml_tree
from upwave.files.words import count, duration


@dataclass(frozen=True)
class Figures:
    """The page's pictures with the links to them, and what the summary says of the data.

    They depend on neither the run's timings nor its exports, so they can be drawn before it ends.
    """

    links: Markup
    body: Markup
    odd: list[int]
    cleaned: bool
    any_data: bool


def write_page(run: Run, figures: Figures, sections: Markup) -> str:
    """Write report.html in the run's folder, and return its path."""
    content = {
        "run": run,
        "version": __version__,
        "title": storage.name_of(run.inputs["pressure"][0]),
        "workflow": yaml_tree.dump(run.settings),
        "figures": figures,
        "sections": sections,
    }
    url = storage.join(run.directory, "report.html")
    # A file's name need not be valid Unicode.
    storage.write_bytes(url, render("report.html", content).encode(errors="replace"))
    return url


def render(
    template: str, content: Mapping[str, Any], filters: Mapping[str, Any] | None = None
) -> Markup:
    """The template's HTML, in which all of the `content` that is not markup has been escaped."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("upwave.qc", "page"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(filters or {})
    environment.globals.update(count=count, duration=duration)
    return Markup(environment.get_template(template).render(content))
