"""The whole chain on a line over a rugged seabed with diffractors, modelled by finite differences.

    python benchmarks/rugged_seabed.py model FOLDER     # needs numpy and devito, a few CPU minutes
    python benchmarks/rugged_seabed.py measure FOLDER   # needs upwave
    python benchmarks/rugged_seabed.py rough FOLDER     # the same, with noise and faulty traces

The modelling may run in another environment than the rest.
"""

import argparse
from pathlib import Path

import numpy as np

CELL = 6.25  # metres
STEP = 0.001  # seconds
SPONGE = 56  # absorbing cells at the sides and the bottom
# Absorbing cells in place of the sea surface. Fewer would echo grazing waves, as false multiples.
OPEN_WATER = 170
DT = 0.004  # seconds
SAMPLES = 500
PEAK = 18.0  # hertz
SOURCE_DEPTH = 6.25  # metres
CABLE_DEPTH = 12.5  # metres
SHOTS = 25.0 * np.arange(112)
OFFSETS = 100 + 12.5 * np.arange(96)
# The earth moves through a grid that holds the cable and some room at either end.
WINDOW = (-1500.0, 450.0)
BOTTOM = 950.0
DIFFRACTORS = ((700, 470), (1150, 560), (1500, 440), (1850, 640), (2200, 500))
# Shots whose cable lies over the line, and for every eighth of them a run without diffractors.
SCORED = slice(52, 100)
PAIRED = slice(52, 100, 8)
# Shots that the rough line lacks, and its channel that is wired in reverse.
MISSING = (20, 57, 58, 71, 90)
REVERSED = 5
OPTIONS = {"defaults": {}, "terms 1": {"terms": 1}, "adaptive": {"subtract": "adaptive"}}


def signature(times):
    phase = (np.pi * PEAK * (times - 1.5 / PEAK)) ** 2
    return (1 - 2 * phase) * np.exp(-phase)


def earth(x, z, diffractors=True):
    """Velocity and relative density. The seabed has 100 m of relief, and dips of up to 25°."""
    seabed = 300 + 32 * np.sin(x / 190) + 14 * np.sin(x / 73 + 1) + 3.5 * np.sin(x / 31 + 2)
    layers = ((seabed, 1700, 1.9), (720 + 0.04 * x + 20 * np.sin(x / 300), 2000, 2.15))
    velocity, density = np.full((x + z).shape, 1500.0), np.ones((x + z).shape)
    for top, speed, mass in layers:
        share = 0.5 + 0.5 * np.tanh((z - top) / (0.6 * CELL))
        velocity, density = (
            velocity + share * (speed - velocity),
            density + share * (mass - density),
        )
    for east, depth in DIFFRACTORS if diffractors else ():
        blob = np.exp(-((x - east) ** 2 + (z - depth) ** 2) / (2 * 8.0**2))
        velocity, density = velocity + 600 * blob, density + 1.2 * blob
    return velocity, density


def warped(traces, times, wanted, forward):
    """Add or undo the time step's dispersion, which is a change of frequency alone."""
    omega = 2 * np.pi * np.arange(0, 4.5 * PEAK, 0.2)
    stepped = 2 / STEP * np.arcsin(omega * STEP / 2)
    here, there = (omega, stepped) if forward else (stepped, omega)
    spectra = traces @ np.exp(-1j * np.outer(times, here)) * (times[1] - times[0])
    return 0.4 * (spectra @ np.exp(1j * np.outer(there, wanted))).real


def shooter(sea_surface=False, images=False):
    """A function that records one shot over the velocity and density that it is given.

    With `images` the gun and the cable have mirror images, which make ghosts without multiples.
    """
    import devito

    x = np.arange(WINDOW[0] / CELL - SPONGE, WINDOW[1] / CELL + SPONGE)[:, None] * CELL
    top = SPONGE if sea_surface else OPEN_WATER
    z = np.arange(-top, BOTTOM / CELL + SPONGE)[None] * CELL
    times = STEP * np.arange(round(SAMPLES * DT / STEP) + 100)
    grid = devito.Grid((x.size, z.size), (np.ptp(x), np.ptp(z)), (x.min(), z.min()))
    p = devito.TimeFunction(name="p", grid=grid, time_order=2, space_order=8)
    modulus, buoyancy, loss = (
        devito.Function(name=name, grid=grid, space_order=8) for name in ("k", "b", "loss")
    )
    outside = np.hypot(x - np.clip(x, *WINDOW), np.maximum(z - BOTTOM, 0)) / (SPONGE * CELL)
    above = np.maximum(-z - 2 * CABLE_DEPTH, 0) / (top * CELL)
    loss.data[:] = 0.5 * STEP * (130 * outside**2.5 + 45 * above**3)
    signs = np.array([1, -1] if images else [1])
    gun = devito.SparseTimeFunction(name="gun", grid=grid, npoint=len(signs), nt=len(times))
    gun.coordinates.data[:] = np.outer(signs, [0, SOURCE_DEPTH])
    gun.data[:] = np.outer(warped(signature(times), times, times, forward=True), signs)
    places = [(-offset, sign * CABLE_DEPTH) for sign in signs for offset in OFFSETS]
    cable = devito.SparseTimeFunction(name="cable", grid=grid, npoint=len(places), nt=len(times))
    cable.coordinates.data[:] = places

    force = modulus * devito.div(buoyancy * devito.grad(p, shift=0.5), shift=-0.5)
    update = (2 * p - (1 - loss) * p.backward + STEP**2 * force) / (1 + loss)
    equations = [devito.Eq(p.forward, update)]
    equations += gun.inject(p.forward, gun * 4 * np.pi * (1500 * STEP / CELL) ** 2)
    if sea_surface:
        t, across = grid.stepping_dim, grid.dimensions[0]
        equations += [devito.Eq(p[t + 1, across, SPONGE], 0)] + [
            devito.Eq(p[t + 1, across, SPONGE - k], -p[t + 1, across, SPONGE + k])
            for k in range(1, 9)
        ]
    operator = devito.Operator(equations + cable.interpolate(p), subs=grid.spacing_map)

    def shoot(medium):
        velocity, density = medium(x, z)
        modulus.data[:], buoyancy.data[:], p.data[:] = density * velocity**2, 1 / density, 0
        operator.apply(time_M=len(times) - 2, dt=STEP)
        ending = np.clip((times[-1] - times) / 0.08, 0, 1)
        traces = np.tensordot(signs, np.reshape(cable.data.T, (len(signs), len(OFFSETS), -1)), 1)
        return warped(traces * ending, times, DT * np.arange(SAMPLES), forward=False)

    return shoot


def line(shoot, shots, **options):
    media = (lambda x, z, at=at: earth(x + at, z, **options) for at in shots)
    return np.array([shoot(medium) for medium in media], np.float32)


def water(x, z):
    return earth(x, z - 1e6, diffractors=False)


def with_ghosts_only():
    """The direct wave is swapped for the true one: images double it, and the sponge bends it."""
    shoot = shooter(images=True)
    return line(shoot, SHOTS) - shoot(water) + shooter(sea_surface=True)(water)


def model(folder):
    open_water = shooter()
    direct = open_water(water)
    primaries = line(open_water, SHOTS[SCORED]) - direct
    smooth = line(open_water, SHOTS[PAIRED], diffractors=False) - direct
    np.savez(
        folder / "rugged.npz",
        recorded=line(shooter(sea_surface=True), SHOTS),
        ghosted=with_ghosts_only(),
        primaries=primaries,
        diffractions=primaries[:: PAIRED.step] - smooth,
    )


def write_segy(path, traces, missing=()):
    import segyio

    spec, field = segyio.spec(), segyio.TraceField
    spec.format, spec.samples = 5, 1000 * DT * np.arange(SAMPLES)
    cells = [cell for cell in np.ndindex(traces.shape[:2]) if cell[0] not in missing]
    spec.tracecount = len(cells)
    with segyio.create(str(path), spec) as file:
        for index, (shot, channel) in enumerate(cells):
            file.header[index] = {
                field.FieldRecord: shot + 1,
                field.TraceNumber: channel + 1,
                field.SourceX: round(100 * (5000 + SHOTS[shot])),
                field.GroupX: round(100 * (5000 + SHOTS[shot] - OFFSETS[channel])),
                field.SourceGroupScalar: -100,
                field.SourceDepth: round(100 * SOURCE_DEPTH),
                field.ReceiverGroupElevation: -round(100 * CABLE_DEPTH),
                field.ElevationScalar: -100,
            }
            file.trace[index] = traces[shot, channel].astype(np.float32)


def in_rough_weather(traces):
    """With swell, another vessel, spikes and a reversed channel."""
    from upwave import Block
    from upwave.modelling import points, with_interference, with_swell

    sources, receivers = (
        points(SHOTS, 0, SOURCE_DEPTH),
        points(SHOTS[:, None] - OFFSETS, 0, CABLE_DEPTH),
    )
    block, level = Block(traces, DT, sources, receivers, traces.any(axis=2)), traces.std()
    traces = with_interference(with_swell(block, 3 * level, 1), level, 2).traces
    traces.flat[np.random.default_rng(3).integers(traces.size, size=200)] += 30 * level
    traces[:, REVERSED] *= -1
    return traces


def measure_rough(folder, client=None):
    """The whole chain's error with and without the faults, on the scored shots that both have."""
    import upwave

    modelled, kept = np.load(folder / "rugged.npz"), np.s_[..., : -round(0.2 / DT)]
    noise = np.random.default_rng(1).standard_normal(modelled["recorded"].shape)
    calm = modelled["recorded"] + 0.01 * modelled["primaries"][kept].std() * noise
    write_segy(folder / "calm.sgy", calm)
    write_segy(folder / "rough.sgy", in_rough_weather(calm), MISSING)
    scored = np.setdiff1d(np.arange(len(SHOTS))[SCORED], MISSING)
    primaries, norm = modelled["primaries"][scored - SCORED.start][kept], np.linalg.norm

    def processed(name, *steps):
        workflow = {
            "input": {"pressure": str(folder / f"{name}.sgy")},
            "survey": {"source": "line"},
            "steps": list(steps),
            "output": {"directory": str(folder / name)},
            "qc": {"report": False},
        }
        result = upwave.run(workflow, client=client).result
        return result.pressure.values[np.isin(result.record.values, scored + 1)]

    chain = ("remove_direct_wave", "deghost_receiver", "deghost_source", "remove_multiples")
    change = norm(processed("calm", "attenuate_noise") - calm[scored]) / norm(calm[scored])
    errors = {
        "calm: total error, %": processed("calm", *chain),
        "rough: total error, %": processed("rough", "attenuate_noise", *chain),
    }
    figures = {name: norm(x[kept] - primaries) / norm(primaries) for name, x in errors.items()}
    return {name: 100 * x for name, x in (figures | {"calm: taken for noise, %": change}).items()}


def measure(folder, client=None):
    """With 1% noise and no wavelet, and without the last 0.2 s, whose ghosts are missing.

    The multiples are measured against the line with ghosts alone, deghosted in the same way, so
    that the errors of deghosting do not count as multiples. The total errors count everything.
    """
    import upwave

    modelled, kept = np.load(folder / "rugged.npz"), np.s_[..., : -round(0.2 / DT)]
    primaries, diffractions = modelled["primaries"][kept], modelled["diffractions"][kept]
    noise = np.random.default_rng(1).standard_normal(modelled["recorded"].shape)
    for name in ("recorded", "ghosted"):
        write_segy(folder / f"{name}.sgy", modelled[name] + 0.01 * primaries.std() * noise)

    def processed(name, *more):
        workflow = {
            "input": {"pressure": str(folder / f"{name}.sgy")},
            "survey": {"source": "line"},
            "steps": ["remove_direct_wave", "deghost_receiver", "deghost_source", *more],
            "output": {"directory": str(folder / name)},
            "qc": {"report": False},
        }
        return upwave.run(workflow, client=client).result.pressure.values[SCORED][kept]

    def lost(change):
        return -np.sum(change[:: PAIRED.step] * diffractions) / np.sum(diffractions**2)

    norm, reference, before = np.linalg.norm, processed("ghosted"), processed("recorded")
    figures = {
        "deghosting: error, %": 100 * norm(reference - primaries) / norm(primaries),
        "deghosting: diffractions lost, %": 100 * lost(reference - primaries),
        "with multiples: total error, %": 100 * norm(before - primaries) / norm(primaries),
    }
    for name, options in OPTIONS.items():
        after = processed("recorded", {"remove_multiples": options})
        fall = norm(before - reference) / norm(after - reference)
        figures |= {
            f"{name}: multiples lowered, dB": 20 * np.log10(fall),
            f"{name}: diffractions lost, %": 100 * lost(after - reference),
            f"{name}: total error, %": 100 * norm(after - primaries) / norm(primaries),
        }
    return figures


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("action", choices=["model", "measure", "rough"])
    parser.add_argument("folder", type=Path)
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    if arguments.action == "model":
        model(arguments.folder)
    else:
        action = measure if arguments.action == "measure" else measure_rough
        for name, value in action(arguments.folder.resolve()).items():
            print(f"{name}: {value:.1f}")
