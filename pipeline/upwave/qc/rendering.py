"""Turns pictures and charts into parts of a page.

A picture goes in as bare pixels, and the page draws its axes. That costs a small part of what a
figure would, and keeps the frames of a before-and-after switch exactly on top of one another.
"""

import base64
import io
from typing import Any

import matplotlib
import numpy as np
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.image import imsave

from upwave.physics.core.arrays import Real
from upwave.qc.pictures import Axis, Picture
from upwave.qc.style import colour_map

_MOST_PIXELS = (600, 1000)


def _pixels(picture: Picture) -> str:
    values, content = picture.values, io.BytesIO()
    smooth = picture.smooth
    for axis, most in enumerate(_MOST_PIXELS):
        if smooth and (step := -(-values.shape[axis] // most)) > 1:
            values = _thinned(values, axis, step)
    low, high = picture.limits
    colours = colour_map(picture)((values.T - low) / ((high - low) or 1), bytes=True)
    form, options = ("jpeg", {"quality": 80}) if smooth else ("png", {})
    imsave(content, np.ascontiguousarray(colours), format=form, pil_kwargs=options)
    return _address(f"image/{form}", content)


def _thinned(values: Real, axis: int, step: int) -> Real:
    """Samples are averaged, but traces left out: averaging them would wipe out steep events."""
    if not axis:
        return values[::step]
    whole = values.shape[1] // step * step
    return np.mean([values[:, first:whole:step] for first in range(step)], axis=0)


def _drawing(figure: Figure) -> str:
    content = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "upwave"}):
        figure.savefig(content, format="svg", metadata={"Date": None})
    return _address("image/svg+xml", content)


def _address(kind: str, content: io.BytesIO) -> str:
    return f"data:{kind};base64,{base64.b64encode(content.getvalue()).decode()}"


def _gradient(picture: Picture) -> str:
    return ",".join(to_hex(colour) for colour in colour_map(picture)(np.linspace(0, 1, 9)))


def _percent(value: float, axis: Axis) -> str:
    return f"{100 * (value - axis.first) / (axis.last - axis.first):.2f}"


def _curves(picture: Picture) -> list[str]:
    """Each curve's points, in percent of the frame."""
    return [
        " ".join(
            f"{_percent(x, picture.x)},{_percent(y, picture.y)}"
            for x, y in zip(across, down, strict=True)
        )
        for across, down in picture.curves
    ]


FILTERS: dict[str, Any] = {
    "pixels": _pixels,
    "drawing": _drawing,
    "gradient": _gradient,
    "percent": _percent,
    "curves": _curves,
}
