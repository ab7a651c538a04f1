"""The command that describes the workflow file."""

import json
from typing import Annotated

import typer

commands = typer.Typer()


@commands.command()
def schema(
    markdown: Annotated[bool, typer.Option("--markdown", help="Print the reference page.")] = False,
) -> None:
    """Print the workflow's JSON Schema, for editors."""
    from upwave.workflow import reference

    print(
        reference.markdown().rstrip() if markdown else json.dumps(reference.json_schema(), indent=1)
    )
