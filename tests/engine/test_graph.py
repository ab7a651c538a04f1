"""The run is one graph, whose edges cover every shot that a task reads."""

import re
from pathlib import Path

import numpy as np
import pytest
from distributed import SchedulerPlugin

import upwave
from running import write_workflow
from upwave.engine.cluster import submit
from upwave.engine.graph import Work
from upwave.engine.planning.regions import Region


def test_the_scheduler_sees_one_connected_graph(line, client, tmp_path):
    class Edges(SchedulerPlugin):
        def start(self, scheduler):
            scheduler.edges = {}

        def update_graph(self, scheduler, *, tasks, **others):
            for key in tasks:
                scheduler.edges[key] = {task.key for task in scheduler.tasks[key].dependencies}

    client.register_plugin(Edges(), name="edges")
    upwave.run(write_workflow(tmp_path, line), client)
    client.unregister_scheduler_plugin("edges")
    edges = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.edges)
    assert len(edges) > 30
    assert {key[0].rpartition("-")[0] for key in edges if not edges[key]} == {"ingest"}


@pytest.mark.parametrize("window", [2, 5])
def test_a_small_window_changes_no_byte(line, reference, client, tmp_path, monkeypatch, window):
    monkeypatch.setattr(submit, "WINDOW", window)
    monkeypatch.setattr(submit, "_POLL_SECONDS", 0.02)
    upwave.run(write_workflow(tmp_path, line), client)
    assert (tmp_path / "result.sgy").read_bytes() == reference


def test_the_writers_of_a_region_are_those_that_overlap_it():
    random = np.random.default_rng(0)
    for _ in range(200):
        rows, cables = random.integers(1, 9), [[None], [0], [0, 1, 2]][random.integers(3)]
        writes = [Region(r, min(r + rows, 50), c) for r in range(0, 50, rows) for c in cables]
        first, stop = sorted(random.choice(51, 2, replace=False))
        region = Region(first, stop, random.choice([None, *cables]))
        expected = [
            index
            for index, own in enumerate(writes)
            if own.first < stop and first < own.stop
            if None in (own.cable, region.cable) or own.cable == region.cable
        ]
        assert Work(*[None] * 6, writes=writes).writers(region) == expected


def test_no_private_name_of_dask_is_used():
    private = re.compile(
        r"\b(dask|distributed|client|cluster|scheduler|future)[\w.]*(\.| import )_[a-z]"
    )
    files = Path(upwave.__file__).parent.rglob("*.py")
    assert not [path for path in files if private.search(path.read_text())]
