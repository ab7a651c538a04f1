import numpy as np

from multiple_scenes import DT, misfit
from upwave.modelling import PRIMARIES, Layer, Layered, Modeller, points, ricker
from upwave.physics.multiples.prediction.iss_1d import FlatShot
from upwave.physics.multiples.prediction.offset_grid import prediction_axis


def test_the_near_gap_follows_the_moveout_of_a_fast_bed():
    earth = Layered([Layer(200, 1650, 1850), Layer(300, 3000, 2350), Layer(500, 1900, 2000)])
    model = Modeller(earth, ricker(28), 200, DT)
    receivers, axis = points(-12.5 * np.arange(60), 0, 9), prediction_axis(200, DT, 0.0, 85.0)
    gather, errors = model.gather((0, 0, 6), receivers[12:], PRIMARIES), []
    for follow in (False, True):
        shot = FlatShot.of(gather, axis, model.wavelet.peak_time, residual_moveout=follow)
        filled = axis.inverse(shot.transform.inverse(shot.data))[0]
        errors.append(misfit(filled, model.gather((0, 0, 6), receivers[:2], PRIMARIES).traces[0]))
    assert errors[1] < min(0.1, 0.4 * errors[0])
