"""The time left, on a simulated run whose stages cost what they declare, give or take."""

import numpy as np

from upwave.engine.run_folder.status import Progress, Status, seconds_left


def test_the_time_left_is_right_within_a_factor_of_two_after_a_tenth_of_the_run():
    random = np.random.default_rng(0)
    for _ in range(50):
        costs = {f"stage {n}": cost for n, cost in enumerate(10 ** random.uniform(0, 2.5, 8))}
        pace = 10 ** random.uniform(-2, 1)
        true = {name: pace * cost * random.uniform(0.72, 1.4) for name, cost in costs.items()}
        status, spent, whole = Status(pending=list(costs)), 0.0, sum(true.values())
        for name, seconds in true.items():
            status.pending.remove(name)
            status.stages.append(stage := Progress(name, 10))
            for stage.done in range(1, 10):
                stage.seconds = seconds * stage.done / 10
                if spent + stage.seconds > whole / 10:
                    assert 0.5 < seconds_left(status, costs) / (whole - spent - stage.seconds) < 2
            stage.done, stage.seconds, spent = 10, seconds, spent + seconds


def test_there_is_no_estimate_until_a_task_has_finished():
    status = Status(stages=[Progress("ingest", 8, 4, 4)], pending=["export"])
    assert seconds_left(status, {"ingest": 1.0, "export": 1.0}) is None
