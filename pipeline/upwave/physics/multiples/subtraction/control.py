"""Measures what each local filter gains and costs on the user's data, and allows what is safe.

Weak primaries are planted in a shot, and the subtraction is run with and without them. The
difference between the two results is what became of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from upwave.physics.core.arrays import Complex, Real
from upwave.physics.core.tapers import fade
from upwave.physics.multiples.subtraction.balance import BACKGROUND, EVENT, emphasis, fall
from upwave.physics.multiples.subtraction.local_filters import Matching, ladder
from upwave.physics.multiples.subtraction.planted_primaries import (
    SEEDS,
    peg_legs,
    planted_primaries,
)

# The share of their size that planted primaries must keep, by default.
KEEP = 0.95
# Primaries are most at risk where moveout is least: for so many periods from the first multiple,
_FIRST_PERIODS = 12.0
# and within so many wavelengths of the nearest trace.
_NEAR_WAVELENGTHS = 8.0
# A local power counts as no less than this share of the record's level, which caps a fall.
_FLOOR = 1e-3
# Eating a share h of the primaries lowers the power by 4.3 h dB, and that is an error as well as
# no gain. So a filter pays only if its fall exceeds twice that.
_PRICE = 2 * 10 / np.log(10)
# The least part of the allowed loss that local filters get, whatever the global one has taken.
_LOCAL_PART = 1 / 3


@dataclass(frozen=True)
class Verdict:
    """The `freedom` of the local filters, in rungs of their ladder, and what results from it.

    Under the first multiples at near offsets, the power `fall`s by so many dB, and planted
    primaries have this share of their size `kept`. It is `limited` if more freedom would pay.
    """

    freedom: float = 0.0
    fall: float = 0.0
    kept: float = 1.0
    limited: bool = False


def measure(
    matching: Matching,
    data: Real,
    model: Real,
    direct: Real,
    disturbances: Complex,
    *,
    keep: float,
    most_terms: int,
    water: float = np.inf,
) -> Real | None:
    """One shot's scores as [rung, score], from no local filter upwards.

    The scores are the total fall in dB and the loss of planted primaries under the first multiples,
    then the rung's own typical fall and the total loss everywhere. The typical fall is a median,
    since a filter that takes one strong primary lowers the mean a lot.
    `direct` is each trace's offset over the water's velocity. `disturbances` are the global
    filter's. `water` is the water layer's two-way time.
    The rungs end once they have lost far more than `keep` allows.
    """
    axis, balance = matching.axis, matching.balance
    scale = np.float32(abs(data).max())
    data, model = data / scale, model / scale
    times = axis.start + axis.dt * np.arange(axis.samples)
    everywhere = balance.power(matching.whitened(model), axis.dt, 3 * EVENT) * matching.allowed
    since = np.cumsum(matching.allowed, axis=1) * axis.dt / balance.period
    aside = (direct[:, None] - direct.min()) / balance.period
    first = (
        everywhere
        * fade(2 * since / _FIRST_PERIODS - 1.5)
        * fade(aside / _NEAR_WAVELENGTHS * 2 - 1.5)
    )
    if not first.any():
        return None
    zones = [emphasis(power, times) for power in (first, everywhere)]
    white = matching.whitened(data)
    level = balance.power(white, axis.dt, BACKGROUND) + 1e-6 * np.mean(white**2)
    before = balance.power(white, axis.dt, EVENT) + _FLOOR * level

    planted = [planted_primaries(data, direct, axis, balance, seed) for seed in SEEDS]
    seen = np.array([matching.whitened(events) for events in planted])
    models = [model] * (1 + len(planted))
    for index, change in enumerate(disturbances, 1):
        models[index] = model + matching.allowed * axis.inverse(axis.forward(model) * change)

    # In shallow water a filter can advance a primary's own multiple onto it, and so take it whole.
    echoes = [matching.allowed * peg_legs(one, direct, axis, balance, water) for one in planted]
    models[1:] = [one + echo for one, echo in zip(models[1:], echoes, strict=True)]
    inputs = [data, *(data + one + echo for one, echo in zip(planted, echoes, strict=True))]

    powers: list[Real] = []

    def scores() -> Real:
        left = white - matching.whitened(models[0])
        after = balance.power(left, axis.dt, EVENT) + _FLOOR * level
        taken = np.array(
            [
                matching.whitened(other - models[0] - echo)
                for other, echo in zip(models[1:], echoes, strict=True)
            ]
        )
        shared, own = (np.sum(seen * other, axis=0) / level for other in (taken, seen))
        losses = [np.sum(shared * zone) / (np.sum(own * zone) + 1e-300) for zone in zones]
        powers.append(balance.power(left, axis.dt, 3 * EVENT) + _FLOOR * level)
        step = 10 * np.log10(powers[max(len(powers) - 2, 0)] / powers[-1])[:, ::4]
        typical = np.quantile(step, 0.5, weights=zones[1][:, ::4], method="inverted_cdf")
        # The better the model has proved, the likelier it is that primaries make up a fall.
        typical /= 1 + matching.damping
        return np.array([fall(before, after, zones[0]), losses[0], typical, losses[1]])

    rungs = [scores()]
    for window in ladder(most_terms):
        pairs = zip(inputs, models, strict=True)
        models = [one + matching.change(traces, one, window) for traces, one in pairs]
        rungs.append(scores())
        if rungs[-1][1] - rungs[0][1] > 1.5 * (1 - keep):
            break
    return np.array(rungs)


def judge(shots: Sequence[Real], keep: float, least: float = 0.0) -> Verdict:
    """The most freedom that keeps enough of the primaries, and still pays for those that it takes.

    `shots` are the results of `measure`. The first `least` rungs need not pay.
    """
    if not shots:
        return Verdict()
    count = min(len(shot) for shot in shots)
    table = np.mean([shot[:count] for shot in shots], axis=0)
    falls, losses, gains, all_losses = table.T
    allowed = max(1 - keep, losses[0] + _LOCAL_PART * (1 - keep))
    # A user who allows more loss values the fall more.
    price = _PRICE * (1 - KEEP) / max(1 - keep, 1e-3)
    freedom, limited = 0.0, False
    for rung in range(1, count):
        cost = price * max(all_losses[rung] - all_losses[rung - 1], 1e-3)
        pays = 1.0 if rung <= least else 2 * (gains[rung] / cost - 1)
        safe = (allowed - losses[rung - 1]) / max(losses[rung] - losses[rung - 1], 1e-9)
        freedom += float(np.clip(min(pays, safe), 0, 1))
        if freedom < rung:
            limited = bool(safe < pays)
            break
    fall_there, loss = (np.interp(freedom, range(count), values) for values in (falls, losses))
    return Verdict(freedom, float(fall_there), float(1 - loss), limited)
