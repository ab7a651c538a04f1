"""Small earths with exact answers, and the line prediction done in memory."""

import numpy as np

from upwave.modelling import DEGHOSTED, PRIMARIES, Dipping, Modeller, Plane, points, ricker
from upwave.physics.core.gather import Conditions
from upwave.physics.core.wavelet import Wavelet
from upwave.physics.multiples.prediction.iss_2d import Stretch
from upwave.physics.multiples.prediction.offset_grid import OffsetGrid, prediction_axis
from upwave.physics.multiples.prediction.offset_regularisation import (
    Datum,
    from_grid,
    near_depths,
    seabed_times,
    to_grid,
)
from upwave.physics.multiples.subtraction.calibration import inverse_of

DT = 0.004


def modeller(earth, source="point", samples=350, start=0.0, signature=None):
    conditions = Conditions(source=source)
    signature = signature or ricker(18)
    return Modeller(earth, signature, samples=samples, dt=DT, start=start, conditions=conditions)


def planes(slope=0.0, seabed=220.0):
    return Dipping([Plane(seabed, 0.35, slope_x=slope), Plane(seabed + 330, 0.12, -0.5 * slope)])


def shot(model, offsets, depth=9.0):
    """A deghosted gather, and the same without the sea surface."""
    receivers = points(-np.asarray(offsets, float), 0, depth)
    return (model.gather((0, 0, 6), receivers, events) for events in (DEGHOSTED, PRIMARIES))


def line(model, shots, offsets, depth=9.0, across=0.0):
    where = points(shots, 0, 6), points(shots[:, None] - offsets, across, depth)
    return (model.block(*where, events) for events in (DEGHOSTED, PRIMARIES))


def line_multiples(block, wavelet, terms="all", own=slice(None)):
    axis = prediction_axis(block.traces.shape[2], DT, block.start, 55.0)
    grid = OffsetGrid.fitting(
        axis, block.conditions, block.gather(0).spacing, block.offsets.max(), False
    )
    interval = float(np.median(np.diff(block.sources[:, 0])))
    datum = Datum(wavelet.peak_time, near_depths(block.gather(0)))
    seabed = seabed_times(block, datum.delay)
    filled = to_grid(block, slice(None), grid, datum, interval, seabed)
    stretch = Stretch(block, own, grid, seabed=seabed, depths=datum.depths, interval=interval)
    spectra = stretch.multiples(filled, slice(None), inverse_of(wavelet, axis), terms)
    return from_grid(spectra, block.shots(own), grid, datum, seabed[own])


def misfit(found, wanted, scale=None):
    """The RMS difference, as a fraction of `scale`, which is `wanted` by default."""
    scale = wanted if scale is None else scale
    return np.linalg.norm((found - wanted)[..., :-25]) / np.linalg.norm(scale[..., :-25])


def noisy(gather, level, reference=None):
    noise = np.random.default_rng(1).standard_normal(gather.traces.shape)
    return gather.with_traces(gather.traces + level * (reference or gather).traces.std() * noise)


# Scale, shift in seconds, and whether the ghost of a gun at 6 m is in it.
DELIVERIES = [(0.01, 0.0, False), (-300.0, 0.2013, False), (1.0, 0.0, True), (-0.1, -0.05, True)]


def delivered(wavelet, scale, shift, ghosted):
    samples = np.pad(wavelet.samples, (0, 2))
    return Wavelet(scale * (samples - ghosted * np.roll(samples, 2)), DT, wavelet.start + shift)
