"""`survey.geometry` and `input.navigation`: positions for traces whose headers lack them."""

import os
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, model_validator

from upwave.files.options import Location, Options, Positive


class GeometryOptions(Options):
    """Lengths are in metres, whatever the headers use. What is left out comes from the headers."""

    near_offset: float | None = None
    """From the source back to the nearest group; negative if the cable starts ahead of it."""
    group_interval: Positive | None = None
    """The distance between neighbouring channels."""
    shot_interval: Positive | None = None
    """The distance between consecutive shot numbers. A number that is skipped leaves a gap."""
    first_channel: Literal["near", "far"] | None = None
    """The end with the lowest channel number. By default the offsets or first arrivals tell."""


def _listed(value: Any) -> Any:
    return (os.fspath(value),) if isinstance(value, str | os.PathLike) else value


class NavigationOptions(Options):
    """A path, glob or list stands for `files`."""

    files: Annotated[tuple[Location, ...], BeforeValidator(_listed), Field(min_length=1)]
    """UKOOA P1/90 files, whose positions and cable depths replace those in the headers."""
    line: str | int | None = None
    """The name of the one line to use. By default, shot numbers and file names tell."""
    shot_offset: int | None = None
    """Point number = `shot_step` × shot number + this. By default the one offset that fits."""
    shot_step: int | None = None
    """-1 if the point numbers fall as the shot numbers rise, or 2 if they count in twos."""
    group_offset: int | None = None
    """Group number = `group_step` × channel number + this. By default the one offset that fits."""
    group_step: Literal[1, -1] = 1
    """-1 if the groups and the channels are numbered from opposite ends of the cable."""
    depths: bool = True
    """Whether the cable depths are used, where the receiver records have them."""

    @model_validator(mode="before")
    @classmethod
    def _of_paths(cls, value: Any) -> Any:
        return {"files": value} if isinstance(value, str | os.PathLike | list | tuple) else value
