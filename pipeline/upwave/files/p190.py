"""Reads UKOOA P1/90 navigation: records of 80 columns, for each shot and its receiver groups."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from upwave.errors import InputError
from upwave.files import storage
from upwave.files.long_arrays import Collector
from upwave.physics.core.arrays import Array, Complex, Indices, Real

_COLUMNS = 80  # Of a record.
_TELLING_BYTES = 3600  # Within these, SEG-Y has the zeros of its binary header.
_BLOCK_BYTES = 2**23  # Parsed at a time: a line of a 3D survey has some hundred megabytes.
_GROUP_COLUMNS = 26  # A receiver record holds three groups of this width, from column 2.
_POINT_RECORDS = (
    b"SGQATCVEZ"  # Source, group, bin, antenna, tail buoy, midpoint, vessel, and so on.
)
_UNITS = {"met": 1.0, "survey": 1200 / 3937, "feet": 0.3048, "foot": 0.3048, "yard": 0.9144}
_DEGREE = 111_200.0  # m of latitude, to 0.6%: enough to tell feet from metres.
_MOST_STRETCH = 1.1  # No map projection changes lengths by more than this within a survey.
_PADDING = b"\x1a\0 \r\n"  # That may follow the last record.
_CURE = "Check that this is UKOOA P1/90, with its columns in place."

SHOT = np.dtype(
    [
        ("line", "S12"), ("number", "i8"), ("gun", "i4"), ("position", "c16"),
        ("degrees", "c16"), ("seconds", "f8"), ("water_depth", "f4"),
    ]
)  # fmt: skip
GROUP = np.dtype(
    [("shot", "i4"), ("cable", "i2"), ("number", "i4"), ("position", "c16"), ("depth", "f4")]
)


@dataclass(eq=False)
class Navigation:
    """The source and receiver records of some files.

    Attributes
    ----------
    shots
        Of type `SHOT`. Positions are easting + i northing in metres, and `degrees` are longitude
        + i latitude. `seconds` count from the start of the year. A blank is NaN, or 0 for a gun
        and for the water's depth in metres.
    groups
        Of type `GROUP`, where `shot` is a row of `shots`. Depths are in metres, and 0 if blank.
        It may be a long array.
    headers
        The text of the first header record of each code, such as "1800" for the projection.
    """

    files: Sequence[str]
    shots: Array
    groups: Array
    headers: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def is_p190(url: str) -> bool:
    """Whether a file starts with the records of P1/90."""
    try:
        start = storage.read_bytes(url, 0, _TELLING_BYTES)
    except OSError:
        return False
    first = rb"H\d{4}|[%b][ -~]{18}[ \d-]{5}\d" % _POINT_RECORDS
    return b"\0" not in start and bool(re.match(first, b"\n".join(_texts([start])).lstrip()))


def read_p190(urls: Sequence[str]) -> Navigation:
    """Read P1/90 files, in ASCII or EBCDIC, with any line ending or none."""
    shots, groups, headers, notes = list[Array](), Collector(), [], []
    for url in urls:
        part = _Parser(url).parse()
        part.groups["shot"] += sum(map(len, shots))
        groups.append(part.groups)
        shots.append(part.shots)
        headers.append(part.headers)
        notes += part.notes
    return Navigation(urls, np.concatenate(shots), groups.array(), headers[0], notes)


def _texts(blocks: Iterable[bytes]) -> Iterator[bytes]:
    """The records in a file's consecutive `blocks`, as lines of ASCII, some at a time."""
    rest, ebcdic, unbroken = b"", False, False
    for index, block in enumerate(blocks):
        if not index:
            block = block.removeprefix(b"\xef\xbb\xbf")
            ebcdic = block[:_COLUMNS].count(b"\x40") > block[:_COLUMNS].count(b" ")
        if ebcdic:
            block = block.decode("cp037").replace("\x85", "\n").encode("latin-1", "replace")
        # The last record waits, since it may go on in the next block, or end the file.
        text = rest + block
        whole = text.rstrip(_PADDING)
        last = max(whole.rfind(b"\n"), whole.rfind(b"\r")) + 1
        unbroken = unbroken if index else not last
        if unbroken:
            last = max(0, len(whole) - 1) // _COLUMNS * _COLUMNS
        if last:
            yield _as_lines(text[:last], unbroken)
        rest = text[last:]
    yield rest.rstrip(_PADDING)


def _as_lines(text: bytes, unbroken: bool) -> bytes:
    if unbroken:
        return b"\n".join(text[at : at + _COLUMNS] for at in range(0, len(text), _COLUMNS))
    return text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")[:-1]


@dataclass
class _Parser:
    url: str
    line_numbers: Indices = field(default_factory=lambda: np.zeros(0, int))
    pointless: bool = False

    def parse(self) -> Navigation:
        shots, groups, headers, others = [], Collector(), dict[str, str](), set[int]()
        count = 0
        for cards in self._cards():
            kinds, numbers = cards[:, 0], self.line_numbers
            if (unknown := ~np.isin(kinds, list(b"HR " + _POINT_RECORDS))).any():
                raise self._fault(unknown, "this is no record of P1/90")
            for card in cards[kinds == ord("H")]:
                text = card.tobytes().decode("latin-1")
                headers.setdefault(text[1:5], text[5:].rstrip())
            others |= set(np.unique(kinds).tolist())
            sources, receivers = kinds == ord("S"), kinds == ord("R")
            owners = count + np.cumsum(sources) - 1
            if (owners[receivers] < 0).any():
                raise self._fault(receivers, "a receiver record comes before any source record (S)")
            self.line_numbers = numbers[sources]
            shots.append(self._shots(cards[sources]))
            self.line_numbers = numbers[receivers]
            groups.append(self._groups(cards[receivers], owners[receivers]))
            count += int(sources.sum())
        if not count:
            kinds_found = ", ".join(sorted(chr(kind) for kind in others - {ord(" ")})) or "none"
            raise InputError(
                f"{self.url}: there are no source records (S); the kinds are: {kinds_found}.\n"
                "Ask for the P1/90 file with source and receiver positions."
            )
        found = Navigation([self.url], np.concatenate(shots), groups.array(), headers)
        self._to_metres(found)
        return found

    def _cards(self) -> Iterator[Array]:
        """[record, column] for some records at a time, padded with blanks. Sets `line_numbers`."""
        first = 1
        for text in _texts(self._blocks()):
            lines = text.split(b"\n")
            cards = np.array(lines, f"S{_COLUMNS}").view(np.uint8).reshape(-1, _COLUMNS)
            cards[cards == 0] = ord(" ")
            cards[np.char.startswith(np.array(lines, "S3"), b"EOF"), 0] = ord(" ")
            self.line_numbers = first + np.arange(len(lines))
            yield cards
            first += len(lines)

    def _blocks(self) -> Iterator[bytes]:
        try:
            system, path = storage.filesystem(self.url)
            with system.open(path, "rb") as file:
                yield from iter(partial(file.read, _BLOCK_BYTES), b"")
        except OSError as error:
            raise InputError(
                f"{self.url}: the navigation cannot be read ({error.strerror or error}).\n"
                "Check the path and its permissions."
            ) from None

    def _fault(self, where: Array, cause: str) -> InputError:
        return InputError(
            f"{self.url}, line {self.line_numbers[where.argmax()]}: {cause}.\n{_CURE}"
        )

    def _numbers(self, cards: Array, first: int, last: int, strict: bool = True) -> Real:
        """The numbers in the columns `first` to `last`, counted from 1; NaN for blanks."""
        columns = np.ascontiguousarray(cards[:, first - 1 : last])
        texts = columns.view(f"S{last - first + 1}")[:, 0]
        texts = np.where((columns == ord(" ")).all(axis=1), b"nan", texts)
        try:
            return texts.astype(float)
        except ValueError:
            number = re.compile(rb"nan| *[-+]?(\d+\.?\d*|\.\d+) *")
            wrong = np.array([not number.fullmatch(text) for text in texts])
        if strict:
            text = texts[wrong.argmax()].decode("latin-1")
            raise self._fault(wrong, f"`{text}` in columns {first}-{last} is not a number")
        return np.where(wrong, b"nan", texts).astype(float)

    def _tenths(self, cards: Array, first: int, last: int) -> Real:
        """A field with one decimal, whose point the format allows to be left out."""
        values = self._numbers(cards, first, last)
        pointed = (cards[:, first - 1 : last] == ord(".")).any(axis=1)
        return np.where(pointed, values, values / 10)

    def _position(self, cards: Array, first: int) -> Complex:
        east, north = (self._tenths(cards, at, at + 8) for at in (first, first + 9))
        cut = np.isfinite(east) & (cards[:, first + 16] == ord(" "))
        cut &= ~(cards[:, first + 8 : first + 16] == ord(".")).any(axis=1)
        if cut.any():
            raise self._fault(cut, "the record is cut off within a position")
        given = cards[np.isfinite(east), first - 1 : first + 8]
        self.pointless |= bool(given.size) and not (given == ord(".")).any()
        return np.where((east == 0) & (north == 0), np.nan, east + 1j * north)

    def _angle(self, cards: Array, first: int, sign_column: int) -> Real:
        whole, minutes, seconds = (
            self._numbers(cards, start, stop, strict=False)
            for start, stop in (
                (first, sign_column - 8),
                (sign_column - 7, sign_column - 6),
                (sign_column - 5, sign_column - 1),
            )
        )
        sexagesimal = cards[:, sign_column - 4] == ord(".")
        decimal = self._numbers(cards, first, sign_column - 1, strict=False)
        angle = np.where(sexagesimal, np.nan_to_num(whole) + minutes / 60 + seconds / 3600, decimal)
        return np.where(np.isin(cards[:, sign_column - 1], list(b"SW")), -angle, angle)

    def _shots(self, cards: Array) -> Array:
        shots = np.zeros(len(cards), SHOT)
        numbers = self._numbers(cards, 20, 25)
        if np.isnan(numbers).any():
            raise self._fault(np.isnan(numbers), "the source record has no point number")
        shots["line"] = np.char.strip(np.ascontiguousarray(cards[:, 1:13]).view("S12")[:, 0])
        shots["number"], shots["gun"] = numbers, _identifier(cards[:, 17])
        shots["position"] = self._position(cards, 47)
        shots["degrees"] = self._angle(cards, 36, 46) + 1j * self._angle(cards, 26, 35)
        shots["water_depth"] = abs(np.nan_to_num(self._numbers(cards, 65, 70, strict=False)))
        clock = {(71, 73): 86_400, (74, 75): 3600, (76, 77): 60, (78, 79): 1}
        for columns, seconds in clock.items():
            shots["seconds"] += seconds * self._numbers(cards, *columns, strict=False)
        return shots

    def _groups(self, cards: Array, owners: Indices) -> Array:
        groups = np.zeros((len(cards), 3), GROUP)
        groups["shot"], groups["cable"] = owners[:, None], _identifier(cards[:, 79])[:, None]
        given = np.zeros(groups.shape, bool)
        for place in range(3):
            first, group = 2 + place * _GROUP_COLUMNS, groups[:, place]
            numbers = self._numbers(cards, first, first + 3)
            group["number"] = np.nan_to_num(numbers)
            group["position"] = self._position(cards, first + 4)
            group["depth"] = abs(np.nan_to_num(self._tenths(cards, first + 22, first + 25)))
            given[:, place] = np.isfinite(numbers) & np.isfinite(group["position"])
        return groups[given]

    def _to_metres(self, found: Navigation) -> None:
        """Apply the units of H2000 and H2001, and check them by the latitudes and longitudes."""
        grid, height = (self._unit(found.headers, code) for code in ("2000", "2001"))
        stretch = _stretch(found.shots) * (grid or 1.0)
        if self.pointless and 1 / _MOST_STRETCH < 10 * stretch < _MOST_STRETCH:
            # The writer left out the decimal as well as its point.
            grid, stretch = 10 * (grid or 1.0), 10 * stretch
        if abs(np.log(stretch)) > np.log(_MOST_STRETCH):
            found.notes.append(
                f"{storage.name_of(self.url)}: the shots are {stretch:.3g} times as far apart on "
                "the grid as by their latitudes and longitudes. Check the grid's unit in H2000."
            )
        if grid is None:
            found.notes.append(
                f"{storage.name_of(self.url)} states no grid unit (H2000), so metres are assumed."
            )
        for records in (found.shots, found.groups):
            records["position"] *= grid or 1.0
        found.groups["depth"] *= height or 1.0
        found.shots["water_depth"] *= height or 1.0

    def _unit(self, headers: dict[str, str], code: str) -> float | None:
        """The metres in the unit that a header record gives by a factor, or else by its name."""
        text = headers.get(code, "").lower()
        factor = re.search(r"(\d*\.\d+)\s*$", text)
        if factor and float(factor[1]):
            return float(factor[1])
        named = next((metres for name, metres in _UNITS.items() if name in text), None)
        if named is None and re.search("[a-z]{3}", text[27:]):
            raise InputError(
                f"{self.url}: the unit in H{code}, `{text[27:].strip()}`, is not known.\n"
                "Put its length in metres in columns 58-72 of that record."
            )
        return named


def _identifier(column: Array) -> Array:
    """1 to 9, and then A for 10 and so on; 0 for a blank."""
    digit, letter = column.astype(int) - ord("0"), (column | 0x20).astype(int) - ord("a")
    return np.select(
        [(digit >= 0) & (digit <= 9), (letter >= 0) & (letter < 26)], [digit, letter + 10]
    )


def _stretch(shots: Array) -> float:
    """The distances between shots on the grid, over those on the globe; NaN if they cannot tell."""
    shots = shots[np.isfinite(shots["position"]) & np.isfinite(shots["degrees"])]
    if not len(shots):
        return np.nan
    degrees = shots["degrees"] - shots["degrees"][0]
    east = ((degrees.real + 180) % 360 - 180) * np.cos(np.radians(shots["degrees"].imag))
    globe, grid = (
        _DEGREE * np.hypot(east, degrees.imag),
        abs(shots["position"] - shots["position"][0]),
    )
    # The angles are rounded to 0.3 m.
    telling = (globe > 30) & (grid > 0)
    return float(np.median(grid[telling] / globe[telling])) if telling.any() else np.nan
