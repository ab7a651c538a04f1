"""The pass that fits the water layer's ringing, for a survey on which the series finds little."""

from functools import partial

from upwave.physics.core.arrays import Real
from upwave.physics.core.frequency_axis import FrequencyAxis
from upwave.physics.multiples.prediction.iss_1d import FlatShot
from upwave.physics.multiples.prediction.reverberations import (
    Ringing,
    ringing_products,
    rings_in_the_gap,
)
from upwave.physics.multiples.prediction.seabed import ringing_time
from upwave.steps.contract.passes import Batch, Facts, Findings, Measure
from upwave.steps.multiples.calibration import calibration_of

# The shots that are fitted.
_PLACES = 4
# Nanoseconds of one core for each of their samples.
_COST = 2000.0
# A probe's memory, in multiples of its shot.
_MEMORY = 60


def fit_ringing(axis: FrequencyAxis, ignores: tuple[str, ...]) -> Measure:
    """It leaves the fact "multiples_ringing" if that explains more than the series."""
    return Measure(
        name="fit_ringing",
        probe=partial(_probe, axis),
        decide=_decide,
        reads=("pressure", "seabed_time"),
        places=_PLACES,
        when=_explains_little,
        ignores=ignores,
        memory=_MEMORY,
        cost=_COST,
    )


def reverberations(batch: Batch, shot: int, axis: FrequencyAxis, ringing: Ringing) -> Real:
    return ringing.multiples(flat_shot(batch, shot, axis), _seabed(batch, shot))


def ringing_of(facts: Facts) -> Ringing | None:
    return Ringing(**facts["multiples_ringing"]) if "multiples_ringing" in facts else None


def flat_shot(batch: Batch, shot: int, axis: FrequencyAxis) -> FlatShot:
    delay, sounding = calibration_of(batch.facts).delay, float(batch.water_depths[shot])
    return FlatShot.of(batch.block.gather(shot), axis, delay, sounding=sounding)


def _seabed(batch: Batch, shot: int) -> float:
    time, gather = float(batch.fields["seabed_time"][shot, 0]), batch.block.gather(shot)
    if batch.facts.get("direct_wave") != "clipped" or not gather.live.any():
        return time
    # The seabed's reflection was muted with the direct wave, so the pick is a later one.
    delay = calibration_of(batch.facts).delay
    return ringing_time(gather, delay, time, float(batch.water_depths[shot]))


def _explains_little(facts: Facts) -> bool:
    return calibration_of(facts).explains_little


def _probe(axis: FrequencyAxis, batch: Batch) -> Real | None:
    seabed = _seabed(batch, 0)
    if not rings_in_the_gap(batch.block.gather(0), seabed):
        return None
    return ringing_products(flat_shot(batch, 0, axis), seabed)


def _decide(probed: list[Real | None], facts: Facts) -> Findings:
    products = [one for one in probed if one is not None]
    ringing = Ringing.fitted(products, calibration_of(facts).fitted_fall)
    return Findings({"multiples_ringing": vars(ringing)} if ringing else {})
