"""The sections of a workflow."""

import html
import re
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from upwave.cube.geometry.options import GeometryOptions, NavigationOptions
from upwave.cube.store.layout import Layout
from upwave.files import yaml_tree
from upwave.files.options import Location, Options, Positive
from upwave.files.secrets import HIDDEN
from upwave.files.velocities import read_velocities
from upwave.modelling.spec import Model
from upwave.physics.core.gather import Conditions, Group
from upwave.physics.stacking.velocities import Velocities
from upwave.segy.options import HeaderOptions
from upwave.steps.contract.step import Step
from upwave.workflow.cluster import Cluster

INPUT_KEYS = ("pressure", "vz", "pressure_under", "pressure_extra")
MOST_LISTED_SHOTS = 1_000_000  # In `input.shots`, so that a slip cannot fill the memory.
Numbers = int | str | tuple[int | str, ...]


def shot_numbers(shots: int | str | Sequence[int | str], noun: str = "shot") -> tuple[int, ...]:
    """The numbers that a value of `input.shots` stands for."""
    text = str(shots) if isinstance(shots, int | str) else ",".join(map(str, shots))
    numbers: list[int] = []
    for part in re.split(r"[,;]", text):
        found = re.fullmatch(r"\s*(\d{1,10})\s*(?:[-–]\s*(\d{1,10})\s*)?", part)
        first, last = (int(found[1]), int(found[2] or found[1])) if found else (1, 0)
        if last < first or len(numbers) + last - first > MOST_LISTED_SHOTS:
            raise ValueError(
                f"`{part.strip()}` is not a {noun} number or a rising range of at most "
                f"{MOST_LISTED_SHOTS}.\nWrite {noun}s like 1-20, 50."
            )
        numbers += range(first, last + 1)
    return tuple(numbers)


def line_names(lines: Numbers | None) -> list[str]:
    """The sail lines' numbers or names. A range such as 3-5 is spelt out."""
    given = lines if isinstance(lines, tuple) else [lines]
    names = [name.strip() for text in given if text is not None for name in str(text).split(",")]
    spans = (re.fullmatch(r"([1-9]\d{0,3})-([1-9]\d{0,3})", name) for name in names)
    return [
        str(each)
        for name, span in zip(names, spans, strict=True)
        for each in (span and range(int(span[1]), int(span[2]) + 1)) or [name]
    ]


Files = Location | Annotated[tuple[Location, ...], Field(min_length=1)]
Navigation = Annotated[
    NavigationOptions,
    BeforeValidator(lambda value: value, json_schema_input_type=Files | NavigationOptions),
]


class Input(Options):
    pressure: Files
    """The hydrophone data: a path, glob, list or URL of SEG-Y or SU files, or an ingested cube."""
    vz: Files | None = None
    """Vertical particle velocity, positive down."""
    pressure_under: Files | None = None
    """The lower cable of an over/under pair, or the shots of the lower gun."""
    pressure_extra: Files | None = None
    """A hydrophone between the sea surface and the cable, from which to estimate the wavelet."""
    navigation: Navigation | None = None
    """UKOOA P1/90, whose positions replace the headers': a path, a glob, a list, or these keys."""
    headers: HeaderOptions = HeaderOptions()
    """Where the headers differ from the standard."""
    shots: int | str | tuple[int | str, ...] | None = None
    """Only these shot numbers, such as `1001-1020, 1050`."""
    lines: Numbers | None = None
    """Only these sail lines, by their numbers or names, such as `3-5, 8`."""
    neighbours: bool = True
    """Whether the steps also read the shots around those chosen, as in a run on them all."""

    @model_validator(mode="after")
    def _readable_shots(self) -> Self:
        self.shot_numbers()
        return self

    def shot_numbers(self) -> tuple[int, ...] | None:
        return None if self.shots is None else shot_numbers(self.shots)

    def patterns(self) -> dict[str, tuple[str, ...]]:
        given = {key: getattr(self, key) for key in INPUT_KEYS if getattr(self, key)}
        return {key: (value,) if isinstance(value, str) else value for key, value in given.items()}


class Elements(Options):
    positions: Annotated[tuple[float, ...], Field(min_length=1, max_length=1024)]
    """Each element's distance from the group's position, positive towards the cable's tail."""
    weights: tuple[Positive, ...] | None = None
    """The elements' weights, equal by default."""

    @model_validator(mode="after")
    def _paired(self) -> Self:
        if self.weights is not None and len(self.weights) != len(self.positions):
            raise ValueError("the weights and positions differ in number.\nGive one of each.")
        return self


class SurveySettings(Options):
    water_velocity: Annotated[float, Field(ge=1000, le=2000)] = 1500.0
    """The speed of sound in the water, in m/s."""
    water_density: Annotated[float, Field(ge=500, le=2000)] = 1000.0
    """The water's density, in kg/m³."""
    source: Literal["point", "line"] = "point"
    """A real gun is a point; 2D modelling makes a line."""
    earth: Literal["any", "flat"] = "any"
    """With `flat`, each shot stands for the whole line."""
    source_depth: Positive | None = None
    """Overrides the headers' source depth."""
    receiver_depth: Positive | None = None
    """Overrides the headers' cable depth."""
    under_depth: Positive | None = None
    """Overrides the depth of the lower cable in `input.pressure_under`."""
    under_source_depth: Positive | None = None
    """Overrides the depth of the lower gun in `input.pressure_under`."""
    geometry: GeometryOptions | None = None
    """The spread, where the headers lack it or have it wrong."""
    wavelet: Location | None = None
    """The signature: a SEG-Y or SU file, or text with time from the shot and amplitude."""
    max_frequency: Positive | None = None
    """The highest frequency to process. By default, where the signal ends."""
    group_length: Positive | None = None
    """The length of each receiver array from its first element to its last, to compensate for."""
    group_elements: Annotated[int, Field(ge=2, le=1024)] | None = None
    """The number of evenly spaced elements. Without it the array is taken as continuous."""
    group: Elements | None = None
    """The receiver array element by element, in place of `group_length`."""

    @model_validator(mode="after")
    def _one_array(self) -> Self:
        if self.group and self.group_length:
            raise ValueError("both group and group_length are set.\nKeep one of them.")
        if self.group_elements and not self.group_length:
            raise ValueError("group_elements needs the array's length.\nSet group_length.")
        return self

    def conditions(self) -> Conditions:
        return Conditions(self.water_velocity, self.water_density, self.source, self._group())

    def _group(self) -> Group | None:
        if self.group:
            positions = np.array(self.group.positions)
            weights = np.array(self.group.weights or np.ones(len(positions)))
        elif self.group_length and self.group_elements:
            positions = np.linspace(-0.5, 0.5, self.group_elements) * self.group_length
            weights = np.ones(self.group_elements)
        elif self.group_length:
            nodes, weights = np.polynomial.legendre.leggauss(12)
            positions = 0.5 * self.group_length * nodes
        else:
            return None
        return Group(tuple(positions.tolist()), tuple((weights / weights.sum()).tolist()))


class Output(Options):
    directory: Location = "run"
    """The run's folder, for its cubes, wavelet.txt, report.html, log and resolved workflow."""
    segy: Location | None = None
    """The result, in the input's container. With `{name}` in it, one file for each input."""
    multiples: Location | None = None
    """The multiple model, written in the same way."""
    prediction: Location | None = None
    """The multiples as predicted, before any matching to the data, written in the same way."""
    stack: Location | None = None
    """A midpoint stack of the result, as one SEG-Y file with each line and cable in turn."""
    variables: dict[str, Location] = Field(default_factory=dict)
    """A path for any further output of a step, by its name, written in the same way."""
    format: Literal["ieee", "ibm"] = "ieee"
    """The kind of floating-point sample to write."""
    geometry: bool = False
    """Write the positions, offsets and depths that were used into the trace headers."""
    overwrite: bool = False
    """Replace an output or a modelled file even if it is not Upwave's own."""
    intermediates: Literal["keep", "delete"] = "keep"
    """With `delete`, each cube goes as soon as nothing needs it."""

    @model_validator(mode="after")
    def _one_stack(self) -> Self:
        if "{name}" in (self.stack or ""):
            raise ValueError("the stack is one file for all inputs.\nTake {name} out of its path.")
        return self

    def paths(self) -> dict[str, str]:
        """The path of each output file, by its key in the workflow."""
        paths = {self.key_of(name): path for name, path in self.targets().items()}
        return paths | ({"output.stack": self.stack} if self.stack else {})

    def targets(self) -> dict[str, str]:
        """The path for each variable that is to be exported."""
        named = {"pressure": self.segy, "multiples": self.multiples, "prediction": self.prediction}
        return {name: path for name, path in named.items() if path} | self.variables

    def key_of(self, variable: str) -> str:
        """The workflow's key that exports a variable."""
        key = "segy" if variable == "pressure" else variable
        return f"output.{key}" if getattr(self, key, None) else f"output.variables.{variable}"


Pairs = tuple[tuple[float, Positive], ...]


class QC(Options):
    report: bool = True
    """Whether to write report.html."""
    velocity: Positive | Pairs | Location | None = None
    """Stacking velocities: one value, pairs of time and velocity, or a file. By default, picked."""
    shots: Numbers | None = None
    """Shot numbers to bring into the report, such as `1033` or `1001-1005, 1050`."""
    lines: Numbers | None = None
    """Sail lines to bring into the report, by their numbers or names."""
    cables: Numbers | None = None
    """Cables to bring into the report, counted from 1."""

    @model_validator(mode="after")
    def _readable_numbers(self) -> Self:
        self.shot_numbers()
        self.cable_numbers()
        return self

    def shot_numbers(self) -> tuple[int, ...]:
        return () if self.shots is None else shot_numbers(self.shots)

    def cable_numbers(self) -> tuple[int, ...]:
        return () if self.cables is None else shot_numbers(self.cables, "cable")

    def line_names(self) -> list[str]:
        return line_names(self.lines)

    def velocities(self, water: float, layout: Layout) -> Velocities | None:
        """What `velocity` gives, for a record on this layout under `water` of this speed."""
        if isinstance(self.velocity, str):
            return read_velocities(self.velocity, water, layout.start + layout.dt * layout.samples)
        return Velocities.everywhere(self.velocity) if self.velocity else None


class Sections(Options):
    """Everything in a workflow but its steps."""

    model: Model | None = None
    """Synthetic files to write before the run, as `upwave model` would."""
    input: Input
    """The data."""
    survey: SurveySettings = SurveySettings()
    """What is known about the survey. A value here overrides the headers."""
    output: Output = Output()
    """Where the results go."""
    qc: QC = QC()
    """The report, and the velocities of the stack."""
    cluster: Cluster = Cluster()
    """Where the work runs: these keys, or the path of a file that holds them."""


class Workflow(Sections):
    """A checked workflow, with absolute paths. `upwave.load_workflow` makes one.

    It has an attribute for each section of the file, and `steps` holds the `Step` instances.
    """

    steps: tuple[Step, ...] = ()
    folder: str = "."
    path: str | None = None
    step_places: tuple[str, ...] = ()

    def settings(self, *, secrets: bool = True) -> dict[str, Any]:
        """The workflow as plain values. Without `secrets`, free-form cluster options are hidden."""
        values = self.model_dump(
            mode="json", by_alias=True, exclude_unset=True, include=set(Sections.model_fields)
        )
        values["steps"] = [
            {step.name: options} if options else step.name
            for step in self.steps
            for options in [step.model_dump(mode="json", by_alias=True, exclude_none=True)]
        ]
        for kind in () if secrets else ("kubernetes", "cloud"):
            section = values.get("cluster", {}).get(kind) or {}
            if "options" in section:
                section["options"] = dict.fromkeys(section["options"], HIDDEN)
        order = ("model", "input", "survey", "steps", "output", "qc", "cluster")
        return {key: values[key] for key in order if key in values}

    def to_yaml(self) -> str:
        """The workflow as the text of a file, without secrets."""
        return yaml_tree.dump(self.settings(secrets=False))

    def __repr__(self) -> str:
        return self.to_yaml()

    __str__ = __repr__

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self.to_yaml())}</pre>"
