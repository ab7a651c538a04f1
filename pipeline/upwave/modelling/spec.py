"""A synthetic survey as a user writes it in YAML."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from upwave.files.options import Options, Positive
from upwave.modelling.acquisition import Count, Depth, Receivers, Shots
from upwave.modelling.diffractors import Diffracting, Diffractor
from upwave.modelling.events import Events, Sensor
from upwave.modelling.layers import Layer, Layered
from upwave.modelling.modeller import Earth, Gun, Modeller
from upwave.modelling.planes import Dipping, Plane
from upwave.modelling.signatures import airgun, ricker
from upwave.physics.core.gather import Conditions, SourceKind
from upwave.physics.core.wavelet import Wavelet

Natural = Annotated[int, Field(ge=0)]
LINE = "{line}"


class LayerOptions(Options):
    depth: Positive
    """The depth of the layer's top."""
    velocity: Positive
    """Its velocity."""
    density: Positive = 1000.0
    """Its density, in kg/m³."""


class PlaneOptions(Options):
    depth: Positive
    """The plane's depth at x = y = 0."""
    reflectivity: float = Field(gt=-1, lt=1)
    """Its reflection coefficient, seen from above."""
    slope_x: float = 0.0
    """Metres down for each metre along the sail line."""
    slope_y: float = 0.0
    """Metres down for each metre to port."""


class DiffractorOptions(Options):
    x: float
    """Its position along the sail line."""
    y: float = 0.0
    """Its position to port."""
    depth: Positive
    """Its depth, above the seabed."""
    strength: float
    """A wave of unit size scatters from it as strength / distance."""


class EarthOptions(Options):
    layers: tuple[LayerOptions, ...] = Field((), max_length=200)
    """Flat acoustic layers, from the seabed down."""
    planes: tuple[PlaneOptions, ...] = Field((), max_length=12)
    """Or dipping density contrasts at the water's velocity, from the seabed down."""
    diffractors: tuple[DiffractorOptions, ...] = Field((), max_length=100)
    """Points in the water that scatter, such as boulders on the seabed."""
    water_velocity: Positive = 1500.0
    """The speed of sound in the water."""
    water_density: Positive = 1000.0
    """The water's density, in kg/m³."""
    sigma: Positive | None = None
    """Makes the sea rough, so that it reflects with -exp(-f²/σ²)."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if bool(self.layers) == bool(self.planes):
            raise ValueError("give either layers or planes")
        self.build()
        return self

    def build(self) -> Earth:
        if not self.diffractors:
            return self._beds()
        return Diffracting(self._beds(), [Diffractor(**d.model_dump()) for d in self.diffractors])

    def _beds(self) -> Layered | Dipping:
        if self.layers:
            return Layered([Layer(**layer.model_dump()) for layer in self.layers])
        return Dipping([Plane(**plane.model_dump()) for plane in self.planes])


class GunOptions(Options):
    volume: Positive
    """The gun's volume, in any unit. Its strength and its bubble's period go as the cube root."""
    inline: float = 0.0
    """Its distance ahead of the array's position."""
    crossline: float = 0.0
    """Its distance to port of it."""


class Source(Options):
    kind: SourceKind = "point"
    """A point, or a line across the survey for 2D data."""
    signature: Literal["ricker", "airgun"] = "ricker"
    """A Ricker wavelet, or one with a bubble after it."""
    peak: float = Field(25.0, ge=1)
    """The peak frequency."""
    bubble_period: float = Field(0.1, gt=0, le=1)
    """Air gun: the time between bubble pulses."""
    bubble: float = 0.15
    """Air gun: the first bubble pulse's height, against the main pulse's."""
    array: tuple[GunOptions, ...] = Field((), max_length=64)
    """The guns of an array. The largest has `bubble_period`, and their strengths sum to 1."""

    def wavelet(self, size: float = 1.0) -> Wavelet:
        """That of a gun whose length is `size` times the largest one's."""
        if self.signature == "ricker":
            return ricker(self.peak)
        return airgun(self.peak, size * self.bubble_period, self.bubble)

    def guns(self) -> Iterator[Gun]:
        sizes = [gun.volume ** (1 / 3) for gun in self.array]
        for gun, size in zip(self.array, sizes, strict=True):
            wavelet = self.wavelet(size / max(sizes))
            strength = size / sum(sizes)
            yield Gun(
                gun.inline, gun.crossline, replace(wavelet, samples=strength * wavelet.samples)
            )


class Recording(Options):
    samples: int = Field(500, ge=2, le=65535)
    """Samples in a trace."""
    dt: float = Field(0.004, ge=1e-5, le=0.032)
    """The sample interval, in whole microseconds."""
    start: float = Field(0.0, ge=-32, le=32)
    """The time of the first sample, in whole milliseconds from the shot."""

    @model_validator(mode="after")
    def _fit_the_headers(self) -> Self:
        if any(abs(value - round(value)) > 1e-6 for value in (self.dt * 1e6, self.start * 1e3)):
            raise ValueError("SEG-Y holds dt in whole microseconds and start in whole milliseconds")
        return self


class Contents(Options):
    """What one modelled file holds. By default, all that the hydrophones record."""

    sensor: Sensor = "pressure"
    """Pressure, vertical particle velocity (positive down), or ∂P/∂z."""
    direct_wave: bool = True
    """The direct wave, with its ghost if there is a source ghost."""
    source_ghost: bool = True
    """The waves that leave the source upward."""
    receiver_ghost: bool = True
    """The reflections that reach the receivers going down."""
    multiples: bool | tuple[Natural, ...] = True
    """Free-surface multiples: all, none, or a list of orders, where 0 is the primaries."""
    internal_multiples: bool = True
    """The waves that an interface in the earth has turned downward."""
    source_depth: Positive | None = None
    """Another depth for the guns, as for the lower of an over/under pair."""
    receiver_depth: Depth | None = None
    """Another depth for the receivers, which then do not undulate."""
    source_depth_error: float = 0.0
    """What the headers add to the guns' true depth."""
    receiver_depth_error: float = 0.0
    """What the headers add to the receivers' true depth."""
    channels: tuple[Count, ...] | None = Field(None, min_length=1)
    """Only these channels, counted from 1 through all cables, as for an extra hydrophone."""
    array: bool = True
    """False gives point receivers, whatever `receivers.group_length` says."""
    gain: float = 1.0
    """A factor on the traces; a negative one reverses them."""
    noise: float = Field(0.0, ge=0)
    """White noise, as a share of the RMS of the first shot's reflections without ghosts."""
    swell: float = Field(0.0, ge=0)
    """Bursts of swell noise, whose usual height is this many times that RMS."""
    interference: float = Field(0.0, ge=0)
    """Another vessel's shots, on one record in three, whose height is this many times that RMS."""
    unsteady: float = Field(0.0, ge=0, le=1)
    """The share by which the signature's strength, phase and shape vary from shot to shot."""
    dead: tuple[Count, ...] = ()
    """Channels that are zero in every shot."""

    @property
    def events(self) -> Events:
        ghosts = self.source_ghost, self.receiver_ghost
        return Events(self.direct_wave, *ghosts, self.multiples, self.internal_multiples)


class Model(Options):
    """An earth, an acquisition, and the files to make of them."""

    earth: EarthOptions
    """The water and what lies under it."""
    source: Source = Source()
    """The kind of source and its signature."""
    recording: Recording = Recording()
    """The time axis."""
    shots: Shots = Shots()
    """Where the guns fire."""
    receivers: Receivers = Receivers()
    """Where the receivers are."""
    files: dict[str, Contents | None] = Field(default_factory=dict)
    """SEG-Y files, and what each holds. `{line}` in a path makes one file per sail line."""
    wavelet: str | None = None
    """A text file for the signature."""
    seed: Natural = 0
    """The seed of the noise."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.source.peak * self.recording.dt > 0.2:
            raise ValueError("source.peak is too high for recording.dt: keep it under 0.2 / dt")
        if self.source.kind == "line":
            aside = self.receivers.cables > 1 or self.receivers.feathering or any(self.shots.guns)
            aside = aside or any(gun.crossline for gun in self.source.array)
            if aside or any(plane.slope_y for plane in self.earth.planes):
                raise ValueError("a line source is 2D: use a point for anything off the sail line")
        total = self.receivers.cables * self.receivers.channels
        if total > 32767:
            raise ValueError(f"a SEG-Y shot holds up to 32767 channels, not {total}")
        for path, held in self.files.items():
            if held and max((*held.dead, *(held.channels or ()), 0)) > total:
                raise ValueError(f"{path} names a channel beyond the last, which is {total}")
        return self

    def modeller(self, array: bool = True) -> Modeller:
        source, earth, recording = self.source, self.earth, self.recording
        group = self.receivers.group if array else None
        return Modeller(
            earth.build(),
            source.wavelet(),
            recording.samples,
            recording.dt,
            recording.start,
            Conditions(earth.water_velocity, earth.water_density, source.kind, group),
            earth.sigma,
            tuple(source.guns()),
        )
