"""Opens an input and reads all that places its traces: headers, navigation, or a cube's arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from upwave.cube.gains import Gains, files_to_flip, polarity_of
from upwave.cube.geometry import trace_selection
from upwave.cube.geometry.firing_order import count_shots
from upwave.cube.geometry.float_fields import find_float_fields
from upwave.cube.geometry.header_table import Mapper, Table, read_table
from upwave.cube.geometry.navigation import adopt_cube_positions, merge_navigation
from upwave.cube.geometry.options import GeometryOptions, NavigationOptions
from upwave.cube.geometry.trace_sources import Files, Origin, Stored
from upwave.cube.geometry.weighting import is_weighted
from upwave.cube.paths import expand
from upwave.cube.store.cube import Cube, is_cube
from upwave.cube.subset import check_traces
from upwave.errors import InputError
from upwave.files.p190 import Navigation, read_p190
from upwave.physics.core.arrays import Array
from upwave.segy.file import TraceFile
from upwave.segy.format_detection import open_file
from upwave.segy.options import HeaderOptions

_FEW_FILES = 8  # Opened one after another; more go through the mapper.


@dataclass(frozen=True, eq=False)
class SeismicTraces:
    """The `table` of the traces that go on the grid, and how they were read.

    `numbers` has the "trace" and "record" numbers of all traces, with those that pass through.
    `geometry` is what remains to be applied of `survey.geometry`.
    """

    table: Table
    numbers: dict[str, Array]
    settings: dict[str, Any]
    geometry: GeometryOptions
    gains: Gains
    navigation: Navigation | None


class InputHeaders:
    """The files, or the one cube, of an input. The parameters are those of `take_inventory`."""

    def __init__(
        self,
        files: Sequence[str],
        headers: HeaderOptions,
        geometry: GeometryOptions,
        mapper: Mapper,
        component: trace_selection.Component,
        navigation: NavigationOptions | None,
        polarity: int | None,
        frugal: bool,
    ) -> None:
        self._mapper, self._component, self._navigation = mapper, component, navigation
        self._read: SeismicTraces | None = None
        self.origin = _open_input(files, headers, mapper, frugal)
        self._stored = self.origin.cube.attributes if isinstance(self.origin, Stored) else {}
        # A cube keeps the settings that it was ingested with, unless others are given.
        self.settings: dict[str, Any] = {
            key: self._stored.get(key, {}) | given.model_dump(mode="json", exclude_defaults=True)
            for key, given in (("headers", headers), ("geometry", geometry))
        }
        self._same = all(self._stored.get(key) == given for key, given in self.settings.items())
        polarity = polarity_of(self.origin.files) if polarity is None else polarity
        polarity *= self.settings["headers"].get("polarity") != "ignore"
        self._flipped = files_to_flip(self.origin.files, polarity, component == "vz")

    def cube_as_it_is(self) -> Stored | None:
        """The input, if it is a cube that needs no laying out again."""
        origin, stored = self.origin, self._stored
        if not isinstance(origin, Stored) or not self._same or self._navigation:
            return None
        unchanged = not origin.cube.rewritten and self._flipped == Gains.of_cube(stored).flipped
        one_sensor = sum(stored["counts"]) == origin.starts[-1]
        return (
            origin if unchanged and (one_sensor or self._component == stored["component"]) else None
        )

    def read(self) -> SeismicTraces:
        """Read every trace header, the first time that this is called."""
        self._read = self._read or self._read_headers()
        return self._read

    def _read_headers(self) -> SeismicTraces:
        origin, stored, navigation = self.origin, self._stored, self._navigation
        settings, notes = {**self.settings, "component": self._component}, self._file_notes()
        if navigation is None and "navigation" not in stored:
            given = HeaderOptions.model_validate(settings["headers"])
            settings["headers"] = settings["headers"] | find_float_fields(origin, given, notes)
        options = HeaderOptions.model_validate(settings["headers"])
        geometry = GeometryOptions.model_validate(settings["geometry"])
        points = read_p190(expand(navigation.files)) if navigation else None

        table = read_table(origin, options, self._mapper)
        table.notes += notes
        known = points.shots["number"] if points else None
        settings["shot_byte"] = trace_selection.choose_shot_numbers(table, known)
        numbers = {name: table[name] for name in ("trace", "record")}
        table = table.where(trace_selection.seismic_traces(table, self._component, options))
        count_shots(table, bool(geometry.shot_interval), bool(options.repeats))
        applied = stored.get("gains", {}).get("weighted")
        weighted = is_weighted(table, applied if options.weighting is None else options.weighting)

        if navigation and points:
            table = merge_navigation(table, points, navigation, options, geometry)
            geometry = GeometryOptions()
            settings["navigation"] = navigation.model_dump(mode="json", exclude_defaults=True)
        elif isinstance(origin, Stored) and self._knows_better(origin):
            table = adopt_cube_positions(table, origin)
            geometry = GeometryOptions() if stored["geometry"] == settings["geometry"] else geometry
            settings["navigation"] = stored.get("navigation", {})
        return SeismicTraces(
            table, numbers, settings, geometry, Gains(weighted, self._flipped), points
        )

    def _knows_better(self, origin: Stored) -> bool:
        """Whether a cube's arrays hold what its headers lack: navigation, or a user's changes."""
        changed = self._same and origin.cube.rewritten
        return not self._stored["unfit"] and ("navigation" in self._stored or changed)

    def _file_notes(self) -> list[str]:
        files, flipped = self.origin.files, self._flipped
        notes = [note for file in files if file.traces for note in file.notes]
        notes += [f"{file.name} has no traces." for file in files if not file.traces]
        if flipped:
            more = f" and {len(flipped) - 1} more" if flipped[1:] else ""
            why = "make Vz positive down" if self._component == "vz" else "agree with the others"
            notes.append(
                f"By the polarity codes (binary bytes 3257-3258), the sign of "
                f"{files[flipped[0]].name}{more} is reversed for processing, to {why}. If the "
                "codes are wrong, set input.headers.polarity to ignore."
            )
        return notes


def _open_input(
    files: Sequence[str], headers: HeaderOptions, mapper: Mapper, frugal: bool
) -> Origin:
    origin: Origin
    if len(files) == 1 and is_cube(files[0]):
        origin = Stored(cube := Cube(files[0]).require_complete())
        check_traces(cube, "pressure")
    else:
        opened = (mapper if len(files) > _FEW_FILES else map)(partial(_open_file, headers), files)
        origin = Files(list(opened), frugal)
    if not origin.starts[-1]:
        raise InputError(f"{files[0]}: the file has headers but no traces.\nCopy it again.")
    return origin


def _open_file(options: HeaderOptions, url: str) -> TraceFile:
    if is_cube(url):
        raise InputError(f"{url}: a cube must be the only input.\nIngest the files together.")
    return open_file(url, options)
