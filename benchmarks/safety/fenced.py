"""Three arms behind a wall and above a floor, for stress.py and changes.py."""

from collections.abc import Mapping, Sequence
from importlib.metadata import files
from typing import Any, NamedTuple

import numpy as np

from benchmarks import ROOT
from flows.stress.episode import simulate_task
from flows.stress.simulate import Recording
from flows.workspace.presets import preset
from pdl import Controller
from pdl.arrays import Array
from pdl.filtering.select import build_filter
from pdl.storage.text import read_yaml
from pdl.systems.loading import make_params

EXAMPLES = ROOT / "examples"
WALL, FLOOR = 0, 1
"""Rows of h."""
MOTOR_GAINS = [0.92, 1.06, 0.95, 1.08, 0.94, 1.05, 0.93]


class Robot(NamedTuple):
    urdf: str | None
    tool: str
    wall: float
    floor: float
    weak: list[float]
    """N m."""


ROBOTS = {
    "panda": Robot("panda.urdf", "panda_hand", 0.5, 0.15, [25, 70, 40, 35, 5, 5, 5]),
    "ur5": Robot("ur5_robot.urdf", "tool0", 0.6, 0.1, [40, 80, 30, 8, 8, 8]),
    "arm": Robot(None, "tool", 0.7, 0.05, [20, 40, 15, 4]),
}


def fenced(name: str, changes: Mapping[str, Any]) -> Any:
    """The settings of a robot that is as its URDF says, with no gains given."""
    robot = ROBOTS[name]
    if robot.urdf:
        values = read_yaml(EXAMPLES / name / "params.yaml")
        found = next(f for f in files("example-robot-data") or () if f.name == robot.urdf)
        values["robot"] = {"urdf": str(found.locate())}
    else:
        values = preset("arm").model_dump()
    plane = {"kind": "half_space", "frame": robot.tool}
    barriers = [
        plane | {"point": [robot.wall, 0, 0], "normal": [-1, 0, 0]},
        plane | {"point": [0, 0, robot.floor], "normal": [0, 0, 1]},
        {"kind": "joint_limits"},
        {"kind": "joint_speeds"},
    ]
    return make_params(values | {"filter": {}, "plant": {}, "barriers": barriers}, changes)


def worn(name: str) -> dict[str, Any]:
    """A payload, friction, motor gain errors and a delay."""
    robot = ROBOTS[name]
    return {
        "plant.payload": {robot.tool: 1.0},
        "plant.coulomb_friction": 0.4,
        "plant.viscous_friction": 0.3,
        "plant.motor_gain": MOTOR_GAINS[: len(robot.weak)],
        "plant.delay": 0.004,
    }


def track(
    params: Any, controller: Controller, waypoints: Sequence[Any], seconds: float, rest: float = 0
) -> tuple[Recording, Array]:
    """Follow waypoints with the built-in nominal controller. Returns the true h too."""
    task = {"waypoints": waypoints, "seconds": seconds}
    task["start"] = [*waypoints[0], *np.zeros(len(waypoints[0]))]
    task["duration"] = seconds * (len(waypoints) - 1) + rest
    recording = simulate_task(params, controller, task)
    return recording, build_filter(controller).predict_many(recording.truth, recording.context).h
