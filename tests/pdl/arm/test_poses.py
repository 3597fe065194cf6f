from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from robots import SELF, axis, guarded, solid, written
from scipy.signal import lfilter

import pdl
from flows.stages.ingest import ingest
from flows.stages.synthesize import synthesize
from flows.stages.train import train
from flows.versioning.dvc_yaml import render_pipeline
from flows.workspace.differences import differences
from flows.workspace.runs import Episode
from pdl import Controller, InputError
from pdl.filtering.select import build_filter
from pdl.systems.base import system_for
from pdl.systems.loading import make_params
from rt_runner.safety.model_check import changed_settings

NEAR, TOUCHING, FAR = [0.0, 0.0, 0.106], [0.0, 0.0, 0.095], [0.2, 0.2, 0.3]
SRDF = '<robot name="r"><group_state name="stowed" group="all">{}</group_state></robot>'


def gantry(waypoints=None, lowest=0.05, **robot):
    """A 10 cm cube on three slides, beside another: they touch where each |q| is under 0.1."""
    cube = solid('<box size="0.1 0.1 0.1"/>')
    links = {"bed": cube, "bridge": "", "head": "", "tool": cube}
    joints = {
        "x": ("prismatic", "bed", "bridge", axis("1 0 0", -0.4, 0.4)),
        "y": ("prismatic", "bridge", "head", axis("0 1 0", -0.4, 0.4)),
        "z": ("prismatic", "head", "tool", axis("0 0 1", lowest, 0.4, f"0 0 {robot.pop('up', 0)}")),
    }
    robot |= {"urdf": written(links, joints), "command": "position"}
    values = {"robot": robot, "barriers": [SELF], "motion": {"waypoints": waypoints}}
    return make_params({"system": "arm", "filter": {"rate": 50}, **values})


def h(system, q):
    return system.barriers[0].evaluate(np.array(q), np.zeros(3), [])[0].min()


def state(q):
    joints = "".join(f'<joint name="{n}" value="{v}"/>' for n, v in zip("xyz", q, strict=True))
    Path("robot.srdf").write_text(SRDF.format(joints))
    return "robot.srdf"


def test_a_start_in_which_the_meshes_are_clear_is_admitted_and_no_contact_with_it():
    assert h(system_for(gantry()), NEAR) < 0
    system = system_for(params := gantry([NEAR, FAR]))
    assert system.task(params)["start"][:3] == NEAR and h(system, NEAR) > 0
    contacts = np.random.default_rng(5).uniform([-0.1, -0.1, 0.09], 0.1, (500, 3))
    assert max(h(system, q) for q in contacts) < 0 and system.left_out == []


def test_an_srdfs_state_and_the_zero_pose_are_admitted():
    assert h(system_for(gantry(srdf=state(NEAR))), NEAR) > 0
    assert h(system_for(gantry(lowest=-0.05, up=0.106)), [0.0, 0.0, 0.0]) > 0


def test_the_pair_is_named_where_the_meshes_touch():
    with pytest.warns(RuntimeWarning, match="state `stowed`, where meshes touch: bed with tool"):
        assert h(system_for(gantry(srdf=state(TOUCHING))), TOUCHING) < 0
    with pytest.warns(RuntimeWarning, match=r"waypoints\[0\], where meshes touch: bed with tool"):
        system = system_for(params := gantry([TOUCHING, FAR]))
    with pytest.raises(InputError, match="self_collision bed tool"):
        system.task(params)
    with pytest.raises(InputError, match=r"robot.srdf: <group_state> `stowed`: joint `y`"):
        system_for(gantry(srdf=state([0, "pi", 0])))


def test_another_motion_remakes_the_pipelines_controller_but_is_no_other_setting():
    stored, today = Controller.from_params(gantry([FAR, FAR])), gantry([NEAR, FAR])
    assert differences(stored, today) == changed_settings(stored.system, system_for(today)) == []
    assert '"barriers", "motion.waypoints"]' in render_pipeline(today)


@pytest.mark.slow
def test_the_poses_of_an_imported_log_are_admitted():
    t = np.arange(0, 8, 0.02)
    u = np.column_stack([0.02 * np.sin(2 * t), 0.02 * np.sin(3 * t), 0.155 + 0.05 * np.cos(2 * t)])
    q = u[0] + lfilter([0, 0.2], [1, -0.8], u - u[0], axis=0)
    params = gantry()
    plain = Controller.from_params(params)
    columns = ["t", *plain.system.state_columns, *plain.system.columns("u")]
    table = np.column_stack([t, q, np.gradient(q, t, axis=0), u])
    pd.DataFrame(table, columns=columns).to_csv("log.csv", index=False)
    sources = ingest([Path("log.csv")], None, plain, params, Path("import"))
    train(params, sources, learned := Episode(Path("import/episode_1"), 1), None)
    synthesize(params, learned)
    system = learned.load_controller().system
    assert min(h(plain.system, pose) for pose in q) < 0 < min(h(system, pose) for pose in q)
    with pytest.warns(RuntimeWarning, match="shuts out recorded poses of bed with tool"):
        pdl.fit(plain, t, q, u)


@pytest.mark.parametrize("tick", ["compiled", "reference"])
def test_a_retracted_telescope_is_no_collision(tick):

    widths = dict(zip("abcd", (0.08, 0.065, 0.05, 0.035), strict=True))
    tubes = {name: solid(f'<box size="0.4 {w} {w}"/>') for name, w in widths.items()}
    joints = {b: ("prismatic", a, b, axis("1 0 0", 0, 0.38)) for a, b in ("ab", "bc", "cd")}
    robot = {"urdf": written(tubes, joints), "command": "position"}
    values = guarded([SELF, {"kind": "joint_limits"}], **robot).model_dump()
    controller = Controller.from_params(make_params(values, {"filter.rate": 50}))
    step, q = build_filter(controller, tick), np.full(3, 0.3)
    for k in range(100):
        q = step.checked(np.r_[q, 0, 0, 0], [0.03] * 3, (), k / 50).copy()
    np.testing.assert_allclose(q, 0.03, atol=2e-3)
    assert controller.left_out == []
    with pytest.raises(InputError, match="no two links can meet"):
        system_for(guarded([SELF], **robot))


def test_the_part_of_a_robot_that_is_clear_at_zero_is_admitted_there():
    """At zero the tool is 6 mm from the bed, and an unrelated flap lies in the bed."""
    cube, ball = solid('<box size="0.1 0.1 0.1"/>'), solid('<sphere radius="0.02"/>')
    links = {"bed": cube, "bridge": "", "head": "", "tool": cube, "hinge": "", "flap": ball}
    joints = {
        "x": ("prismatic", "bed", "bridge", axis("1 0 0", -0.4, 0.4)),
        "y": ("prismatic", "bridge", "head", axis("0 1 0", -0.4, 0.4)),
        "z": ("prismatic", "head", "tool", axis("0 0 1", -0.05, 0.4, "0 0 0.106")),
        "z1": ("prismatic", "bed", "hinge", axis("0 0 1", -0.4, 0)),
        "z2": ("prismatic", "hinge", "flap", axis("1 0 0", -0.4, 0.4)),
    }
    system = system_for(guarded([SELF], urdf=written(links, joints), command="position"))
    values = system.barriers[0].evaluate(np.zeros(5), np.zeros(5), [])[0]
    by_name = {row.name: value for row, value in zip(system.barrier_rows, values, strict=True)}
    assert by_name["barriers[0] self_collision bed tool"] > 0
    assert by_name["barriers[0] self_collision bed flap"] < 0


def test_a_carriage_that_comes_down_on_its_bed_is_no_telescope():
    cube = solid('<box size="0.1 0.1 0.1"/>')
    joints = {
        "coarse": ("prismatic", "bed", "stage", axis("0 0 1", 0, 0.3, "0 0 0.09")),
        "fine": ("prismatic", "stage", "tool", axis("0 0 1", 0, 0.1)),
    }
    urdf = written({"bed": cube, "stage": "", "tool": cube}, joints)
    barrier = system_for(guarded([SELF], urdf=urdf, command="position")).barriers[0]
    assert barrier.evaluate(np.zeros(2), np.zeros(2), [])[0] < 0
