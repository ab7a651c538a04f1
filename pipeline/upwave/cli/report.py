"""`upwave report`."""

import typer

from upwave.cli.folder import Directory

commands = typer.Typer()


@commands.command()
def report(directory: Directory) -> None:
    """Write a finished run's report again."""
    from upwave import api

    print(api.write_report(api.open_run(directory)))
