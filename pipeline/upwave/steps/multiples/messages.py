"""What remove_multiples tells the user: how it subtracted, and how far from 2D each cable is."""

from collections.abc import Mapping

import numpy as np

from upwave.cube.store.layout import Layout, Line
from upwave.physics.multiples.free_surface import Subtract
from upwave.physics.multiples.subtraction.inverse_wavelet import Estimate
from upwave.steps.contract.passes import Batch

_NOTED_METRES = 20.0
_LISTED = 24
_SHORT_FILTER = 3


def tally(flat: frozenset[Line], batch: Batch) -> dict[str, float]:
    """Sums over live shots, which `tell` turns into means."""
    block, found = batch.block, Estimate(**batch.facts["multiples_estimate"])
    shots = int(block.live.any(axis=1).sum())
    each = {
        "shots": 1,
        "wavelet": found.known_inverse is not None,
        "holds": found.holds,
        "found": found.found,
        "dense": found.dense,
        "gain": found.gain,
        "known_gain": found.known_gain,
    }
    totals = {name: float(shots * value) for name, value in each.items()}
    totals["adapted"] = float(batch.fields["adapted"].any(axis=1).sum())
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


def tell(
    subtract: Subtract, local_terms: int, layout: Layout, totals: Mapping[str, float]
) -> list[str]:
    if not totals.get("shots"):
        return []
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
    notes.append(_how(subtract, totals))
    if totals["dense"] and totals["adapted"] and local_terms > _SHORT_FILTER:
        notes.append(
            f"The events lie close together, so the local filters had up to {local_terms} terms. "
            "Such filters also take primaries that run beside the first multiples: look at the "
            f"difference, and set `local_terms: {_SHORT_FILTER}` to spare them."
        )
    return [*notes, *_off_line(layout, totals)]


def _how(subtract: Subtract, totals: Mapping[str, float]) -> str:
    shots = totals["shots"]
    gain, known_gain = totals["gain"] / shots, totals["known_gain"] / shots
    scores = f"it lowers them by {known_gain:.1f} dB, and the best filter by {gain:.1f} dB"
    if known_gain <= 0:
        scores = "subtracting with it would add energy"
    if not totals["found"]:
        if subtract == "direct" or totals["holds"]:
            return (
                "The data show no multiples to check the wavelet against. The prediction was "
                "subtracted as it is."
            )
        return "No predicted multiples were found in the data, so nothing was subtracted."
    if not totals["wavelet"]:
        return (
            "The multiples were subtracted adaptively, with a wavelet estimated from them, since "
            "there was no other good enough."
        )
    if not totals["holds"]:
        done = (
            "They were subtracted directly, as asked; `subtract: auto` would do better."
            if subtract == "direct"
            else "They were subtracted adaptively, with a wavelet estimated from them."
        )
        return f"The wavelet does not explain the multiples: {scores}. {done}"
    done = "adaptively, starting from it" if subtract == "adaptive" else "directly"
    if subtract == "auto" and totals["adapted"]:
        done += (
            f", but adaptively on {totals['adapted']:.0f} of {shots:.0f} gathers, where the "
            "prediction fits badly"
        )
    return f"The wavelet explains the multiples: {scores}. They were subtracted {done}."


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
