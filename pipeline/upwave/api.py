"""Running workflows from Python."""

import os
from collections.abc import Mapping
from typing import Any

from markupsafe import Markup

from upwave.engine.report_tasks import Reporter
from upwave.engine.run import execute
from upwave.engine.run_folder.result import Run
from upwave.engine.run_folder.status import LogListener
from upwave.qc.report import Figures, write_page
from upwave.workflow.loader import WorkflowLike, load_workflow


def run(
    path_or_workflow: WorkflowLike,
    client: Any = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    restart: bool = False,
) -> Run:
    """Run or resume a workflow: a YAML file, a mapping, or what `load_workflow` returned.

    With a `distributed.Client` the work goes to that cluster, which stays open. `overrides` maps
    dotted keys to values, as `--set` does. `restart` discards the folder's earlier work.
    """
    workflow = load_workflow(path_or_workflow, overrides)
    return execute(workflow, LogListener(), REPORTER, client, restart)


def open_run(directory: str | os.PathLike[str]) -> Run:
    """The run that last finished in a folder."""
    return Run(directory)


def write_report(run: Run) -> str:
    """Write report.html in the run's folder, and return its path."""
    return write_page(run, _draw_figures(run), _draw_sections(run))


def _draw_figures(run: Run) -> Figures:
    from upwave.qc.figures import draw_figures

    return draw_figures(run)


def _draw_sections(run: Run) -> Markup:
    from upwave.qc.sections import draw_sections

    return draw_sections(run)


REPORTER = Reporter((_draw_figures, _draw_sections), write_page)
