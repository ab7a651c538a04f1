"""Notes and facts as tables."""

import re

import numpy as np

from upwave.physics.core.arrays import Array
from upwave.qc.viewers import Table

_MOST_ROWS = 500  # Of a fact that the page lists. Its file has them all.


def with_table(text: str) -> tuple[str, Table | None]:
    """A note's words, and as a table its further lines that are indented."""
    lines = text.splitlines()
    cells = [line.strip() for line in lines[1:] if line.startswith("  ")]
    words = " ".join([*lines[:1], *(line for line in lines[1:] if not line.startswith("  "))])
    if not cells:
        return words, None
    parting = r"\s{2,}" if all("  " in line for line in cells) else r": |, "
    rows = [re.split(parting, line) for line in cells]
    headed = len(rows) > 1 and not re.search(r"\d", cells[0])
    return words, Table("", rows[0] if headed else (), rows[headed:])


def fact_table(name: str, heading: str, values: Array) -> Table:
    """One of `Step.tables`."""
    values = np.asarray(values).reshape(len(values), -1)
    title = f"{name}.txt" + f": the first {_MOST_ROWS} of {len(values):,} rows" * (
        len(values) > _MOST_ROWS
    )
    rows = [[f"{value:.6g}" for value in row] for row in values[:_MOST_ROWS].tolist()]
    return Table(title, [part.strip() for part in heading.split(",")], rows)
