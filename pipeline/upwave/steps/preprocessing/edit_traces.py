"""`edit_traces`: kills or flips the channels and shots that the user lists."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from upwave.errors import InputError
from upwave.physics.core.arrays import Indices, Mask
from upwave.physics.noise.trace_editing import Fault
from upwave.steps.contract.passes import Batch, Pass, ShotPass
from upwave.steps.contract.step import Step
from upwave.steps.contract.survey import Survey


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, int | str) else value


Range = Annotated[str, Field(pattern=r"^\d{1,18} *- *\d{1,18}$")]
Numbers = Annotated[tuple[Annotated[int, Field(ge=0)] | Range, ...], BeforeValidator(_as_list)]
_LISTS = ("kill_channels", "flip_channels", "kill_shots", "flip_shots")


class EditTraces(Step):
    """Kills or flips listed channels and shots, beyond what screening finds by itself."""

    name = "edit_traces"
    keeps_receiver_arrays = True

    kill_channels: Numbers = ()
    """Channels to set aside, like [7, 31-34]. They count from 1, in the input's order."""
    flip_channels: Numbers = ()
    """Channels that are wired in reverse. One that screening has flipped is not flipped again."""
    kill_shots: Numbers = ()
    """Shots to set aside, by their numbers in the input."""
    flip_shots: Numbers = ()
    """Shots whose polarity is reversed."""

    def plan(self, survey: Survey) -> list[Pass]:
        count = survey.layout.channels
        for key in _LISTS:
            for first, last in _ranges(getattr(self, key)):
                if first > last:
                    raise InputError(f"{key} has {first}-{last}.\nWrite the lower number first.")
                if key.endswith("channels") and not 1 <= first <= last <= count:
                    raise InputError(
                        f"{key} has channel {last if first else first}, and "
                        f"{survey.files['pressure']} has the channels 1 to {count}.\n"
                        "Count them from 1, through all cables."
                    )
        return [
            ShotPass(
                name=self.name,
                apply=self._edit,
                reads=("pressure", "fault"),
                mends=True,
                tally=self._tally,
                tell=self._tell,
            )
        ]

    def _chosen(self, key: str, batch: Batch) -> Mask:
        """[shot, channel]"""
        numbers = batch.channels[None] if key.endswith("channels") else batch.records[:, None]
        return np.broadcast_to(_among(numbers, getattr(self, key)), batch.block.live.shape)

    def _edit(self, batch: Batch) -> Batch:
        kill_channels, flip_channels, kill_shots, flip_shots = (
            self._chosen(key, batch) for key in _LISTS
        )
        live = batch.block.live & ~(kill_channels | kill_shots)
        flipped = (flip_channels & (batch.fields["fault"] != Fault.REVERSED)) ^ flip_shots
        traces = batch.block.traces * (np.where(flipped, -1, 1) * live).astype("f4")[..., None]
        return batch.with_block(replace(batch.block, traces=traces, live=live))

    def _tally(self, batch: Batch) -> dict[str, float]:
        return {key: float(self._chosen(key, batch).sum()) for key in _LISTS}

    def _tell(self, totals: Mapping[str, float]) -> list[str]:
        return [
            f"edit_traces: {key} matches {round(totals.get(key, 0)):,} traces."
            for key in _LISTS
            if getattr(self, key)
        ]


def _ranges(listed: tuple[int | str, ...]) -> list[tuple[int, int]]:
    parts = (str(item).split("-") for item in listed)
    return [(int(part[0]), int(part[-1])) for part in parts]


def _among(numbers: Indices, listed: tuple[int | str, ...]) -> Mask:
    chosen = np.zeros(numbers.shape, bool)
    for first, last in _ranges(listed):
        chosen |= (numbers >= first) & (numbers <= last)
    return chosen
