"""What must not change a result: gain, order of storage, block size and threads."""

from pathlib import Path
from unittest.mock import patch

import numpy as np
from hypothesis import HealthCheck, Phase, example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from threadpoolctl import threadpool_limits

from nipype_tsqa.algorithms import blocks
from nipype_tsqa.algorithms.scrub import scrub
from nipype_tsqa.algorithms.timediff import time_slice_diffs
from nipype_tsqa.interfaces import base
from tests.image_kinds import save
from tests.robustness.harness import (
    BY_AXIS,
    DATA,
    ROUNDED,
    analyse,
    assert_same,
    clean,
    each_step,
    each_step_but_stability,
    stored_as,
    write,
)

# Sums of float32 differ in their last digits with the order of their terms.
ROUNDING = 1e-4


def seeded(n_examples):
    return settings(
        max_examples=n_examples,
        derandomize=True,
        database=None,
        deadline=None,
        phases=[Phase.explicit, Phase.generate],
        suppress_health_check=list(HealthCheck),
    )


@each_step
@seeded(5)
@given(exponent=st.floats(-11, 11))
@example(exponent=-14)  # just within what is read
@example(exponent=11.5)
def test_gain(name, exponent):
    gain = 10.0**exponent
    found = analyse(name, write(DATA.astype(np.float64) * gain))
    assert_same(found, clean(name), gain=gain, tolerance=ROUNDING, but=ROUNDED)
    assert found.codes == clean(name).codes


@each_step_but_stability
@seeded(5)
@given(order=st.permutations(range(3)), flips=st.tuples(*[st.sampled_from([1, -1])] * 3))
@example(order=(2, 0, 1), flips=(-1, -1, 1))  # sagittal
@example(order=(0, 2, 1), flips=(-1, 1, -1))  # coronal
def test_order_of_storage(name, order, flips):
    found = analyse(name, save(stored_as(order, flips), Path("turned.nii").absolute()))
    assert_same(found, clean(name), tolerance=ROUNDING, but=BY_AXIS)
    assert found.codes == clean(name).codes


@each_step
@seeded(3)
@given(block=st.integers(2_000, 100_000), n_threads=st.integers(2, 5))
def test_block_size_and_threads(name, block, n_threads):
    expected, path = clean(name), write(DATA)
    with patch.object(blocks, "BLOCK_ELEMENTS", block):
        alone, threaded = (analyse(name, path, num_threads=n) for n in (1, n_threads))
        # Threads within BLAS reorder its sums. Without them, ours must leave no trace.
        with patch.object(base, "threadpool_limits", lambda _: threadpool_limits(1)):
            assert_same(analyse(name, path, num_threads=n_threads), alone, tolerance=1e-12)
    assert_same(alone, expected, tolerance=ROUNDING)
    assert_same(threaded, expected, tolerance=ROUNDING)


@st.composite
def spiky_arrays(draw):
    """Give (i, j, slice, time) noise about 100, in which single samples and slices jump."""
    shape = (*draw(st.tuples(*[st.integers(1, 5)] * 3)), draw(st.integers(12, 30)))
    rng = np.random.default_rng(draw(st.integers(0, 2**16)))
    data = rng.normal(100, 2, shape)
    data += 90 * (rng.random(shape) < 0.02) + 90 * (rng.random(shape[2:]) < 0.05)
    return data.astype(draw(st.sampled_from([np.uint16, np.int32, np.float32, np.float64])))


SCRUB_OPTIONS = st.fixed_dictionaries(
    {
        "spatial_unit": st.sampled_from(["voxel", "slice", "volume"]),
        "var_threshold": st.just("auto") | st.floats(0.5, 10),
        "dummy_scans": st.integers(0, 2),
        "max_iterations": st.sampled_from([1, 100]),
    }
)


@seeded(80)
@given(data=spiky_arrays(), options=SCRUB_OPTIONS)
def test_scrubbing_leaves_unflagged_samples_untouched(data, options):
    original = data.copy()
    scrubbed = scrub(data, **options)
    assert_array_equal(scrubbed.data[~scrubbed.flags], original[~scrubbed.flags])
    assert not scrubbed.flags[..., : options["dummy_scans"]].any()
    assert_array_equal(data, original)
    # A replacement is made of the voxel's own samples.
    assert (scrubbed.data <= original.max(axis=-1, keepdims=True)).all()
    assert (scrubbed.data >= original.min(axis=-1, keepdims=True)).all()


def test_the_scrubbed_file_differs_only_in_what_is_flagged():
    arrays = clean("scrub").arrays
    changed = arrays["desc-scrubbed_bold"] != DATA
    assert changed.any()
    assert not changed[arrays["desc-scrubflags_boldmap"] == 0].any()


@seeded(40)
@given(
    data=spiky_arrays(),
    options=SCRUB_OPTIONS,
    order=st.permutations(range(4)),
    block=st.integers(1, 200),
)
def test_time_may_be_on_any_axis_of_an_array(data, options, order, block):
    turned = np.ascontiguousarray(data.transpose(order))
    axes = {"time_axis": order.index(3), "slice_axis": order.index(2)}
    with patch.object(blocks, "BLOCK_ELEMENTS", block):
        scrubbed, diffs = scrub(turned, **options, **axes), time_slice_diffs(turned, **axes)
    expected = scrub(data, **options)
    assert_array_equal(scrubbed.flags, expected.flags.transpose(order))
    assert_array_equal(scrubbed.data, expected.data.transpose(order))
    squares = np.diff(data.astype(np.float64)) ** 2
    assert np.allclose(diffs["slice_mean_diff2"], squares.mean(axis=(0, 1)).T)
