"""What remove_multiples tells the user: its wavelet, its control, and how far from 2D it is."""

from collections.abc import Mapping

import numpy as np

from upwave.cube.store.layout import Layout, Line
from upwave.physics.multiples.free_surface import Subtraction
from upwave.physics.multiples.prediction.offset_grid import orders_in_record
from upwave.physics.multiples.subtraction.control import Verdict
from upwave.steps.contract.passes import Batch

# A lone cable nearer than this to the sail line is not worth a note.
_NOTED_METRES = 20.0
# The most cables that are listed.
_LISTED = 24


def outcome(subtraction: Subtraction, verdict: Verdict, has_wavelet: bool) -> tuple[str, ...]:
    """Which wavelet served, and what the subtraction does to multiples and to primaries."""
    found = subtraction.calibration
    if not found.checked:
        return ("The record ends before a multiple can arrive in the shots that were sampled.",)
    if found.origin == "none":
        return ("No predicted multiples were found in the data, so nothing was subtracted.",)
    known = f"lowers them by {found.known_fall:.1f} dB" if found.known_fall > 0 else "adds energy"
    scores = f"it {known}, where a fitted one gives {found.fitted_fall:.1f} dB"
    if found.origin == "conformed":
        wavelet = f"The wavelet explains the multiples with {found.changes or 'a slight change'}."
    elif found.origin == "multiples" and has_wavelet:
        wavelet = f"The wavelet does not explain the multiples: {scores}. The fitted one is used."
    elif found.origin == "multiples":
        wavelet = "The multiples are predicted with a wavelet estimated from them."
    elif not found.holds:
        wavelet = (
            f"The wavelet does not explain the multiples: {scores}. It is used as asked; "
            "`subtract: auto` would do better."
        )
    else:
        wavelet = "The wavelet explains the multiples."
    how = "adaptively" if verdict.freedom else "directly"
    change = f"{'down' if verdict.fall >= 0 else 'up'} {abs(verdict.fall):.1f} dB"
    control = (
        f"Multiples {change}; planted primaries keep {min(verdict.kept, 1):.0%}. Both are measured "
        f"under the first multiples at near offsets. They were subtracted {how}."
    )
    if verdict.limited:
        control += f" A `keep` under {subtraction.keep:g} would take more of both."
    return wavelet, control


def tally(flat: frozenset[Line], batch: Batch) -> dict[str, float]:
    """Sums over live shots, which `tell` turns into means."""
    block, alive = batch.block, batch.block.live.any(axis=1)
    totals = {"shots": float(alive.sum())}
    seabed = batch.fields["seabed_time"][alive & batch.fields["multiples"].any(axis=(1, 2)), 0]
    for orders in orders_in_record(block.times[-1], seabed):
        totals[f"orders {orders}"] = totals.get(f"orders {orders}", 0.0) + 1
    if ringing := float(batch.fields["water_layer"].any(axis=1).sum()):
        depth, reflectivity = batch.facts["water_layer"]
        totals |= {"ringing": ringing, "depth": ringing * depth, "R": ringing * reflectivity}
    if batch.line not in flat:
        apart = abs(block.receivers - block.sources[:, None])[block.live]
        place = f"{batch.line.first} {batch.cable}"
        totals[f"traces {place}"] = len(apart)
        totals[f"across {place}"] = float(apart[:, 1].sum())
        totals[f"azimuth {place}"] = float(np.degrees(np.arctan2(apart[:, 1], apart[:, 0])).sum())
    return totals


def tell(terms: int | str, layout: Layout, totals: Mapping[str, float]) -> list[str]:
    notes = []
    if ringing := totals.get("ringing", 0):
        notes.append(
            f"On {ringing:.0f} of {totals['shots']:.0f} gathers the seabed's reflection lies in "
            "the near gap, so only the water layer's multiples were removed, and not its guided "
            f"waves. Their ringing shows about {totals['depth'] / ringing:.0f} m of water, and a "
            f"reflectivity of {totals['R'] / ringing:.2f}."
        )
        if ringing == totals["shots"]:
            return notes
    orders = max((int(key.split()[1]) for key in totals if key.startswith("orders")), default=0)
    if isinstance(terms, int) and orders > terms:
        notes.append(
            f"The record holds up to {orders} orders of multiple. `terms: {terms}` leaves those "
            f"above order {terms} as strong as they were or stronger, and some reversed. "
            "`terms: auto` removes them all."
        )
    return [*notes, *_off_line(layout, totals)]


def _off_line(layout: Layout, totals: Mapping[str, float]) -> list[str]:
    rows = []
    for line in layout.lines:
        for cable in range(layout.cables):
            if traces := totals.get(f"traces {line.first} {cable}"):
                across, azimuth = (
                    totals[f"{name} {line.first} {cable}"] / traces
                    for name in ("across", "azimuth")
                )
                name = line.name + f" cable {cable + 1}" * (layout.cables > 1)
                rows.append((across, f"{name}: {across:.0f} m, {azimuth:.1f}°"))
    if not rows or (len(rows) == 1 and rows[0][0] < _NOTED_METRES):
        return []
    which = "each"
    if len(rows) > _LISTED:
        which, rows = f"the worst {_LISTED} of {len(rows)}", sorted(rows, reverse=True)[:_LISTED]
    return [
        "Multiples are predicted in 2D for each sail line, gun and cable, which is right only "
        f"without dip across the line. Mean crossline offset and azimuth of {which}:\n  "
        + "\n  ".join(text for _, text in rows)
    ]
