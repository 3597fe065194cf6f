"""Held objects, point clouds, `except` and a speed limit, through the public calls."""

import copy
import threading

import numpy as np
import pytest
from fixtures import wall_points, write_bracket
from hostile import ABOVE, BELOW
from robots import TABLE, guarded

from pdl import Controller, Flag, InputError, load_controller
from pdl.filtering.kernel import call
from pdl.filtering.select import build_filter
from pdl.systems.loading import make_params

pytestmark = pytest.mark.filterwarnings("ignore:filter. (a call takes|the motion begins past)")
RATE = 250
COMMANDS = pytest.mark.parametrize("command", ["torque", "position", "velocity"])
CAMERA = {"kind": "points", "name": "camera", "links": "all", "radius": 0.01}
REACHING = [0.0, -0.3, 0.6, 0.2]
CUBE = [[0.0, 0.0, 0.0, 0.06], [0.04, 0.0, 0.0, 0.06]]


class Ideal:
    """The shipped arm, which does just what the filter's model says."""

    def __init__(self, command, barriers, start=ABOVE):
        values = {"system": "arm", "robot": {"command": command}, "filter": {"rate": RATE}}
        self.controller = Controller.from_params(make_params(values | {"barriers": barriers}))
        self.q, self.dq, self.t, self.u = np.array(start), np.zeros(4), 0.0, None

    def place(self, offset=(0, 0, 0)):
        model = self.controller.system.model
        model.point(frame := model.frame_id("tool"), self.q, self.dq)
        return model.data.oMf[frame].act(np.array(offset, dtype=float))

    def step(self, target):
        controller, q, dq, command = (
            self.controller,
            self.q,
            self.dq,
            self.controller.system.command,
        )
        wanted = {"position": target, "velocity": 5 * (target - q)}.get(command)
        if command == "torque":
            wanted = controller.inverse_dynamics(q, dq, 64 * (target - q) - 16 * dq)
        self.u = u = controller.filter(np.r_[q, dq], wanted, t=self.t)
        if command == "torque":
            ddq = np.linalg.solve(
                controller.mass_matrix(q), u - controller.inverse_dynamics(q, dq, 0 * q)
            )
            self.q, self.dq = q + (dq + ddq / RATE / 2) / RATE, dq + ddq / RATE
        else:
            self.dq = (u - q) * RATE if command == "position" else u
            self.q = q + self.dq / RATE
        self.t += 1 / RATE

    def go(self, target, seconds, watch=lambda: 0):
        return np.array(
            [(self.step(np.array(target)), watch())[1] for _ in range(round(seconds * RATE))]
        )

    def lowest(self):
        return min(self.place(center)[2] - radius for *center, radius in CUBE)


@COMMANDS
def test_a_held_object_is_guarded_until_it_is_detached_and_nothing_compiles(command, monkeypatch):
    arm = Ideal(command, [TABLE])
    arm.go(ABOVE, 0.1)
    monkeypatch.setattr(call, "compile_library", None)
    before, rows = arm.u, len(arm.controller.h)
    arm.controller.attach("cube", "tool", CUBE)
    arm.go(ABOVE, 1 / RATE)
    assert arm.u == pytest.approx(before, abs=1e-9) and len(arm.controller.h) == rows
    heights = arm.go(BELOW, 2, arm.lowest)
    assert heights.min() > 0 and heights[-1] < 0.004
    assert arm.controller.h.min() == pytest.approx(heights[-1], abs=1e-4)
    arm.controller.detach("cube")
    assert arm.go(BELOW, 1, arm.lowest)[-1] < -0.02


@COMMANDS
def test_an_object_that_rests_in_the_table_waits_goes_no_deeper_and_may_be_lifted(command):
    arm = Ideal(command, [TABLE])
    arm.go(BELOW, 2)
    there = arm.q.copy()
    arm.go(there, 2)
    depth, own = arm.lowest(), arm.controller.h.min()
    arm.controller.attach("cube", "tool", CUBE)
    flags = arm.go(there, 0.5, lambda: arm.controller.flags)
    assert depth < -0.02 and arm.q == pytest.approx(there, abs=1e-4)
    assert not (flags & Flag.INFEASIBLE).any()
    assert arm.go(BELOW, 0.5, arm.lowest).min() > depth - 0.003
    arm.go(ABOVE, 1.5)
    assert arm.q == pytest.approx(ABOVE, abs=0.01) and own > 0
    assert arm.go(BELOW, 1.5, arm.lowest).min() > 0


def test_a_copy_holds_what_the_original_holds_and_goes_on_alike():
    arm = Ideal("position", [TABLE, CAMERA])
    arm.controller.set_points("camera", wall_points(0.7))
    arm.controller.attach("cube", "tool", CUBE)
    arm.go(BELOW, 0.3)
    twin = copy.deepcopy(arm)
    assert twin.go(BELOW, 0.6, twin.lowest) == pytest.approx(arm.go(BELOW, 0.6, arm.lowest))
    twin.controller.detach("cube")
    assert list(arm.controller.system.scene.held) == ["cube"]


def test_a_held_object_is_kept_from_the_robot_itself():
    arm = Ideal("position", [{"kind": "self_collision"}, {"kind": "joint_limits"}])
    arm.controller.attach("bar", "tool", [[0.25, 0, 0, 0.03]])
    from_the_column = arm.go(
        [0.0, -0.9, 2.0, 1.7], 2, lambda: np.linalg.norm(arm.place([0.25, 0, 0])[:2])
    )
    assert 0.08 < from_the_column.min() < 0.12


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (("cube", "tol", CUBE), "no link `tol`.*tool"),
        (("cube", "tool", [[0, 0, 0]]), "rows of x, y, z and radius"),
        (("cube", "tool", [[0, 0, np.nan, 0.01]]), "rows of x, y, z and radius"),
        (("cube", "tool", [[0, 0, 100, 12.5]]), "in metres"),
        (("cube", "base", CUBE), "no barrier guards `base`"),
        (("first", "tool", CUBE), "attached already"),
    ],
)
def test_a_bad_attachment_is_refused_and_changes_nothing(arguments, said):
    controller = Controller.from_params(guarded([TABLE]))
    controller.attach("first", "hand", CUBE)
    with pytest.raises(InputError, match=said):
        controller.attach(*arguments)
    with pytest.raises(InputError, match=r"not attached.*first"):
        controller.detach("cube")


def test_except_lets_one_link_touch_what_the_rest_may_not():
    arm = Ideal("position", [TABLE | {"except": ["hand"]}])
    arm.go(BELOW, 2)
    assert arm.place()[2] < -0.05 and len(arm.controller.h) == 3
    arm.go([0.0, 0.3, 1.2, 0.0], 2)
    assert 0 < arm.controller.h.min() < 0.002
    with pytest.raises(InputError, match=r"barriers\[0\].except: no link `hnad`.*hand"):
        Controller.from_params(guarded([TABLE | {"except": ["hnad"]}]))


@COMMANDS
def test_the_robot_stops_at_a_cloud_that_also_shows_the_robot(command):
    arm, wall = Ideal(command, [CAMERA]), wall_points(0.7)
    reach = []
    for _ in range(20):
        own = [arm.place([-along, 0, 0.015]) for along in np.linspace(0, 0.15, 30)]
        arm.controller.set_points("camera", np.vstack([wall, own, np.full((3, 3), np.nan)]))
        reach += [*arm.go(REACHING, 0.1, lambda: arm.place()[0])]
    assert reach[-1] > 0.64 and max(reach) < 0.7 and arm.controller.h.min() > 0


@COMMANDS
def test_a_cloud_that_grows_old_stops_the_robot_until_the_next(command):
    arm = Ideal(command, [CAMERA | {"timeout": 0.1}])
    arm.controller.set_points("camera", wall_points(2.0))
    with pytest.warns(RuntimeWarning, match="`camera` is over 0.1 s old"):
        flags = arm.go(REACHING, 1.2, lambda: arm.controller.flags)
    assert (flags & Flag.STOP > 0).argmax() == pytest.approx(0.1 * RATE, abs=1.5)
    assert Flag.STOP | Flag.STALE in arm.controller.flags
    assert abs(arm.dq).max() < 0.01 and abs(arm.q - REACHING).max() > 0.3
    for _ in range(30):
        arm.controller.set_points("camera", wall_points(2.0, 10))
        arm.go(REACHING, 0.06)
    assert arm.q == pytest.approx(REACHING, abs=0.01) and Flag.STOP not in arm.controller.flags


def test_an_obstacle_that_the_robot_has_come_too_near_is_not_taken_for_the_robot():
    arm, wall = Ideal("position", [CAMERA]), wall_points(0.7)
    arm.controller.set_points("camera", wall)
    arm.go(REACHING, 0.9)
    pushed = np.r_[arm.q + np.array([0, 0, -0.02, 0]), np.zeros(4)]
    depths = []
    for _ in range(2):
        arm.controller.filter(pushed, pushed[:4])
        depths.append(arm.controller.h.min())
        arm.controller.set_points("camera", wall)
    assert -0.01 < depths[0] < -0.001 and depths[1] == depths[0]


def test_a_cloud_that_was_never_set_is_warned_of():
    with pytest.warns(RuntimeWarning, match="`camera` is empty"):
        Ideal("position", [CAMERA]).go(ABOVE, 0.1)


def test_each_tick_sees_one_whole_cloud_while_another_thread_replaces_it():
    arm, clouds = Ideal("position", [CAMERA]), [wall_points(0.6), wall_points(0.8, 20_000)]
    x, expected, seen = np.r_[ABOVE, np.zeros(4)], [], set()

    def least():
        arm.controller.filter(x, ABOVE)
        return arm.controller.h.min()

    for cloud in clouds:
        arm.controller.set_points("camera", cloud)
        expected.append(least())
    camera = threading.Thread(
        target=lambda: [arm.controller.set_points("camera", cloud) for cloud in clouds * 8]
    )
    camera.start()
    while camera.is_alive():
        seen.add(least())
    assert seen == set(expected)


@pytest.mark.parametrize(
    ("name", "points", "said"),
    [
        ("camra", np.zeros((1, 3)), "named `camra`.*camera"),
        ("camera", np.zeros((3, 5)), r"shape \(3, 5\)"),
        ("camera", [["a", "b", "c"]], "not an array of numbers"),
        ("camera", np.full((9, 3), 700.0), "in metres"),
        ("camera", np.zeros((2_000_001, 3)), "limit is 2,000,000"),
    ],
)
def test_a_bad_cloud_is_refused(name, points, said):
    with pytest.raises(InputError, match=said):
        Controller.from_params(guarded([CAMERA])).set_points(name, points)


@COMMANDS
@pytest.mark.parametrize("guards", [{"frame": "tool"}, {"links": ["hand"]}])
def test_the_tool_keeps_to_its_speed_limit_and_uses_most_of_it(command, guards):
    arm = Ideal(
        command, [{"kind": "speed", "limit": 0.25} | guards, {"kind": "joint_speeds", "limit": 2.5}]
    )
    targets = np.random.default_rng(0).uniform(-2, 2, (8, 4))
    path = np.vstack([arm.go(target, 0.25, arm.place) for target in targets])
    speeds = np.linalg.norm(np.diff(path, axis=0), axis=1) * RATE
    assert 0.2 < speeds.max() < 0.25 * 1.02 and build_filter(arm.controller).name == "compiled"


def test_a_speed_limits_derivatives_are_those_of_its_value():
    barrier = Controller.from_params(
        guarded([{"kind": "speed", "limit": 1.0, "links": "all"}])
    ).system.barriers[0]
    (q, dq, dq_way, q_way), step = np.random.default_rng(0).normal(size=(4, 4)), 1e-6
    _, by_position, by_speed = barrier.evaluate(q, dq, ())
    after, before = (barrier.evaluate(q + s * q_way, dq + s * dq_way, ())[0] for s in (step, -step))
    assert by_position @ q_way + by_speed @ dq_way == pytest.approx(
        (after - before) / step / 2, abs=1e-5
    )


def test_a_stored_controller_keeps_its_mesh_and_the_robot_stays_out_of_its_corner(tmp_path):
    file = write_bracket(tmp_path / "bracket.obj", 1000)
    mesh = {"kind": "mesh", "file": file, "links": "all", "center": [0.7, 0, 0.0], "scale": 0.001}
    arm = Ideal("torque", [mesh | {"rpy": [np.pi / 2, 0, np.pi]}])
    assert file in guarded([mesh]).files()
    arm.controller.save("controller")
    with pytest.raises(InputError, match=r"barriers\[0\].*400 m across.*scale: 0.001"):
        Controller.from_params(guarded([mesh | {"scale": 1.0}]))
    (tmp_path / "bracket.obj").unlink()
    with pytest.raises(InputError, match=r"barriers\[0\].file: .*bracket.obj is not there"):
        Controller.from_params(guarded([mesh]))
    arm.controller = load_controller("controller")
    x, _, z = arm.go([0.0, -0.3, 1.1, 0.0], 2, arm.place).T
    assert x[-1] > 0.55 and x.max() < 0.6 and z[-1] < 0.14 and z.min() > 0.1
    assert arm.controller.document["format_version"] == 4


def test_a_speed_limit_with_no_limit_on_the_joints_is_said_to_be_a_gap():
    limit = {"kind": "speed", "limit": 0.25, "frame": "tool"}
    assert "Add joint_speeds" in Controller.from_params(guarded([limit])).left_out[0]
    assert not Controller.from_params(guarded([limit, {"kind": "joint_speeds"}])).left_out


def test_each_entry_of_h_has_a_name():
    arm = Ideal("position", [TABLE, {"kind": "joint_limits"}])
    arm.go(BELOW, 1)
    named = dict(zip(arm.controller.h_names, arm.controller.h, strict=True))
    assert min(named, key=named.get).startswith("barriers[0] ")
    assert len(named) == len(arm.controller.h)


def test_a_cloud_that_is_too_sparse_for_its_radius_is_warned_of_once(recwarn):
    def grid(step):
        return [[0.7, y, z] for y in step * np.arange(40) for z in step * np.arange(40)]

    Ideal("position", [CAMERA]).controller.set_points("camera", grid(0.01))
    assert not recwarn
    controller = Ideal("position", [CAMERA]).controller
    for _ in range(2):
        controller.set_points("camera", grid(0.02))
    (warning,) = recwarn
    assert "0.020 m apart" in str(warning.message) and "radius of 0.014" in str(warning.message)
