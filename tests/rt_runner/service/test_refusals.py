"""Each thing for which the runner will not arm, beside the nearest thing for which it will."""

from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import settings
from robots import ARM

from flows.stages.experiment import request_for
from pdl import Controller, InputError
from pdl.systems.base import System, system_for
from rt_runner import Plant, PlantSetup
from rt_runner.safety.admission import check_code, check_columns, check_fit, check_robot, check_task
from rt_runner.safety.model_check import changed_settings, difference

START = [0, -1.1, 1.9, 0.4, 0, 0, 0, 0]
WALL = {"kind": "half_space", "frame": "tool", "point": [0.7, 0, 0], "normal": [-1, 0, 0]}
SERVOS = {"robot.command": "velocity", "filter": {}}
UNDEFINED_BELOW = """
import numpy as np
from pdl import PositionBarrier

class Root(PositionBarrier):
    def evaluate(self, q, dq, context):
        return np.where(q[:1] < -0.6, np.nan, q[:1]), np.eye(4)[:1], np.zeros(1)
"""


@cache
def usual():
    return made()


def made(changes=None):
    return Controller.from_params(settings("arm", changes))


def on_urdf(old, new, changes=None):
    assert old in ARM
    Path("robot.urdf").write_text(ARM.replace(old, new))
    return made({"robot.urdf": "robot.urdf"} | (changes or {}))


def fit(controller, robot=None, start=START, **attributes):
    """`check_fit` with a real plant that is the robot, but for these attributes."""
    robot = (robot or controller).system
    kind = type("Mine", (Plant,), dict.fromkeys(["reset", "read", "apply", "stop"]))
    plant = kind(PlantSetup(robot, {"start": start}, settings("arm").plant, 0, 0.001))
    vars(plant).update({"command": robot.command} | attributes)
    return check_fit(controller, robot, plant)


def test_only_code_that_the_operator_allows_may_be_named():
    def check(allowed=(), backend="mujoco", **entries):
        request = request_for(settings("arm"))
        request = request.model_copy(
            update={"plant": request.plant.model_copy(update={"backend": backend})}
        )
        check_code(request, Controller({**usual().document, **entries}, {}), allowed)

    check(note="a:b", kind=3, options={"name": "a:b"})
    check(["mine.py"], backend="mine.py:Plant")
    for named in ({"backend": "mine.py:Plant"}, {"barriers": [{"name": "mine.py:Wall"}]}):
        with pytest.raises(InputError, match=r"may not import `mine\.py`"):
            check(["other.py"], **named)


@pytest.mark.parametrize(
    "wrong",
    [
        *({"start": start} for start in (None, tuple(START), START[1:], [*START[1:], "0"])),
        *({"duration": duration} for duration in (None, "1", 0, float("nan"))),
    ],
)
def test_a_task_needs_a_whole_start_and_an_end(wrong):
    check_task(task := {"start": START, "duration": 2}, usual().system)
    check_task(task | {"duration": 0.5}, usual().system)
    with pytest.raises(InputError, match=f"task.{next(iter(wrong))}: give"):
        check_task(task | wrong, usual().system)


def test_plain_columns_are_admitted_and_no_others():
    check_columns(["t", "q_a"])
    for columns in (["t", "a\nb"], ["t", "t"], ["x" * 100_000]):
        with pytest.raises(InputError, match="the log"):
            check_columns(columns)


def test_a_controller_with_a_number_that_is_not_finite_is_refused():
    def holding(last):
        return Controller(usual().document, {"a": np.ones(2), "b": np.array([1, last])})

    assert fit(holding(1.0)) == []
    with pytest.raises(InputError, match="non-finite"):
        fit(holding(np.nan), simulated=True)


def test_a_controller_that_failed_screening_moves_only_a_simulation():
    failed = usual().with_estimator({"kind": "none", "screening": ["too few data"]}, {}, [])
    assert fit(failed, simulated=True) == []
    with pytest.raises(InputError, match=r"failed screening.*too few data"):
        fit(failed)


def test_changed_settings_move_only_a_simulation():
    moved = made({"barriers": [WALL | {"point": [0.69, 0, 0]}]})
    assert "other settings for barriers" in fit(usual(), moved, simulated=True)[0]
    with pytest.raises(InputError, match="other settings for barriers"):
        fit(usual(), moved)


def test_the_plant_must_have_the_joints_and_the_strength():
    joints, limit = usual().system.model.joints, usual().system.torque_limit
    for wrong, problem in (
        ({"joints": joints[::-1]}, "joints"),
        ({"torque_limit": limit * [1, 1, 0.9, 1]}, "torque limits"),
        ({"torque_limit": np.array([999.0])}, "torque limits"),
    ):
        with pytest.raises(InputError, match=problem):
            fit(usual(), **wrong)
    assert fit(usual(), torque_limit=2 * limit) == []
    assert fit(made(SERVOS), torque_limit=limit / 2) == [], "servos see to their own torques"


def test_the_workspaces_robot_must_have_the_motors_the_strength_and_the_context():
    with pytest.raises(InputError, match="torque limits"):
        fit(usual(), made({"robot.torque_limit": 1.0}), torque_limit=np.full(4, 999.0))
    with pytest.raises(InputError, match="its context differ"):
        check_robot(usual(), made({"barriers": [WALL | {"name": "wall"}]}).system)


def test_speed_limits_matter_where_commands_are_velocities():
    slower = 'effort="30" velocity="8"', 'effort="30" velocity="7"'
    check_robot(usual(), on_urdf(*slower).system)
    check_robot(on_urdf(*slower, SERVOS), made(SERVOS).system)
    with pytest.raises(InputError, match="its speed limits"):
        check_robot(made(SERVOS), on_urdf(*slower, SERVOS).system)


def test_a_start_may_round_past_a_barrier_and_no_more():
    def limited(upper):
        bounds = {"joints": ["waist", "elbow"], "lower": -2.0, "upper": upper}
        return made({"barriers": [{"kind": "joint_limits", **bounds}]})

    assert fit(limited(1.8995)) == [] == fit(limited(1.7), simulated=True)
    with pytest.raises(InputError, match=r"at h = -0\.002"):
        fit(limited(1.898))
    with pytest.raises(InputError, match=r"at h = -2\. "):
        fit(limited(-0.1), simulated=True, wall_clock=True)


def test_a_start_at_the_end_of_a_joints_range_is_within_its_clearance():
    limited = made({"barriers": [{"kind": "joint_limits"}]})
    assert fit(limited, start=[*limited.system.upper, 0, 0, 0, 0]) == []


def test_a_start_is_not_judged_where_only_the_plant_knows_the_context():
    def without_resting_context(wall):
        controller = made({"barriers": [WALL | {"point": [0.1, 0, 0]} | wall]})
        own = {"resting_context": System.resting_context}
        controller.system.__class__ = type("Mine", (type(controller.system),), own)
        return controller

    assert fit(without_resting_context({"name": "wall"})) == []
    with pytest.raises(InputError, match="starts beyond"):
        fit(without_resting_context({}))


def test_a_frame_that_only_the_controller_has_hides_no_later_difference():
    extra = """<link name="mark"/>
        <joint name="marking" type="fixed"><parent link="base"/><child link="mark"/></joint>"""
    marked = on_urdf("</robot>", f"{extra}</robot>").system
    assert difference(marked, usual().system) is None
    shorter = on_urdf('<origin xyz="0.15 0 0"', '<origin xyz="0.148 0 0"').system
    assert "0.2 cm from the plant's" in difference(marked, shorter)


@pytest.mark.parametrize(
    ("made_with", "today", "changed"),
    [
        ({"a": 1, "b": 2}, {"a": 1, "b": 3}, True),
        ({"a": 1, "older": 2}, {"a": 1, "newer": 3}, False),
        ({"options": {"a": 1}}, {"options": {"a": 1, "b": 2}}, True),
        ({"frame": "tool"}, {"links": ["tool"]}, True),
        ({"frame": "tool"}, {"frame": "tool"}, False),
        ([1, 2], (1, 2), False),
        ([1, 2], [1, 3], True),
        ([1, 2], [1, 2, 3], True),
        *((one, None, True) for one in ({"a": 1}, [1])),
        *((None, one, True) for one in ({"a": 1}, [1])),
    ],
)
def test_which_settings_count_as_changed(made_with, today, changed):
    def described(**entries):
        return SimpleNamespace(description=entries, locked={})

    before = described(setting=made_with, older=1, period=0.001, pairs=[])
    now = described(setting=today, newer=1, period=0.002)
    assert changed_settings(before, now) == changed_settings(now, before) == ["setting"] * changed


@pytest.mark.parametrize(
    ("travel", "changed"),
    [((0.1995, 0.4005), False), ((0.3, 0.3), False), ((0.19, 0.4), True), ((0.2, 0.41), True)],
)
def test_a_locked_joint_may_not_stand_anywhere_new(travel, changed):
    before = SimpleNamespace(description={}, locked={"a": (0.2, 0.4), "b": (0, 0), "older": (0, 0)})
    now = SimpleNamespace(description={}, locked={"a": travel, "b": (0, 0), "newer": (0, 0)})
    assert changed_settings(before, now) == ["robot.locked"] * changed


def test_other_pairs_are_a_changed_setting_and_other_overlaps_are_not():
    def pairing(links, overlap):
        return SimpleNamespace(description={"pairs": [{"links": links, "by": overlap}]}, locked={})

    assert changed_settings(pairing(["a", "b"], 0), pairing(["a", "b"], 1)) == []
    assert changed_settings(pairing(["a", "b"], 0), pairing(["a", "c"], 0)) == ["pairs"]


def test_a_link_with_another_number_of_spheres_has_another_shape():
    def holding(count, radius=0.05):
        ball = {"center": [0, 0, 0], "radius": radius}
        barrier = {
            "kind": "half_space",
            "links": ["tool"],
            "point": [1, 0, 0],
            "normal": [-1, 0, 0],
        }
        changes = {"robot.shapes": {"tool": {"spheres": [ball] * count}}, "barriers": [barrier]}
        return system_for(settings("arm", changes))

    assert "another shape" in difference(holding(1), holding(2))
    assert difference(holding(1), holding(1, 0.0503)) is None


def test_a_barrier_with_other_rows_on_the_plants_urdf_lies_elsewhere():
    limits = {"barriers": [{"kind": "joint_limits"}]}
    endless = on_urdf('"waist" type="revolute"', '"waist" type="continuous"', limits)
    assert "barriers[0] lies elsewhere" in difference(made(limits).system, endless.system)


def test_a_barrier_may_be_undefined_at_the_poses_that_are_compared():
    Path("root.py").write_text(UNDEFINED_BELOW)
    own = {"barriers": [{"kind": "custom", "name": "root.py:Root"}]}
    heavier = on_urdf('<mass value="', '<mass value="1', own)
    assert difference(made(own).system, heavier.system) is None
