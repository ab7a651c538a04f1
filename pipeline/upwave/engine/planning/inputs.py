"""A workflow's input files: what they hold, whether they pair up, and whether they changed."""

import os
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from upwave.cube.export import OVERWRITE, check_export, targets
from upwave.cube.gains import polarity_of
from upwave.cube.gathers import Depths
from upwave.cube.geometry.options import GeometryOptions, NavigationOptions
from upwave.cube.inventory import InputReader, Inventory, expand
from upwave.engine.planning.cache_keys import digest, fingerprint
from upwave.engine.planning.modelled_inputs import expand_with
from upwave.engine.run_folder import own_files
from upwave.engine.run_folder.earlier_outputs import left_by_last_run
from upwave.engine.run_folder.report_sample import Choice
from upwave.errors import InputError
from upwave.files import ownership, storage
from upwave.files.assembly import assembly
from upwave.physics.core.gather import Side
from upwave.workflow.schema import Workflow

_PAIRING_ROWS = 256  # Shots whose positions are compared at a time.
_PAIRING_METRES = 1.0  # Headers often round positions to this.
Files = Mapping[str, Sequence[str]]


@dataclass(frozen=True, eq=False)
class Source:
    """One key of `input`. Its `key` changes whenever its traces or their reading would.

    `stamps` are the fingerprints of the files read. If the workflow chooses shots, `reader` is kept
    until the plan is made, which may need others.
    """

    files: Sequence[str]
    inventory: Inventory
    depths: Depths
    key: str
    stamps: Mapping[str, Any] = field(default_factory=dict)
    reader: InputReader | None = None

    def check_unchanged(self) -> None:
        """A cube that serves as it is gets read all through a run, and must stay the same."""
        if (
            (url := self.inventory.cube)
            and url in self.stamps
            and fingerprint(url) != self.stamps[url]
        ):
            raise InputError(
                f"{url}: the cube was changed while the run was reading it.\nRun again."
            )

    @property
    def label(self) -> str:
        more = len(self.files) - 1
        return f"{self.files[0]} (and {more} more)" if more else self.files[0]

    def depth_range(self, side: Side) -> tuple[float, float]:
        given = getattr(self.depths, side)
        least, greatest = self.inventory.depths[side] if given is None else (given, given)
        return float(least), float(greatest)


def find_files(workflow: Workflow, planned: Collection[str] = ()) -> dict[str, list[str]]:
    """The files of each key of `input`, with those of the `planned` files that it will name."""
    return {
        key: expand_with(patterns, list(planned)) if planned else expand(patterns)
        for key, patterns in workflow.input.patterns().items()
    }


def read_sources(
    workflow: Workflow,
    files: Files,
    mapper: Callable[..., Any],
    stand_ins: Mapping[str, str] | None = None,
    frugal: bool = False,
) -> dict[str, Source]:
    """Read the headers of every input, and refuse inputs that cannot be processed together.

    Parameters
    ----------
    mapper, frugal
        As for `take_inventory`.
    stand_ins
        For some of the files, another that is read in its place.
    """
    settings, sources = workflow.input, dict[str, Source]()
    for name, named in files.items():
        paths = [(stand_ins or {}).get(path, path) for path in named]
        # An extra hydrophone is not laid out like the cable.
        geometry = None if name == "pressure_extra" else workflow.survey.geometry
        navigation, shots = _navigation(workflow, name), settings.shot_numbers()
        polarity = polarity_of(sources["pressure"].inventory.origin.files) if sources else None
        read = [*paths, *(expand(navigation.files) if navigation else ())]
        stamps = {path: fingerprint(path) for path in read}
        key = digest(name, stamps, read, settings.headers, geometry, shots, navigation, polarity)
        reader = InputReader(
            paths,
            settings.headers,
            geometry or GeometryOptions(),
            mapper,
            "vz" if name == "vz" else "pressure",
            navigation,
            polarity,
            frugal,
        )
        # Sail lines are known only once all the shots are placed.
        by_line = settings.lines is not None
        inventory = reader.inventory(None if by_line else shots, last=not (shots or by_line))
        source = Source(
            named, inventory, Depths(), key, stamps, reader if shots or by_line else None
        )
        _add(workflow, name, source, sources)
    for target in workflow.output.targets().values():
        check_export(sources["pressure"].inventory.origin, target, workflow.output.format)
    _check_qc(workflow, sources["pressure"].inventory)
    return sources


def _check_qc(workflow: Workflow, inventory: Inventory) -> None:
    """A fault in the `qc` section would otherwise show only when all the work is done."""
    layout = inventory.layout
    workflow.qc.velocities(workflow.survey.water_velocity, layout)
    if workflow.qc.report:
        Choice.of(layout, inventory.records, np.arange(layout.shots), workflow.qc)


def with_shots(
    workflow: Workflow, sources: Mapping[str, Source], shots: Sequence[int] | None
) -> dict[str, Source]:
    """The sources with these shot numbers, or with all, in place of the workflow's choice."""
    others: dict[str, Source] = {}
    for name, source in sources.items():
        assert source.reader
        inventory, key = source.reader.inventory(shots), digest(source.key, shots)
        _add(workflow, name, replace(source, inventory=inventory, key=key, reader=None), others)
    return others


def _add(workflow: Workflow, name: str, source: Source, sources: dict[str, Source]) -> None:
    """Put a source among the others, with the user's depths, unless it cannot be processed."""
    inventory = source.inventory
    if inventory.unfit and name != "pressure_extra":
        raise InputError(inventory.unfit)
    main = sources["pressure"].inventory if sources else inventory
    sources[name] = replace(source, depths=_depths(workflow, name, inventory, main))
    _check_sensor(workflow, name, sources)
    if name != "pressure":
        _check_pairing(sources["pressure"], sources[name], whole=name != "pressure_extra")


def _navigation(workflow: Workflow, name: str) -> NavigationOptions | None:
    """The navigation's depths are those of the main cable, and it has no extra hydrophone."""
    navigation = workflow.input.navigation
    if navigation and name == "pressure_under":
        return navigation.model_copy(update={"depths": False})
    return None if name == "pressure_extra" else navigation


def _check_sensor(workflow: Workflow, name: str, sources: Mapping[str, Source]) -> None:
    """Refuse traces whose codes say that they are not what their key of `input` calls them."""
    source, sensor = sources[name], sources[name].inventory.sensor
    cure = "If the codes are wrong, set input.headers.kind to null."
    if sensor == "other" and workflow.steps:
        raise InputError(
            f"{source.label}: the traces are marked as horizontal components (bytes 29-30), and "
            f"input.{name} needs {'vertical ones' if name == 'vz' else 'hydrophones'}.\n{cure}"
        )
    if name != "vz" and sensor == "vertical" and workflow.steps:
        raise InputError(
            f"{source.label}: the traces are marked as vertical particle motion (bytes 29-30), "
            f"whose ghost is not that of pressure, and input.{name} needs hydrophones.\n"
            f"Give this file as input.vz, and the hydrophones as input.pressure. {cure}"
        )
    if name == "vz" and sensor != "vertical":
        ours, theirs = (set(map(storage.identity, s.files)) for s in (source, sources["pressure"]))
        if sensor == "pressure" or ours & theirs:
            raise InputError(
                f"{source.label}: input.vz needs vertical particle velocity, and no trace is "
                "marked so (code 12 or 15 at bytes 29-30): these are the hydrophones.\n"
                f"Give the vertical component's file. {cure if not ours & theirs else ''}".rstrip()
            )


def _depths(workflow: Workflow, name: str, inventory: Inventory, main: Inventory) -> Depths:
    """The user's depths hold for a second input too, on the side that it shares with the first."""
    survey = workflow.survey
    given = {"source": survey.source_depth, "receiver": survey.receiver_depth}
    if name in ("pressure", "vz"):
        return Depths(**given)
    own: dict[Side, float | None] = {
        "source": survey.under_source_depth,
        "receiver": survey.under_depth,
    }
    for side, depth in own.items():
        if name == "pressure_under" and depth is not None:
            given[side] = depth
        elif not np.allclose(inventory.depths[side], main.depths[side], atol=0.05):
            given[side] = None
    return Depths(**given)


def _check_pairing(first: Source, second: Source, whole: bool) -> None:
    def refuse(cause: str) -> InputError:
        return InputError(
            f"{second.label}: its traces do not pair up with those of {first.label}: {cause}.\n"
            "Both inputs must hold the same shots and channels, on one time axis."
        )

    ours, theirs = first.inventory.layout, second.inventory.layout
    sizes = {
        "shots": "shots",
        "samples": "samples",
        "dt": "s between samples",
        "start": "s of delay",
    }
    if whole:
        sizes |= {"cables": "cables", "width": "channels on a cable"}
    for size, unit in sizes.items():
        if not np.isclose(getattr(ours, size), getattr(theirs, size), rtol=1e-9, atol=1e-9):
            raise refuse(f"it has {getattr(theirs, size):g} {unit}, not {getattr(ours, size):g}")
    for row in range(0, ours.shots, _PAIRING_ROWS):
        rows = slice(row, min(row + _PAIRING_ROWS, ours.shots))
        a, b = first.inventory.geometry(rows), second.inventory.geometry(rows)
        gaps = {"source": a.sources[:, :1, :2] - b.sources[:, :1, :2]}
        if whole:
            gaps["receiver"] = (a.receivers - b.receivers)[..., :2] * (a.live & b.live)[..., None]
        for what, gap in gaps.items():
            distance = np.linalg.norm(gap, axis=-1).max(axis=1)
            if distance.max() > _PAIRING_METRES:
                record = second.inventory.records[row + int(distance.argmax())]
                raise refuse(f"in record {record} a {what} is {distance.max():.1f} m from its twin")


def output_files(workflow: Workflow, files: Files) -> dict[str, list[str]]:
    """The files to write, by variable. Refuses any that would replace an input or a user's file."""
    output = workflow.output
    inputs = [path for paths in files.values() for path in paths]
    inputs += [path for path in (workflow.survey.wavelet, workflow.path) if path]
    inputs += expand(workflow.input.navigation.files) if workflow.input.navigation else []
    inputs += [workflow.qc.velocity] if isinstance(workflow.qc.velocity, str) else []
    wanted = output.targets()
    outputs = {name: targets(files["pressure"], path, inputs) for name, path in wanted.items()}
    written = [(output.key_of(name), path) for name, paths in outputs.items() for path in paths]
    if output.stack:
        assembly(output.stack)
        written.append(("output.stack", targets(files["pressure"], output.stack, inputs)[0]))
    keys: dict[object, str] = {}
    for key, path in written:
        if (other := keys.setdefault(storage.identity(path), key)) != key:
            raise InputError(f"{path}: {other} and {key} name one file.\nRename one of them.")
    for _, path in written:
        _check_writable(path, folder=False)
        for name in own_files.RESERVED:
            if storage.lies_in(path, storage.join(output.directory, name)):
                raise InputError(
                    f"{path}: the run keeps its own {name} there.\nGive the output another path."
                )
        marked = ownership.mark_of(path, "result") is not None
        if not (output.overwrite or marked or left_by_last_run(path, output.directory)):
            ownership.refuse_to_replace(path, "result", OVERWRITE)
    _check_writable(output.directory, folder=True)
    own_files.check_folder(output.directory)
    cubes = storage.join(output.directory, "cubes")
    for path in inputs:
        if storage.lies_in(output.directory, path) or storage.lies_in(path, cubes):
            raise InputError(
                f"{output.directory}: the run would write over its input {path}.\n"
                "Choose another output.directory."
            )
    return outputs


def same_file(first: str, second: str) -> bool:
    """Whether two paths lead to one file, through any links."""
    return storage.identity(first) == storage.identity(second)


def _check_writable(url: str, folder: bool) -> None:
    if storage.is_remote(url):
        return
    url = storage.real(url)
    nearest = storage.nearest_existing(url if folder else storage.parent_of(url))
    if not os.path.isdir(nearest):
        raise InputError(f"{url}: {nearest} is a file, not a folder.\nChoose another path.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"{url}: you may not write in {nearest}.\nChoose another path.")
