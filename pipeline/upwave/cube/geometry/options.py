"""`survey.geometry`: a straight towed line, for files whose headers do not place the traces."""

from typing import Literal

from upwave.files.options import Options, Positive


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
