"""A pass that streams its shots gives what it would with all of them in memory."""

from dataclasses import replace
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
import segyio

import upwave
from running import write_line, write_workflow
from upwave.engine.planning.regions import Region
from upwave.engine.tasks.failed_shot import ShotError
from upwave.engine.tasks.streaming import pieces_of
from upwave.steps.contract.passes import Batch, ShotPass
from upwave.steps.contract.step import Step

HALO = 3


def run_passes(folder, line, client, *passes):
    class Custom(Step):
        name = "custom"

        def plan(self, survey):
            return list(passes)

    workflow = write_workflow(folder, line)
    return upwave.run(workflow, client, overrides={"steps": [Custom]})


@pytest.mark.parametrize("from_the_tail", [False, True])
def test_a_stream_equals_a_batch_across_lines_tasks_and_chunks(client, tmp_path, from_the_tail):
    line = write_line(tmp_path, shots=27, lines=3)
    with segyio.open(line, "r+", ignore_geometry=True) as file:
        file.header[40] = {29: 2}
        for header in file.header if from_the_tail else ():
            header[13] = 33 - header[13]

    def stream(batch, read):
        """It depends on the neighbours, on the channels' order, and on the geometry."""
        for shot in range(len(batch.block))[batch.own]:
            near = range(max(shot - HALO, 0), min(shot + HALO + 1, len(batch.block)))
            mixed = sum(read(other).traces * (1 + other - near[0]) for other in reversed(near))
            lifted = read(shot).at_depth("receiver", batch.block.offsets[shot] / 100)
            yield lifted.with_traces(mixed.cumsum(axis=0))

    def apply(batch):
        return batch.cropped().with_block(upwave.Block.of(list(stream(batch, batch.block.gather))))

    def doubled(batch):
        return batch.with_block(batch.block.with_traces(2 * batch.block.traces))

    held = ShotPass(
        name="mix", apply=apply, halo=HALO, tally=lambda batch: {"shots": len(batch.rows)}
    )
    held = replace(held, tell=lambda totals: [f"{totals['shots']:g} shots"])
    runs = [
        run_passes(tmp_path / name, line, client, work, ShotPass(name="double", apply=doubled))
        for name, work in {
            "held": held,
            "streamed": replace(held, apply=Batch.cropped, stream=stream),
        }.items()
    ]
    assert len(runs[1].layout.lines) == 3
    assert "81 shots" in runs[1].notes
    assert int((~runs[1].result.live).sum()) == 1
    for name in ("pressure", "live", "receiver_depth"):
        np.testing.assert_array_equal(*(run.result[name].values for run in runs))


@pytest.mark.parametrize(
    ("fault", "kind", "message"),
    [
        (
            ZeroDivisionError("no luck"),
            ShotError,
            "record 1001 to .* record 1012: custom.mix failed",
        ),
        (upwave.InputError("too deep"), upwave.InputError, "record 1012, custom.mix: too deep"),
        (None, ShotError, r"line\.sgy, record 1007: custom.mix failed .*not finite"),
    ],
)
def test_a_stream_that_fails_names_its_shots(client, tmp_path, fault, kind, message):
    def stream(batch, read):
        for shot, row in enumerate(batch.rows):
            if row == 6 and fault:
                raise fault
            yield read(shot).with_traces(read(shot).traces * (np.nan if row == 6 else 1))

    work = ShotPass(name="mix", apply=Batch.cropped, halo=HALO, stream=stream)
    with pytest.raises(kind, match=message):
        run_passes(tmp_path, write_line(tmp_path, shots=12), client, work)


@pytest.mark.parametrize("url", ["/disk/cube.zarr", "s3://bucket/cube.zarr"])
def test_pieces_tile_a_region_and_never_cut_a_chunk(url):
    random = np.random.default_rng(0)
    for _ in range(200):
        rows, first = 2 ** random.integers(5), random.integers(100)
        region = Region(first, first + random.integers(1, 200), 0)
        grid = SimpleNamespace(url=url, layout=SimpleNamespace(chunk_rows=rows))
        pieces = pieces_of(region, grid)
        assert (pieces[0].first, pieces[-1].stop) == (region.first, region.stop)
        assert all(a.stop == b.first and a.stop % rows == 0 for a, b in pairwise(pieces))
        assert all(0 < piece.stop - piece.first <= 4 * rows for piece in pieces)
