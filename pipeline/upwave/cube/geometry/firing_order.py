"""Counts the shots as they were fired, where their numbers or positions fail to tell them apart."""

import numpy as np
from scipy import ndimage

from upwave.cube.geometry.header_table import Table, group
from upwave.files.long_arrays import lookup, numbered
from upwave.physics.core.arrays import Complex, Indices, Real

# Where the counters of recording systems start again: decimal digits, and bits.
_WRAPS = (100, 1000, 10_000, 100_000, 1_000_000, 2**8, 2**15, 2**16)
_WRAP_GAP = 10  # Shots that may be missing across a wrap.
_LEAST_ORDERLY = 0.5  # The share of steps that are the usual one, if shots come as they were fired.
_MOST_RESHOT = 0.4  # A larger share of repeated numbers is a counter's doing, and no reshoot.
_MOST_IN_PLACE = 0.15  # Likewise for the share of shots at the position of the one before.
_FIXES = 12  # Distinct positions on each side of a shot that its true position is fitted to.
_JUMP = 5.0  # A step this many times the usual one starts another track.


def count_shots(table: Table, one_cable: bool, repeats: bool) -> None:
    """Set the column "firing": the shot number, carried on where it wraps, restarts or sticks.

    Only traces that come shot by shot show that. With `one_cable`, channels that start again under
    one number are a new shot. With `repeats`, the user has said that repeated numbers are reshoots.
    "record_step" is set to the step between the numbers, since a choice of shots may hide that.
    """
    table["firing"] = _firing(table, one_cable, repeats)
    numbers = table["firing"][table["record"] != 0].astype(np.int64)
    table["record_step"] = max(1, np.gcd.reduce(np.diff(numbers)))


def _firing(table: Table, one_cable: bool, repeats: bool) -> Indices:
    records, files = table["record"], table.origin.file_of(table["trace"])
    new = np.concatenate([[True], (np.diff(records) != 0) | (np.diff(files) != 0)])
    if table.varies("channel") and not any(map(table.varies, ("cable", "source_x", "source_y"))):
        channels = table["channel"]
        new |= channels == lookup(channels[new], np.cumsum(new) - 1)
    if 2 * new.sum() >= len(table):
        return records
    heads = np.asarray(np.flatnonzero(new))
    sizes = np.diff(heads, append=len(table))
    if len(heads) < 2 or np.median(sizes) < 3:
        return records
    whole = sizes >= 0.5 * np.median(sizes)
    firsts, numbers = heads[whole], records[heads[whole]].astype(np.int64)
    counted = _carried_on(table, firsts, numbers, one_cable, repeats)
    if (counted == numbers).all():
        return records
    owners = np.searchsorted(firsts[1:], numbered(len(table)), "right")
    return records + lookup(counted - numbers, owners)


def _carried_on(
    table: Table, firsts: Indices, numbers: Indices, one_cable: bool, repeats: bool
) -> Indices:
    """`numbers` of the records that start at the rows `firsts`, made to run on."""
    steps, files = np.diff(numbers), table.origin.file_of(table["trace"][firsts])
    moves = np.flatnonzero(steps)
    usual = int(np.quantile(steps[moves], 0.5, method="lower")) if moves.size else 1
    if moves.size and np.mean(steps[moves] == usual) < _LEAST_ORDERLY:
        return numbers
    unit = int(np.sign(usual)) * int(np.gcd.reduce(steps[steps * usual > 0]) or 1)
    repeated = 1 - len(np.unique(numbers)) / len(numbers) > _MOST_RESHOT
    file_each = len(np.unique(files)) == len(files)
    apart, true = (np.diff(files) != 0) & (not file_each), steps.copy()

    stuck = np.flatnonzero((steps == 0) & ~apart & (not repeats))
    if repeated and (one_cable or file_each):
        true[stuck] = unit * (stuck.size and _differ(table, *firsts[stuck[0] : stuck[0] + 2]))
    for at in () if repeated else stuck[stuck < moves.max(initial=0)]:
        # A number that comes twice stands for the one that is then skipped.
        ahead = moves[np.searchsorted(moves, at)]
        if true[ahead] // unit > 1 and _differ(table, *firsts[at : at + 2]):
            true[at], true[ahead] = unit, true[ahead] - unit

    back = np.flatnonzero(steps * unit < 0)
    for at, following in zip(back, np.r_[back[1:], len(steps)][: len(back)], strict=True):
        before, after = numbers[: at + 1], numbers[at + 1 : following + 1]
        twins, reused = np.flatnonzero(before == after[0]), bool(np.isin(after, before).any())
        if reused and (apart[at] or repeats):
            continue
        if twins.size and not _differ(table, firsts[twins[-1]], firsts[at + 1]):
            continue
        if wrap := _wrapped_step(int(numbers[at]), int(numbers[at + 1]), unit):
            # A counter that never shows 0 goes from its highest number to 1.
            true[at] = wrap - unit * (wrap == 2 * unit and 1 in numbers[at : at + 2])
        elif unit > 0 and after[0] <= before.min() and not apart[at]:
            fits_ahead = not reused and after[-1] + unit == before[0]
            if (after[0] in (0, 1) and not fits_ahead) or repeated:
                true[at] = unit
    return numbers[0] + np.r_[0, np.cumsum(true)]


def _wrapped_step(last: int, first: int, unit: int) -> int:
    """The step from `last` to `first` on a counter that wraps at a round number; 0 if none does."""
    for modulus in _WRAPS:
        step = first - last + int(np.sign(unit)) * modulus
        if 0 < step // unit <= _WRAP_GAP and min(first, last) <= _WRAP_GAP * abs(unit):
            return step
    return 0


def _differ(table: Table, row: int, other: int) -> bool:
    """Whether two traces are different recordings of one channel, and no copies."""
    samples = table.origin.read(table["trace"][[row, other]])[1]
    copies = samples[0].any() and samples[0].tobytes() == samples[1].tobytes()
    return not copies and table["channel"][row] == table["channel"][other]


def spread_coarse_positions(table: Table, shots: Indices, heads: Indices) -> bool:
    """Move shots apart that share a position because the navigation is coarser than they are.

    Each goes to the straight line that fits the positions around it, and its receivers with it.
    `shots` numbers each trace's shot, and `heads` has a row of each. Returns whether any moved.
    """
    order = np.lexsort((heads, *(table[name][heads] for name in ("firing", "gun", "line"))))
    sources, numbers = table.points("source", heads[order]), table["firing"][heads[order]]
    steps = abs(np.diff(sources))
    still = int(np.sum(steps == 0))
    if not still or still == len(steps):
        return False
    usual = np.median(steps[steps > 0])
    rounded = usual <= 1.5 * float(table["resolution"].max())
    if not rounded and still < max(3, _MOST_IN_PLACE * len(steps)):
        return False
    fitted = sources.copy()
    cuts = np.flatnonzero((steps > _JUMP * usual) | (np.diff(numbers) <= 0)) + 1
    reach = round(_FIXES * len(steps) / (len(steps) - still))
    for track in np.split(np.arange(len(sources)), cuts):
        fitted[track] = _local_line(numbers[track].astype(np.int64), sources[track], reach)
    if abs(fitted - sources).max() < 1e-6 * usual:
        return False
    spread = table.points("receiver") - table.points("source")
    moved = lookup(fitted[np.argsort(order)], shots)
    for end, points in (("source", moved), ("receiver", moved + _unrounded(table, spread))):
        table[f"{end}_x"], table[f"{end}_y"] = points.real, points.imag
    table.notes.append(
        f"{still} shots have the position of the shot before, so the navigation is coarser than "
        "the shot interval. The shots are spread evenly between its positions."
    )
    return True


def _local_line(numbers: Indices, sources: Complex, reach: int) -> Complex:
    """At each shot, the weighted straight-line fit to the sources within `reach` shots."""
    if len(numbers) < 3:
        return sources
    steps = np.diff(numbers) // np.gcd.reduce(np.diff(numbers))
    places = np.r_[0, np.cumsum(np.where(steps > reach, 1, steps))]
    present, values = np.zeros(places[-1] + 1), np.zeros(places[-1] + 1, complex)
    present[places], values[places] = 1, sources - sources[0]
    reach = min(reach, 4 * len(present))
    lags = np.arange(-reach, reach + 1)
    taper = np.hanning(len(lags) + 2)[1:-1]

    def moment(series: Real, power: int) -> Real:
        return ndimage.correlate1d(series, taper * lags**power, mode="constant")[places]

    s0, s1, s2 = (moment(present, power) for power in range(3))
    line = (s2 * moment(values, 0) - s1 * moment(values, 1)) / (s0 * s2 - s1**2)
    return sources[0] + line


def _unrounded(table: Table, spread: Complex) -> Complex:
    """Each channel's mean place from the source, if it varies by no more than the rounding."""
    channels, known = group(table["line"], table["cable"], table["channel"])[0], np.isfinite(spread)
    x, y = (np.bincount(channels, np.where(known, part, 0)) for part in (spread.real, spread.imag))
    mean = lookup((x + 1j * y) / np.maximum(np.bincount(channels, known), 1), channels)
    steady = (abs(spread - mean)[known] <= 1.5 * float(table["resolution"].max())).all()
    return np.where(known, mean, spread) if steady else spread
