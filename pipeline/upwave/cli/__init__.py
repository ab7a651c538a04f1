"""The `upwave` command. Each module here adds commands, and imports what is heavy inside them."""

import importlib
import pkgutil
import sys

import typer

from upwave.errors import InputError, UpwaveError
from upwave.files.secrets import hidden

app = typer.Typer(
    help="Remove ghosts and free-surface multiples from marine seismic data.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def main() -> None:
    for module in pkgutil.iter_modules(__path__):
        commands = getattr(importlib.import_module(f"{__name__}.{module.name}"), "commands", None)
        if commands is not None:
            app.add_typer(commands)
    try:
        app(prog_name="upwave")
    except UpwaveError as error:
        print(hidden(str(error)), file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
