"""The workers' memory decides where a task's arrays lie, and never what it computes."""

import time

import numpy as np
import psutil

import upwave
from running import write_workflow
from upwave.engine.planning.task_size import Sizer
from upwave.engine.tasks.memory import on_disk


def test_the_least_memory_gives_the_same_bytes(line, reference, client, tmp_path, monkeypatch):
    sizers = []

    def starved(plan, memory, threads):
        """Below what any task needs, so that each is as small as it can be."""
        sizers.append(Sizer(plan, 1.0))
        return sizers[0]

    monkeypatch.setattr("upwave.engine.run._fitted", starved)
    run = upwave.run(write_workflow(tmp_path, line), client)
    (tight,), stages = sizers, {stage.name: stage for stage in sizers[0].plan.stages}
    roomy, filling = Sizer(tight.plan, 1e10), [stages["remove_multiples.fill_offsets"]]
    assert tight.spills(stages["deghost_source"]) > roomy.spills(stages["deghost_source"])
    assert tight.rows(filling) < roomy.rows(filling)
    assert (tmp_path / "result.sgy").read_bytes() == reference
    assert not run.warnings


def test_an_array_on_disk_keeps_its_values_and_leaves_the_memory():
    process = psutil.Process()
    before, values = process.memory_info().rss, on_disk((64, 2**18), np.float32)
    values[:] = np.arange(64)[:, None]
    deadline = time.monotonic() + 30
    while process.memory_info().rss > before + values.nbytes / 2:
        assert time.monotonic() < deadline
        time.sleep(0.01)
    assert np.array_equal(values[:, ::1000].mean(axis=1), np.arange(64))
