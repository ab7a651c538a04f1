import numpy as np
import pytest
from scipy import fft

from upwave.physics.core.water_waves import ghost_response, vertical_wavenumber
from upwave.physics.deghosting.fk.variable_depth import VariableDepthGhost, wrapped
from upwave.physics.transforms.local_fk import Patches
from upwave.physics.transforms.tau_p import TauP

OMEGA = 2 * np.pi * np.linspace(0, 100, 41) - 0.5j
Q = vertical_wavenumber(OMEGA, 2 * np.pi * fft.fftfreq(48, 6.25)[:, None], 1500.0)
CABLES = {
    "level": np.full(40, 12.0),
    "uneven": 12 + 0.3 * np.sin(2.1 * np.arange(40)),
    "slanted": np.linspace(8, 40, 40),
}


def real(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape, np.float32)


def waves(*shape, seed=0):
    return real(*shape, 2, seed=seed).view(np.complex64)[..., 0]


def relative(found, wanted):
    return np.linalg.norm(found - wanted) / np.linalg.norm(wanted)


@pytest.mark.parametrize("cable", CABLES)
def test_a_tow_records_each_plane_wave_at_each_traces_own_depth(cable):
    depths, upgoing = wrapped(CABLES[cable], 48), waves(*Q.shape)
    rising = [upgoing * np.exp(-1j * Q * (depths.max() - z)) for z in depths]
    ghosted = [wave * ghost_response(Q, z, 0.9) for wave, z in zip(rising, depths, strict=True)]
    tow = VariableDepthGhost(Q, depths, 0.9)
    for found, fields in ((tow.record(upgoing), ghosted), (tow.upgoing(upgoing), rising)):
        exact = [fft.ifft(field, axis=0, norm="ortho")[n] for n, field in enumerate(fields)]
        assert relative(found, exact) < 3e-3


@pytest.mark.parametrize("cable", CABLES)
@pytest.mark.parametrize("by_shot", [False, True])
def test_a_tow_passes_the_dot_test(cable, by_shot):
    depths = wrapped(CABLES[cable], 48)
    q = np.stack([Q[::8]] * 48) if by_shot else Q
    tow = VariableDepthGhost(q, depths[:, None] if by_shot else depths)
    model, data = waves(*q.shape), waves(*q.shape, seed=1)
    assert np.vdot(tow.record(model), data) == pytest.approx(
        np.vdot(model, tow.adjoint(data)), rel=1e-3
    )


@pytest.mark.parametrize("cable", CABLES)
def test_a_tow_solves_the_damped_normal_equations(cable):
    tow, data = VariableDepthGhost(Q, wrapped(CABLES[cable], 48)), waves(*Q.shape)
    found = tow.solve(data, 0.05, tolerance=1e-4)
    assert relative(tow.adjoint(tow.record(found)) + 0.05 * found, tow.adjoint(data)) < 2e-3


def test_decimetres_of_unevenness_need_few_depths():
    assert VariableDepthGhost(Q, CABLES["level"][0]).level
    assert len(VariableDepthGhost(Q, wrapped(CABLES["uneven"], 48)).nodes) <= 3


@pytest.mark.parametrize("padded", [False, True])
def test_patches_give_a_field_back(padded):
    patches, field = Patches(8, 6, padded), real(2, 32, 48)
    assert relative(patches.synthesis(patches.analysis(field)), field) < 1e-5


@pytest.mark.parametrize("padded", [False, True])
def test_patches_are_the_spectra_of_windows(padded):
    patches, field = Patches(3, 5, padded), real(12, 20)
    along_x, along_t = (np.sin(np.pi * (np.arange(2 * n) + 0.5) / (2 * n)) for n in (3, 5))
    along_t = np.pad(along_t**2, 5) if padded else along_t
    waves = np.exp(-2j * np.pi * np.arange(len(along_t))[:, None] * patches.frequencies(1.0))
    found = patches.analysis(field)
    for x, t in np.ndindex(4, 4):
        window = np.roll(field, (-3 * x, -5 * t), (0, 1))[:6, : len(along_t)]
        exact = fft.fft(along_x[:, None] * window * along_t @ waves, axis=0)
        assert relative(found[x, :, t], exact / np.sqrt(3 * waves.shape[1])) < 1e-5


def test_white_noise_has_unit_power_in_patches():
    assert np.mean(abs(Patches(8, 6).analysis(real(64, 240))) ** 2) == pytest.approx(1, abs=0.03)


def test_a_filter_on_padded_patches_passes_the_dot_test():
    patches, model, data = Patches(8, 6, padded=True), real(32, 48), real(32, 48, seed=1)
    response = waves(*patches.analysis(model).shape)
    assert np.vdot(patches.filtered(model, response), data) == pytest.approx(
        np.vdot(model, patches.filtered(data, response.conj(), adjoint=True)), rel=1e-3
    )


def test_padded_patches_delay_a_field_exactly():
    patches, field = Patches(8, 6, padded=True), real(32, 48)
    delay = np.exp(-2j * np.pi * patches.frequencies(1.0) * 5).astype(np.complex64)
    assert relative(patches.filtered(field, delay), np.roll(field, 5, axis=1)) < 1e-5


POSITIONS = {
    "even": 12.5 * np.arange(-12, 12),
    "offsets at an apex": np.hypot(12.5 * np.arange(-12, 12), 2400) - 2400,
    "scattered": np.sort(90 * real(24)),
}
SLOPES = np.linspace(-1, 1, 41) / 1500


@pytest.mark.parametrize("layout", POSITIONS)
@pytest.mark.parametrize("length", [128, 135])
def test_the_tau_p_transform_passes_the_dot_test(layout, length):
    transform = TauP(POSITIONS[layout], abs(real(24, seed=2)), SLOPES, length, 0.004)
    model, data = real(41, length), real(24, length, seed=1)
    assert np.vdot(transform.forward(model), data) == pytest.approx(
        np.vdot(model, transform.adjoint(data)), rel=1e-3
    )


def pulse(times):
    phase = (np.pi * 30 * times) ** 2
    return ((1 - 2 * phase) * np.exp(-phase)).astype(np.float32)


@pytest.mark.parametrize("layout", POSITIONS)
def test_a_point_in_tau_p_is_a_line(layout):
    times, model = 0.004 * np.arange(200), np.zeros((41, 200), np.float32)
    model[30] = pulse(times - 0.4)
    traces = TauP(POSITIONS[layout], np.ones(24), SLOPES, 200, 0.004).forward(model)
    assert relative(traces, pulse(times - 0.4 - SLOPES[30] * POSITIONS[layout][:, None])) < 1e-3


def test_resolving_fits_crossing_events_with_fewer_slopes_than_a_slant_stack():
    x, times = POSITIONS["scattered"], 0.004 * np.arange(200)
    traces = sum(pulse(times - 0.4 - SLOPES[row] * x[:, None]) for row in (12, 26))
    transform = TauP(x, np.ones(24), SLOPES, 200, 0.004)
    model = transform.resolve(traces, 0.05)

    def misplaced(panel):
        return 1 - (panel[[11, 12, 13, 25, 26, 27]] ** 2).sum() / (panel**2).sum()

    assert relative(transform.forward(model), traces) < 0.15
    assert misplaced(model) < 0.3 * misplaced(transform.adjoint(traces))
