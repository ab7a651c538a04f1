"""Running workflows from Python."""

import os
from collections.abc import Mapping
from typing import Any

from upwave.engine.run import execute
from upwave.engine.run_folder.result import Run
from upwave.engine.run_folder.status import LogListener
from upwave.files.documents import Document
from upwave.workflow.loader import WorkflowLike, load_workflow
from upwave.workflow.schema import QC, Numbers


def run(
    path_or_workflow: WorkflowLike,
    client: Any = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    restart: bool = False,
) -> Run:
    """Run a workflow, or resume it. Only what is missing or has changed is computed.

    Parameters
    ----------
    path_or_workflow
        A YAML file, a mapping, or what `load_workflow` returned. Among a mapping's steps may be
        subclasses of `Step`, or their instances.
    client
        A `distributed.Client`, whose cluster does the work and stays open. Without one the run
        starts the cluster that the workflow describes.
    overrides
        Values by dotted key, as `--set` takes them.
    restart
        Whether to discard the folder's earlier work.

    Returns
    -------
    Run
        The data after each step, and what the run found.

    Raises
    ------
    InputError
        For a fault in the workflow or the data.
    """
    workflow = load_workflow(path_or_workflow, overrides)
    return execute(workflow, LogListener(), write_report, client, restart)


def open_run(directory: str | os.PathLike[str]) -> Run:
    """Open the run that last finished in a folder.

    Parameters
    ----------
    directory
        A workflow's `output.directory`, as a path or a URL.

    Returns
    -------
    Run
    """
    return Run(directory)


def write_report(
    run: Run,
    *,
    shots: Numbers | None = None,
    lines: Numbers | None = None,
    cables: Numbers | None = None,
) -> str:
    """Write report.html in a run's folder.

    Parameters
    ----------
    run
        What `run` or `open_run` returned.
    shots, lines, cables
        Gathers to bring into it, in place of those of the workflow's `qc`: a number, a list, or
        text such as "1001-1005, 1050". Lines may be named, and cables count from 1.

    Returns
    -------
    str
        The page's path.
    """
    # A run without a report need not import it.
    from upwave.qc.report import write_page

    asked = {"shots": shots, "lines": lines, "cables": cables}
    values = run.settings.get("qc", {}) | {key: v for key, v in asked.items() if v is not None}
    return write_page(run, Document("The report", values).validate(values, QC))
