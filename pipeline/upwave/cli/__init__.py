"""The `upwave` command. Each module here adds commands, and imports what is heavy inside them."""

import gc
import importlib
import io
import pkgutil
import sys
from typing import Annotated

import typer

from upwave._version import __version__
from upwave.errors import InputError, UpwaveError
from upwave.files.secrets import hidden

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"upwave {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Remove ghosts and free-surface multiples from marine seismic data."""


def main() -> None:
    # Searching the imports' objects for cycles costs a second at the start, and one at the exit.
    gc.set_threshold(100_000)
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.encoding == "ascii":
        sys.stdout.reconfigure(encoding="utf-8", errors="surrogateescape")
    for module in pkgutil.iter_modules(__path__):
        commands = getattr(importlib.import_module(f"{__name__}.{module.name}"), "commands", None)
        if commands is not None:
            app.add_typer(commands)
    try:
        app(prog_name="upwave")
    except UpwaveError as error:
        print(hidden(str(error)), file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    finally:
        gc.freeze()
