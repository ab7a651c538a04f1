import numpy as np
import pytest

from upwave.physics.multiples.prediction.trial_traces import ORDERS, Sample


@pytest.mark.parametrize("terms", ["first", "all"])
def test_a_weak_bounce_gives_the_plain_series_and_its_slope(terms):
    random = np.random.default_rng(0)
    basis, bounce = (random.normal(size=(5, n, ORDERS, 2)) @ [1, 1j] for n in (3, ORDERS))
    bounce = (
        0.02
        * np.triu(bounce, -1)
        * (np.eye(ORDERS, k=-1) * np.eye(ORDERS)[0] if terms == "first" else 1)
    )
    sample, inverse = Sample(basis, bounce, np.zeros(3), 0.5, False), random.normal(size=5) + 0j

    def exact(inverse):
        system = np.eye(ORDERS) - inverse[:, None, None] * bounce
        return (basis @ np.linalg.inv(system)[..., :1])[..., 0].T

    assert np.allclose(sample.result(inverse), exact(inverse))
    slope = (exact(inverse + 1e-6) - exact(inverse)) / 1e-6
    assert np.allclose(sample.result(inverse, slope=True), slope, atol=1e-5)
