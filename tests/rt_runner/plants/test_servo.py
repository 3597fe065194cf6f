import numpy as np
import pytest
from servos import START, servo_plant, servo_settings

from pdl.systems.base import system_for
from rt_runner import PlantSetup
from rt_runner.plants.registry import build_plant

IDEAL = {"plant.coulomb_friction": 0.0, "plant.torque_lag": 0.0}
DEFAULT_GAINS = {"plant.servo_stiffness": None, "plant.servo_damping": None}


def drive(command, changes, u, seconds):
    """The true model, and the true states under one command."""
    params = servo_settings(command, IDEAL | changes)
    system = system_for(params)
    plant, states = servo_plant(params, system), []
    plant.reset()
    for _ in range(round(seconds * params.filter.rate)):
        plant.apply(np.asarray(u, dtype=float))
        states.append(plant.read().truth)
    return system.true_model(params.plant), np.array(states)


@pytest.mark.parametrize("gears", [{}, {"plant.joint_stiffness": 20_000.0}])
def test_a_position_servo_sags_by_gravity_over_its_stiffness(gears):
    model, x = drive("position", gears | {"plant.motor_gain": 0.8}, START, 1.0)
    give = 1 / (0.8 * np.array([800, 1500, 800, 200])) + (1 / 20_000 if gears else 0)
    assert START - x[-1, :4] == pytest.approx(give * model.gravity(x[-1, :4]), abs=2e-5)


def test_a_velocity_servo_reaches_its_speed_against_gravity():
    speeds = [0.3, -0.2, 0.1, 0.4]
    assert drive("velocity", {}, speeds, 1.0)[1][-1, 4:] == pytest.approx(speeds, abs=0.005)


def test_a_delay_need_not_be_whole_ticks():
    moved = [drive("velocity", {"plant.delay": d}, [1, 0, 0, 0], 1.0)[1] for d in (0.0, 0.05)]
    assert np.abs(moved[1][:2, 4:]).max() < 1e-6
    assert moved[0][-1, 0] - moved[1][-1, 0] == pytest.approx(0.05, abs=0.001)


def test_a_jump_gets_no_more_than_the_torque_limit():
    changes = {"robot.torque_limit": [2, 100, 100, 100], "plant.delay": 0.0}
    model, x = drive("position", changes, START + np.eye(4)[0], 0.2)
    momentum = model.mass_matrix(x[-1, :4]) @ x[-1, 4:]
    assert momentum[0] == pytest.approx(2 * 0.2, rel=0.02)


@pytest.mark.parametrize("command", ["position", "velocity"])
@pytest.mark.parametrize("speed", [0.7, 1.3, 2.0, 5.0])
def test_a_light_joint_that_is_stopped_with_full_torque_comes_to_rest(command, speed):
    """One step of physics at that torque changes its speed by more than its servo asks for."""
    light = {"plant.payload": {}, "plant.rotor_inertia": 0.0, "plant.delay": 0.0}
    params = servo_settings(command, IDEAL | light | DEFAULT_GAINS)
    start, period = np.r_[START, 0, 0, 0, speed], 1 / params.filter.rate
    plant = build_plant(PlantSetup(system_for(params), {"start": start}, params.plant, 0, period))
    plant.reset()
    for _ in range(round(0.5 / period)):
        plant.apply(np.array(START) * (command == "position"))
    assert np.abs(plant.read().truth - np.r_[START, np.zeros(4)]).max() < 0.02


def test_a_light_joint_gets_no_more_than_its_limit_either():
    """Its motor cannot carry the payload, which falls."""
    changes = {"plant.rotor_inertia": 0.0, "robot.torque_limit": [100, 100, 100, 0.3]}
    model, x = drive("velocity", changes | {"plant.servo_damping": 300.0}, np.zeros(4), 0.08)
    (q, dq), ddq = np.split((x[-1] + x[-2]) / 2, 2), (x[-1, 4:] - x[-2, 4:]) * 50
    torque = model.mass_matrix(q) @ ddq + model.bias(q, dq)
    assert abs(torque[3]) == pytest.approx(0.3, rel=0.1) and abs(dq[3]) > 0.1
