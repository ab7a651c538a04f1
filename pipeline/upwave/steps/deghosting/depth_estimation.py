"""`depth: estimate`: finds the depth of the source or the cable in the data.

The headers keep their say on the cable's shape. One search over the survey finds how far they
are out as a whole, and a second follows that along each line, gun and cable.
"""

from functools import partial

import numpy as np

from upwave.cube.store.cube import Variable
from upwave.errors import InputError
from upwave.physics.core.gather import Block, Side
from upwave.physics.deghosting.depth_from_notches import Notches, known_depths
from upwave.steps.contract.passes import Batch, Facts, Findings, Measure, Pass, ShotPass, Traces
from upwave.steps.contract.survey import Survey

# Shots on either side whose spectra are averaged, to smooth out the earth's ripple.
_NEIGHBOURS = 4
# Wavelengths: the least depth that is ever set.
_SHALLOWEST = 0.0125
_WHAT = {"receiver": "cable", "source": "source"}


def passes(survey: Survey, side: Side) -> list[Pass]:
    """Leave the depths in the blocks' geometry, and in the variable `estimated_<side>_depth`."""
    return [
        Measure(
            name=f"search_{side}_depth",
            probe=partial(_probe, side, survey.band),
            decide=partial(_decide, side, survey.files["pressure"]),
            shots=_NEIGHBOURS,
        ),
        ShotPass(
            name=f"follow_{side}_depth",
            apply=partial(_follow, side, survey.band),
            writes={"pressure": Traces(), f"estimated_{side}_depth": Variable(units="m")},
            halo=_NEIGHBOURS,
        ),
    ]


def origin_of(facts: Facts) -> float:
    """The time from which moveout counts: the wavelet's peak, where that is known."""
    return float(facts["wavelet"].peak_time) if "wavelet" in facts else 0.0


def _other_depth(block: Block, side: Side) -> float:
    return float(known_depths(block, "source" if side == "receiver" else "receiver").mean())


def _probe(side: Side, band: float, batch: Batch) -> tuple[float, float | None] | None:
    """The headers' mean depth and the data's, where there are data."""
    block = batch.block
    if not block.live.any():
        return None
    notches = Notches.pooled(Notches.of_shots(block, side, band, origin_of(batch.facts)))
    header = float(known_depths(block, side).mean())
    return header, notches.depth(side, header, _other_depth(block, side))


def _decide(
    side: Side, file: str, probes: list[tuple[float, float | None] | None], _: Facts
) -> Findings:
    places = [probe for probe in probes if probe]
    found = [(header, depth) for header, depth in places if depth]
    given = [header for header, _ in places if header]
    what = _WHAT[side]
    if not found or 4 * len(found) < len(places):
        if len(given) < len(places) or not given:
            raise InputError(
                f"{file}: the headers give no {what} depth, and the data do not show it: no notch "
                f"of that ghost lies in the signal's band.\nSet survey.{side}_depth."
            )
        return Findings(
            {f"{side}_depth_found": 0.0, f"{side}_depth_shift": 0.0},
            notes=(
                f"The data do not show the {what} depth, since no notch of that ghost stands out "
                f"in the signal's band. The headers' {np.mean(given):.2f} m is kept.",
            ),
        )
    depths = [depth for _, depth in found]
    shifts = [depth - header for header, depth in found if header]
    depth, shift = float(np.median(depths)), float(np.median(shifts or [0.0]))
    spread = (
        f" ({min(depths):.2f} to {max(depths):.2f} m)" if np.ptp(depths) >= 0.005 * depth else ""
    )
    headers = f"say {np.median(given):.2f} m" if given else "give none"
    return Findings(
        {f"{side}_depth_found": depth, f"{side}_depth_shift": shift},
        notes=(f"The data put the {what} at {depth:.2f} m{spread}; the headers {headers}.",),
    )


def _follow(side: Side, band: float, batch: Batch) -> Batch:
    """Each shot's depth from its own notches and its neighbours', or else the survey's."""
    block = batch.block
    found, shift = (batch.facts[f"{side}_depth_{name}"] for name in ("found", "shift"))
    shots = Notches.of_shots(block, side, band, origin_of(batch.facts)) if found else []
    depths = []
    for shot in range(len(block))[batch.own]:
        near = slice(max(shot - _NEIGHBOURS, 0), shot + _NEIGHBOURS + 1)
        weights = (_NEIGHBOURS + 1.0 - abs(np.arange(len(block)) - shot))[near]
        given = known_depths(block.shots(near), side)
        header = np.average(given.reshape(len(given), -1).mean(axis=1), weights=weights)
        depth = header + shift if header else found
        if found:
            notches = Notches.pooled(shots[near], weights)
            depth = notches.depth(side, depth, _other_depth(block.shots(near), side)) or depth
        moved = given[shot - near.start] + depth - header
        depths.append(np.maximum(moved, _SHALLOWEST * block.wavelength))
    batch = batch.cropped()
    per_trace = np.broadcast_to(np.reshape(depths, (len(depths), -1)), batch.block.live.shape)
    batch = batch.with_block(batch.block.at_depth(side, np.array(depths)))
    return batch.with_fields(**{f"estimated_{side}_depth": per_trace.astype(np.float32)})
