"""A small version of benchmarks/survey_3d.py."""

import runpy
from pathlib import Path


def test_a_3d_survey_is_deghosted_on_every_cable_and_loses_multiples(tmp_path, client):
    benchmark = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "survey_3d.py"))
    model = benchmark["MODEL"]
    model["shots"]["count"], model["recording"]["samples"] = 4, 300
    model["receivers"]["channels"] = 48
    errors = benchmark["errors"](tmp_path, model, client)
    assert len(list((tmp_path / "result").iterdir())) == 3
    assert errors["deghosting"].shape == (6,)
    assert (errors["deghosting"] < 10).all()
    assert (errors["without"] < errors["with multiples"]).all()
