"""`upwave model`."""

import os
from typing import Annotated

import typer

from upwave.errors import InputError

commands = typer.Typer()


@commands.command()
def model(
    model: Annotated[str, typer.Argument(help="A model's YAML file, or a workflow with one.")],
    file: Annotated[
        str | None,
        typer.Argument(help="The SEG-Y file to write. By default, the files that MODEL names."),
    ] = None,
    ghosts: Annotated[bool, typer.Option(help="Source and receiver ghosts.")] = True,
    multiples: Annotated[bool, typer.Option(help="Free-surface multiples.")] = True,
    direct_wave: Annotated[bool, typer.Option(help="The direct wave.")] = True,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace files that Upwave did not model.")
    ] = False,
) -> None:
    """Write a synthetic survey, with or without ghosts and multiples."""
    from upwave.files import documents, storage
    from upwave.modelling.spec import Contents, Model
    from upwave.segy.write_synthetic import model_files, write_model

    document, path = documents.Document.read(model), storage.resolve(model)
    if isinstance(document.data, dict) and "model" in document.data:
        spec = document.validate(document.data["model"], Model, ("model",))
    else:
        spec = document.validate(document.data, Model)
    switches = {"source_ghost": ghosts, "receiver_ghost": ghosts}
    switches |= {"multiples": multiples, "direct_wave": direct_wave}
    off = {name: False for name, on in switches.items() if not on}
    if file is not None:
        first = next(iter(spec.files.values()), None) or Contents()
        files = {storage.resolve(file): first.model_copy(update=off)}
        spec = spec.model_copy(update={"files": files, "wavelet": None})
    elif off or not spec.files:
        cause = "the switches apply to one file" if off else "the model names no files"
        raise InputError(f"{model}: {cause}.\nName one: upwave model {model} FILE.")
    base = storage.parent_of(path)
    if os.path.realpath(path) in map(os.path.realpath, model_files(spec, base)):
        raise InputError(f"{model}: the model would be written over.\nChoose another file name.")
    for url in write_model(spec, base, overwrite):
        print(f"Wrote {url}")
