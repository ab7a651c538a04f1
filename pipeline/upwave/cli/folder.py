"""The commands that take a run's folder."""

import dataclasses
import json
import time
from typing import Annotated

import typer

from upwave.errors import InputError

commands = typer.Typer()
Directory = Annotated[str, typer.Argument(metavar="DIR", help="A workflow's output.directory.")]
_CANCEL_SECONDS = 60  # To wait for the run to stop.


@commands.command()
def status(
    directory: Directory,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Show how far a run has come."""
    from upwave.cli.terminal import show_status
    from upwave.engine.run_folder.status import Status
    from upwave.files import storage

    found = Status.read(storage.resolve(directory))
    if as_json:
        print(json.dumps(dataclasses.asdict(found), indent=1))
    else:
        show_status(found)


@commands.command()
def cancel(directory: Directory) -> None:
    """Stop a run. Its finished work is kept."""
    from upwave.engine.run_folder.own_files import CANCEL
    from upwave.engine.run_folder.status import Status
    from upwave.files import storage

    url = storage.resolve(directory)
    if (state := Status.read(url).state) != "running":
        print(f"Nothing is running in {directory}: its last run is {state}.")
        return
    storage.write_bytes(storage.join(url, "cancel"), CANCEL)
    deadline = time.monotonic() + _CANCEL_SECONDS
    while (state := Status.read(url).state) == "running" and time.monotonic() < deadline:
        time.sleep(0.2)
    print("The run has been told to stop." if state == "running" else f"The run is {state}.")


@commands.command()
def report(
    directory: Directory,
    shots: Annotated[str | None, typer.Option(help="Shots to bring in, as 1001-1005,1050.")] = None,
    lines: Annotated[str | None, typer.Option(help="Lines to bring in, by number or name.")] = None,
    cables: Annotated[str | None, typer.Option(help="Cables to bring in, counted from 1.")] = None,
) -> None:
    """Write a finished run's report again."""
    from upwave import api

    print(api.write_report(api.open_run(directory), shots=shots, lines=lines, cables=cables))


@commands.command()
def clean(
    directory: Directory,
    everything: Annotated[
        bool, typer.Option("--all", help="Also delete the cubes of the result and the multiples.")
    ] = False,
) -> None:
    """Delete a run's intermediate cubes."""
    from dask.utils import format_bytes

    from upwave.engine.run_folder.clean import clean as clean_folder
    from upwave.files import storage

    url = storage.resolve(directory)
    if not everything and not storage.exists(storage.join(url, "run.json")):
        raise InputError(
            f"{directory}: no run has finished in this folder, so all its cubes are work to resume "
            "from.\nUse --all to delete them."
        )
    print(f"Freed {format_bytes(clean_folder(url, everything))}.")
