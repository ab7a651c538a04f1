"""The wavelet from two measurements, however long it is and whatever the earth sends back."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from upwave.errors import InputError
from upwave.physics.core.arrays import Complex, Indices, Real
from upwave.physics.core.gather import Gather, subset, with_period
from upwave.physics.core.wavelet import Wavelet
from upwave.physics.green.choose_geometry import applied_to_spectra, axis_for, require_pair
from upwave.physics.green.direct_wave import direct_strength, nearest_traces, passes_under_source
from upwave.physics.green.dual_sensor import SENSORS, calibrated, triangle
from upwave.physics.green.source_fit import (
    Annihilator,
    SourceFit,
    cross_ghosting,
    fit_source,
)
from upwave.physics.green.surface.cables import distances_along
from upwave.physics.green.wavefield_prediction import carried_up
from upwave.physics.interpolation.kriging import resampling
from upwave.physics.transforms.hankel import real_product

# The share of the energy that a wavelet must explain to be accepted.
_LEAST_EXPLAINED = 0.5


def wavelet_from_dual_sensor(
    pressure: Gather,
    vz: Gather,
    *,
    duration: float | None = None,
    flat_earth: bool = False,
    vz_gain: float = 1.0,
    sigma: float | None = None,
    max_frequency: float | None = None,
) -> Wavelet:
    """Estimate the source signature from pressure and Vz, even under reflections.

    The triangle relation

        q cos(qz) P - sin(qz) ∂P/∂z = 4πW sin(q zs)

    is solved for W by least squares over the traces. The cable must pass under the source.

    Parameters
    ----------
    pressure : Gather
        The hydrophones of one shot.
    vz : Gather
        Vertical particle velocity in m/s, positive down, trace for trace with the pressure.
    duration : float, optional
        The length of the wavelet in seconds. The default is 40 periods, or 1 s for air guns.
    flat_earth : bool
        Take the earth to be flat, so that on a lone cable each trace stands for a ring round a
        point source.
    vz_gain : float
        The recorded Vz over the true one; negative if it is reversed.
    sigma : float, optional
        The sea's roughness in hertz: it reflects with -r = -exp(-f²/σ²). The default is a calm sea.
    max_frequency : float, optional
        Nothing above this many hertz is kept. It saves time.

    Returns
    -------
    Wavelet
        The signature at its true size, without its ghost.

    References
    ----------
    Zhang, J., 2007, Wave theory based data preparation for inverse scattering multiple removal,
    depth imaging and parameter estimation: dissertation, University of Houston, section 2.1.
    """
    require_pair(pressure, vz, "Vz")
    require_near_offsets(pressure)
    pressure = with_period(pressure)
    axis = axis_for(pressure, max_frequency, decay=6.0)
    gathers = (pressure, calibrated(vz, pressure, vz_gain))
    annihilator = cross_ghosting(partial(triangle, sigma=sigma), gathers, axis, flat_earth)
    fit = fit_source(gathers, SENSORS, annihilator, axis, duration, rounds=4)
    return _wavelet(fit, pressure)


def wavelet_from_extra_hydrophone(
    pressure: Gather,
    extra: Gather,
    *,
    duration: float | None = None,
    sigma: float | None = None,
    max_frequency: float | None = None,
) -> Wavelet:
    """Estimate the source signature from hydrophones between the cable and the sea surface.

    The cable at the depth b predicts the reflections at the depth z, and what it cannot predict is

        P(z) - P(b) sin(qz) / sin(qb) = 4πW sin(q z₁) sin(q (b - z₂)) / (q sin qb),

    where z₁ and z₂ are the lesser and the greater of z and the source's depth.

    Parameters
    ----------
    pressure : Gather
        The hydrophones of one shot.
    extra : Gather
        One or a few hydrophones above the cable, within 1.5 cable depths of the source.
    duration : float, optional
        The length of the wavelet in seconds. The default is 40 periods, or 1 s for air guns.
    sigma : float, optional
        The sea's roughness in hertz: it reflects with -r = -exp(-f²/σ²). The default is a calm sea.
    max_frequency : float, optional
        Nothing above this many hertz is kept. It saves time.

    Returns
    -------
    Wavelet
        The signature at its true size, without its ghost.

    References
    ----------
    Zhang, J., 2007, Wave theory based data preparation for inverse scattering multiple removal,
    depth imaging and parameter estimation: dissertation, University of Houston, section 2.2.
    """
    if extra.traces.shape[1] != pressure.traces.shape[1] or not np.allclose(
        (extra.dt, extra.start), (pressure.dt, pressure.start), rtol=0, atol=1e-7
    ):
        raise InputError("The extra hydrophone needs the same time axis as the cable.")
    if not extra.live.any():
        raise InputError("The extra hydrophone is dead.\nUse `method: direct_wave`.")
    require_near_offsets(pressure)
    pressure = with_period(pressure)
    live = np.flatnonzero(extra.live)
    extra = subset(extra, live[useful_hydrophones(pressure, extra.receivers[live])])
    extra = replace(
        extra, source=pressure.source, conditions=replace(pressure.conditions, group=None)
    )
    cable = subset(pressure, nearest_traces(pressure))
    axis = axis_for(cable, max_frequency, decay=6.0)
    along = distances_along(cable.receivers)
    places = (extra.receivers[:, :2] - cable.receivers[0, :2]) @ cable.heading
    below = np.interp(places, along, cable.receivers[:, 2])
    weights = resampling(along / cable.spacing, np.clip(places, 0, along[-1]) / cable.spacing)

    def of_spectra(parts: Sequence[Gather], spectra: Sequence[Complex]) -> Complex:
        left = spectra[1].astype(np.complex64)
        for index, depth in enumerate(extra.receivers[:, 2]):
            method = partial(carried_up, depth=depth, sigma=sigma, cable=below[index])
            above = applied_to_spectra(method, parts[:1], spectra[:1], axis, flat_earth=False)
            left[index] -= real_product(weights[index : index + 1], above)[0]
        return left

    def of_traces(parts: Sequence[Gather]) -> Real:
        return axis.inverse(of_spectra(parts, [axis.forward(part.traces) for part in parts]))

    annihilator = Annihilator(of_traces, of_spectra, extra.live)
    fit = fit_source((cable, extra), ("pressure", "pressure"), annihilator, axis, duration, 4)
    return _wavelet(fit, cable)


def require_near_offsets(gather: Gather, offset: float | None = None) -> None:
    """Refuse a spread that the source's downgoing waves pass by. `offset` is its nearest."""
    nearest = int(np.argmin(np.where(gather.live, gather.offsets, np.inf)))
    offset = gather.offsets[nearest] if offset is None else offset
    if not passes_under_source(offset, gather.receivers[nearest, 2], gather.spacing):
        raise InputError(
            f"The near offsets are missing: the nearest live receiver is {offset:.3g} m from the "
            "source, and this method needs the cable to pass under it.\n"
            "Use `method: direct_wave`, or set survey.wavelet."
        )


def useful_hydrophones(pressure: Gather, places: Real) -> Indices:
    """Which of the `places` lie above the cable and near the source, nearest first."""
    apart = np.linalg.norm(places[:, None, :2] - pressure.receivers[:, :2], axis=2)
    cable, depths = pressure.receivers[apart.argmin(axis=1), 2], places[:, 2]
    between = (depths > 0) & (depths < 0.97 * cable)
    if not between.any():
        raise InputError(
            f"The extra hydrophone at a depth of {depths[0]:g} m is not between the sea surface "
            f"and the cable at {cable[0]:g} m.\nCheck its depth (bytes 41-44)."
        )
    offsets = np.linalg.norm(places[:, :2] - pressure.source[:2], axis=1)
    useful = np.flatnonzero(between & (offsets <= 1.5 * cable))
    if not useful.size:
        raise InputError(
            f"The extra hydrophone is {offsets[between].min():.3g} m from the source, and the "
            f"wavelet needs it within {1.5 * cable[0]:.3g} m, one and a half cable depths.\n"
            "Use `method: direct_wave`, or set survey.wavelet."
        )
    return useful[np.argsort(offsets[useful], kind="stable")[:8]]


def _wavelet(fit: SourceFit | None, pressure: Gather) -> Wavelet:
    """The fit's wavelet, if its direct wave is really there on the nearest traces."""
    wavelet = fit.wavelet() if fit and fit.explained > _LEAST_EXPLAINED else None
    if wavelet is None or not 0.7 < direct_strength(pressure, wavelet) < 2:
        raise InputError(
            "The records hold no direct wave that a wavelet explains.\nIf it was muted or removed, "
            "set survey.wavelet. Otherwise check the depths of the source and the receivers."
        )
    return wavelet
