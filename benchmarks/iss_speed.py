"""The first ISS term on a line five cables long, against PyLops' MDC and a plain matrix multiply.

Times are for each frequency, on one core, and Upwave's include building the matrix. The products
that matter are those of two traces that exist, summed into a trace that was recorded.
"""

import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from pylops.waveeqprocessing import MDC
from threadpoolctl import threadpool_limits

from upwave.physics.core.gather import Block, Conditions
from upwave.physics.multiples.prediction.banded_matrix import Banded
from upwave.physics.multiples.prediction.iss_2d import Stretch
from upwave.physics.multiples.prediction.offset_grid import OffsetGrid, prediction_axis

CHANNELS, CABLES, SPACING, BINS = 320, 5, 12.5, slice(100, 116)
STATIONS, COUNT = CABLES * CHANNELS, BINS.stop - BINS.start


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    def once() -> float:
        start = time.process_time()
        work()
        return time.process_time() - start

    return min(once() for _ in range(repeats))


def noise(*shape: int) -> np.ndarray:
    values = np.random.default_rng(0).standard_normal((*shape, 2), np.float32)
    return values.view(np.complex64)[..., 0]


def towed_line() -> Stretch:
    x = SPACING * np.arange(STATIONS)
    sources = np.stack([x, 0 * x, 6 + 0 * x], axis=1)
    receivers = sources[:, None] + np.outer(SPACING * np.arange(CHANNELS), [-1, 0, 0])
    live = np.ones(receivers.shape[:2], bool)
    block = Block(np.zeros((*live.shape, 0), np.float32), 0.004, sources, receivers, live)
    axis = prediction_axis(1000, 0.004, 0.0, 80.0)
    grid = OffsetGrid.fitting(axis, Conditions(), SPACING, SPACING * (CHANNELS - 1), flat=False)
    return Stretch(block, slice(None), grid, seabed=0.4 + 0 * x, depths=12.0, interval=SPACING)


def mdc_seconds(count: int = 4) -> float:
    """For each frequency. MDC takes traces, which are kept so short that its FFTs cost little."""
    kernel = noise(count, STATIONS, STATIONS)
    operator = MDC(
        kernel, 2 * count - 1, STATIONS, twosided=False, usematmul=True, fftengine="scipy"
    )
    traces = np.random.default_rng(1).standard_normal(operator.shape[1], np.float32)
    return seconds(lambda: operator @ traces, 2) / count


def measure(folder: Path) -> dict[str, float]:
    with threadpool_limits(1):
        stretch = towed_line()
        spectra = noise(STATIONS, len(stretch.grid.offsets), COUNT)
        whole = seconds(lambda: stretch.multiples(spectra, BINS, np.ones(COUNT), 1))

        banded = Banded(stretch.swapped, stretch.wanted, stretch.reach, 1)
        next(stretch.filling(banded, spectra, BINS))
        rows = [noise(len(tile.starts), banded.length) for tile in banded.tiles]
        pairs = list(zip(rows, banded.tiles, strict=True))
        products = seconds(lambda: [banded.product(*pair, last=True) for pair in pairs], 5)

        bounces = np.arange(stretch.reach.low, stretch.reach.high + 1)
        wanted = bounces[stretch.reach.recorded]
        useful = 8 * STATIONS * int((abs(bounces[:, None] - wanted) <= banded.half).sum())
        square = noise(1024, 1024)
        rate = 8 * 1024**3 / seconds(lambda: square @ square, 5)
        return {
            "iss_against_mdc": COUNT * mdc_seconds() / whole,
            "iss_products_against_multiply": useful / products / rate,
            "iss_whole_against_multiply": COUNT * useful / whole / rate,
            "multiply_gigaflops": rate / 1e9,
        }


if __name__ == "__main__":
    for name, value in measure(Path(sys.argv[1] if sys.argv[1:] else ".")).items():
        print(f"{name}: {value:.2f}")
