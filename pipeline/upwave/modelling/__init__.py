"""Synthetic surveys whose every part is known exactly."""

from upwave.modelling.cagniard import cagniard_event
from upwave.modelling.diffractors import Diffracting, Diffractor
from upwave.modelling.events import (
    DEGHOSTED,
    DIRECT_WAVE,
    PRIMARIES,
    RECEIVER_DEGHOSTED,
    RECORDED,
    SCATTERED,
    Events,
)
from upwave.modelling.layers import Layer, Layered
from upwave.modelling.modeller import Gun, Modeller, points, with_dead, with_noise
from upwave.modelling.noise import with_interference, with_swell
from upwave.modelling.planes import Dipping, Plane
from upwave.modelling.signatures import airgun, ricker

__all__ = [
    "DEGHOSTED",
    "DIRECT_WAVE",
    "PRIMARIES",
    "RECEIVER_DEGHOSTED",
    "RECORDED",
    "SCATTERED",
    "Diffracting",
    "Diffractor",
    "Dipping",
    "Events",
    "Gun",
    "Layer",
    "Layered",
    "Modeller",
    "Plane",
    "airgun",
    "cagniard_event",
    "points",
    "ricker",
    "with_dead",
    "with_interference",
    "with_noise",
    "with_swell",
]
