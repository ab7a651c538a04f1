"""Decides how to subtract the multiples, and does it."""

from dataclasses import dataclass
from typing import Literal, Self

from upwave.errors import InputError
from upwave.physics.arrays import Complex, Real
from upwave.physics.gather import Block, Gather
from upwave.physics.multiples.flat import PlaneWaves
from upwave.physics.multiples.grid import Terms, prediction_axis
from upwave.physics.multiples.matching import MOST_SHAPES, Match
from upwave.physics.multiples.signature import Estimate, estimate
from upwave.physics.spectra import useful_band
from upwave.physics.wavelet import Wavelet

Subtract = Literal["auto", "direct", "adaptive"]

# With `auto`, a shot is adapted after all if its model is typically out by more than this.
_TOLERATED = 0.25


@dataclass(frozen=True, eq=False)
class Choice:
    """The 1/W to predict with, the time of the wavelet's peak, and whether it is the known one."""

    inverse: Complex
    delay: float
    known: bool
    slack: float = 0.0
    dense: bool = False

    @classmethod
    def of(cls, found: Estimate, wavelet: Wavelet | None, subtract: Subtract) -> Self:
        delay = found.delay if found.retimes else peak_time(wavelet)
        if found.known_inverse is not None and (subtract == "direct" or found.holds):
            return cls(found.known_inverse, delay, True)
        return cls(found.inverse, delay, False, found.slack, found.dense)


def peak_time(wavelet: Wavelet | None) -> float:
    return 0.0 if wavelet is None else wavelet.peak_time


def mistimed(found: Estimate, wavelet: Wavelet | None) -> bool:
    """Whether the samples were filled in from so wrong a time zero that they are worth redoing."""
    return found.retimes and abs(found.delay - peak_time(wavelet)) > 0.025


def subtracted(
    block: Block,
    model: Real,
    own: slice,
    choice: Choice,
    terms: Terms,
    subtract: Subtract,
    most: int,
) -> tuple[Real, list[bool]]:
    """What to take from each of the `own` shots, and whether local filters shaped it."""
    shots = range(len(block))[own]
    if subtract == "direct" or not most:
        return model[own], [False] * len(shots)
    plain = choice.known and subtract == "auto"
    matches: dict[int, Match] = {}
    result, adapted = model[own].copy(), []
    for out, shot in zip(result, shots, strict=True):
        matches = {
            near: matches.get(near)
            or Match(
                block.traces[near],
                model[near],
                block.dt,
                terms == "all",
                choice.slack,
                choice.dense,
                most,
            )
            for near in range(max(shot - 1, 0), min(shot + 2, len(block)))
            if model[near].any()
        }
        match = matches.get(shot)
        adapted.append(match is not None and not (plain and match.slack <= _TOLERATED))
        if match is not None and adapted[-1]:
            out[:] = match.adapted([other for other in matches.values() if other is not match])
    return result, adapted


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
    `local_terms` limits the local filters; 0 leaves the global one alone.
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
    waves = PlaneWaves.of(gather, axis, peak_time(wavelet))
    found = estimate([waves.sample()], axis, wavelet)
    if mistimed(found, wavelet):
        waves = PlaneWaves.of(gather, axis, found.delay)
        found = estimate([waves.sample()], axis, wavelet)
    choice = Choice.of(found, wavelet, subtract)
    if choice.delay != waves.datum.delay:
        waves = PlaneWaves.of(gather, axis, choice.delay)
    model = waves.multiples(choice.inverse, terms)
    taken, _ = subtracted(
        Block.of([gather]), model[None], slice(None), choice, terms, subtract, local_terms
    )
    return gather.with_traces(gather.traces - taken[0])
