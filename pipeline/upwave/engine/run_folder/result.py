"""A finished run, as its folder records it."""

import html
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from upwave.cube.gathers import Depths
from upwave.cube.store.cube import Cube
from upwave.cube.store.layout import Layout
from upwave.engine.planning.cache_keys import from_json
from upwave.engine.run_folder.snapshot import Snapshot
from upwave.engine.run_folder.status import Progress
from upwave.errors import InputError
from upwave.files import storage
from upwave.files.documents import suggestion
from upwave.physics.core.arrays import Indices
from upwave.physics.core.gather import Block, Conditions, Gather
from upwave.physics.core.wavelet import Wavelet
from upwave.steps.contract.step import Step
from upwave.steps.registry import built_in_steps
from upwave.workflow.schema import shot_numbers

if TYPE_CHECKING:
    import xarray as xr

RUN_FORMAT = 1


def read_record(directory: str) -> dict[str, Any]:
    try:
        record = storage.read_json(storage.join(directory, "run.json"))
        version = record["format_version"]
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f"{directory}: run.json is damaged, or is not a run's.\n"
            "Run the workflow again: it resumes, and writes a new one."
        ) from None
    except OSError:
        raise InputError(
            f"{directory}: no run has finished in this folder.\n"
            "Give a workflow's output.directory; `upwave status` says how far its run is."
        ) from None
    if version > RUN_FORMAT:
        raise InputError(f"{directory}: a later Upwave wrote this run.\nUpgrade Upwave.")
    return record


@dataclass(frozen=True)
class StepRecord:
    """What a step declared, kept so that a run opens without the plug-ins that made it."""

    options: Mapping[str, Any] = field(default_factory=dict)
    removes: Sequence[str] = ()
    outputs: Mapping[str, str] = field(default_factory=dict)
    pictures: Mapping[str, str] = field(default_factory=dict)
    panels: Mapping[str, str] = field(default_factory=dict)
    tables: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, step: Step) -> Self:
        options = step.model_dump(mode="json", by_alias=True, exclude_none=True)
        titles = (step.outputs, step.pictures, step.panels, step.tables)
        return cls(options, step.removes, *map(dict, titles))


def _declared_by_name(listed: list[Any]) -> dict[str, StepRecord]:
    """For a record that does not keep them. Such a run had only Upwave's steps, each once."""
    found = {}
    for entry in listed:
        named: dict[str, Any] = entry if isinstance(entry, dict) else {entry: {}}
        ((name, options),) = named.items()
        kind = built_in_steps()[name][options.get("method")]
        found[name] = StepRecord(options, kind.removes, kind.outputs, kind.pictures)
    return found


class Run(Mapping[str, "xr.Dataset"]):
    """A finished run. `run[stage]` is a lazy dataset of the data after that stage.

    The stages are "input", the screening of bad traces, each step by its name, and each further
    output of a step, such as "multiples". The second step of one name is NAME_2.

    Parameters
    ----------
    directory
        The folder in which the run finished.

    Attributes
    ----------
    directory : str
        That folder, as an absolute path or a URL.

    Examples
    --------
    >>> run = upwave.open_run("run")
    >>> removed = run["input"].pressure - run.result.pressure
    """

    def __init__(self, directory: str | os.PathLike[str]) -> None:
        self.directory = storage.resolve(directory)
        self._record = read_record(self.directory)

    def __getitem__(self, stage: str) -> "xr.Dataset":
        snapshot, variable = self._traces(stage)
        dataset, rows = snapshot.dataset(), self.chosen_rows(snapshot)
        dataset = dataset if len(rows) == snapshot.layout.shots else dataset.isel(shot=rows)
        return dataset if variable == "pressure" else dataset[[variable, "live"]]

    def gather(self, stage: str, shot: int | None = None, cable: int = 0) -> Gather:
        """Read one shot.

        Parameters
        ----------
        stage
            The stage after which to read it.
        shot
            Its record number. By default, the middle shot.
        cable
            Counted from 0.

        Returns
        -------
        Gather
            With positions in metres in its line's frame.
        """
        snapshot, variable = self._traces(stage)
        rows = self.chosen_rows(snapshot)
        row = int(rows[len(rows) // 2])
        if shot is not None:
            records = snapshot.records()
            if shot not in records:
                raise InputError(
                    f"The run has no shot {shot}.\n"
                    f"Its shots are numbered from {records.min()} to {records.max()}."
                )
            row = int((records == shot).argmax())
        return snapshot.block(
            slice(row, row + 1), range(snapshot.layout.cables)[cable], variable
        ).gather(0)

    def block(self, stage: str, line: int = 0, cable: int = 0) -> Block:
        """Read all the shots of one line on one cable into memory.

        Parameters
        ----------
        stage
            The stage after which to read them.
        line, cable
            Counted from 0. Each gun of a sail line is a line.

        Returns
        -------
        Block
            With positions in metres in the line's frame.
        """
        snapshot, variable = self._traces(stage)
        layout, chosen = snapshot.layout, self.chosen_rows(snapshot)
        lines = (chosen[(chosen >= each.first) & (chosen < each.stop)] for each in layout.lines)
        rows = [rows for rows in lines if rows.size][line]
        span = slice(int(rows[0]), int(rows[-1]) + 1)
        block = snapshot.block(span, range(layout.cables)[cable], variable)
        return (
            block
            if len(block) == len(rows)
            else Block.of([block.gather(n) for n in rows - rows[0]])
        )

    def chosen_rows(self, snapshot: Snapshot) -> Indices:
        """Those that `input` chose, without the neighbours that were read for them."""
        layout, shots = snapshot.layout, self.settings["input"].get("shots")
        if self._record.get("chosen_rows") and layout.lines == self.layout.lines:
            return np.array(self._record["chosen_rows"])
        if shots is None or layout.gathers != "shot" or layout.lines != self.layout.lines:
            return np.arange(layout.shots)
        records = snapshot.records()
        return np.flatnonzero(np.isin(records, shot_numbers(shots)))

    @property
    def labels(self) -> list[str]:
        """The stages that are steps, in order."""
        return list(self._record["steps"])[1:]

    def declared(self, label: str) -> StepRecord:
        """A step's options, what it removes, and its outputs and pictures."""
        if "declared" in self._record:
            return StepRecord(**self._record["declared"][label])
        return _declared_by_name(self.settings["steps"]).get(label, StepRecord())

    def wavelets(self, step: str) -> list[Wavelet]:
        """What a step did to the wavelet.

        Parameters
        ----------
        step
            The step's stage.

        Returns
        -------
        list of Wavelet
            The one that it met and the one that it left, or none if it was not known yet.
        """
        return from_json(self._record.get("wavelets", {}).get(step, []))

    @cached_property
    def _makers(self) -> dict[str, str]:
        """For each further output, the last step that made it."""
        steps = self._record["steps"]
        made = ((name, label) for label in self.labels for name in self.declared(label).outputs)
        return {name: label for name, label in made if name in steps[label] and name not in steps}

    def _traces(self, stage: str) -> tuple[Snapshot, str]:
        if stage not in self:
            raise KeyError(f"The run has no stage `{stage}`. {suggestion(stage, self)}")
        step, variable = (
            (self._makers[stage], stage) if stage in self._makers else (stage, "pressure")
        )
        snapshot = self.snapshot(step)
        if not snapshot.has(variable):
            raise InputError(
                f"{self.directory}: the cubes of {stage} have been cleaned away.\n"
                "Run the workflow again with --restart, and keep its intermediates."
            )
        return snapshot, variable

    def __iter__(self) -> Iterator[str]:
        return iter([*self._record["steps"], *self._makers])

    def __len__(self) -> int:
        return len(list(iter(self)))

    def __contains__(self, stage: object) -> bool:
        return stage in list(iter(self))

    __eq__, __hash__ = object.__eq__, object.__hash__

    @property
    def result(self) -> "xr.Dataset":
        """The data after the last step."""
        return self[self.labels[-1]]

    @property
    def notes(self) -> list[str]:
        """What the run assumed or decided."""
        return self._record["notes"]

    @property
    def warnings(self) -> list[str]:
        """What the run doubted, and what it did about it."""
        return self._record["warnings"]

    @property
    def outputs(self) -> list[str]:
        """The SEG-Y or SU files written."""
        return self._record["outputs"]

    @property
    def wavelet(self) -> Wavelet | None:
        """The signature that was given or found, as the steps have left it."""
        return self.facts.get("wavelet")

    @property
    def timings(self) -> list[Progress]:
        """Each stage's `name`, its `seconds`, and whether it was `reused` from an earlier run."""
        return [Progress(**stage) for stage in self._record["timings"]]

    @property
    def seconds(self) -> float:
        """The run's wall-clock time, without its report."""
        return self._record["seconds"]

    @property
    def name(self) -> str:
        """The name of the workflow's file, or else of the run's folder."""
        return self._record.get("name", storage.name_of(self.directory))

    @property
    def started(self) -> datetime | None:
        """When the run began. Early releases did not record that."""
        return datetime.fromisoformat(text) if (text := self._record.get("started")) else None

    @property
    def versions(self) -> dict[str, str]:
        """Of the Upwave that made the run, and of its libraries, by name."""
        return {"Upwave": self._record["upwave"], **self._record.get("libraries", {})}

    @property
    def settings(self) -> dict[str, Any]:
        """The resolved workflow, as plain values."""
        return self._record["workflow"]

    @property
    def inputs(self) -> dict[str, list[str]]:
        """The files read, for each key of `input`."""
        return self._record["inputs"]

    @property
    def band(self) -> float:
        """The highest frequency that was processed, in hertz."""
        return self._record["band"]

    @cached_property
    def facts(self) -> dict[str, Any]:
        """What the steps found, by name."""
        return from_json(self._record["facts"])

    @cached_property
    def layout(self) -> Layout:
        """The input's grid."""
        return Layout.from_json(self._record["layout"])

    @property
    def conditions(self) -> Conditions:
        """The water and the kind of source."""
        return Conditions(**self._record["conditions"])

    def snapshot(self, stage: str) -> Snapshot:
        """The cubes that held the data after a step."""
        held = self._record["steps"][stage]
        cubes = {path: Cube(storage.resolve(path, self.directory)) for path, _ in held.values()}
        variables = {name: (cubes[path], stored) for name, (path, stored) in held.items()}
        depths = Depths(**self._record["depths"]) if stage == "input" else Depths()
        own = self._record.get("layouts", {}).get(stage)
        return Snapshot(
            variables, Layout.from_json(own) if own else self.layout, self.conditions, depths
        )

    def __repr__(self) -> str:
        return f"<Run in {self.directory}: {', '.join(self)}>"

    def _repr_html_(self) -> str:
        rows = "".join(
            f"<tr><td>{html.escape(stage.name)}</td>"
            f"<td>{'reused' if stage.reused else f'{stage.seconds:.1f} s'}</td></tr>"
            for stage in self.timings
        )
        said = [*(f"Warning: {text}" for text in self.warnings), *self.notes]
        return (
            f"<p><b>Run</b> in <code>{html.escape(self.directory)}</code>, with the stages "
            f"{html.escape(', '.join(self))}.</p><table>{rows}</table>"
            f"<ul>{''.join(f'<li>{html.escape(text)}</li>' for text in said)}</ul>"
        )
