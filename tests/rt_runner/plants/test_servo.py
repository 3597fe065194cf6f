import numpy as np
import pytest
from servos import START, servo_plant, servo_settings

from pdl.systems.base import system_for

IDEAL = {"plant.coulomb_friction": 0.0, "plant.torque_lag": 0.0}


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
