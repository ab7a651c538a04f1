"""Finds a given signature's scale, polarity, time zero and ghost from the direct wave."""

import numpy as np

from upwave.physics.core.gather import Gather
from upwave.physics.direct_wave.given_signature import conform_signature, ghost_delay
from upwave.physics.direct_wave.signature import (
    direct_wave_misfit,
    holds_direct_wave,
    wavelet_from_direct_wave,
)
from upwave.physics.direct_wave.water_bottom_pick import near_traces, seabed_time
from upwave.steps.contract.passes import Batch, Facts, Findings, Measure

# The share of the direct wave that a signature leaves, if it is right as it is.
_RIGHT = 0.01
# The most that one may leave once it is mended. A gun array's direct wave is not its signature.
_EXPLAINS = 0.2
# Mending must cut the misfit to this share, or it has only taken up noise.
_WORTH = 0.7
# Near traces of each sampled shot.
_TRACES = 64


def conform_wavelet() -> Measure:
    """A pass that mends the fact "wavelet", if the user gave it and the direct wave says how."""
    return Measure(name="conform_wavelet", probe=_sample, decide=decide, when=_given)


def _given(facts: Facts) -> bool:
    return facts.get("wavelet_origin") == "given"


def _sample(batch: Batch) -> Gather | None:
    gather = batch.block.gather(0)
    return near_traces(gather, _TRACES) if gather.live.any() else None


def decide(samples: list[Gather | None], facts: Facts) -> Findings:
    """The mended wavelet and what was done to it, from some shots' near traces."""
    gathers = [one for one in samples if one is not None and holds_direct_wave(one)]
    if not gathers or (misfit := direct_wave_misfit(gathers, facts["wavelet"])) <= _RIGHT:
        return Findings()
    seen, _ = wavelet_from_direct_wave(gathers)
    delay = float(np.median([ghost_delay(gather) for gather in gathers]))
    if clear := [gather for gather in gathers if seabed_time(gather) is not None]:
        forms = conform_signature(facts["wavelet"], seen, delay)
        best = min(forms, key=lambda form: direct_wave_misfit(clear, form.wavelet))
        mended = direct_wave_misfit(clear, best.wavelet) <= min(_EXPLAINS, _WORTH * misfit)
    else:
        forms = conform_signature(facts["wavelet"], seen, delay, leading=True)
        best = max(forms, key=lambda form: form.likeness)
        mended = best.likeness >= 1 - _EXPLAINS**2
    if not (mended and best.changes):
        return Findings()
    note = f"The given signature fits the direct wave with {best.changes}. It is used so."
    return Findings({"wavelet": best.wavelet}, (note,))
