"""Joint limits in the biped's filter, and the width of raised stones."""

import numpy as np
import pytest
from helpers import DATA, SHORT, settings, trial

from pdl import Controller, load_controller
from pdl.filtering.select import build_filter
from pdl.systems.loading import load_params

KNEE = 4


@pytest.mark.parametrize("tick", ["compiled", "reference"])
def test_a_knee_that_nears_its_stop_is_braked_as_the_barrier_condition_says(tick):
    params = settings(changes={"barrier.contact": False})
    controller = Controller.from_params(params)
    biped, context = controller.system, np.array([0.37])
    gain = controller.document["filter"]["alpha_e"]
    q, dq = biped.home.copy(), np.zeros(5)
    q[KNEE], dq[KNEE] = -0.05, -4.0
    safety = build_filter(controller, tick)
    u = safety(np.concatenate([q, dq]), np.array([0, 0, 0, -30.0]), context)
    dynamics, room = biped.model.dynamics(q, dq), q[KNEE] - (-0.3 + 0.2)
    acceleration = (dynamics.drift + dynamics.gain @ u)[KNEE]
    assert acceleration == pytest.approx(-2 * gain * dq[KNEE] - gain**2 * room)
    assert safety.h.shape == (2,)


def test_a_large_margin_overextends_the_knee_unless_the_filter_keeps_the_limits(runner):
    changes = SHORT | {"filter.margin": [130.0, 0.0]}
    free, kept = (
        trial(runner, settings(changes=changes | {"barrier.joint_limits": on}))
        for on in (False, True)
    )
    assert free["outcome"] == "stopped"
    assert (kept["outcome"], kept["max_violation_m"]) == ("completed", 0)


def test_settings_from_before_joint_limits_give_the_robot_that_they_gave():
    stored = load_controller(DATA / "v1" / "episode_1" / "controller")
    params = load_params(DATA / "v1" / "params.yaml", {"filter.margin": [60.0, 0.0]})
    made = Controller.from_params(params)
    assert made.document["system"] == stored.document["system"]
    assert not stored.system.guards and "extra_width" not in made.system.task(params)
    assert build_filter(made, "reference").margin.tolist() == [60, 0]


def test_a_foot_that_misses_the_mark_stands_on_a_stone_that_is_wide_enough(runner):
    raised = {"course.spacings": [0.375, 0.425, 0.325], "course.physical": True}
    narrow, wide = (
        trial(runner, settings(changes=raised | {"course.extra_width": extra}))
        for extra in (0.01, 0.05)
    )
    assert (narrow["outcome"], wide["outcome"]) == ("fell", "completed")
    assert 0.005 < wide["max_violation_m"] < 0.025
