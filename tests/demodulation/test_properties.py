"""Properties of the method, against the NumPy oracle."""

import numpy as np
import phasestep as ps
import pytest
import reference
from hypothesis import assume, given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from phasestep.verify import fringe_stacks, shift_sequences

pytestmark = pytest.mark.filterwarnings("ignore::phasestep.DesignWarning")

# Sides that give whole vectors, blocks and every kind of remainder.
shapes = arrays.array_shapes(min_dims=0, max_dims=3, max_side=7) | st.tuples(st.integers(1, 200))
DTYPES = ["u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f2", "f4", "f8"]


@st.composite
def windows(draw, least=0.01):
    shifts = draw(shift_sequences())
    weights = draw(arrays.arrays(float, len(shifts), elements=st.floats(least, 1)))
    assume(abs(weights.sum()) > 0.05 * abs(weights).sum() > 1e-3)
    return shifts, weights


@given(windows(least=-0.5))
def test_any_real_window_has_no_piston(window):
    shifts, weights = window
    psa = ps.design.windowed(shifts, weights)
    np.testing.assert_allclose(psa.coefficients, reference.synchronous(shifts, weights), atol=1e-12)
    assert abs(psa.piston()) < 1e-13


@given(shift_sequences(), st.sampled_from([ps.design.least_squares, ps.design.recommended]))
def test_designs_meet_the_filter_conditions(shifts, design):
    coefficients = design(shifts).coefficients
    responses = [reference.response(coefficients, shifts, k) for k in (-1, 0, 1)]
    np.testing.assert_allclose(responses, [0, 0, 1], atol=1e-12)


@given(shift_sequences(min_frames=6))
def test_exact_weights_are_real_and_meet_the_filter_conditions(shifts):
    coefficients = ps.design.exact(shifts).coefficients
    assert abs((coefficients * np.exp(1j * shifts)).imag).max() < 1e-12
    responses = [reference.response(coefficients, shifts, k) for k in (-1, 0, 1)]
    np.testing.assert_allclose(responses, [0, 0, 1], atol=1e-10)


@given(shift_sequences())
def test_least_squares_is_the_fit_and_recommended_keeps_most_of_its_gain(shifts):
    best = reference.least_squares(shifts)
    np.testing.assert_allclose(ps.design.least_squares(shifts).coefficients, best, atol=1e-12)
    assert ps.design.recommended(shifts).snr_gain() >= 0.9 * reference.snr_gain(best, shifts)


@given(stack=fringe_stacks(shape=shapes))
def test_phase_modulation_and_background_are_recovered(level, stack):
    result = ps.demodulate(stack.frames, stack.shifts)
    assert reference.distance(result.phase, stack.phase) < 1e-12
    np.testing.assert_allclose(result.modulation, stack.modulation, rtol=1e-12)
    np.testing.assert_allclose(result.background, stack.background, rtol=1e-12)


@pytest.mark.parametrize("dtype", DTYPES)
@given(drawn=st.data())
def test_every_type_matches_float64_numpy(level, dtype, drawn):
    stack = drawn.draw(fringe_stacks(shape=shapes, dtype=dtype))
    axis = drawn.draw(st.sampled_from([0, -1]))
    frames = np.moveaxis(stack.frames, 0, axis).copy()
    psa = ps.design.recommended(stack.shifts)
    z = reference.analytic(stack.frames, psa.coefficients)
    narrow = np.dtype(dtype).itemsize <= 2 or dtype == "f4"
    tolerance = 1e-5 if narrow else 1e-12

    result = ps.demodulate(frames, psa, axis=axis)
    assert result.phase.dtype == (np.float32 if narrow else np.float64)
    assert reference.distance(result.phase, np.angle(z)) < tolerance
    np.testing.assert_allclose(result.modulation, abs(z), rtol=tolerance)
    expected = reference.background(stack.frames, stack.shifts)
    np.testing.assert_allclose(result.background, expected, rtol=tolerance)
    np.testing.assert_allclose(ps.analytic(frames, psa, axis=axis), z, rtol=tolerance)
    np.testing.assert_array_equal(ps.phase(frames, psa, axis=axis), result.phase)


@given(windows(), st.floats(0.3, 2.6))
def test_a_linear_reference_has_the_piston_of_its_nonlinearity(window, step):
    shifts, weights = window
    signal = np.sum(weights * np.exp(1j * (shifts - step * np.arange(len(shifts)))))
    assume(abs(signal) > 1e-3 * weights.sum())
    psa = ps.design.linear_reference(shifts, step, weights)
    assert reference.distance(psa.piston(), np.angle(signal)) < 1e-10
    # Over a turn of phase the leaks average out, and the piston is what remains.
    phase = reference.TURN[:-1]
    measured = np.mean(ps.analytic(reference.fringes(phase, shifts), psa) * np.exp(-1j * phase))
    assert reference.distance(np.angle(measured), np.angle(signal)) < 1e-9


@given(windows(), st.floats(0.3, 2.6))
def test_with_the_same_weights_a_synchronous_reference_has_the_better_gain(window, step):
    shifts, weights = window
    assume(abs(weights @ np.exp(1j * (shifts - step * np.arange(len(shifts))))) > 1e-6)
    linear = ps.design.linear_reference(shifts, step, weights)
    assert ps.design.windowed(shifts, weights).snr_gain() >= linear.snr_gain() * (1 - 1e-12)


@given(window=windows(), omega=arrays.arrays(float, shapes, elements=st.floats(-10, 10)))
def test_the_ftf_is_its_direct_sum(level, window, omega):
    psa = ps.design.windowed(*window)
    np.testing.assert_allclose(psa.ftf(omega), reference.ftf(psa.coefficients, omega), atol=1e-13)


@given(windows())
def test_the_ftf_obeys_parseval(window):
    psa = ps.design.windowed(*window)
    energy = np.mean(abs(psa.ftf(np.linspace(-np.pi, np.pi, 64, endpoint=False))) ** 2)
    assert energy == pytest.approx(np.sum(abs(psa.coefficients) ** 2), rel=1e-12)
    assert psa.snr_gain() == pytest.approx(4 / energy, rel=1e-12)


@given(windows(), st.floats(0.8, 1.2), st.floats(0.1, 1))
def test_phase_error_predicts_demodulation(window, stretch, visibility):
    psa, true_shifts = ps.design.windowed(*window), stretch * window[0]
    phase = np.linspace(-3, 3, 25)
    z = reference.analytic(reference.fringes(phase, true_shifts, 1, visibility), psa.coefficients)
    predicted = psa.phase_error(phase, true_shifts, visibility=visibility)
    assert reference.distance(predicted, phase - np.angle(z)) < 1e-12 / abs(z).min()


@given(fringe_stacks(), st.data())
def test_flux_is_divided_out(stack, drawn):
    flux = drawn.draw(arrays.arrays(float, len(stack.shifts), elements=st.floats(0.5, 2)))
    psa = ps.design.recommended(stack.shifts).with_flux(flux)
    result = ps.demodulate(stack.frames * flux[:, None, None], psa)
    assert reference.distance(result.phase, stack.phase) < 1e-12
    np.testing.assert_allclose(result.background, stack.background, rtol=1e-12)
    np.testing.assert_allclose(psa.response([-1, 0, 1]), [0, 0, 1], atol=1e-12)


designs = st.sampled_from([ps.design.exact, ps.design.least_squares, ps.design.recommended])
long_stacks = fringe_stacks(shift_sequences(min_frames=16, max_frames=24), min_visibility=0.5)


def designed(design, shifts, **wishes):
    try:
        psa = design(shifts, **wishes)
    except ValueError:
        assume(False)
    assume(psa.snr_gain() > 0.5)
    return psa


@given(long_stacks, designs, st.sampled_from([(2,), (2, 3), (0.37,), (2.4, 3)]))
def test_harmonics_are_rejected(stack, design, orders):
    psa = designed(design, stack.shifts, harmonics=orders)
    frames = reference.fringes(stack.phase, stack.shifts, harmonics=dict.fromkeys(orders, 0.3))
    assert reference.distance(ps.phase(frames, psa), stack.phase) < 1e-9


@given(long_stacks, designs, st.integers(1, 3))
def test_shift_error_leaves_only_second_order_error(stack, design, degree):
    psa = designed(design, stack.shifts, shift_error=degree)
    time = stack.shifts / stack.shifts[-1] * 2 - 1
    for power in range(1, degree + 1):
        frames = reference.fringes(stack.phase, stack.shifts + 1e-4 * time**power)
        assert reference.distance(ps.phase(frames, psa), stack.phase) < 1e-7


@given(long_stacks, designs, st.integers(1, 3))
def test_drift_is_rejected(stack, design, degree):
    psa = designed(design, stack.shifts, drift=degree)
    drift = np.polyval(np.arange(1, degree + 2), stack.shifts / stack.shifts[-1])
    assert (
        reference.distance(ps.phase(stack.frames + drift[:, None, None], psa), stack.phase) < 1e-9
    )


@given(shift_sequences(min_frames=8), st.data())
def test_real_weights_have_no_piston_when_the_contrast_changes(shifts, drawn):
    contrast = drawn.draw(arrays.arrays(float, len(shifts), elements=st.floats(0.95, 1)))
    phase = reference.TURN[:-1]
    frames = reference.fringes(phase, shifts, modulation=contrast[:, None])
    z = ps.analytic(frames, designed(ps.design.exact, shifts))
    assert abs(np.angle(np.mean(z * np.exp(-1j * phase)))) < 1e-12


@given(fringe_stacks(shift_sequences(min_frames=8)), st.floats(0.1, 1))
def test_hilbert_is_exact_and_keeps_the_gain_asked_for(stack, share):
    gain = share * designed(ps.design.exact, stack.shifts).snr_gain()
    psa = ps.design.hilbert(stack.shifts, min_gain=gain)
    assert psa.snr_gain() >= gain * (1 - 1e-9)
    assert reference.distance(ps.phase(stack.frames, psa), stack.phase) < 1e-9
