import json

import numpy as np
import pinocchio as pin
import pytest
from helpers import published, settings

from pdl import InputError
from pdl.systems.base import system_for
from rt_runner.plants.base import PlantSetup
from rt_runner.plants.fixed_mujoco import MujocoFixedBase

SO_101 = {"robot.urdf": published("so101.urdf"), "plant.payload": {}}
START = [0.0, -1.1, 1.9, 0.4]


def floor(frame, height):
    return {"kind": "half_space", "frame": frame, "point": [0, 0, height], "normal": [0, 0, 1]}


def designed(changes, seconds=4.0):
    params = settings("arm", {"motion.waypoints": None, "motion.excite": seconds} | changes)
    system = system_for(params)
    return system, json.loads(json.dumps(system.task(params))), params


def reference(system, task):
    times, nominal = np.linspace(0, task["duration"], 2001), system.nominal(task)
    return times, *np.array([nominal.reference(t) for t in times]).transpose(1, 0, 2)


CAGE = {"kind": "box", "frame": "tool", "lower": [0.3, 0.1, 0.3], "upper": [0.6, 0.4, 0.6]}
CASES = {
    "from a waypoint": {"motion.waypoints": [START]},
    "in a cage": {"barriers": [CAGE | {"keep": "inside"}, {"kind": "joint_speeds", "limit": 1.0}]},
    "weak motors": {"robot.torque_limit": [5.0, 25.0, 10.0, 1.0]},
    "panda": {"robot.urdf": published("panda.urdf"), "barriers": [floor("panda_hand", 0.6)]},
}


@pytest.mark.parametrize("case", CASES)
def test_the_motion_keeps_every_limit_and_shakes_every_joint(case):
    system, task, _ = designed(CASES[case], 8.0)
    times, q, dq, ddq = reference(system, task)
    np.testing.assert_allclose([*q[0], *dq[0]], task["start"], atol=1e-9)
    np.testing.assert_allclose([*q[-1], *dq[-1]], task["start"], atol=1e-9)
    np.testing.assert_allclose(np.gradient(q, times, axis=0), dq, atol=0.01)
    np.testing.assert_allclose(np.gradient(dq, times, axis=0), ddq, atol=0.1)
    assert (system.lower < q).all() and (q < system.upper).all()
    assert (abs(dq) < 0.7 * system.speed_limit).all()
    tree, data = system.model.pinocchio, system.model.data
    for state in list(zip(q, dq, ddq, strict=True))[::5]:
        assert (abs(pin.rnea(tree, data, *state)) < system.torque_limit).all()
        assert all(barrier.evaluate(*state[:2], ())[0].min() > 0 for barrier in system.barriers)
    assert abs(ddq).max(axis=0).min() > 1


def test_the_seed_alone_decides_the_motion_about_the_first_waypoint():
    first, again, other = (
        designed({"motion.waypoints": [START, [0] * 4], "seed": seed})[1] for seed in (0, 0, 1)
    )
    assert first == again != other and first["start"][:4] == other["start"][:4] == START


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"barriers": [floor("tool", 5.0)]}, r"no pose inside.*`barriers\[0\] half_space tool`"),
        ({"motion.waypoints": [[0, 0, 0, 0]]}, r"waypoints\[0\]: is 0.2 m past"),
        ({"motion.waypoints": [START], "robot.torque_limit": 1.0}, "`shoulder` cannot hold"),
        ({"barriers": [{"kind": "joint_speeds", "limit": 0.001}]}, "has no room to move"),
        ({"robot.passive": ["wrist"]}, "needs a motor at every moving joint"),
    ],
    ids=range(5),
)
def test_a_motion_that_cannot_be_made_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        designed(changes, 2.0)


def followed(changes):
    """The SO-101's true motion in MuJoCo, and the planned one."""
    barriers = {"barriers": [floor("gripper_frame_link", 0.02)]}
    system, task, params = designed(SO_101 | barriers | changes)
    plant = MujocoFixedBase(PlantSetup(system, task, params.plant, 0, 0.001))
    nominal, states = system.nominal(task), []
    plant.reset()
    for _ in range(4000):
        reading = plant.read()
        states.append([reading.q, reading.dq, *nominal.reference(reading.t)[:2]])
        plant.apply(nominal(reading.t, reading.q, reading.dq))
    return np.array(states).transpose(1, 0, 2)


def test_a_joint_too_light_for_stiff_gains_moves_against_friction():
    q, _, planned, _ = followed({})
    assert (np.ptp(q, axis=0) > 0.2 * np.ptp(planned, axis=0)).all()


def test_the_default_gains_are_stable_with_the_arm_pointing_up():
    _, dq, _, planned = followed({"plant.coulomb_friction": 0.0, "plant.viscous_friction": 0.0})
    assert abs(dq - planned).max() < 0.2
