"""The 3D prediction against its plain form and a matrix multiply, and its growth with the survey.

The plain form moves out, transforms and multiplies both legs at every surface point of every trace.
It is timed with the general moveout routine, and also with the kernel that builds the shared legs.
All times are the CPU's.
"""

import os
import resource
from dataclasses import replace
from functools import partial
from pathlib import Path
from time import process_time
from unittest import mock

import numpy as np
import whole_runs

from upwave.modelling import DEGHOSTED, Dipping, Modeller, Plane, points, ricker
from upwave.modelling.spec import Model
from upwave.physics.core.frequency_axis import useful_band
from upwave.physics.interpolation.water_nmo import moved
from upwave.physics.multiples.prediction.offset_grid import prediction_axis
from upwave.physics.multiples.prediction.three_d import products
from upwave.physics.multiples.prediction.three_d.donors import Donors, Piece, Pool
from upwave.physics.multiples.prediction.three_d.moveout import MARGIN, Sampling, level, places
from upwave.physics.multiples.prediction.three_d.stations import Stations
from upwave.physics.multiples.prediction.three_d.surface import Surface
from upwave.segy.write_synthetic import write_model

SHOTS, CHANNELS, CABLES, SAMPLES, DT = 80, 80, 4, 500, 0.004
SURFACE = Surface(25.0, (450.0, 600.0))
# Traces on which the plain form is timed.
PLAIN_TRACES = 8


def tile(feathering):
    """A term on three sail lines, and the middle line's block."""
    modeller = Modeller(Dipping([Plane(400, 0.35, 0.02, 0.17)]), ricker(20), SAMPLES, DT)
    behind = 100 + 12.5 * np.arange(CHANNELS)
    aside = 100 * (np.arange(CABLES)[:, None] - 1.5) + np.radians(feathering) * (behind - 100)
    blocks = []
    for y in (-200, 0, 200):
        sources = points(25 * np.arange(SHOTS), y, 6)
        receivers = sources[:, None] + points(-behind, aside, 3).reshape(-1, 3)
        blocks.append(modeller.block(sources, receivers, DEGHOSTED))
    axis = prediction_axis(SAMPLES, DT, 0.0, useful_band(blocks[1].traces[0], DT))
    sampling = Sampling.of(axis, modeller.wavelet.peak_time, 1500.0)
    pieces = [Piece(places(one.sources[:, None], one.receivers), one.live) for one in blocks]

    def read(index):
        traces = sampling.to_working(blocks[index].traces) * (sampling.times > 0.35)
        return traces, level(traces.shape[:2], sampling)

    pool = Pool(Donors(pieces, 12.5, 25.0, 800.0), sampling, read)
    pool.rows(pool.donors.stride * np.arange(len(blocks)))
    return products.Term(pool, pool, SURFACE, np.ones(axis.bins)), blocks[1]


def plain(term, source, receiver, general):
    """One trace's spectrum, with nothing shared."""
    pool, ends, total = term.data, np.array([source, receiver]), 0
    axis, box = pool.sampling.working, np.sort(ends[None, :, :2], axis=1)

    def leg(end, surface):
        if not general:
            return products.legs(pool, end[None], surface, np.ones((1, len(surface)), "f4"))[:, 0].T
        wanted = places(end, surface)
        numbers, weights = pool.donors.weighted(wanted)
        traces = np.zeros((len(surface), axis.samples), np.float32)
        for rows, shares in zip(pool.rows(numbers).T, weights.T, strict=True):
            rows, used = rows[shares > 0], shares > 0
            squares = (pool.held.places[rows, 2:4] ** 2 - wanted[used, 2:4] ** 2).sum(axis=1)
            donors = pool.held.traces[rows, MARGIN:-MARGIN]
            traces[used] += shares[used, None] * moved(donors, axis.dt, 0.0, squares / 1500**2)
        return axis.forward(traces)

    for row in SURFACE.grid(box).swapaxes(0, 1):
        taper = SURFACE.taper(box, row)[0]
        if taper.any():
            total += taper[taper > 0] @ (
                leg(source, row[taper > 0]) * leg(receiver, row[taper > 0])
            )
    return total * term.operator


def timed(function):
    started = process_time()
    function()
    return process_time() - started


def kernels(feathering):
    term, block = tile(feathering)
    stations = partial(Stations.of, spacing=25.0, origin=np.array([0, -150]), rows=25.0)
    lone = replace(block.shots(slice(0, 1)), live=np.arange(block.live.shape[1])[None] < 1)
    term.multiples(lone, stations(lone))
    spent, add_products = np.zeros(2), products.add_products

    def counted(total, down, up):
        spent[:] += 8 * down.size * up.shape[1], timed(lambda: add_products(total, down, up))

    with mock.patch.object(products, "add_products", counted):
        each = timed(lambda: term.multiples(block, stations(block))) / block.live.size
    square = np.ones((1024, 1024), np.complex64)
    multiply = 8 * 1024**3 / min(timed(lambda: square @ square) for _ in range(3))
    receivers = block.receivers[SHOTS // 2, 7 :: block.live.shape[1] // PLAIN_TRACES + 3]

    def plainly(general):
        trace = partial(plain, term, block.sources[SHOTS // 2], general=general)
        trace(receivers[0])
        return np.mean([timed(partial(trace, receiver)) for receiver in receivers])

    figures = {
        "one trace, ms": 1e3 * each,
        "times as fast as the plain form": plainly(general=True) / each,
        "... with the legs' own kernel": plainly(general=False) / each,
        "products' rate against a matrix multiply's": spent[0] / spent[1] / multiply,
    }
    return {f"{feathering}° feather: {name}": value for name, value in figures.items()}


def whole_run(folder, lines):
    """The CPU seconds and a worker's peak memory, for deghosted data on so many sail lines."""
    model = {
        "earth": {"planes": [{"depth": 260, "reflectivity": 0.35, "slope_y": 0.04}]},
        "source": {"peak": 13},
        "recording": {"samples": 150, "dt": 0.008},
        "shots": {"count": 48, "lines": lines, "line_spacing": 200},
        "receivers": {"channels": 32, "interval": 25, "near_offset": 75, "cables": 4},
        "files": {"3d.sgy": {"direct_wave": False, "source_ghost": False, "receiver_ghost": False}},
    }
    write_model(Model.model_validate(model), str(folder))
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    run = whole_runs.run(folder / "3d.sgy", ["remove_multiples"], workers=1, dashboard=False)
    seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    share = sum(run.stages[name] for name in run.stages if "predict_3d" in name) / run.seconds
    os.remove(folder / "3d.sgy")
    return np.array([seconds, share * seconds, run.worker_memory])


def growth(folder):
    few, many = whole_run(folder, 4), whole_run(folder, 16)
    names = "time of the run", "time of the prediction", "a worker's memory"
    return {f"4 times the sail lines: {n}": v for n, v in zip(names, many / few, strict=True)}


def measure(folder: Path) -> dict[str, float]:
    return kernels(0) | kernels(5) | growth(folder)
