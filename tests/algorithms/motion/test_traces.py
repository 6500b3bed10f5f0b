"""Breathing and the task, in parameters whose parts are known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from nipype_tsqa.algorithms.motion import framewise_displacement
from nipype_tsqa.algorithms.motion.breathing import find_breathing
from nipype_tsqa.algorithms.motion.task import find_task_motion

TIMES = 0.8 * np.arange(300)
BREATH = np.sin(2 * np.pi * 0.3 * TIMES + 2 * np.sin(0.05 * TIMES))
BLOCKS = np.c_[np.arange(15, 230, 40), np.full(6, 20)]
IN_BLOCK = (TIMES - 15) % 40 < 20
UNITS = np.repeat([1, 1 / 50], 3)


def restless(seed=0):
    """A head that drifts, trembles and now and then jumps."""
    rng = np.random.default_rng(seed)
    steps = rng.normal(0, 0.01, (300, 6)) + rng.normal(0, 0.5, (300, 6)) * (
        rng.random((300, 1)) < 0.02
    )
    return (steps.cumsum(axis=0) + rng.normal(0, 0.01, (300, 6))) * UNITS


def task_motion(parameters):
    return find_task_motion(parameters, framewise_displacement(parameters), {"go": BLOCKS}, 0.8)


def test_breathing_goes_and_real_movements_keep_their_size():
    head = restless()
    head[100] = np.nan
    found = find_breathing(head + np.outer(BREATH, [0, 0.2, 0.05, 0, 0, 0]), 0.8)
    assert (found.axis, found.frequency) == (1, pytest.approx(0.3, abs=0.02))
    filtered, true = map(framewise_displacement, (found.parameters, head))
    assert np.nanmean(np.abs(filtered - true)) < 0.025
    assert_allclose(filtered[true > 0.5], true[true > 0.5], rtol=0.1)


def test_a_head_that_rocks_with_each_breath_does_move():
    rocking = restless() + np.outer(BREATH, [0, 0, 0, 0.5, 0, 0] * UNITS)
    assert find_breathing(rocking, 0.8) is None
    found = find_breathing(rocking + np.outer(BREATH, [0, 0.1, 0, 0, 0, 0]), 0.8)
    left = np.diff(found.parameters[:, 3]) @ np.diff(BREATH) / np.sum(np.diff(BREATH) ** 2)
    assert 50 * left == pytest.approx(0.4, abs=0.03)


def test_breathing_is_sought_only_where_the_tr_resolves_it():
    assert find_breathing(restless() + np.outer(BREATH, [0, 0.2, 0, 0, 0, 0]), 2.0) is None


def test_neither_is_found_in_heads_that_are_merely_restless():
    heads = [restless(seed) for seed in range(40)]
    assert not any(find_breathing(head, 0.8) or task_motion(head).is_clear for head in heads)


def test_a_nod_with_each_block_is_found_with_its_size():
    found = task_motion(restless() + np.outer(IN_BLOCK, [0, 0, 0, -0.3, 0, 0] * UNITS))
    assert (found.is_clear, found.condition, found.measure) == (True, "go", "rot_x")
    assert found.size == pytest.approx(0.3, abs=0.08)


def test_a_head_that_is_restless_during_the_task_is_found():
    shaking = np.random.default_rng(1).normal(0, 0.06, (300, 6)) * UNITS * IN_BLOCK[:, None]
    found = task_motion(restless() + shaking)
    assert (found.is_clear, found.measure) == (True, "framewise_displacement")
    assert found.size == pytest.approx(0.33, abs=0.12)


def test_events_outside_the_run_tell_nothing():
    head = restless()
    assert find_task_motion(head, framewise_displacement(head), {"go": BLOCKS + 500}, 0.8) is None
