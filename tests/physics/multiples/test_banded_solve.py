import numpy as np
import pytest

from upwave.physics.multiples.prediction.banded_solve import BLOCK, solve_banded


@pytest.mark.parametrize("seed", range(12))
def test_each_side_gets_the_solution_of_the_system_up_to_its_last_block(seed):
    random = np.random.default_rng(seed)
    size, below, above = random.integers(1, [400, 200, 200])
    length = int(random.integers(1, size + 1))
    firsts = np.sort(random.integers(size - length + 1, size=random.integers(1, 9)))

    def noise(*shape):
        return random.normal(size=(*shape, 2)).astype(np.float32).view(np.complex64)[..., 0]

    matrix = np.triu(np.tril(0.02 * noise(size, size), above), -below) + np.eye(size, dtype="c8")
    rows = np.arange(size)[:, None] - firsts
    sides = noise(size, len(firsts)) * ((rows >= 0) & (rows < length))
    solve_banded(matrix.copy(), (below, above), solved := sides.copy(), firsts, length)
    for first, side, found in zip(firsts, sides.T, solved.T, strict=True):
        stop = -(-(first + length) // BLOCK) * BLOCK
        exact = np.linalg.solve(matrix[:stop, :stop], side[:stop])
        assert np.allclose(found[first:stop], exact[first:], atol=1e-4)
