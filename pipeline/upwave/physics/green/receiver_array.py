"""Undoes the response of a receiver array."""

from dataclasses import replace

import numpy as np
from scipy import fft

from upwave.physics.core.arrays import Complex, Indices, Real
from upwave.physics.core.gather import Gather, Group
from upwave.physics.green.choose_geometry import axis_for
from upwave.physics.green.surface.cables import cables_of
from upwave.physics.green.surface.regular_grid import RegularGrid

# The array's response below which a wave is raised no further: 12 dB.
_LEAST_RESPONSE = 0.25


def compensate_array(gather: Gather, *, max_frequency: float | None = None) -> Gather:
    """Undo the response of the receiver arrays.

    An array with the weights w at the distances x multiplies a plane wave by

        A = Σ w exp(i kx x),

    and this divides by it. No wave is raised by more than 12 dB, so the array's own notches stay.

    Parameters
    ----------
    gather : Gather
        One shot, with the array in `gather.conditions.group`.
    max_frequency : float, optional
        Nothing above this many hertz is kept. It saves time.

    Returns
    -------
    Gather
        What point receivers would have recorded.
    """
    group = gather.conditions.group
    if group is None:
        return gather
    axis = axis_for(gather, max_frequency, padding=1.1, decay=0.0)
    spectra = axis.forward(gather.traces)
    traces = np.zeros_like(gather.traces)
    for cable in cables_of(gather.receivers):
        cable = cable if cable[0] <= cable[-1] else cable[::-1]
        if len(cable) < 2 or not gather.live[cable].any():
            traces[cable] = gather.traces[cable]
            continue
        every: list[Indices] = [np.arange(len(cable))]
        grid = RegularGrid.of_cables(gather.receivers[cable], every, gather.wavelength)
        waves = fft.fft(grid.fill(spectra[cable], gather.live[cable]), axis=1)
        # Wavenumbers that no wave in water has hold only noise, which is raised no further.
        limit = 1.2 * axis.omega.real / gather.conditions.velocity
        waves *= _correction(group, grid.wavenumbers[1][0], limit)
        change = axis.inverse(grid.sample(fft.ifft(waves, axis=1)))
        traces[cable] = gather.traces[cable] + change
    conditions = replace(gather.conditions, group=None)
    return replace(gather, traces=traces * gather.live[:, None], conditions=conditions)


def _correction(group: Group, wavenumbers: Real, limit: Real) -> Complex:
    """1/A - 1, as [wavenumber, frequency]."""

    def inverse(kx: Real) -> Complex:
        response = np.exp(1j * kx[..., None] * np.array(group.positions)) @ np.array(group.weights)
        return (response.conj() / np.maximum(abs(response), _LEAST_RESPONSE) ** 2 - 1).astype(
            np.complex64
        )

    edges = np.where(wavenumbers > 0, inverse(limit), inverse(-limit))
    return np.where(abs(wavenumbers) <= limit, inverse(wavenumbers), edges)
