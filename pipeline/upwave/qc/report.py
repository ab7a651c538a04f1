"""The report: what a run did, in words and pictures, in one file that needs no network."""

import jinja2

from upwave._version import __version__
from upwave.engine.run_folder.own_files import publish
from upwave.engine.run_folder.result import Run
from upwave.files import storage, yaml_tree
from upwave.files.words import count, duration
from upwave.qc.figures import draw_figures
from upwave.qc.rendering import FILTERS
from upwave.qc.sample import Sample
from upwave.qc.sections import draw_sections


def write_page(run: Run) -> str:
    """Write report.html in the run's folder, and return its path."""
    samples = Sample.by_grid(run)
    main = max(samples, key=lambda sample: (bool(sample.kept), len(sample.changes)))
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("upwave.qc", "page"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(FILTERS)
    environment.globals.update(count=count, duration=duration)
    page = environment.get_template("report.html").render(
        run=run,
        version=__version__,
        title=storage.name_of(run.inputs["pressure"][0]),
        workflow=yaml_tree.dump(run.settings),
        sections=draw_sections(main),
        **draw_figures(main, samples),
    )
    # A file's name need not be valid Unicode.
    return publish(run.directory, "report.html", page.encode(errors="replace"))
