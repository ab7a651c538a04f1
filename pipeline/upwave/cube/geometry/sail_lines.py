"""Sorts shots into straight stretches of one gun on one sail line. Positions are x + iy."""

from dataclasses import dataclass, replace

import numpy as np

from upwave.cube.geometry.flip_flop import find_guns
from upwave.cube.geometry.header_table import group
from upwave.cube.store.layout import Line
from upwave.files.ranges import runs
from upwave.physics.core.arrays import Complex, Indices, Real

_SHARPEST_BEND = np.radians(20)
_SAME_TRACK = 4.0  # m across the line, within which two stretches are one gun's.
_LONGEST_GAP = 200  # Shot intervals. A longer gap ends a line.
_MOST_COMPARED = 2000  # Stretches or repeats that are compared in pairs, at a quadratic cost.


@dataclass(frozen=True)
class Shots:
    """For each shot: its source, the way from there to the middle of its spread, the direction of
    its cable, its headers' numbers, its file, its place in the input, and its live traces."""

    sources: Complex
    tails: Complex
    cables: Complex
    records: Indices
    lines: Indices
    guns: Indices
    files: Indices
    places: Indices
    live: Real


@dataclass(frozen=True)
class _Stretch:
    shots: Indices
    sail_line: int
    gun: int


def find_lines(shots: Shots, keep_last: bool, notes: list[str]) -> tuple[Indices, tuple[Line, ...]]:
    """The shots in the order of the grid's rows, and the lines that they make."""
    stretches = []
    for number, track in enumerate(_sail_lines(shots)):
        guns = shots.guns[track] if shots.guns.any() else find_guns(shots.sources[track])
        for gun in np.unique(guns):
            own = track[guns == gun]
            stretches += [
                _Stretch(own[part], number, int(gun)) for part in _straight(shots.sources[own])
            ]
    if len(stretches) <= _MOST_COMPARED:
        stretches = _merged(shots, stretches)
    split = [_without_reshoots(shots, stretch, keep_last) for stretch in stretches]
    reshot = [stretch for parts in split for stretch in parts[1:]]
    if reshot:
        notes.append(
            f"{sum(len(stretch.shots) for stretch in reshot)} shots were shot again under another "
            f"number. The {'last' if keep_last else 'first'} whole one at each place stays in its "
            "line, and the others are processed apart."
        )
    kept = [parts[0] for parts in split]
    numbers = {old: new + 1 for new, old in enumerate(sorted({s.sail_line for s in kept}))}
    several_guns = len({stretch.gun for stretch in kept}) > 1
    lines: list[Line] = []
    used: dict[str, int] = {}
    for index, stretch in enumerate(kept + reshot):
        name = f"line {shots.lines[stretch.shots[0]] or numbers[stretch.sail_line]}"
        name += f" gun {stretch.gun}" * several_guns + " reshot" * (index >= len(kept))
        used[name] = used.get(name, 0) + 1
        name += f" part {used[name]}" * (used[name] > 1)
        first, sources = lines[-1].stop if lines else 0, shots.sources[stretch.shots]
        heading = _heading(sources) or shots.cables[stretch.shots[0]]
        along = ((sources - sources[0]) * np.conj(heading)).real
        origin = float(sources[0].real), float(sources[0].imag)
        angle, stop = float(np.angle(heading)), first + len(sources)
        lines.append(Line(name, stretch.gun, first, stop, origin, angle, _interval(along)))
    return np.concatenate([stretch.shots for stretch in kept + reshot]), tuple(lines)


def _interval(along: Real) -> float:
    """The usual step, free of gaps and of the rounding in single positions."""
    steps = np.diff(along)
    steps = steps[steps > 1e-6]
    if not steps.size:
        return 0.0
    usual = np.quantile(steps, 0.35, method="lower")
    return float(steps[(steps > 0.6 * usual) & (steps < 1.5 * usual)].mean())


def _heading(sources: Complex) -> complex:
    """The unit vector along the best straight line, from the first source on; 0 for one place."""
    centred = sources - sources.mean()
    if abs(centred).max() < 1e-6:
        return 0j
    axis = np.exp(0.5j * np.angle((centred**2).sum()))
    trend = (centred * np.conj(axis)).real @ np.arange(len(sources))
    return complex(axis if trend >= 0 else -axis)


def _sail_lines(shots: Shots) -> list[Indices]:
    """Shots in the order of firing, cut wherever the vessel jumps."""
    tracks: list[Indices] = []
    for line in np.unique(shots.lines):
        own = np.flatnonzero(shots.lines == line)
        restarts = len(np.unique(shots.records[own])) < len(own)
        own = own[np.lexsort((shots.places[own], shots.records[own], shots.files[own] * restarts))]
        if restarts:
            own = np.concatenate([_untangled(shots, own[run]) for run in runs(shots.files[own])])
        sources = shots.sources[own]
        steps = np.diff(sources)
        usual = np.median(abs(steps)) if steps.size else 0.0
        cuts = [0]
        for at in np.flatnonzero(abs(steps) > 2.5 * usual).tolist():
            before = sources[at] - sources[max(cuts[-1], at - 12)]
            step = steps[at] * np.exp(-1j * np.angle(before))
            onward = abs(step.imag) < 1.2 * usual + 0.1 * step.real
            if not (onward and 0 < step.real < _LONGEST_GAP * usual):
                cuts.append(at + 1)
        tracks += np.split(own, cuts[1:])
    return tracks


def _untangled(shots: Shots, own: Indices) -> Indices:
    """Part the lines of one file that use the same shot numbers: each shot follows the nearest."""
    records = shots.records[own]
    if records[0] == records[-1]:
        return _by_position(shots, own)
    if not 1 < np.unique(records, return_counts=True)[1].max() <= _MOST_COMPARED:
        return own
    from scipy.optimize import linear_sum_assignment

    chains: list[list[int]] = []
    for run in runs(records):
        new = own[run]
        ends = shots.sources[[chain[-1] for chain in chains]]
        joining, joined = linear_sum_assignment(abs(shots.sources[new][:, None] - ends))
        for shot, chain in zip(new[joining], joined, strict=True):
            chains[chain].append(shot)
        chains += [[shot] for shot in np.delete(new, joining).tolist()]
    return np.concatenate(chains)


def _by_position(shots: Shots, own: Indices) -> Indices:
    """Shots with no numbers keep the input's order, unless that jumps about."""
    sources = shots.sources[own]
    ordered = np.argsort((sources * np.conj(_heading(sources))).real)
    length, shortest = (abs(np.diff(path)).sum() for path in (sources, sources[ordered]))
    return own[ordered] if shortest < 0.7 * length else own


def _straight(sources: Complex) -> list[slice]:
    """Cut a track where it doubles back or steps aside, and along a turn."""
    steps = abs(np.diff(sources))
    usual = float(np.median(steps)) if steps.size else 0.0
    points, parts, first = sources.tolist(), [], 0
    for at in range(2, len(points)):
        chord = points[at - 1] - points[first]
        if at - first < 2 or abs(chord) <= 0.5 * usual:
            continue
        step = (points[at] - points[at - 1]) * chord.conjugate() / abs(chord)
        recent = (points[at] - points[max(first, at - 8)]) * chord.conjugate()
        bent = at - first > 8 and abs(recent.imag) > np.tan(_SHARPEST_BEND / 2) * recent.real
        aside = abs(step.imag) > max(0.8 * usual, 10) + 0.2 * abs(step.real)
        if bent or aside or step.real < -0.3 * usual:
            parts.append(slice(first, at))
            first = at
    return [*parts, slice(first, len(points))]


def _merged(shots: Shots, stretches: list[_Stretch]) -> list[_Stretch]:
    """Join stretches that fill in or continue a longer one, as infill and files out of order do."""
    left = sorted(stretches, key=lambda stretch: -len(stretch.shots))
    merged = []
    while left:
        host, *left = left
        heading = _heading(shots.sources[host.shots])
        centre = shots.sources[host.shots].mean()
        local = (shots.sources - centre) * np.conj(heading)
        near = abs(local.imag) <= _SAME_TRACK + abs(local.imag[host.shots]).max()
        fits = [bool(heading) and near[other.shots].all() for other in left]
        for index in np.flatnonzero(fits):
            if _belongs(shots, local.real, host.shots, left[index].shots):
                host = replace(host, shots=np.r_[host.shots, left[index].shots])
            else:
                fits[index] = False
        left = [other for other, taken in zip(left, fits, strict=True) if not taken]
        order = np.argsort(local.real[host.shots], kind="stable")
        merged.append(replace(host, shots=host.shots[order]))
    return sorted(merged, key=lambda stretch: (stretch.sail_line, stretch.gun))


def _belongs(shots: Shots, along: Real, host: Indices, other: Indices) -> bool:
    if (shots.lines[host[0]], shots.guns[host[0]]) != (shots.lines[other[0]], shots.guns[other[0]]):
        return False
    taken = np.sort(along[host])
    interval = _interval(taken)
    after = np.searchsorted(taken, along[other]).clip(1, len(taken) - 1)
    gaps = np.minimum(abs(along[other] - taken[after]), abs(along[other] - taken[after - 1]))
    tail, other_tail = shots.tails[host].mean(), shots.tails[other].mean()
    towed_alike = abs(tail - other_tail) <= 0.8 * max(abs(tail), abs(other_tail)) + 10 * interval
    repeated = np.sum(gaps < 0.2 * interval)
    return towed_alike and gaps.min() < _LONGEST_GAP * interval and repeated <= 0.5 * len(host)


def _without_reshoots(shots: Shots, stretch: _Stretch, keep_last: bool) -> list[_Stretch]:
    """The stretch with one shot at each place, and then stretches of the shots that gave way."""
    sources = shots.sources[stretch.shots]
    along = (sources * np.conj(_heading(sources))).real
    steps = np.diff(along)
    if not _interval(along):
        return [stretch]
    places = np.r_[0, np.cumsum(steps > 0.2 * np.quantile(steps[steps > 1e-6], 0.5))]
    age = shots.records[stretch.shots].astype(np.int64) * (-1 if keep_last else 1)
    live = shots.live[stretch.shots]
    aborted = (
        live < 0.5 * np.maximum.reduceat(live, np.unique(places, return_index=True)[1])[places]
    )
    ranks = group(places, aborted, age, shots.places[stretch.shots] * (-1 if keep_last else 1))[0]
    ranks = ranks - np.searchsorted(places, places)
    return [replace(stretch, shots=stretch.shots[ranks == n]) for n in range(ranks.max() + 1)]
