"""What remove_multiples tells the user: its wavelet, its control, and how far from 2D it is."""

from collections.abc import Mapping

import numpy as np

from upwave.cube.store.layout import Layout, Line
from upwave.physics.multiples.free_surface import Subtraction
from upwave.physics.multiples.prediction.offset_grid import orders_in_record
from upwave.physics.multiples.prediction.offset_regularisation import near_depths
from upwave.physics.multiples.prediction.reverberations import Ringing
from upwave.physics.multiples.subtraction.control import Verdict
from upwave.steps.contract.passes import Batch

Messages = tuple[str, ...]

# A lone cable within so many wavelengths of the sail line is not worth a note.
_NOTED = 0.5
# The most cables that are listed.
_LISTED = 24


def outcome(
    subtraction: Subtraction, verdict: Verdict, wavelet_origin: str | None, ringing: Ringing | None
) -> tuple[Messages, Messages]:
    """Notes and warnings: which wavelet served, and what became of multiples and primaries."""
    found, doubted = subtraction.calibration, False
    if not found.checked:
        return (), ("The record ends before a multiple can arrive in the shots that were sampled.",)
    if ringing:
        return (), (
            "No wavelet explains the multiples, as when the first reflections are clipped or lie "
            "in the near gap. Only the water layer's reverberations are subtracted, behind the "
            f"guided waves. They show a seabed that reflects {ringing.reflectivity:.0%}, and the "
            f"later record falls by {ringing.fall:.1f} dB.",
        )
    if found.origin == "none":
        return (), ("No predicted multiples were found in the data, so nothing was subtracted.",)
    known = f"lowers them by {found.known_fall:.1f} dB" if found.known_fall > 0 else "adds energy"
    scores = f"it {known}, where a fitted one gives {found.fitted_fall:.1f} dB"
    if found.origin == "conformed":
        wavelet = f"The wavelet explains the multiples with {found.changes or 'a slight change'}."
    elif found.origin == "guided":
        which = "given wavelet" if wavelet_origin == "given" else "direct wave's wavelet"
        wavelet = f"The multiples are predicted with the {which}, adjusted to fit them."
    elif found.origin == "multiples" and wavelet_origin:
        # An array's direct wave is not its downward signature, so only a given one is a surprise.
        doubted = wavelet_origin == "given"
        wavelet = f"The wavelet does not explain the multiples: {scores}. The fitted one is used."
    elif found.origin == "multiples":
        wavelet = "The multiples are predicted with a wavelet estimated from them."
    elif not found.holds:
        doubted = True
        wavelet = (
            f"The wavelet does not explain the multiples: {scores}. It is used as asked; "
            "`subtract: auto` would do better."
        )
    else:
        wavelet = "The wavelet explains the multiples."
    how = "adaptively" if verdict.freedom else "directly"
    change = f"Multiples down {verdict.fall:.1f} dB"
    if verdict.fall < 0:
        change = f"The energy rises {-verdict.fall:.1f} dB, as where a multiple cancelled a primary"
    control = (
        f"{change}; planted primaries keep {min(verdict.kept, 1):.0%}. Both are measured "
        f"under the first multiples at near offsets. They were subtracted {how}."
    )
    if verdict.limited:
        control += f" A `keep` under {subtraction.keep:g} would take more of both."
    return ((control,), (wavelet,)) if doubted else ((wavelet, control), ())


def tally(flat: frozenset[Line], batch: Batch) -> dict[str, float]:
    """Sums over live shots, which `tell` turns into means."""
    block, alive = batch.block, batch.block.live.any(axis=1)
    totals = {"shots": float(alive.sum())}
    seabed = batch.fields["seabed_time"][alive & batch.fields["multiples"].any(axis=(1, 2)), 0]
    for orders in orders_in_record(block.times[-1], seabed):
        totals[f"orders {orders}"] = totals.get(f"orders {orders}", 0.0) + 1
    shallow = batch.fields["water_layer"].any(axis=1)
    for shot in np.flatnonzero(shallow).tolist():
        path = block.conditions.velocity * batch.fields["seabed_time"][shot, 0]
        key = f"depth {(path + near_depths(block.gather(shot))) / 2:.3g}"
        totals[key] = totals.get(key, 0.0) + 1
    if batch.line not in flat:
        apart = abs(block.receivers - block.sources[:, None])[block.live]
        place = f"{batch.line.first} {batch.cable}"
        totals[f"traces {place}"] = len(apart)
        totals[f"across {place}"] = float(apart[:, 1].sum())
        totals[f"azimuth {place}"] = float(np.degrees(np.arctan2(apart[:, 1], apart[:, 0])).sum())
    return totals


def tell(
    terms: int | str, layout: Layout, wavelength: float, totals: Mapping[str, float]
) -> list[str]:
    notes = []
    depths = {float(key.split()[1]): n for key, n in totals.items() if key.startswith("depth")}
    if depths:
        extent = " to ".join(f"{depth:g}" for depth in sorted({min(depths), max(depths)}))
        notes.append(
            f"On {sum(depths.values()):.0f} of {totals['shots']:.0f} gathers the seabed's "
            "reflection lies in the near gap, and is modelled there. Their ringing shows "
            f"{extent} m of water."
        )
    orders = max((int(key.split()[1]) for key in totals if key.startswith("orders")), default=0)
    if isinstance(terms, int) and orders > terms:
        notes.append(
            f"The record holds up to {orders} orders of multiple. `terms: {terms}` leaves those "
            f"above order {terms} as strong as they were or stronger, and some reversed. "
            "`terms: auto` removes them all."
        )
    return [*notes, *_off_line(layout, wavelength, totals)]


def _off_line(layout: Layout, wavelength: float, totals: Mapping[str, float]) -> list[str]:
    rows = []
    for line in layout.lines:
        for cable in range(layout.cables):
            if traces := totals.get(f"traces {line.first} {cable}"):
                across, azimuth = (
                    totals[f"{name} {line.first} {cable}"] / traces
                    for name in ("across", "azimuth")
                )
                name = line.name + f" cable {cable + 1}" * (layout.cables > 1)
                rows.append((across, f"{name}  {across:.3g} m  {azimuth:.1f}°"))
    if not rows or (len(rows) == 1 and rows[0][0] < _NOTED * wavelength):
        return []
    which = "each"
    if len(rows) > _LISTED:
        which, rows = f"the worst {_LISTED} of {len(rows)}", sorted(rows, reverse=True)[:_LISTED]
    return [
        "Multiples are predicted in 2D for each sail line, gun and cable, which is right only "
        f"without dip across the line. Mean crossline offset and azimuth of {which}:\n  "
        "Line and cable  Crossline offset  Azimuth\n  " + "\n  ".join(text for _, text in rows)
    ]
