"""Counts and times, as the terminal and the report both write them."""

from collections.abc import Iterable
from typing import SupportsInt


def count(number: int, noun: str) -> str:
    """As in "1 shot" and "1,200 shots"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def duration(seconds: float) -> str:
    """In seconds, minutes or hours, whichever reads best."""
    if seconds < 100:
        return f"{seconds:.1f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


def ranges(numbers: Iterable[SupportsInt], most: int = 8) -> str:
    """Distinct whole numbers as "101-104, 107", cut short after `most` ranges."""
    values = sorted(set(map(int, numbers)))
    spans: list[list[int]] = []
    for value in values:
        if spans and value == spans[-1][1] + 1:
            spans[-1][1] = value
        else:
            spans.append([value, value])
    texts = [f"{first}-{last}" if first < last else str(first) for first, last in spans]
    return ", ".join(texts[:most]) + (f" and more up to {values[-1]}" if texts[most:] else "")
