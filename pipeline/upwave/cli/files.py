"""`upwave scan`, `ingest` and `export`."""

import json
import os
import sys
from typing import TYPE_CHECKING, Annotated, Any

import typer

from upwave.errors import InputError, UpwaveError
from upwave.files.words import count

if TYPE_CHECKING:
    from upwave.cube.inventory import Inventory
    from upwave.files.jobs import Job
    from upwave.files.options import Options

commands = typer.Typer()

Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="A key of input.headers, input.navigation or survey.geometry, as in "
        "--set units=feet. Repeatable.",
    ),
]
NavigationFiles = Annotated[
    list[str] | None,
    typer.Option(
        "--navigation",
        metavar="FILE",
        help="UKOOA P1/90, whose positions replace the headers'. A glob, or repeatable.",
    ),
]
Workers = Annotated[int | None, typer.Option(min=1, help="Threads. By default, one for each core.")]


@commands.command()
def scan(
    files: Annotated[
        list[str], typer.Argument(help="SEG-Y, SU or P1/90 files, globs, URLs, or a cube.")
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print the findings as JSON.")] = False,
    workflow: Annotated[
        bool, typer.Option("--workflow", help="Print a starting workflow.")
    ] = False,
    text: Annotated[bool, typer.Option("--text", help="Print the textual header.")] = False,
    settings: Settings = None,
    navigation: NavigationFiles = None,
) -> None:
    """Say what files hold, and what looks wrong."""
    from upwave.cli import scan_text
    from upwave.cube.paths import expand
    from upwave.cube.scan import scan as examine
    from upwave.files.p190 import is_p190

    if as_json + workflow + text > 1:
        raise InputError("--json, --workflow and --text each print their own thing.\nGive one.")
    paths = expand([_resolve(file) for file in files])
    if any(is_p190(path) for path in paths[:1] + paths[-1:]):
        _scan_navigation(paths, as_json, text, workflow)
        return
    inventory = _inventory(files, settings, navigation, None, frugal=True)
    report = examine(inventory)
    if as_json:
        print(json.dumps(report, indent=1))
    elif workflow:
        print(scan_text.starting_workflow(inventory, report, [_resolve(file) for file in files]))
    else:
        print("\n".join(report["text"]) if text else scan_text.summary(report))


def _scan_navigation(paths: list[str], as_json: bool, text: bool, workflow: bool) -> None:
    from upwave.cli import scan_text
    from upwave.cube.scan_navigation import scan_navigation
    from upwave.files.p190 import is_p190, read_p190

    if workflow or not all(map(is_p190, paths)):
        raise InputError(
            f"{next(filter(is_p190, paths))}: this is P1/90 navigation, which has no traces.\n"
            "Scan it by itself, or scan the seismic files and give this as --navigation."
        )
    report = scan_navigation(read_p190(paths))
    if as_json:
        print(json.dumps(report, indent=1))
    else:
        print("\n".join(report["text"]) if text else scan_text.navigation_summary(report))


@commands.command()
def ingest(
    files: Annotated[list[str], typer.Argument(help="SEG-Y or SU files, globs or URLs.")],
    cube: Annotated[str, typer.Argument(help="The zarr cube to write.")],
    settings: Settings = None,
    navigation: NavigationFiles = None,
    workers: Workers = None,
) -> None:
    """Read SEG-Y or SU into a cube."""
    from upwave.cube.ingest import ingest_job

    inventory = _inventory(files, settings, navigation, workers)
    _write(ingest_job(inventory, _resolve(cube)), cube, workers)
    for note in inventory.notes:
        print(note, file=sys.stderr)
    if inventory.unfit:
        print(
            f"The cube can be exported, but not yet processed.\n{inventory.unfit}", file=sys.stderr
        )
    layout = inventory.layout
    sizes = map(
        count, (layout.shots, layout.channels, layout.samples), ("shot", "channel", "sample")
    )
    print(f"{cube}: {', '.join(sizes)}")


@commands.command()
def export(
    cube: Annotated[str, typer.Argument(help="An ingested cube, or one of a run's.")],
    file: Annotated[str, typer.Argument(help="The output. With {name}, one for each input.")],
    variable: Annotated[str, typer.Option(help="The traces to write.")] = "pressure",
    sample_format: Annotated[str, typer.Option("--format", help="ieee or ibm.")] = "ieee",
    geometry: Annotated[
        bool,
        typer.Option("--geometry", help="Write the cube's positions and depths into the headers."),
    ] = False,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace a file that Upwave did not write.")
    ] = False,
    workers: Workers = None,
) -> None:
    """Write a cube back, with the input's container, order and headers."""
    from upwave.cube.export import export_job, targets
    from upwave.cube.store.cube import Cube
    from upwave.files.assembly import assembly

    if sample_format.lower() not in ("ieee", "ibm"):
        raise InputError(f"--format cannot be `{sample_format}`.\nIt should be ieee or ibm.")
    cube, file, ibm = _resolve(cube), _resolve(file), sample_format.lower() == "ibm"
    Cube(cube).require_complete()
    job = export_job(
        cube,
        file,
        variable=variable,
        sample_format="ibm" if ibm else "ieee",
        geometry=geometry,
        overwrite=overwrite,
    )
    outputs = targets([cube], file)
    try:
        _write(job, file, workers)
    except BaseException:
        for output in outputs:
            assembly(output).discard()
        raise
    print("\n".join(outputs))


def _resolve(path: str) -> str:
    from upwave.files import storage
    from upwave.files.secrets import holds_credentials

    if holds_credentials(path):
        raise InputError(
            "The URL holds credentials, which would be stored with the cube.\n"
            "Put them in the environment, as AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY."
        )
    return storage.resolve(path)


def _write(job: "Job", target: str, workers: int | None) -> None:
    try:
        job.run(_threads(workers))
    except OSError as error:
        raise UpwaveError(
            f"{target}: it could not be written ({error.strerror or error}).\n"
            "Check the path, the free space and your right to write there."
        ) from error


def _threads(workers: int | None) -> int:
    return workers or min(8, os.cpu_count() or 1)


def _inventory(
    files: list[str],
    settings: list[str] | None,
    navigation: list[str] | None,
    workers: int | None,
    frugal: bool = False,
) -> "Inventory":
    from concurrent.futures import ThreadPoolExecutor

    from upwave.cube.geometry.options import GeometryOptions, NavigationOptions
    from upwave.cube.inventory import expand, take_inventory
    from upwave.files.documents import validate
    from upwave.segy.options import HeaderOptions

    headers, geometry, matching = _sections(
        settings or [],
        headers=HeaderOptions,
        geometry=GeometryOptions,
        navigation=NavigationOptions,
    )
    if navigation:
        matching["files"] = [_resolve(path) for path in navigation]
    elif matching:
        raise InputError(
            f"--set {next(iter(matching))}: there is no navigation.\nAdd --navigation."
        )
    with ThreadPoolExecutor(_threads(workers)) as pool:
        return take_inventory(
            expand([_resolve(file) for file in files]),
            validate(headers, HeaderOptions, "--set"),
            validate(geometry, GeometryOptions, "--set"),
            mapper=pool.map,
            navigation=validate(matching, NavigationOptions, "--set") if navigation else None,
            frugal=frugal,
        )


def _sections(settings: list[str], **models: "type[Options]") -> list[dict[str, Any]]:
    """The keys of `--set`, each in the section that it names, or else in the first that has it."""
    from upwave.files import yaml_tree
    from upwave.files.documents import canonical, suggestion

    sections: dict[str, dict[str, Any]] = {name: {} for name in models}
    for setting in settings:
        key, equals, value = setting.partition("=")
        *parents, name = map(canonical, key.split("."))
        homes = [section for section, model in models.items() if name in model.model_fields]
        if not equals or not homes:
            known = [known for model in models.values() for known in model.model_fields]
            raise InputError(f"--set {setting}: not a known KEY=VALUE.\n{suggestion(name, known)}")
        home = next((section for section in homes if section in parents), homes[0])
        sections[home][name] = yaml_tree.parse(f"value: {value}", f"--set {key}")[0]["value"]
    return list(sections.values())
