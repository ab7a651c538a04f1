"""A small version of benchmarks/survey_3d.py, whose lines are too short for a 3D prediction."""

import runpy
from pathlib import Path


def test_a_3d_survey_is_deghosted_on_every_cable_and_loses_multiples(tmp_path, client):
    benchmark = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "survey_3d.py"))
    model = {**benchmark["SURVEY"], "earth": benchmark["EARTHS"]["level"]}
    model["shots"]["count"], model["recording"]["samples"] = 2, 320
    figures = benchmark["figures"](tmp_path, model, "auto", client)
    assert len(list((tmp_path / "result").iterdir())) == 3
    assert (figures["deghosting: error, %"] < 10).all()
    assert (figures["multiples lowered, dB"] > 6).all()
