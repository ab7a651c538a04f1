"""`deghost_receiver` and `deghost_source` with `method: adaptive`."""

from collections.abc import Mapping
from functools import partial
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from upwave.cube.store.cube import Variable
from upwave.errors import InputError
from upwave.files.options import Positive
from upwave.physics.core.arrays import Real
from upwave.physics.core.gather import Block, Gather, Side
from upwave.physics.deghosting.adaptive.delay_search import SIGMAS, best_sigma
from upwave.physics.deghosting.adaptive.shot_gather import (
    FEWEST_TRACES,
    SEARCH,
    AdaptiveGather,
)
from upwave.steps.contract.passes import Batch, Facts, Findings, Measure, Pass, ShotPass, Traces
from upwave.steps.contract.survey import Survey
from upwave.steps.deghosting import depth_estimation
from upwave.steps.deghosting.options import Deghosting

# Periods between the delays that the cube keeps.
_KEPT_EVERY = 4.0
# The sea's σ in cycles a period, where no notch shows it. For an air gun, waves of 1 m RMS.
_USUAL_SIGMA = 6.5
# Nanoseconds of one core for each sample.
_COST = 1200.0


class _Adaptive(Deghosting):
    method: Literal["adaptive"]
    """Finds the ghost's delay in the data, event by event. For wide azimuths and rough seas."""

    sigma: Positive | Literal["estimate"] = "estimate"
    """The sea reflects with exp(-f²/σ²); 240 Hz stands for waves of 1 m RMS."""

    search: tuple[Positive, Positive] = SEARCH
    """The least and the greatest delay to try, as multiples of the nominal one."""

    depth: Literal["estimate"] | None = None
    """`estimate` first finds the depth in the data, for headers that are far out or zero."""

    @model_validator(mode="after")
    def _check_search(self) -> Self:
        if not self.search[0] <= self.search[1] <= 2:
            raise ValueError("search must be [least, greatest], at most 2, such as [0.75, 1.25]")
        return self

    def finds_depth(self, side: Side) -> bool:
        return side == self.side and self.depth is not None

    def plan(self, survey: Survey) -> list[Pass]:
        self.check_depths(survey)
        layout = survey.layout
        if layout.width < FEWEST_TRACES:
            raise InputError(
                f"{survey.files['pressure']}: `method: adaptive` needs {FEWEST_TRACES} traces on a "
                f"cable to measure slopes, and there are {layout.width}.\nUse `method: pressure`."
            )
        passes = depth_estimation.passes(survey, self.side) if self.depth else []
        if self.sigma == "estimate":
            probe = partial(self._probe, survey.band)
            decide = partial(self._decide, survey.period)
            passes.append(
                Measure(name="search_sigma", probe=probe, decide=decide, places=4, cost=_COST)
            )
        windows = max(1, round(layout.samples * layout.dt / (_KEPT_EVERY * survey.period)))
        delays = Variable(trailing=(("window", windows),), units="s")
        deghost = ShotPass(
            name=f"deghost_{self.side}",
            apply=partial(self._apply, survey.band, windows),
            writes={
                "pressure": Traces(),
                f"{self.side}_delay": delays,
                f"{self.side}_searched": Variable(),
            },
            moves=self.moves,
            cost=_COST,
            tally=self._tally,
            tell=self._tell,
        )
        return [*passes, deghost]

    def _method(self, gather: Gather, band: float, facts: Facts) -> AdaptiveGather:
        found = facts.get(f"{self.side}_sigma", _USUAL_SIGMA / gather.period)
        sigma = found if self.sigma == "estimate" else self.sigma
        peak_time = facts["wavelet"].peak_time if "wavelet" in facts else None
        return AdaptiveGather(gather, self.side, sigma, self.search, band, peak_time)

    def _probe(self, band: float, batch: Batch) -> Real:
        gather = batch.block.gather(0)
        if not gather.live.any():
            return np.zeros(len(SIGMAS))
        method = self._method(gather, band, batch.facts)
        return method.picks.sigma_costs(method.events)

    def _decide(self, period: float, costs: list[Real], _: Facts) -> Findings:
        sigma, usual = best_sigma(np.sum(costs, axis=0), period), _USUAL_SIGMA / period
        note = (
            f"The {self.side} ghost shows a sea with σ = {sigma:.0f} Hz."
            if sigma
            else f"No notch of the {self.side} ghost shows the sea's σ, so {usual:.0f} Hz is used."
        )
        return Findings({f"{self.side}_sigma": sigma or usual}, notes=(note,))

    def _apply(self, band: float, windows: int, batch: Batch) -> Batch:
        batch = batch.cropped()
        block = batch.block
        times = (np.arange(windows) + 0.5) / windows * block.traces.shape[2] * block.dt
        delays = np.zeros((*block.live.shape, windows), np.float32)
        searched = np.zeros(block.live.shape, np.float32)
        results = []
        for shot, gather in enumerate(block):
            method = self._method(gather, band, batch.facts)
            results.append(method.deghosted(self.output_depth))
            if gather.live.any():
                delays[shot], searched[shot] = method.delays.dominant(times), method.searched
        fields = {f"{self.side}_delay": delays, f"{self.side}_searched": searched}
        return batch.with_block(Block.of(results)).with_fields(**fields)

    def _tally(self, batch: Batch) -> Mapping[str, float]:
        searched = batch.fields[f"{self.side}_searched"][batch.block.live]
        return {"searched": float(searched.sum()), "traces": searched.size}

    def _tell(self, totals: Mapping[str, float]) -> list[str]:
        share = totals["searched"] / max(totals["traces"], 1)
        if share > 0.9:
            return []
        return [
            f"The {self.side} ghost's delay was searched for {share:.0%} of the energy. The rest "
            "has its notch above the signal's band, and keeps the delay that the moveout gives."
        ]


class AdaptiveReceiver(_Adaptive):
    """Removes a receiver ghost whose delay changes from event to event, shot by shot."""

    name: ClassVar[str] = "deghost_receiver"
    side: ClassVar[Side] = "receiver"
    needs = ("receiver_ghost",)
    removes = ("receiver_ghost",)
    pictures: ClassVar = {"receiver_delay": "Receiver ghost delay"}


class AdaptiveSource(_Adaptive):
    """Removes a source ghost whose delay changes from event to event, shot by shot."""

    name: ClassVar[str] = "deghost_source"
    side: ClassVar[Side] = "source"
    needs = ("source_ghost",)
    removes = ("source_ghost",)
    pictures: ClassVar = {"source_delay": "Source ghost delay"}
