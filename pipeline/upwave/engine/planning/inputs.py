"""A workflow's input files: what they hold, whether they pair up, and whether they changed."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from upwave.cube.export import check_export, targets
from upwave.cube.gathers import Depths
from upwave.cube.inventory import Inventory, expand, take_inventory
from upwave.engine.planning.cache_keys import digest, fingerprint
from upwave.errors import InputError
from upwave.files import storage
from upwave.physics.core.gather import Side
from upwave.workflow.schema import Workflow

_PAIRING_ROWS = 256
_PAIRING_METRES = 1.0
Files = Mapping[str, Sequence[str]]


@dataclass(frozen=True, eq=False)
class Source:
    """One key of `input`. Its `key` changes whenever its traces or their reading would."""

    files: Sequence[str]
    inventory: Inventory
    depths: Depths
    key: str

    @property
    def label(self) -> str:
        more = len(self.files) - 1
        return f"{self.files[0]} (and {more} more)" if more else self.files[0]

    def depth_range(self, side: Side) -> tuple[float, float]:
        given = getattr(self.depths, side)
        least, greatest = self.inventory.depths[side] if given is None else (given, given)
        return float(least), float(greatest)


def find_files(workflow: Workflow) -> dict[str, list[str]]:
    return {key: expand(patterns) for key, patterns in workflow.input.patterns().items()}


def read_sources(workflow: Workflow, files: Files, mapper: Callable[..., Any]) -> dict[str, Source]:
    settings, sources = workflow.input, dict[str, Source]()
    for name, paths in files.items():
        # An extra hydrophone is not laid out like the cable.
        geometry = None if name == "pressure_extra" else workflow.survey.geometry
        shots = settings.shot_numbers()
        key = digest(
            name, [fingerprint(path) for path in paths], paths, settings.headers, geometry, shots
        )
        inventory = take_inventory(
            paths,
            settings.headers,
            geometry,
            shots=shots,
            mapper=mapper,
            component="vz" if name == "vz" else "pressure",
        )
        if inventory.unfit and name != "pressure_extra":
            raise InputError(inventory.unfit)
        main = sources["pressure"].inventory if sources else inventory
        sources[name] = Source(paths, inventory, _depths(workflow, name, inventory, main), key)
        if name != "pressure":
            _check_pairing(sources["pressure"], sources[name], whole=name != "pressure_extra")
    for target in workflow.output.targets().values():
        check_export(sources["pressure"].inventory.origin, target, workflow.output.format)
    return sources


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
    for field, unit in sizes.items():
        if not np.isclose(getattr(ours, field), getattr(theirs, field), rtol=1e-9, atol=1e-9):
            raise refuse(f"it has {getattr(theirs, field):g} {unit}, not {getattr(ours, field):g}")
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
    """The files to write, by variable. Refuses any that would overwrite an input."""
    output = workflow.output
    inputs = [path for paths in files.values() for path in paths]
    inputs += [path for path in (workflow.survey.wavelet, workflow.path) if path]
    wanted = output.targets()
    outputs = {name: targets(files["pressure"], path, inputs) for name, path in wanted.items()}
    variables: dict[object, str] = {}
    for name, path in ((name, path) for name, paths in outputs.items() for path in paths):
        if (other := variables.setdefault(storage.identity(path), name)) != name:
            raise InputError(
                f"{path}: {output.key_of(other)} and {output.key_of(name)} name one file.\n"
                "Rename one of them."
            )
    for path in (path for paths in outputs.values() for path in paths):
        _check_writable(path, folder=False)
    _check_writable(output.directory, folder=True)
    cubes = storage.join(output.directory, "cubes", "")
    for path in inputs:
        if f"{output.directory}/".startswith(f"{path}/") or path.startswith(cubes):
            raise InputError(
                f"{output.directory}: the run would write over its input {path}.\n"
                "Choose another output.directory."
            )
    return outputs


def same_file(first: str, second: str) -> bool:
    return storage.identity(first) == storage.identity(second)


def _check_writable(url: str, folder: bool) -> None:
    if storage.is_remote(url):
        return
    nearest = storage.nearest_existing(url if folder else storage.parent_of(url))
    if not os.path.isdir(nearest):
        raise InputError(f"{url}: {nearest} is a file, not a folder.\nChoose another path.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"{url}: you may not write in {nearest}.\nChoose another path.")
