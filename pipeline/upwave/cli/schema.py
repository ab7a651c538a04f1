"""The command that describes the workflow file."""

import json
import sys
from typing import Annotated

import typer

commands = typer.Typer()


@commands.command()
def schema(
    markdown: Annotated[bool, typer.Option("--markdown", help="Print the reference page.")] = False,
) -> None:
    """Print the workflow's JSON Schema, for editors."""
    from upwave.steps.registry import installed_steps
    from upwave.workflow import reference

    for fault in installed_steps()[1]:
        print(f"Warning: {fault}", file=sys.stderr)
    print(
        reference.markdown().rstrip() if markdown else json.dumps(reference.json_schema(), indent=1)
    )
