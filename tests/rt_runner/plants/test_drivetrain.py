"""The simulated plants' imperfections, against closed forms and against Pinocchio."""

from pathlib import Path

import numpy as np
import pytest
from helpers import settings
from scipy.linalg import expm

from pdl import InputError
from pdl.systems.base import system_for
from rt_runner import PlantSetup
from rt_runner.plants.divergence import SimulationDiverged
from rt_runner.plants.gears import DAMPING_RATIO
from rt_runner.plants.registry import build_plant

PERIOD, INERTIA, ROTOR = 0.001, 0.5, 0.2
TURNTABLE = f"""<robot name="turntable"><link name="base"/>
  <link name="table"><inertial><mass value="1"/>
    <inertia ixx="{INERTIA}" iyy="{INERTIA}" izz="{INERTIA}" ixy="0" ixz="0" iyz="0"/>
  </inertial></link>
  <joint name="spin" type="revolute"><parent link="base"/><child link="table"/>
    <axis xyz="0 0 1"/><limit lower="-9" upper="9" effort="50" velocity="50"/></joint></robot>"""
CLEAN = {"plant.payload": {}, "plant.coulomb_friction": 0.0, "plant.viscous_friction": 0.0}
SOFT_GAINS = {"gait.kp": [1500.0] * 4, "gait.kd": [25.0] * 4}
"""The shipped gains shake a biped whose joints flex."""
PLANTS = [("arm", "mujoco"), ("paper-sim", "mujoco"), ("paper-sim", "pinned")]


def started(preset, changes=None, **plant):
    plant = {f"plant.{key}": value for key, value in plant.items()}
    params = settings(preset, CLEAN | (changes or {}) | plant)
    system = system_for(params)
    built = build_plant(PlantSetup(system, system.task(params), params.plant, 0, PERIOD))
    built.reset()
    return built


def turntable(**plant):
    Path("turntable.urdf").write_text(TURNTABLE)
    changes = {
        "robot.urdf": "turntable.urdf",
        "barriers": [{"kind": "joint_limits"}],
        "motion.waypoints": [[0.0], [1.0]],
    }
    return started("arm", changes, **plant)


def drive(plant, *commands):
    for command in commands:
        plant.apply(np.array(command, dtype=float, ndmin=1))
    return plant.read()


def test_a_step_of_torque_is_scaled_delayed_and_lagged():
    plant = turntable(motor_gain=0.8, delay=0.003, torque_lag=0.005)
    acting = 0.02 - 0.003
    impulse = 0.8 * 10 * (acting - 0.005 * (1 - np.exp(-acting / 0.005)))
    assert drive(plant, 0, *[10] * 20).dq[0] == pytest.approx(impulse / INERTIA, rel=1e-9)


@pytest.mark.parametrize("gears", [{}, {"joint_stiffness": 5000.0, "backlash": 0.002}])
def test_an_arm_that_is_held_from_the_first_tick_does_not_drop(gears):
    plant = started("arm", delay=0.02, torque_lag=0.01, rotor_inertia=ROTOR, **gears)
    start = plant.read().truth
    weight = plant.setup.system.model.gravity(start[:4])
    np.testing.assert_allclose(drive(plant, *[weight] * 50).truth, start, atol=1e-5)


@pytest.mark.parametrize("stiffness", [None, 5000.0])
def test_friction_grows_with_load_and_falls_with_speed(stiffness):
    plant = turntable(
        coulomb_friction=1.0,
        load_friction=0.2,
        stiction=2.0,
        rotor_inertia=ROTOR,
        joint_stiffness=stiffness,
    )
    assert abs(drive(plant, *[3.5] * 100).dq[0]) < 0.02, "it breaks away at 3 / 0.8 N m"
    moving = drive(plant, *[20] * 50)
    for torque, net in ((3.5, 3.5 - 1 - 0.7), (-5, -5 - 1 - 1)):
        before, moving = moving, drive(plant, *[torque] * 50)
        gained = ROTOR * (moving.dq[0] - before.dq[0]) + INERTIA * (moving.truth - before.truth)[1]
        assert gained == pytest.approx(net * 0.05, rel=1e-3)


def test_a_flexible_joint_is_two_masses_on_a_spring_and_is_sensed_at_the_motor():
    stiffness, torque = 300.0, 5.0
    damping = 2 * DAMPING_RATIO * np.sqrt(stiffness * ROTOR)
    spring = np.array([stiffness, -stiffness, damping, -damping, 0])
    rates = np.zeros((5, 5))  # of [θ, q, θ̇, q̇, τ]
    rates[0, 2] = rates[1, 3] = 1
    rates[2], rates[3] = (np.eye(5)[4] - spring) / ROTOR, spring / INERTIA
    plant = turntable(joint_stiffness=[stiffness], rotor_inertia=ROTOR)
    for tick in range(20, 200, 20):
        reading = drive(plant, *[torque] * 20)
        exact = expm(rates * tick * PERIOD)[:, 4] * torque
        np.testing.assert_allclose([reading.q[0], reading.truth[0]], exact[:2], atol=3e-4)
        np.testing.assert_allclose([reading.dq[0], reading.truth[1]], exact[2:4], atol=5e-3)


def test_the_link_waits_until_the_motor_has_crossed_the_backlash():
    plant = turntable(backlash=0.02, rotor_inertia=ROTOR)
    crossing = int(np.sqrt(2 * 0.01 * ROTOR / 1.0) / PERIOD)
    free = drive(plant, *[1.0] * (crossing - 1))
    assert free.truth[0] == 0 and free.q[0] == pytest.approx(0.01, rel=0.05)
    assert drive(plant, *[1.0] * 10).truth[0] > 0


@pytest.mark.parametrize(
    "imperfection",
    [
        {"motor_gain": [0.6, 0.7, 0.8, 0.9], "torque_lag": 0.003},
        {"load_friction": 0.4, "stiction": 2.0, "stiction_speed": 2.0},
        {"joint_stiffness": [9000.0, 7000.0, 5000.0, 3000.0], "backlash": 0.004},
        {"load_change": {"time": 0.05, "link_mass_scale": {"torso": 2.0, "right_shank": 3.0}}},
    ],
)
def test_both_bipeds_feel_an_imperfection_alike_across_an_impact(imperfection):
    def walked(backend, **plant):
        plant = started("paper-sim", SOFT_GAINS, backend=backend, rotor_inertia=0.4, **plant)
        tracker, poses = plant.setup.system.nominal(plant.setup.task), []
        while len(poses) < 800 and sum(step for step, _ in poses) < 25:
            reading = plant.read()
            poses.append((reading.step, reading.truth[:5]))
            plant.apply(tracker(reading.t, reading.q, reading.dq))
        assert reading.step == 1
        return np.array([pose for _, pose in poses])[[*range(350), -1]]

    perfect, floating = walked("mujoco"), walked("mujoco", **imperfection)
    disagreement = np.abs(floating - walked("pinned", **imperfection))
    effect = np.abs(floating - perfect)
    assert disagreement[:-1].max() < 0.25 * effect[:-1].max()
    assert disagreement[-1].max() < 0.03, "the floating foot slips a little at impact"


@pytest.mark.parametrize(("before", "after"), [({}, 2.0), ({"tool": 2.0}, 0.0)])
def test_a_load_is_picked_up_or_dropped_at_its_time(before, after):
    plant = started("arm", payload=before, load_change={"time": 0.01, "payload": {"tool": after}})
    system, still = plant.setup.system, np.zeros(4)
    first, second = (
        system.true_model(settings("arm", {"plant.payload": payload}).plant)
        for payload in (before, {"tool": after} if after else {})
    )
    for _ in range(2):
        q = plant.read().q
        hold = first.gravity(q)
        np.testing.assert_allclose(drive(plant, *[hold] * 10).dq, still, atol=1e-6)
        falling = np.linalg.solve(second.mass_matrix(q), hold - second.gravity(q))
        np.testing.assert_allclose(drive(plant, hold).dq / PERIOD, falling, rtol=1e-3, atol=1e-3)
        plant.reset()


@pytest.mark.parametrize("stiffness", [None, 5000.0])
@pytest.mark.parametrize(("preset", "backend"), PLANTS)
def test_a_diverged_simulator_is_a_named_failure(preset, backend, stiffness, tmp_path, capfd):
    plant = started(preset, backend=backend, rotor_inertia=ROTOR, joint_stiffness=stiffness)
    with pytest.raises(SimulationDiverged, match=r"diverged at t = 0\.003 s"):
        drive(plant, [0] * 4, [0] * 4, [1e16] * 4)
    assert not list(tmp_path.iterdir()) and capfd.readouterr() == ("", "")
    plant.reset()
    assert np.isfinite(drive(plant, [0] * 4).q).all()


@pytest.mark.parametrize(
    ("plant", "message"),
    [
        ({"motor_gain": [1.0, 0.9]}, "plant.motor_gain: has 2 values, and the robot 4 motors"),
        ({"joint_stiffness": [], "rotor_inertia": 0.1}, "plant.joint_stiffness: has 0 values"),
        ({"backlash": 0.01}, "Set plant.rotor_inertia"),
        ({"joint_stiffness": 1e14, "rotor_inertia": 0.1}, "too stiff to simulate"),
        ({"load_change": {"time": 1.0, "payload": {"tol": 1.0}}}, "Did you mean `tool`"),
    ],
)
def test_an_impossible_drivetrain_is_refused(plant, message):
    with pytest.raises(InputError, match=message):
        started("arm", **plant)
