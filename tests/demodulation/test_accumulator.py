import tracemalloc

import numpy as np
import phasestep as ps
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from phasestep.verify import fringe_stacks, shift_sequences

PSA = ps.design.exact(reference.CHIRP)
FRAMES = reference.fringes(np.linspace(-3, 3, 200).reshape(2, 100), PSA.shifts, 100, 90).astype(
    "u1"
)


def fed(accumulator, frames):
    buffer = None
    for frame in frames:
        # As a camera does, reuse one buffer.
        buffer = frame.copy() if buffer is None else buffer
        buffer[...] = frame
        accumulator.add(buffer)
    return accumulator


def assert_same(streamed, direct):
    for name, expected in vars(direct).items():
        found = getattr(streamed, name)
        assert (found.dtype, found.shape) == (expected.dtype, expected.shape)
        np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-5)


@pytest.mark.filterwarnings("ignore::phasestep.DesignWarning")
@given(st.sampled_from(["u1", "i4", "f4", "f8"]), st.data())
def test_it_recovers_what_numpy_does(dtype, drawn):
    stack = drawn.draw(fringe_stacks(shift_sequences(max_frames=20), dtype=dtype))
    psa = ps.design.recommended(stack.shifts)
    result = fed(ps.Accumulator(psa), stack.frames).result()
    assert result.phase.dtype == ps.phase(stack.frames, psa).dtype
    z = reference.analytic(stack.frames, psa.coefficients)
    assert reference.distance(result.phase, np.angle(z)) < (
        1e-6 if dtype in ("u1", "f4") else 1e-12
    )


def test_options_and_masks_match_demodulate():
    frames = np.ma.masked_equal(FRAMES, 50)
    options = {
        "where": np.arange(100) > 5,
        "saturation": 189,
        "min_modulation": 89.9,
        "dtype": "f8",
    }
    result = fed(ps.Accumulator(PSA, **options), frames).result()
    assert 0 < np.isnan(result.phase).mean() < 1
    assert_same(result, ps.demodulate(frames, PSA, **options))


def test_single_numbers_are_frames_too():
    accumulator = ps.Accumulator(PSA)
    for value in FRAMES[:, 0, 0].tolist():
        accumulator.add(value)
    assert_same(accumulator.result(), ps.demodulate(FRAMES[:, 0, 0].tolist(), PSA))


def test_mistakes_are_refused_and_change_nothing():
    accumulator = fed(ps.Accumulator(PSA), FRAMES[:9])
    for wrong in (FRAMES[0, 0], FRAMES[0].T, FRAMES[0] * 1j, None):
        with pytest.raises((TypeError, ValueError), match="frame 9"):
            accumulator.add(wrong)
    with pytest.raises(ValueError, match="4 of 13 frames are missing"):
        accumulator.result()
    fed(accumulator, FRAMES[9:])
    with pytest.raises(ValueError, match="reset"):
        accumulator.add(FRAMES[0])
    assert_same(accumulator.result(), ps.demodulate(FRAMES, PSA))


def test_reset_starts_afresh_and_leaves_earlier_results_alone():
    accumulator = fed(ps.Accumulator(PSA), FRAMES)
    first = accumulator.result()
    for frames in (FRAMES[::-1], FRAMES[:, :, :7].astype("f8")):
        accumulator.reset()
        assert_same(fed(accumulator, frames).result(), ps.demodulate(frames, PSA))
    assert_same(first, ps.demodulate(FRAMES, PSA))


def test_memory_does_not_grow_with_the_frames():
    accumulator, frame = ps.Accumulator(ps.catalog.n_step(2000)), np.ones((200, 200), "u2")
    tracemalloc.start()
    for _ in range(2000):
        accumulator.add(frame)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30 * frame.nbytes


def test_changing_the_mask_afterwards_changes_nothing():
    where = np.arange(100) > 5
    expected, accumulator = (
        ps.demodulate(FRAMES, PSA, where=where),
        ps.Accumulator(PSA, where=where),
    )
    fed(accumulator, FRAMES[:3])
    where[:] = False
    assert_same(fed(accumulator, FRAMES[3:]).result(), expected)


@pytest.mark.parametrize("last", ["u2", "f8"])
def test_large_frames_in_several_batches(last):
    psa = ps.catalog.n_step(35)
    line = reference.fringes(np.linspace(0, 50, 1024), psa.shifts, 2000, 1500).astype("u2")
    frames = [np.tile(row, (520, 1)) for row in line]
    frames[-1] = frames[-1].astype(last)
    accumulator = ps.Accumulator(psa)
    for frame in frames:
        accumulator.add(frame)
    result = accumulator.result()
    assert result.phase.dtype == ("f4" if last == "u2" else "f8")
    assert (
        reference.distance(result.phase, np.angle(reference.analytic(line, psa.coefficients)))
        < 1e-6
    )
