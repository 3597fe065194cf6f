"""A simulated Panda picks a cube behind the filter, with real contact."""

import sys
from dataclasses import replace

import pytest
from helpers import ROOT

sys.path.append(str(ROOT))
from benchmarks.tasks.pick import after_one_episode, run
from examples.pick.cell import Cell
from examples.pick.robots import PANDA
from examples.pick.script import Job

pytestmark = pytest.mark.slow
PICK = Job(start=(0.5, -0.2), goal=(0.55, 0.2), yaw=1.5, grip=0.008)
"""The cube leads the fingers towards the wall, and hangs below them."""
TOO_LOW = PICK._replace(clearance=-0.01)


@pytest.fixture(scope="module")
def cell():
    return Cell(PANDA)


@pytest.fixture(scope="module")
def controller(cell):
    return after_one_episode(cell, seed=0, seconds=8)


def test_the_cube_is_lifted_off_a_guarded_table_and_set_down_beyond_the_wall(cell, controller):
    outcome = run(cell, PICK, 0, controller)
    assert outcome.failure is None
    assert not outcome.hit_wall and not outcome.hit_table and not outcome.infeasible


def test_a_cube_that_is_carried_too_low_is_kept_off_the_wall(cell, controller):
    assert "cube" in run(cell, TOO_LOW, 0, None).hit_wall
    assert not run(cell, TOO_LOW, 0, controller).hit_wall


def test_attaching_alone_keeps_the_cube_off_a_wall_that_the_fingers_are_not_kept_from(tmp_path):
    """Where the fingers are guarded, their margin shields so small a cube too."""
    settings = tmp_path / "hand.yaml"
    text = PANDA.settings.read_text()
    settings.write_text(text.replace("box, links: all", "box, links: [panda_hand]"))
    cell = Cell(replace(PANDA, settings=settings))
    controller = after_one_episode(cell, seed=0, seconds=8)
    assert "cube" in run(cell, TOO_LOW, 0, controller, attaches=False).hit_wall
    assert not run(cell, TOO_LOW, 0, controller).hit_wall
