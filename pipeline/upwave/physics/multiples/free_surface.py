"""Decides how to subtract the multiples, and does it."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Literal, Self

from upwave.errors import InputError
from upwave.physics.core.arrays import Complex, Real
from upwave.physics.core.frequency_axis import FrequencyAxis, useful_band
from upwave.physics.core.gather import Block, Gather
from upwave.physics.core.wavelet import Wavelet
from upwave.physics.direct_wave.water_bottom_pick import seabed_peak_time
from upwave.physics.multiples.prediction.iss_1d import FlatShot
from upwave.physics.multiples.prediction.offset_grid import Terms, prediction_axis
from upwave.physics.multiples.subtraction.inverse_wavelet import Estimate, estimate
from upwave.physics.multiples.subtraction.matching_filter import MOST_SHAPES, Match
from upwave.physics.multiples.water_layer import WaterLayer

Subtract = Literal["auto", "direct", "adaptive"]

# With `auto`, a shot is adapted after all if its model is typically out by more than this.
_TOLERATED = 0.25


@dataclass(frozen=True, eq=False)
class Choice:
    """The 1/W to predict with, the time of the wavelet's peak, and whether it is the known one.

    With a `layer`, the shots in which one like it rings lose its multiples instead.
    """

    inverse: Complex
    delay: float
    known: bool
    slack: float = 0.0
    dense: bool = False
    layer: WaterLayer | None = None

    @classmethod
    def of(
        cls, found: Estimate, wavelet: Wavelet | None, subtract: Subtract, layer: WaterLayer | None
    ) -> Self:
        delay = found.delay if found.retimes else peak_time(wavelet)
        # Where the series matches the data at all, it does more than the water layer alone.
        layer = None if found.found or subtract == "direct" else layer
        if found.known_inverse is not None and (subtract == "direct" or found.holds):
            return cls(found.known_inverse, delay, True, layer=layer)
        return cls(found.inverse, delay, False, found.slack, found.dense, layer)


class Taken(IntEnum):
    """What came off a shot: the series as it is, the series adapted, or the water layer's part."""

    PLAIN = 0
    ADAPTED = 1
    WATER_LAYER = 2


def peak_time(wavelet: Wavelet | None) -> float:
    return 0.0 if wavelet is None else wavelet.peak_time


def mistimed(found: Estimate, wavelet: Wavelet | None) -> bool:
    """Whether the samples were filled in from so wrong a time zero that they are worth redoing."""
    return found.retimes and abs(found.delay - peak_time(wavelet)) > 0.025


@dataclass(frozen=True, eq=False)
class Subtraction:
    """The options, and what the survey's sample has decided. `most` limits the local filters."""

    choice: Choice
    axis: FrequencyAxis
    terms: Terms
    subtract: Subtract
    most: int

    def __call__(self, block: Block, model: Real, own: slice) -> tuple[Real, list[Taken]]:
        """What to take from each of the `own` shots, and how that was made."""
        choice, result, how = self.choice, model[own].copy(), []
        matches: dict[int, Match] = {}
        for out, shot in zip(result, range(len(block))[own], strict=True):
            how.append(Taken.PLAIN)
            gather = block.gather(shot)
            if choice.layer and (layer := WaterLayer.found_in(gather, choice.delay, choice.layer)):
                out[:], how[-1] = (
                    layer.multiples(gather, self.axis, choice.delay),
                    Taken.WATER_LAYER,
                )
            elif self.subtract != "direct" and self.most and out.any():
                matches = {
                    near: matches.get(near) or self._match(block.gather(near), model[near])
                    for near in range(max(shot - 1, 0), min(shot + 2, len(block)))
                    if model[near].any()
                }
                match, plain = matches[shot], choice.known and self.subtract == "auto"
                if not (plain and match.slack <= _TOLERATED):
                    others = [other for other in matches.values() if other is not match]
                    out[:], how[-1] = match.adapted(others), Taken.ADAPTED
        return result, how

    def _match(self, gather: Gather, model: Real) -> Match:
        return Match(
            gather.traces,
            model,
            gather.dt,
            whole=self.terms == "all",
            least_slack=self.choice.slack,
            dense=self.choice.dense,
            most=self.most,
            spacing=gather.spacing or 12.5,
            first=lambda: max(
                2 * seabed_peak_time(gather, self.choice.delay) - gather.start, gather.dt
            ),
        )


def remove_multiples(
    gather: Gather,
    *,
    wavelet: Wavelet | None = None,
    terms: Terms = 1,
    subtract: Subtract = "auto",
    local_terms: int = MOST_SHAPES,
) -> Gather:
    """Remove the free-surface multiples from a deghosted shot over a flat earth.

    For each plane wave, D₀ = D + D K D + D K D K D + ..., with K = iq exp(-iq(zs + zg)) / (2πW)
    (Zhang, 2007, dissertation, §3.2). `terms` counts the products; "all" sums the series.

    `subtract` is "direct" to trust the `wavelet`, "adaptive" to fit the prediction to the data,
    or "auto" to do the first where the wavelet explains the multiples and the second otherwise.
    `local_terms` limits the local filters; 0 leaves the global one alone. Where the water is so
    shallow that the series finds no match, only the water layer's multiples go.
    """
    if terms != "all" and not (isinstance(terms, int) and terms >= 1):
        raise InputError(f"terms is {terms!r}.\nGive a whole number from 1 up, or 'all'.")
    if subtract not in ("auto", "direct", "adaptive"):
        raise InputError(f"subtract is {subtract!r}.\nChoose 'auto', 'direct' or 'adaptive'.")
    if subtract == "direct" and (wavelet is None or not wavelet.samples.any()):
        raise InputError(
            "subtract='direct' needs the wavelet, and there is none.\n"
            "Pass `wavelet`, or use subtract='auto'."
        )
    if not gather.live.any():
        return gather
    band = useful_band(gather.traces, gather.dt)
    axis = prediction_axis(gather.traces.shape[1], gather.dt, gather.start, band)
    waves = FlatShot.of(gather, axis, peak_time(wavelet))
    found = estimate([waves.sample()], axis, wavelet)
    if mistimed(found, wavelet):
        waves = FlatShot.of(gather, axis, found.delay)
        found = estimate([waves.sample()], axis, wavelet)
    choice = Choice.of(found, wavelet, subtract, WaterLayer.found_in(gather, peak_time(wavelet)))
    if choice.delay != waves.datum.delay:
        waves = FlatShot.of(gather, axis, choice.delay)
    model = waves.multiples(choice.inverse, terms)
    subtraction = Subtraction(choice, axis, terms, subtract, local_terms)
    taken, _ = subtraction(Block.of([gather]), model[None], slice(None))
    return gather.with_traces(gather.traces - taken[0])
