"""The shipped arm as a robot that takes positions or velocities."""

from functools import cache

import numpy as np

from flows.stress.episode import after_one_episode
from flows.stress.simulate import simulate
from pdl.filtering.select import build_filter
from pdl.systems.loading import make_params
from rt_runner.plants.base import PlantSetup
from rt_runner.plants.registry import build_plant

START, PAST_THE_WALL = np.array([0.0, -1.1, 1.9, 0.4]), np.array([0.1, -0.3, 0.8, 0.4])
AT_START = np.r_[START, np.zeros(4)]
WALL = {"kind": "half_space", "frame": "tool", "point": [0.7, 0, 0], "normal": [-1, 0, 0]}
COMMANDS = ["position", "velocity"]
_SETTINGS = {
    "system": "arm",
    "filter": {"rate": 50},
    "barriers": [WALL, {"kind": "joint_limits"}, {"kind": "joint_speeds"}],
    "motion": {"excite": 12, "waypoints": [START.tolist()]},
    "plant": {
        "servo_stiffness": [800, 1500, 800, 200],
        "servo_damping": [60, 110, 50, 10],
        "torque_lag": 0.04,
        "delay": 0.05,
        "payload": {"tool": 0.5},
        "rotor_inertia": 0.05,
        "coulomb_friction": 0.2,
    },
}


def servo_settings(command, changes=None):
    return make_params(_SETTINGS, {"robot.command": command} | (changes or {}))


@cache
def learned(command):
    return after_one_episode(servo_settings(command))


def servo_plant(params, system):
    setup = PlantSetup(
        system, {"start": AT_START.tolist()}, params.plant, 0, 1 / params.filter.rate
    )
    return build_plant(setup)


def go_to(params, controller, pose, seconds=2.5):
    """The recording of a target that jumps to a pose, and the true h at each tick."""
    tick, by_position = build_filter(controller), params.robot.command == "position"
    log = simulate(
        servo_plant(params, controller.system),
        tick,
        lambda t, x: pose if by_position else 5 * (pose - x[:4]),
        seconds,
    )
    return log, tick.predict_many(log.truth, log.context).h
