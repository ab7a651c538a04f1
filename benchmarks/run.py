"""Runs the benchmarks, each in a fresh process with one BLAS thread, and prints their figures.

Usage: python benchmarks/run.py [NAME...]. Keep the machine otherwise idle. They need the `dev`
extra, and 40 GB of space in the temporary folder.
"""

import argparse
import importlib
import multiprocessing
import os
import platform
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

NAMES = (
    "deghost_speed",
    "solver_speed",
    "dual_sensor_speed",
    "direct_wave_speed",
    "iss_speed",
    "speed_3d",
    "internal_speed",
    "internal_chain",
    "segy_speed",
    "kernels",
    "throughput",
    "coarse_sampling",
    "scaling",
    "small_workers",
    "report_cost",
    "full_size",
    "large_graph",
    "client_memory",
)


def measure(name: str) -> dict[str, float]:
    with tempfile.TemporaryDirectory(prefix="upwave-") as folder:
        return importlib.import_module(name).measure(Path(folder))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(NAMES))
    names = parser.parse_args().names or NAMES
    if unknown := set(names) - set(NAMES):
        parser.error(f"no such benchmark: {', '.join(sorted(unknown))}")
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", NUMBA_NUM_THREADS="1")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for name in names:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            figures = process.submit(measure, name).result()
        print(f"\n{name}")
        for label, value in figures.items():
            print(f"  {label:<56}{value:>10.4g}", flush=True)


if __name__ == "__main__":
    main()
