"""What a P1/90 navigation holds, and what looks wrong in it."""

from typing import Any

import numpy as np

from upwave.cube.scan import skipped_numbers
from upwave.files.long_arrays import lookup
from upwave.files.p190 import Navigation
from upwave.files.words import count
from upwave.physics.core.arrays import Real

_DESCRIPTION = 27  # The columns of a header record, after its code, that name its subject.
_LONGEST_STEP = 2.0  # Group intervals; more between consecutive numbers is no noise.


def scan_navigation(navigation: Navigation) -> dict[str, Any]:
    """Plain values, in metres. What the files do not give is None."""
    shots, groups, warnings = navigation.shots, navigation.groups, list(navigation.notes)
    lines = {name: shots[shots["line"] == name] for name in dict.fromkeys(shots["line"].tolist())}
    pops = [
        abs(np.diff(line["position"][line["gun"] == gun]))
        for line in lines.values()
        for gun in np.unique(line["gun"])
    ]
    groups = groups[np.lexsort((groups["number"], groups["cable"], groups["shot"]))]
    following = (np.diff(groups["number"]) == 1) & (np.diff(groups["cable"]) == 0)
    steps = abs(np.diff(groups["position"]))[following & (np.diff(groups["shot"]) == 0)]
    if steps.size and (steps > _LONGEST_STEP * np.median(steps)).any():
        warnings.append("The group numbers are not in order along the cable.")
    if groups.size and not groups["depth"].any():
        warnings.append("The receiver records have no depths.")
    if repeats := len(shots) - sum(len(np.unique(line["number"])) for line in lines.values()):
        warnings.append(
            f"{count(repeats, 'point')} were shot again. The last record of each counts."
        )
    projection = (navigation.headers.get(code, "")[_DESCRIPTION:] for code in ("1800", "1900"))
    return {
        "files": list(navigation.files),
        "container": "p190",
        "text": [_printable(f"H{code}{text}") for code, text in navigation.headers.items()],
        "projection": _printable(" ".join(" ".join(projection).split())) or None,
        "shots": len(shots),
        "shot_numbers": [int(shots["number"].min()), int(shots["number"].max())],
        "missing_shots": sum(skipped_numbers(line["number"]) for line in lines.values()),
        "lines": [
            {"name": _printable(name.decode("latin-1")), "shots": len(line)}
            for name, line in lines.items()
        ],
        "guns": max(1, int(np.count_nonzero(np.unique(shots["gun"])))),
        "cables": len(np.unique(groups["cable"])),
        "groups": int(np.bincount(groups["shot"]).max(initial=0)),
        "shot_interval": _median(np.concatenate(pops)),
        "group_interval": _median(steps),
        "offsets": _span(abs(groups["position"] - lookup(shots["position"], groups["shot"]))),
        "receiver_depth": _span(groups["depth"][groups["depth"] > 0]),
        "warnings": warnings,
    }


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def _median(values: Real) -> float | None:
    values = values[np.isfinite(values)]
    return round(float(np.median(values)), 1) if values.size else None


def _span(values: Real) -> list[float] | None:
    values = values[np.isfinite(values)]
    return [round(float(end), 1) for end in (values.min(), values.max())] if values.size else None
