"""The part of each gather that the user keeps out of the subtraction."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from upwave.files.options import Options, Positive
from upwave.physics.core.arrays import Real
from upwave.physics.core.gather import Gather
from upwave.physics.core.tapers import fade

Picks = Annotated[dict[int, Positive], Field(min_length=1)]


class Protect(Options):
    """Times are those of the record at zero offset, in seconds."""

    above: Positive | Picks | None = None
    """A horizon, above which nothing is subtracted: one time, or times by shot number."""

    between: tuple[Annotated[float, Field(ge=0)], Positive] | None = None
    """The first and the last time of a window in which nothing is subtracted."""

    velocity: Positive | None = None
    """The moveout velocity of these times, in m/s. By default they hold at every offset."""

    @model_validator(mode="after")
    def _protects_something(self) -> Self:
        if self.above is None and self.between is None:
            raise ValueError("give `above` or `between`")
        if self.between and self.between[0] >= self.between[1]:
            raise ValueError("`between` needs the earlier time first")
        return self

    def unprotected(self, gather: Gather, record: int, taper: float) -> Real:
        """[trace, time] of the shot numbered `record`: 0 where protected, 1 a `taper` away."""
        lags = gather.offsets[:, None] / (self.velocity or np.inf)
        times, result = gather.times, np.ones(gather.traces.shape, np.float32)
        if self.above is not None:
            picks = self.above if isinstance(self.above, dict) else {0: self.above}
            horizon = np.interp(record, *np.transpose(sorted(picks.items())))
            result *= 1 - fade((times - np.hypot(horizon, lags)) / taper)
        if self.between is not None:
            first, last = (np.hypot(time, lags) for time in self.between)
            result *= 1 - fade(np.maximum(first - times, times - last) / taper)
        return result
