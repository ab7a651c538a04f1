"""A long array gives what numpy gives."""

import resource
import signal

import numpy as np
import pytest

from upwave.errors import UpwaveError
from upwave.files.long_arrays import LongArray, array, joined, lookup, numbered

SIZE = 200


def assigned(values, key, new):
    before, values = values + 0, values.copy()
    values[key] = new
    return values - before


def greatest(labels, values):
    found = np.full(SIZE, -np.inf)
    np.maximum.at(found, labels, values)
    return found


# Each takes floats, whole numbers of few values, and rows in no order, with repeats.
OPERATIONS = {
    "arithmetic": lambda x, n, rows: abs(np.where(n > 2, x, np.nan) + 1j * np.divmod(rows, 7)[1]),
    "precision": lambda x, n, rows: np.clip(2.0 * x.astype(np.float32), -1, x.max()),
    "slices": lambda x, n, rows: np.concatenate([[1], np.diff(x), n[5:-9], rows[::-3], x[9:2]]),
    "masks": lambda x, n, rows: np.concatenate([x[n > 0], x[n > 99], np.flatnonzero(x > 1)]),
    "rows": lambda x, n, rows: x[rows - SIZE // 2] + lookup(np.arange(9), n) + x[-3],
    "a grid of rows": lambda x, n, rows: x[np.array([[150, 3], [-1, 3]])],
    "assignment": lambda x, n, rows: assigned(x, rows, n) + assigned(x, n == 1, 5),
    "reductions": lambda x, n, rows: [x.argmax(), n.argmax(), x.mean(), np.ptp(x), (n < 9).all()],
    "divisor": lambda x, n, rows: np.gcd.reduce(6 * rows),
    "running": lambda x, n, rows: np.cumsum(x > 0) + np.maximum.accumulate(rows),
    "counts": lambda x, n, rows: np.r_[np.bincount(n), np.bincount(rows, x)],
    "distinct": lambda x, n, rows: np.concatenate(np.unique(rows, return_counts=True)),
    "members": lambda x, n, rows: np.isin(rows, n),
    "greatest": lambda x, n, rows: greatest(rows, x),
    "sort": lambda x, n, rows: np.lexsort((x, rows % 3, n, 0 * n)) - np.lexsort((n, rows)),
    "search": lambda x, n, rows: np.searchsorted(np.cumsum(n), rows, "right"),
    "median": lambda x, n, rows: np.median(x),
    "anything else": lambda x, n, rows: np.roll(x, 3) + np.arange(SIZE),
}


@pytest.fixture(autouse=True)
def short_blocks(monkeypatch):
    monkeypatch.setattr(array, "BLOCK", 13)
    monkeypatch.setattr(array, "LONGEST", 26)


@pytest.mark.parametrize("name", OPERATIONS)
def test_operations_agree_with_numpy(name):
    for rng in map(np.random.default_rng, range(3)):
        whole = rng.normal(size=SIZE), rng.binomial(8, 0.2, SIZE), rng.integers(SIZE, size=SIZE)
        whole[1][:40] = 1
        long = [joined(np.array_split(values, 9)) for values in whole]
        assert all(isinstance(values, LongArray) for values in long)
        found, expected = (np.asarray(OPERATIONS[name](*given)) for given in (long, whole))
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-12, strict=True)


def test_a_full_temporary_folder_is_named_with_the_cure():
    limits, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.SIG_IGN
    handler = signal.signal(signal.SIGXFSZ, handler)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
    try:
        with pytest.raises(UpwaveError, match="set TMPDIR"):
            joined([numbered(SIZE)])
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
