"""Contact that is meant reaches the work, and is kept out of the next fit."""

import sys

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT

from pdl.learning.contacts import Unexplained, find_contacts

sys.path.append(str(ROOT))
from benchmarks.tasks.pick import after_one_episode
from benchmarks.tasks.pressing import held_force, margins
from examples.pick.cell import Cell
from examples.pick.robots import ROBOTS

PANDAS = pytest.mark.parametrize("name", ["panda", "panda-torque"])
T = np.arange(0, 20, 0.01)
DURING = (T > 8) & (T < 11)


def found(q, load, dry=0.0):
    errors = np.random.default_rng(0).normal(0, 0.1, (len(T), 2)) + np.outer(load, [1, 0])
    data = pd.DataFrame({"t": T, "segment": 0})
    return find_contacts(data, q, Unexplained(errors, np.full(2, dry)))


def test_a_load_is_a_contact_only_while_the_robot_stands_against_it():
    swinging = np.column_stack([np.sin(T), np.cos(T)])
    wiping = np.column_stack([np.sin(T - np.clip(T - 8, 0, 3)), np.cos(T)])
    contact = found(wiping, 2.0 * DURING)
    assert contact[DURING].all() and not contact[(T < 7) | (T > 12)].any()
    assert not found(swinging, 2.0 * DURING).any(), "a payload is carried along"
    assert not found(wiping, 2.0 * DURING, dry=2.5).any(), "friction may hold that much"
    assert not found(wiping, 2.0 * (np.abs(T - 9) < 0.05)).any(), "a brief error is the model's"
    assert not found(wiping, 0 * T).any()


@pytest.mark.slow
@PANDAS
def test_the_filter_lets_fingers_press_on_the_table(name):
    cell = Cell(ROBOTS[name])
    unfiltered = held_force(cell, 40, 1, None)
    assert unfiltered > 35
    filtered = held_force(cell, 40, 1, after_one_episode(cell, seed=0, seconds=8))
    assert filtered == pytest.approx(unfiltered, rel=0.1)


@pytest.mark.slow
@PANDAS
def test_presses_in_a_log_leave_the_margin_as_it_was(name):
    with pytest.warns(RuntimeWarning, match="of the rows were left out"):
        free, with_presses = margins(Cell(ROBOTS[name]), 40, seed=0)
    assert with_presses < 1.5 * free
