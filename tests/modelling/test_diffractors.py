"""Point diffractors, against their closed form, reciprocity and the method of images."""

import numpy as np
import pytest

from upwave.errors import InputError
from upwave.modelling import (
    DEGHOSTED,
    PRIMARIES,
    SCATTERED,
    Diffracting,
    Diffractor,
    Dipping,
    Events,
    Modeller,
    Plane,
    points,
    ricker,
)

SOURCE, CABLE = np.array([0.0, 0, 6]), points(-100 - 60 * np.arange(6), 50, 9)
SEABED = Dipping([Plane(300, 0.3, 0.03, 0.1)])
BOULDERS = [Diffractor(-150, 200, 280, 15), Diffractor(60, -120, 250, -10)]


def modeller(earth):
    return Modeller(earth, ricker(20), 300, 0.004)


def misfit(found, wanted):
    return np.linalg.norm(found - wanted) / np.linalg.norm(wanted)


@pytest.mark.parametrize("events", [PRIMARIES, DEGHOSTED])
def test_a_lone_diffractor_and_its_first_multiple_have_their_closed_form(events):
    where, wavelet = np.array([-150, 200, 200]), ricker(20)
    earth = Diffracting(Dipping([Plane(5000, 0.3)]), [Diffractor(*where, strength=20)])
    gather = modeller(earth).gather(SOURCE, CABLE, events)
    down, up = np.linalg.norm(where - SOURCE), np.linalg.norm(CABLE - where, axis=1)[:, None]
    exact = 0
    for order in range(4 if events.multiples else 1):
        times = gather.times - (down + up + 400 * order) / 1500
        size = 20 / (down * up) * (-20 / 400) ** order
        exact += size * np.interp(times, wavelet.times, wavelet.samples, left=0, right=0)
    assert misfit(gather.traces, exact) < 2e-3


@pytest.mark.parametrize("events", [PRIMARIES, DEGHOSTED, SCATTERED])
def test_source_and_receiver_may_change_places(events):
    model = modeller(Diffracting(SEABED, BOULDERS))
    there = model.gather(SOURCE, CABLE[2:3], events).traces
    assert misfit(model.gather(CABLE[2], [SOURCE], events).traces, there) < 2e-3
    assert misfit(modeller(SEABED).gather(SOURCE, CABLE[2:3], events).traces, there) > 0.1


def test_the_pressure_vanishes_at_the_sea_surface():
    model, surface = modeller(Diffracting(SEABED, BOULDERS)), CABLE * [1, 1, 0]
    ghosted, upgoing = (model.gather(SOURCE, surface, e).traces for e in (SCATTERED, DEGHOSTED))
    assert abs(ghosted).max() < 1e-4 * abs(upgoing).max()


def test_what_cannot_be_modelled_is_refused():
    with pytest.raises(InputError, match="must lie in the water"):
        Diffracting(SEABED, [Diffractor(0, 0, 310, 5)])
    with pytest.raises(InputError, match="ring between"):
        Diffracting(SEABED, [Diffractor(0, 0, 200, 30), Diffractor(10, 0, 200, 30)])
    with pytest.raises(InputError, match="all multiples or none"):
        modeller(Diffracting(SEABED, BOULDERS)).gather(SOURCE, CABLE, Events(multiples=(1,)))
