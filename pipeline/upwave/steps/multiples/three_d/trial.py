"""Predicts a few traces in 3D, to check the wavelet, find the aperture and try a second term."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from upwave.physics.core.arrays import Complex, Indices, Real, unit_scale
from upwave.physics.core.frequency_axis import FrequencyAxis
from upwave.physics.core.gather import Block
from upwave.physics.direct_wave.given_signature import ghost_delay
from upwave.physics.multiples.prediction.three_d.moveout import HOP, MARGIN
from upwave.physics.multiples.prediction.three_d.products import Term
from upwave.physics.multiples.prediction.three_d.surface import Surface, aperture_of
from upwave.physics.multiples.prediction.trial_traces import ORDERS, Sample, sampled_offset
from upwave.physics.multiples.subtraction.calibration import calibrate
from upwave.steps.contract.passes import Facts, Findings
from upwave.steps.multiples.calibration import Predictor, calibration_of
from upwave.steps.multiples.three_d.neighbourhood import Neighbourhood, after
from upwave.steps.multiples.three_d.pictures import contribution_gather
from upwave.steps.multiples.three_d.scope import Scope

# The most traces that are predicted at one place.
_TRACES = 24
# A second term doubles the cost, so it must change the result by this share of its size.
_WORTH_A_TERM = 0.1


@dataclass(frozen=True, eq=False)
class Probed:
    """What one shot shows. `aperture` is what its dips call for, along and across, in metres.

    `left_in_2d` is what the 2D prediction leaves of the sample's traces, and `gain` weighs them.
    """

    sample: Sample
    aperture: tuple[float, float]
    ghost_delay: float
    contributions: tuple[Real, Complex]
    left_in_2d: Real
    gain: Real

    def energies(self, inverse: Complex, axis: FrequencyAxis) -> Real:
        """What is left in 2D, and in 3D with this `inverse` of the wavelet."""
        return _energies(self.gain, self.left_in_2d, axis.inverse(self.sample.result(inverse)))


def probe(
    around: Neighbourhood, predictor: Predictor, scope: Scope, aperture: float | None
) -> Probed | None:
    """The batch's one shot, or None if it is dead."""
    block, sampling, cables = around.batch.cropped().block, around.sampling, around.layout.cables
    if not block.live.any():
        return None
    data, offsets = around.pool("pressure"), block.offsets[0]
    numbers = np.concatenate([around.numbers(one)[around.batch.own] for one in range(cables)], 1)[0]
    live = _sampled(block, predictor)
    rows = data.rows(numbers[live])
    traces = abs(data.held.traces[rows, MARGIN - HOP // 2 :])
    sizes = np.add.reduceat(traces, HOP * np.arange(sampling.windows), axis=1)
    dips = data.held.slopes[rows, :2]
    wanted = aperture_of(dips, sizes, sampling.centres, sampling.velocity, around.period)
    surface = Surface(scope.spacing, _within(wanted, aperture, scope.reach))

    # At W = 1 a multiple would have the square of the data's size.
    scale = unit_scale(traces)
    term = Term(around.pool("first_guess"), data, surface, predictor.grid.passband / scale + 0j)
    recorded, seabed = (_own(around, name)[live] for name in ("pressure", "seabed_time"))
    source, receivers = block.sources[0], block.receivers[0, live]
    basis = np.zeros((sampling.recorded.bins, len(live), ORDERS), complex)
    basis[..., 0] = sampling.recorded.forward(recorded).T
    basis[..., 1] = -term.at_receivers(source, receivers).T
    bounce = np.zeros((len(basis), ORDERS, ORDERS), complex)
    bounce[:, 1, 0] = scale
    direct, first = offsets[live] / sampling.velocity, float(np.median(seabed)) + sampling.delay
    y, rows_of_surface = term.contributions(source, receivers[0])
    return Probed(
        Sample(basis, bounce, direct, first, flat=False),
        wanted,
        ghost_delay(replace(block, traces=np.zeros((*block.live.shape, 1), "f4")).gather(0)),
        (y - (source[1] + receivers[0, 1]) / 2, scale * rows_of_surface),
        recorded - _own(around, "prediction")[live],
        _gain(around, block, live),
    )


def decide(
    predictor: Predictor,
    aperture: float | None,
    reach: float,
    results: list[Probed | None],
    facts: Facts,
) -> Findings:
    """The aperture, and the wavelet, which replaces the 2D one if it leaves less behind."""
    probed, axis = [one for one in results if one], predictor.grid.axis
    before = calibration_of(facts)
    wanted = np.max([one.aperture for one in probed] or [(reach, reach)], axis=0)
    along, across = _within((wanted[0], wanted[1]), aperture, reach)
    found: dict[str, Any] = {
        "aperture_3d": [along, across],
        "fits_in_2d": before.origin != "none",
    }
    note = f"The 3D aperture reaches {along:.0f} m along the line and {across:.0f} m across it."
    if wanted.max() > reach:
        note += f" The dips call for {wanted.max():.0f} m, which `aperture` can set."
    if probed:
        calibration, wavelet = calibrate(
            [one.sample for one in probed],
            axis,
            facts.get("wavelet"),
            ghost_delay=float(np.median([one.ghost_delay for one in probed])),
            trusted=predictor.trusted,
        )
        in_2d, in_3d = np.sum([one.energies(calibration.inverse, axis) for one in probed], axis=0)
        better = in_3d < in_2d or before.origin == "none"
        if better and wavelet and calibration.checked and calibration.origin != "none":
            found |= {"multiples_calibration": vars(calibration), "calibrated_wavelet": wavelet}
        inverse = calibration_of({**facts, **found}).inverse
        y, spectra = probed[len(probed) // 2].contributions
        found["contribution_gather"] = contribution_gather(y, axis.inverse(spectra * inverse), axis)
    return Findings(found, (note,))


def second_term(around: Neighbourhood, change: Term, predictor: Predictor) -> Real:
    """On the batch's one shot, the energies of a second term's `change` and of what is left now."""
    block, axis = around.batch.cropped().block, around.sampling.recorded
    if not block.live.any():
        return np.zeros(2)
    live = _sampled(block, predictor)
    left = (_own(around, "pressure") - _own(around, "prediction"))[live]
    changed = axis.inverse(change.at_receivers(block.sources[0], block.receivers[0, live]))
    return _energies(_gain(around, block, live), changed, left)


def decide_on_second_term(energies: list[Real], facts: Facts) -> Findings:
    changed, left = np.sum(energies, axis=0)
    share = float(np.sqrt(changed / (left + 1e-300)))
    pays = share > _WORTH_A_TERM
    note = f"A second term in 3D changes the result by {share:.0%}"
    return Findings({"second_term_3d": pays}, (note + ("." if pays else ", so it is left out."),))


def _sampled(shot: Block, predictor: Predictor) -> Indices:
    """Some live channels from all the cables, nearest first."""
    live, offsets = np.flatnonzero(shot.live[0]), shot.offsets[0]
    live = live[np.argsort(offsets[live], kind="stable")]
    live = live[offsets[live] <= max(sampled_offset(predictor.grid), 2 * offsets[live[0]])]
    return live[:: -(-len(live) // _TRACES)]


def _gain(around: Neighbourhood, shot: Block, channels: Indices) -> Real:
    """[channel, time]: 0 ahead of the first multiple, and then t."""
    times = around.recorded_times
    direct = shot.offsets[0, channels] / around.sampling.velocity
    first = np.hypot(2 * _own(around, "seabed_time")[channels], direct)
    return times * after(times, first, around.period)


def _energies(gain: Real, *traces: Real) -> Real:
    return np.sum((np.array(traces) * gain) ** 2, axis=(1, 2))


def _own(around: Neighbourhood, name: str) -> Real:
    return np.concatenate([around.own(name, cable)[0] for cable in range(around.layout.cables)])


def _within(wanted: tuple[float, float], given: float | None, reach: float) -> tuple[float, float]:
    """An aperture that the user has `given` is the `reach` itself."""
    return (reach, reach) if given else (float(min(wanted[0], reach)), float(min(wanted[1], reach)))
