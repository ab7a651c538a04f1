"""`upwave demo`."""

from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from upwave.errors import InputError

if TYPE_CHECKING:
    from upwave.engine.run_folder.result import Run

commands = typer.Typer()

_WRITTEN = ("demo.yaml", "line.sgy", "exact.sgy", "result.sgy", "demo.png", "run")
# The ghosts of a record's last moments were never recorded.
_UNSCORED_SECONDS = 0.2


@commands.command()
def demo(
    directory: Annotated[
        Path, typer.Argument(metavar="[DIR]", help="The folder to work in.")
    ] = Path("upwave-demo"),
) -> None:
    """Process a modelled line, and compare with the exact answer."""
    from upwave.cli.run import run_in_terminal
    from upwave.workflow.loader import load_workflow

    folder = directory.expanduser().absolute()
    _judge(run_in_terminal(load_workflow(_write_workflow(folder))), folder)


def _write_workflow(folder: Path) -> Path:
    """Only an unchanged earlier demo is ever written over."""
    text = resources.files(__package__).joinpath("demo.yaml").read_bytes()
    path = folder / "demo.yaml"
    try:
        if path.is_file() and path.read_bytes() == text:
            return path
        for taken in (folder / name for name in _WRITTEN):
            if taken.exists() or taken.is_symlink():
                raise InputError(
                    f"{taken}: the demo would write over this.\n"
                    "Give it a new folder: upwave demo DIR."
                )
        folder.mkdir(parents=True, exist_ok=True)
        path.write_bytes(text)
    except OSError as error:
        raise InputError(
            f"{folder}: the demo cannot write here ({error.strerror}).\n"
            "Give it another folder: upwave demo DIR."
        ) from None
    return path


def _judge(run: "Run", folder: Path) -> None:
    """Print the error of the SEG-Y result, and draw a shot before and after."""
    import numpy as np
    import segyio

    from upwave.files import ownership
    from upwave.modelling import points
    from upwave.physics.core.gather import Gather
    from upwave.qc import plot_gathers

    layout = run.layout
    traces = {}
    for title, name in (("Recorded", "line"), ("Processed", "result"), ("Exact answer", "exact")):
        with segyio.open(folder / f"{name}.sgy", ignore_geometry=True) as file:
            whole = file.trace.raw[:].reshape(layout.shots, layout.channels, -1)
            offsets = file.attributes(segyio.TraceField.offset)[: layout.channels]
        traces[title] = whole[..., : -round(_UNSCORED_SECONDS / layout.dt)]
    recorded, processed, exact = traces.values()
    live = recorded.any(axis=2)
    before, after = (
        100 * np.linalg.norm((found - exact)[live]) / np.linalg.norm(exact[live])
        for found in (recorded, processed)
    )

    middle = len(exact) // 2
    gathers = {
        title: Gather(values[middle], layout.dt, points(0, 0, 0), points(offsets, 0, 0))
        for title, values in traces.items()
    }
    picture = str(folder / "demo.png")
    ownership.refuse_to_replace(picture, "picture", "Or give the demo a new folder.")
    with ownership.writing(picture, "picture") as drawn:
        plot_gathers(gathers).savefig(drawn, format="png", dpi=90)
    print(f"{'Picture:':<11}{folder / 'demo.png'}")
    print(
        f"\nError against the exact answer: {after:.1f}% (before processing: {before:.0f}%).\n"
        f"That is the RMS over every live trace, without the last {_UNSCORED_SECONDS} s."
    )
