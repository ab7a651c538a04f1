"""The commands that take a workflow."""

import os
import signal
import subprocess
import sys
from typing import TYPE_CHECKING, Annotated

import typer

from upwave.errors import UpwaveError

if TYPE_CHECKING:
    from upwave.engine.run_folder.result import Run
    from upwave.workflow.schema import Workflow

commands = typer.Typer()

WorkflowFile = Annotated[str, typer.Argument(metavar="WORKFLOW", help="The workflow's YAML file.")]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Override a key: survey.source_depth=6, or steps.NAME.OPTION=VALUE.",
    ),
]
Workers = Annotated[int | None, typer.Option(metavar="N", help="The number of workers.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use a running scheduler.")]
ClusterFile = Annotated[
    str | None, typer.Option(metavar="FILE", help="Take the cluster section from this file.")
]
Shots = Annotated[
    str | None, typer.Option(metavar="LIST", help="Only these shots: 1001-1020,1050.")
]
Restart = Annotated[bool, typer.Option("--restart", help="Discard the folder's earlier work.")]


@commands.command()
def run(
    workflow: WorkflowFile,
    settings: Settings = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    cluster: ClusterFile = None,
    shots: Shots = None,
    restart: Restart = False,
    detached: Annotated[int | None, typer.Option(hidden=True)] = None,
) -> None:
    """Run a workflow, or resume it."""
    run_in_terminal(
        _load(workflow, settings, workers, scheduler, cluster, shots), restart, detached
    )


@commands.command()
def check(
    workflow: WorkflowFile,
    settings: Settings = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    cluster: ClusterFile = None,
    shots: Shots = None,
) -> None:
    """Check a workflow, and show its stages, memory and disk."""
    from upwave.cli.terminal import show_plan
    from upwave.engine.run import check as check_workflow

    show_plan(check_workflow(_load(workflow, settings, workers, scheduler, cluster, shots)))


@commands.command()
def submit(
    workflow: WorkflowFile,
    settings: Settings = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    cluster: ClusterFile = None,
    shots: Shots = None,
    restart: Restart = False,
) -> None:
    """Start a run that outlives the terminal."""
    given = {"workers": workers, "scheduler": scheduler, "cluster": cluster, "shots": shots}
    flags = [f"--{name}={value}" for name, value in given.items() if value is not None]
    flags += [f"--set={setting}" for setting in settings or ()] + ["--restart"] * restart
    reading, writing = os.pipe()
    command = [sys.executable, "-P", "-m", "upwave", "run", f"--detached={writing}"]
    child = subprocess.Popen(
        [*command, *flags, "--", workflow],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        pass_fds=[writing],
        start_new_session=True,
        text=True,
        errors="replace",
    )
    os.close(writing)
    # The run writes to the pipe and lets go of its output once it holds its folder, or else ends.
    assert child.stdout
    said = child.stdout.read()
    with open(reading, "rb") as pipe:
        started = bool(pipe.read(1))
    print(said, end="", file=sys.stdout if started else sys.stderr)
    raise typer.Exit(0 if started else child.wait())


def run_in_terminal(
    workflow: "Workflow", restart: bool = False, detached: int | None = None
) -> "Run":
    from upwave.api import write_report
    from upwave.cli.terminal import Detached, Terminal, show_summary
    from upwave.engine.run import execute

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with Terminal() if detached is None else Detached(detached) as listener:
            finished = execute(workflow, listener, write_report, restart=restart)
    except KeyboardInterrupt:
        raise UpwaveError("Interrupted. Run the same command again to resume.") from None
    show_summary(finished)
    return finished


def _load(
    path: str,
    settings: list[str] | None,
    workers: int | None,
    scheduler: str | None,
    cluster: str | None,
    shots: str | None,
) -> "Workflow":
    from upwave.workflow.loader import load_workflow, parse_overrides

    flags = {
        "cluster": cluster,
        "cluster.workers": workers,
        "cluster.scheduler": scheduler,
        "input.shots": shots,
    }
    overrides = {key: value for key, value in flags.items() if value is not None}
    if scheduler:
        overrides |= dict.fromkeys(("cluster.slurm", "cluster.kubernetes", "cluster.cloud"))  # type: ignore[arg-type]
    return load_workflow(path, overrides | parse_overrides(settings or []))
