"""Small surveys, and a writer of every form of SEG-Y and SU that shares no code with Upwave's."""

import struct
from dataclasses import dataclass, field, fields, replace

import numpy as np

from upwave.cube.export import export_job
from upwave.cube.geometry.options import GeometryOptions, NavigationOptions
from upwave.cube.ingest import ingest_job
from upwave.cube.inventory import take_inventory
from upwave.cube.store.cube import Cube
from upwave.segy.options import HeaderOptions

ORIGIN = 512_000 + 6_200_000j
CODES = (1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 15, 16)
TYPES = {
    2: "i4",
    3: "i2",
    5: "f4",
    6: "f8",
    8: "i1",
    9: "i8",
    10: "u4",
    11: "u2",
    12: "u8",
    16: "u1",
}


@dataclass
class Survey:
    """One value for each trace. Positions are x + iy in metres, and the delay is in ms."""

    samples: np.ndarray
    record: np.ndarray
    channel: np.ndarray
    source: np.ndarray
    receiver: np.ndarray
    source_depth: np.ndarray
    receiver_depth: np.ndarray
    kind: np.ndarray
    delay: np.ndarray
    line: np.ndarray
    gun: np.ndarray
    cable: np.ndarray
    group: np.ndarray

    def __len__(self):
        return len(self.samples)

    def __getitem__(self, which):
        return Survey(*(getattr(self, item.name)[which].copy() for item in fields(self)))

    def __add__(self, other):
        pairs = ((getattr(self, item.name), getattr(other, item.name)) for item in fields(self))
        return Survey(*map(np.concatenate, pairs))

    def but(self, **values):
        spread = {
            name: np.broadcast_to(value, getattr(self, name).shape)
            for name, value in values.items()
        }
        return replace(self, **spread)[:]


def towed(
    shots=6, groups=12, *, cables=1, guns=1, lines=1, samples=16, interval=12.5, pop=25.0,
    near=100.0, heading=0.6, feather=0.0, radius=np.inf, to_and_fro=False, origin=ORIGIN,
):  # fmt: skip
    """Cables 100 m apart and guns 50 m apart, which follow the vessel round any turn.

    Samples are whole numbers below 128, which every sample format holds.
    """
    line, shot, cable, group = np.indices((lines, shots, cables, groups)).reshape(4, -1)
    gun = shot % guns

    def place(along, aside):
        if np.isfinite(radius):
            local = 1j * radius - 1j * (radius - aside) * np.exp(1j * along / radius)
        else:
            local = along + 1j * aside
        back = to_and_fro & (line % 2 == 1)
        local = np.where(back, (shots - 1) * pop - local, local)
        return origin + (local + 300j * line) * np.exp(1j * heading)

    angle = np.radians(feather(shot) if callable(feather) else feather)
    behind, aside = interval * group * np.cos(angle), interval * group * np.sin(angle)
    ones = np.ones(len(line), int)
    return Survey(
        np.random.default_rng(0).integers(1, 128, (len(line), samples)).astype(np.float32),
        101 + line * shots + shot,
        1 + cable * groups + group,
        place(pop * shot, 50 * ((guns - 1) / 2 - gun)),
        place(pop * shot - near - behind, 100 * (cable - (cables - 1) / 2) + aside),
        6.0 * ones, 9.0 * ones, ones, 0 * ones, line + 1, gun + 1, cable + 1, group,
    )  # fmt: skip


@dataclass
class Form:
    """How a survey is written. `binary` and `trace` set further fields: {byte: (type, value)}."""

    code: int = 5
    order: str = ">"
    su: bool = False
    revision: int = 1
    text: str = "cp037"
    extended_texts: int = 0
    open_ended: bool = False
    extra_headers: int = 0
    trailers: int = 0
    unnormalised: bool = False
    scalar: int = -100
    depth_scalar: int = -10
    feet: bool = False
    coordinates: bool = True
    offsets: bool = True
    shot_byte: int = 9
    dt: int = 4000
    binary: dict = field(default_factory=dict)
    trace: dict = field(default_factory=dict)


def coded(samples, form):
    """[trace, byte], for samples that are whole numbers unless the format is IEEE."""
    if form.code in TYPES:
        return samples.astype(form.order + TYPES[form.code]).view(np.uint8)
    whole = samples.astype(np.int64)
    if form.code in (7, 15):
        triples = np.stack([whole >> shift & 255 for shift in (16, 8, 0)], axis=-1).astype(np.uint8)
        return triples[..., :: 1 if form.order == ">" else -1].reshape(len(samples), -1)
    if form.code == 4:
        words = (whole < 0) << 15 | abs(whole) << 3 | 3 << 16
    else:
        digits = np.ceil(np.log2(abs(whole) + 1) / 4).astype(int) + form.unnormalised
        words = (whole < 0) << 31 | (64 + digits) << 24 | abs(whole) << 4 * (6 - digits)
    return words.astype(form.order + "u4").view(np.uint8)


def write(path, survey, form=None, **changes):
    form = replace(form or Form(), **changes)
    count, samples = survey.samples.shape
    unit = 0.3048 if form.feet else 1

    def scaled(values, scalar):
        return np.rint(values / unit * (-scalar if scalar < 0 else 1 / max(scalar, 1)))

    ends = [part for end in (survey.source, survey.receiver) for part in (end.real, end.imag)]
    values = {
        1: ("i4", np.arange(count) + 1),
        form.shot_byte: ("i4", survey.record),
        13: ("i4", survey.channel),
        29: ("i2", survey.kind),
        37: ("i4", scaled(abs(survey.receiver - survey.source), 1) * form.offsets),
        41: ("i4", -scaled(survey.receiver_depth, form.depth_scalar)),
        49: ("i4", scaled(survey.source_depth, form.depth_scalar)),
        69: ("i2", form.depth_scalar),
        71: ("i2", form.scalar),
        **{
            73 + 4 * n: ("i4", scaled(end, form.scalar) * form.coordinates)
            for n, end in enumerate(ends)
        },
        109: ("i2", survey.delay),
        115: ("u2", samples % 2**16),
        117: ("i2", form.dt),
        233: ("i8", np.arange(count) * 7919),
        **form.trace,
    }
    headers = np.zeros((count, 240 * (1 + form.extra_headers)), np.uint8)
    headers[:, 240:] = np.arange(240 * form.extra_headers) % 251
    for byte, (kind, value) in values.items():
        column = np.broadcast_to(value, count).astype(kind if kind[0] == "S" else form.order + kind)
        headers[:, byte - 1 : byte - 1 + column.itemsize] = column.view(np.uint8).reshape(
            count, column.itemsize
        )
    body = np.hstack([headers, coded(survey.samples, form)]).tobytes() if count else b""
    trailer = "((A: trailer))".ljust(3200).encode(form.text) * form.trailers
    path.write_bytes(body if form.su else file_header(samples, form) + body + trailer)
    return str(path)


def file_header(samples, form):
    header = bytearray("C 1 A TEST SURVEY".ljust(3200).encode(form.text) + bytes(400))
    values = {
        3217: ("h", form.dt),
        3221: ("H", samples % 2**16),
        3225: ("h", form.code),
        3255: ("h", 1 + form.feet),
        3501: ("B", form.revision),
        3505: ("h", -1 if form.open_ended and form.extended_texts else form.extended_texts),
    }
    if form.revision == 2:
        values |= {3269: ("i", samples), 3297: ("i", 0x01020304)}
        values |= {3507: ("h", form.extra_headers), 3529: ("i", form.trailers)}
    for byte, (kind, value) in (values | form.binary).items():
        struct.pack_into(form.order + kind, header, byte - 1, value)
    stanzas = ["((A: note))"] * (form.extended_texts - 1) + ["((SEG: EndText))"]
    texts = [stanza.ljust(3200).encode(form.text) for stanza in stanzas[: form.extended_texts]]
    return bytes(header) + b"".join(texts)


def inventory(files, geometry=None, shots=None, navigation=None, **headers):
    files = [files] if isinstance(files, str) else files
    geometry = GeometryOptions(**geometry or {})
    navigation = navigation and NavigationOptions.model_validate(navigation)
    return take_inventory(
        files, HeaderOptions(**headers), geometry, shots=shots, navigation=navigation
    )


def ingest(files, folder, **settings):
    url = str(folder / "cube.zarr")
    ingest_job(inventory(files, **settings), url).run()
    return Cube(url)


def export(cube, path, **options):
    export_job(Cube(cube.url).require_complete().url, str(path), **options).run()
    return path


def gridded(found):
    layout = found.layout
    cells = np.arange(layout.shots * layout.channels)
    return found.read_cells(cells).reshape(layout.shots, layout.channels, -1)


def assert_in_order(found, survey, tolerance=0.02):
    """Each trace is in a live cell with its own position; a line of the grid is one gun on one sail
    line, rising along it; and a cable of the grid is one cable, evenly spaced from end to end."""
    assert found.unfit is None
    layout, geometry = found.layout, found.geometry(slice(None))
    numbers = {trace.tobytes(): number for number, trace in enumerate(survey.samples)}
    rows, channels = np.nonzero(geometry.live)
    traces = survey[[numbers[trace.tobytes()] for trace in gridded(found)[geometry.live]]]
    assert len(traces) == len(survey)
    sources, receivers = (
        ends[..., :2] @ [1, 1j] for ends in (geometry.sources, geometry.receivers)
    )
    offsets = abs(receivers - sources)[geometry.live]
    np.testing.assert_allclose(offsets, abs(traces.receiver - traces.source), atol=tolerance)
    assert layout.cables == len(set(survey.cable))
    for row in np.unique(rows):
        for cable in np.unique(channels[rows == row] // layout.width):
            own = (rows == row) & (channels // layout.width == cable)
            assert len(set(traces.cable[own])) == len(set(traces.record[own])) == 1
            steps = np.diff(traces.group[own]) / np.diff(channels[own])
            assert set(steps) <= {1} or set(steps) <= {-1}
    for line in layout.lines:
        own = (rows >= line.first) & (rows < line.stop)
        assert len(set(zip(traces.line[own], traces.gun[own], strict=True))) == 1
        assert (
            len(set(zip(traces.cable[own], channels[own] // layout.width, strict=True)))
            <= layout.cables
        )
        along = (sources[line.first : line.stop, 0] * np.exp(-1j * line.heading)).real
        assert (np.diff(along) > 0).all()


def write_p190(path, survey, *, unit=1.0, ending="\n", groups=None, points=None, depths=True):
    """UKOOA P1/90 for a survey in shot order. `groups` and `points` replace its own numbers."""
    groups = survey.channel if groups is None else groups
    points = survey.record if points is None else points
    name = "METRES" if unit == 1 else "FEET"
    cards = [
        f"H0100{'SURVEY AREA':27}A TEST",
        f"H2000{'GRID UNITS':27}{1 + (unit != 1)}{name:24}{unit:15.12f}",
    ]
    heads = np.flatnonzero(np.diff(survey.source, prepend=np.inf))
    for head, stop in zip(heads, [*heads[1:], len(survey)], strict=True):
        for kind, place in (("V", survey.source[head] + 90), ("S", survey.source[head])):
            cards.append(
                f"{kind}{f'L{survey.line[head]}':15}1{survey.gun[head]} {points[head]:6}{'':21}"
                f"{place.real / unit:9.1f}{place.imag / unit:9.1f}{300:6.1f}"
            )
        for cable in np.unique(survey.cable[head:stop]):
            texts = [
                f"{groups[at]:4}{survey.receiver[at].real / unit:9.1f}"
                f"{survey.receiver[at].imag / unit:9.1f}"
                + (f"{survey.receiver_depth[at]:4.1f}" if depths else " " * 4)
                for at in range(head, stop)
                if survey.cable[at] == cable and groups[at] >= 0
            ]
            cards += [f"R{''.join(texts[at : at + 3]):78}{cable}" for at in range(0, len(texts), 3)]
    path.write_bytes("".join(card.ljust(80) + ending for card in cards).encode())
    return str(path)
