"""Turns viewers into the JSON from which the page draws them, within a given size.

A sample takes one byte. Traces are coded by asinh, which keeps weak events as exact as strong ones,
so that the reader can set the gain.
"""

import base64
import hashlib
import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from upwave.physics.core.arrays import Array, Real
from upwave.qc.drawings import Axis, Chart, Picture
from upwave.qc.viewers import Scene, Viewer

PAGE_BYTES = 24_000_000  # So that the page can go by e-mail.
GATHER_BYTES = 9_000_000  # Of them for the shot gathers, before base64 adds a third.
_LEVELS = 127  # On either side of zero.
_BLANK = 255  # The code of a NaN.
_RANGE = 1e4  # Below its peak over this, a picture's codes are evenly spaced.
_MOST_SAMPLES = 16_000  # Down a picture: browsers refuse a taller canvas.
_FEWEST_TRACES = 12  # A picture is thinned no further across, but in time.
_DERIVED_SHARE = 0.25  # Of the room for a picture of traces, that a spectrum or the like gets.


class Packer:
    """Arrays and scenes that are alike are stored once."""

    def __init__(self, viewers: Sequence[Viewer]) -> None:
        self._arrays: dict[str, str] = {}
        self._pictures: dict[str, Picture] = {}
        self._viewers = [self._viewer(viewer) for viewer in viewers]

    def packed(self, room: int) -> dict[str, Any]:
        """All the data, in about `room` bytes. The largest pictures are thinned to fit."""
        packed = {"viewers": self._viewers, "arrays": self._arrays}
        left = 0.75 * (room - len(json.dumps(packed))) - 200 * len(self._pictures)
        shares = np.array([_share(picture) for picture in self._pictures.values()])
        sizes = np.array([picture.values.size for picture in self._pictures.values()])
        most = float(max(sizes / shares, default=1))
        while most > 1 and np.minimum(sizes, most * shares).sum() > left:
            most *= 0.95
        images = {key: _image(p, int(most * _share(p))) for key, p in self._pictures.items()}
        return {**packed, "images": images}

    def _viewer(self, viewer: Viewer) -> dict[str, Any]:
        scenes = {scene: index for index, scene in enumerate(dict.fromkeys(viewer.scenes))}
        return {
            "tie": viewer.tie,
            "scenes": [self._scene(scene) for scene in scenes],
            "sceneOf": [scenes[scene] for scene in viewer.scenes],
        }

    def _scene(self, scene: Scene) -> dict[str, Any]:
        """The panels share their axes, curves and scale."""
        first = scene.panels[0]
        packed: dict[str, Any] = {
            "subject": scene.subject,
            "note": scene.note,
            "x": self._axis(first.x),
            "y": self._axis(first.y),
            "curves": [
                vars(c) | {"x": self._array(c.x), "y": self._array(c.y)} for c in first.curves
            ],
            "marks": [vars(mark) for mark in first.marks],
            "images": [self._picture(panel) for panel in scene.panels],
        }
        if isinstance(first, Picture):
            packed |= {
                name: getattr(first, name)
                for name in ("limits", "colours", "unit", "smooth", "gain")
            }
            packed["offsets"] = self._array(first.offsets)
        return packed

    def _axis(self, axis: Axis) -> dict[str, Any]:
        return vars(axis) | {"names": self._array(axis.names, "<f8")}

    def _array(self, values: Array | None, dtype: str = "<f4") -> str | None:
        """Its key, which starts with the size of an item."""
        if values is None:
            return None
        content = np.ascontiguousarray(values, dtype)
        self._arrays.setdefault(key := dtype[-1] + _key(content), _text(content))
        return key

    def _picture(self, panel: Chart) -> str | None:
        if not isinstance(panel, Picture):
            return None
        limits = panel.limits if panel.gain is None else ()
        key = _key(np.ascontiguousarray(panel.values), panel.values.shape, limits)
        self._pictures.setdefault(key, panel)
        return key


def _share(picture: Picture) -> float:
    return _DERIVED_SHARE if picture.gain is None else 1.0


def _image(picture: Picture, most: int) -> dict[str, Any]:
    """Codes [y, x], with the `steps` by which the picture was thinned to `most` values."""
    values, (width, height) = picture.values, picture.values.shape
    # Traces are left out, since averaging them would wipe out steep events. Samples are averaged.
    wanted = most / height if picture.gain is not None else np.sqrt(most * width / height)
    across = -(-width // max(_FEWEST_TRACES, int(wanted)))
    values = values[::across]
    down = -(-height // int(np.clip(most // len(values), 1, _MOST_SAMPLES)))
    if down > 1 and picture.smooth:
        starts = np.arange(0, height, down)
        values = np.add.reduceat(values, starts, axis=1) / np.diff(starts, append=height)
    else:
        values = values[:, ::down]
    coded = _linear(values, picture.limits) if picture.gain is None else _companded(values)
    codes = np.ascontiguousarray(coded.pop("codes").T, np.uint8)
    return {"size": [width, height], "steps": [across, down], "codes": _text(codes), **coded}


def _linear(values: Real, limits: tuple[float, float]) -> dict[str, Any]:
    low, high = limits
    codes = np.rint(2 * _LEVELS * np.clip((values - low) / ((high - low) or 1), 0, 1))
    return {"codes": np.where(np.isnan(codes), _BLANK, codes)}


def _companded(values: Real) -> dict[str, Any]:
    """value = `knee` sinh(`span` (code / 127 - 1))."""
    peak, sizes = (
        float(abs(values).max()) or 1.0,
        abs(values.ravel()[:: 1 + 2 * (values.size // 9000)]),
    )
    knee = max(float(np.median(sizes)), peak / _RANGE)
    span = float(np.arcsinh(peak / knee))
    codes = np.rint(np.arcsinh(values / knee) * (_LEVELS / span)) + _LEVELS
    return {"codes": codes, "knee": knee, "span": span}


def _key(values: Array, *more: object) -> str:
    found = hashlib.sha256(values.view(np.uint8).data if values.size else b"")
    found.update(repr(more).encode())
    return found.hexdigest()[:10]


def _text(values: Array) -> str:
    return base64.b64encode(values.tobytes()).decode()
