"""Velocity files: time and velocity, with x and y ahead of them where they vary over the map."""

import re

import numpy as np

from upwave.errors import InputError
from upwave.files.text import read_text
from upwave.physics.core.arrays import Real
from upwave.physics.stacking.velocities import Velocities

_HEADING = "# x (m), y (m), time (s), velocity (m/s)\n"
_FORM = "Write rows of time (s) and velocity (m/s), or of x (m), y (m), time and velocity."
_LARGEST_BYTES = 2**28  # Picks for some thousand lines.
_RECORD_LENGTHS = 20  # Times beyond so many record lengths are milliseconds.
_SLOWEST = 0.5  # Times the water's velocity. Less is in km/s, or is not a velocity.


def format_velocities(table: Real) -> str:
    """The text of a file with the rows of `Velocities.table`."""
    return _HEADING + "".join(f"{x:.2f} {y:.2f} {t:.6g} {v:.6g}\n" for x, y, t, v in table)


def read_velocities(url: str, water: float, end: float) -> Velocities:
    """Read a velocity file, for a record that ends at `end` seconds under `water` of this speed."""
    return parse_velocities(read_text(url, _LARGEST_BYTES), url, water, end)


def parse_velocities(text: str, url: str, water: float, end: float) -> Velocities:
    """As `read_velocities`, from the file's text."""
    rows: dict[int, list[float]] = {}
    for number, line in enumerate(text.splitlines(), 1):
        if not (cells := re.findall(r"[^\s,;]+", line.partition("#")[0])):
            continue
        try:
            rows[number] = [float(cell) for cell in cells]
        except ValueError:
            if not rows and not re.match(r"[-+.]?\d", cells[0]):
                continue  # A title.
            raise InputError(f"{url}, line {number}: a value is not a number.\n{_FORM}") from None
        if len(cells) not in (2, 4) or len(cells) != len(next(iter(rows.values()))):
            raise InputError(f"{url}, line {number}: the row has {len(cells)} values.\n{_FORM}")
    if not rows:
        raise InputError(f"{url}: the file holds no velocities.\n{_FORM}")
    table = np.array(list(rows.values()))
    if (wrong := ~np.isfinite(table).all(axis=1) | (table[:, -1] < _SLOWEST * water)).any():
        raise InputError(
            f"{url}, line {list(rows)[wrong.argmax()]}: {table[wrong.argmax(), -1]:g} m/s is no "
            f"stacking velocity under water of {water:g} m/s, or a value is not finite.\n{_FORM}"
        )
    if table[:, -2].max() > _RECORD_LENGTHS * end:
        table[:, -2] /= 1000
    return Velocities(np.pad(table, [(0, 0), (4 - table.shape[1], 0)]))
