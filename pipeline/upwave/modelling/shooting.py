"""Shoots a `Model`, one shot at a time."""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from upwave.errors import InputError
from upwave.modelling.events import DEGHOSTED
from upwave.modelling.modeller import Modeller, with_dead, with_noise
from upwave.modelling.noise import with_interference, with_swell, with_unsteady_source
from upwave.modelling.spec import Contents, Model
from upwave.physics.core.arrays import Indices, Real
from upwave.physics.core.gather import Gather

# Metres: the greatest coordinate that a SEG-Y header holds in centimetres.
_FARTHEST = 2e7


@dataclass(frozen=True, eq=False)
class Shot:
    """All cables' traces, with the depths that the headers will claim. Counts start at 0."""

    line: int
    index: int
    channels: Indices
    gather: Gather


def shoot(model: Model, held: Contents, lines: Sequence[int]) -> Iterator[Shot]:
    """The shots of these sail lines, in the order they are fired."""
    modeller = model.modeller(held.array)
    channels = np.arange(model.receivers.cables * model.receivers.channels)
    channels = channels if held.channels is None else np.unique(held.channels) - 1
    dead = np.flatnonzero(np.isin(channels + 1, held.dead))
    level = 0.0
    if held.noise or held.swell or held.interference:
        clean = _spread(model, modeller, held.model_copy(update=vars(DEGHOSTED)), 0, 0)
        level = float(clean.traces.std())
    # Each sensor has its own noise, which the choice of events does not change.
    sensor = zlib.crc32(repr((held.sensor, held.source_depth, held.receiver_depth)).encode())
    for line in lines:
        for index in range(model.shots.count):
            whole = _spread(model, modeller, held, line, index)
            seed = [model.seed, sensor, line, index]
            if held.unsteady:
                fired = [model.seed, line, index]
                whole = with_unsteady_source(whole, held.unsteady, 1 / model.source.peak, fired)
            if held.noise:
                whole = with_noise(whole, held.noise * level, seed)
            if held.swell:
                whole = with_swell(whole, held.swell * level, [*seed, 1])
            if held.interference:
                whole = with_interference(whole, held.interference * level, [*seed, 2])
            gather = replace(
                whole,
                traces=held.gain * whole.traces[channels],
                live=whole.live[channels],
                source=whole.source + np.array([0, 0, held.source_depth_error]),
                receivers=whole.receivers[channels] + [0, 0, held.receiver_depth_error],
            )
            yield Shot(line, index, channels, with_dead(gather, dead))


def check(model: Model, held: Contents) -> None:
    """Refuse positions out of the water before any shot is fired."""
    modeller, shots = model.modeller(), model.shots
    # Interfaces are planes, so the survey's corners settle it.
    ends = [*range(shots.count)[: len(shots.guns)], *range(shots.count)[-len(shots.guns) :]]
    for line in (0, shots.lines - 1):
        for index in ends:
            source, cables = _positions(model, modeller, held, line, index)
            positions = np.vstack([source, *cables])
            if abs(positions).max() > _FARTHEST:
                raise InputError(
                    "The model reaches farther from the origin than SEG-Y headers can hold.\n"
                    f"Keep its shots and receivers within {_FARTHEST / 1000:.0f} km of it."
                )
            modeller.check(positions)


def _positions(
    model: Model, modeller: Modeller, held: Contents, line: int, index: int
) -> tuple[Real, Real]:
    source = model.shots.position(line, index)
    source[2] = held.source_depth or source[2]
    vessel = (source[0], line * model.shots.line_spacing)
    return source, model.receivers.positions(vessel, modeller.earth, held.receiver_depth)


def _spread(model: Model, modeller: Modeller, held: Contents, line: int, index: int) -> Gather:
    source, cables = _positions(model, modeller, held, line, index)
    receivers = cables.reshape(-1, 3)
    if modeller.conditions.group is None:
        return modeller.gather(source, receivers, held.events, held.sensor)
    # An array lies along its own cable.
    gathers = [modeller.gather(source, cable, held.events, held.sensor) for cable in cables]
    traces = np.concatenate([gather.traces for gather in gathers])
    return replace(gathers[0], traces=traces, receivers=receivers, live=np.ones(len(traces), bool))
