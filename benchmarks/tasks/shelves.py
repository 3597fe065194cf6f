"""The published shelf, box and table scenes, and a simulated Panda that has run one episode."""

import json
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pinocchio as pin

from flows.stress.episode import simulate_task
from flows.stress.simulate import Command, Recording
from pdl import Controller, fit
from pdl.arm.nominal import along_waypoints, default_gains
from pdl.arrays import Array
from pdl.filtering.select import build_filter
from pdl.kinds.torque.learning.calibration import allowance_cap
from pdl.kinds.torque.scoring.coverage import per_unit
from pdl.systems.loading import make_params

URDF = "package://example-robot-data/robots/panda_description/urdf/panda.urdf"
SRDF = "package://example-robot-data/robots/panda_description/srdf/panda.srdf"
READY = [0.0, -0.785, 0.0, -2.356, 0.0, 1.571, 0.785]
TOP_SPEED = 1.0
"""rad/s of the fastest joint."""
_PEAK = 1.875
"""Of a minimum-jerk move's speed, over its mean."""
POINTS, NOISE = 50_000, 0.002
_WORN = {
    "rotor_inertia": 0.1,
    "coulomb_friction": 0.4,
    "viscous_friction": 0.5,
    "encoder_step": 0.00001,
    "velocity_noise": 0.005,
}
_SERVOS = {
    "servo_stiffness": [3000, 3000, 3000, 2500, 1000, 1000, 600],
    "servo_damping": [150, 150, 150, 125, 50, 50, 30],
    "torque_lag": 0.01,
    "delay": 0.016,
}
PLANTS = {
    "position": (125.0, _WORN | _SERVOS),
    "torque": (1000.0, _WORN | {"payload": {"panda_hand": 1.0}, "delay": 0.002}),
}
"""Each one's rate, and what the filter is not told."""
_OWN_LIMITS = [
    {"kind": "joint_limits", "clearance": 0.0},  # half of the goals lie at a limit
    {"kind": "joint_speeds"},
    {"kind": "self_collision"},
]

Reference = Callable[[float], tuple[Array, Array]]
"""The positions and velocities that are wanted at a time."""


class Scene(NamedTuple):
    name: str
    barriers: list[dict[str, Any]]
    path: Array


def _barrier(obstacle: dict[str, Any]) -> dict[str, Any]:
    placed = {key: obstacle[key] for key in ("center", "rpy")} | {"links": "all", "keep": "outside"}
    if obstacle["shape"] == "box":
        return {"kind": "box", "size": obstacle["size"], **placed}
    length, radius = obstacle["size"]
    return {"kind": "cylinder", "length": length, "radius": radius, **placed}


def read_scenes(folder: Path) -> list[Scene]:
    """Those of `panda.jsonl`."""
    rows = map(json.loads, (folder / "panda.jsonl").read_text().splitlines())
    return [Scene(r["id"], list(map(_barrier, r["obstacles"])), np.array(r["path"])) for r in rows]


def settings(command: str, obstacles: list[dict[str, Any]]) -> Any:
    """The default filter, with the fingers open."""
    rate, plant = PLANTS[command]
    robot = {"urdf": URDF, "srdf": SRDF, "locked": {"panda_finger_joint1": 0.04}}
    values = {"system": "arm", "robot": robot | {"command": command}, "filter": {"rate": rate}}
    values |= {"barriers": obstacles + _OWN_LIMITS, "motion": {"excite": 20, "waypoints": [READY]}}
    return make_params(values | {"plant": plant, "dataset": {"segment": 0.3}})


@cache
def episode(command: str) -> tuple[Controller, Recording]:
    """One identification motion in an empty room, and what is learned from it."""
    params = settings(command, [])
    log = simulate_task(params, plain := Controller.from_params(params))
    return fit(plain, log.t, log.x, log.u, dataset=params.dataset.model_dump()), log


def learned_in(params: Any) -> Controller:
    """The episode's fit behind these barriers. Only two of its arrays depend on them."""
    plain, (learned, log) = Controller.from_params(params), episode(params.robot.command)
    arrays = dict(learned.arrays)
    if "caution" in arrays:
        arrays["caution"] = params.learner.caution * per_unit(plain)
    if "allowance_cap" in arrays:
        states = log.x[:: len(log.x) // 200]
        h = build_filter(plain).predict_many(states, np.zeros((len(states), 0))).h
        arrays["allowance_cap"] = allowance_cap(plain, h)
    return plain.with_estimator(learned.document["estimator"], arrays, learned.document["data"])


def along(path: Array, smooth: bool) -> tuple[Reference, float]:
    """Straight from each waypoint to the next, and how long that takes.

    `smooth` legs are minimum-jerk moves that peak at `TOP_SPEED`. Others keep to that speed,
    so it steps at each waypoint.
    """
    seconds = np.abs(np.diff(path, axis=0)).max(axis=1) / TOP_SPEED * (_PEAK if smooth else 1)
    starts = np.append(0, np.cumsum(seconds))

    def reference(t: float) -> tuple[Array, Array]:
        if t >= starts[-1]:
            return path[-1], np.zeros(path.shape[1])
        leg = int(np.searchsorted(starts, t, side="right")) - 1
        if smooth:
            return along_waypoints(path[leg : leg + 2], seconds[leg], t - starts[leg])
        velocity = (path[leg + 1] - path[leg]) / seconds[leg]
        return path[leg] + (t - starts[leg]) * velocity, velocity

    return reference, float(starts[-1])


def nominal(command: str, reference: Reference) -> Command:
    """What every filter is given. It uses the learned model, so that it tracks well."""
    learned, still = episode(command)[0], np.zeros(len(READY))
    system, period = learned.system, 1 / PLANTS[command][0]
    if command == "position":
        return lambda t, x: learned.inverse_dynamics(reference(t)[0], still, still)
    model = learned.estimator.model
    kp, kd = default_gains(model, np.array(READY), system.torque_limit, period)

    def torque(t: float, x: Array) -> Array:
        (q, dq), (wanted, speed) = x.reshape(2, -1), reference(t)
        acceleration = (reference(t + period)[1] - speed) / period
        u = learned.inverse_dynamics(q, speed, acceleration) + kp * (wanted - q) + kd * (speed - dq)
        return np.clip(u, -system.torque_limit, system.torque_limit)

    return torque


def _faces(barrier: dict[str, Any], count: int, random: np.random.Generator) -> Array:
    if barrier["kind"] == "box":
        size = np.array(barrier["size"])
        points = random.uniform(-size / 2, size / 2, (count, 3))
        axes = random.choice(3, count, p=(1 / size) / (1 / size).sum())
        points[np.arange(count), axes] = random.choice([-0.5, 0.5], count) * size[axes]
        return points
    radius, length = barrier["radius"], barrier["length"]
    on_end, turn = (
        random.random(count) < radius / (radius + length),
        random.uniform(0, 2 * np.pi, count),
    )
    out = radius * np.where(on_end, np.sqrt(random.random(count)), 1)
    up = length * np.where(on_end, random.choice([-0.5, 0.5], count), random.random(count) - 0.5)
    return np.column_stack([out * np.cos(turn), out * np.sin(turn), up])


def _area(barrier: dict[str, Any]) -> float:
    if barrier["kind"] == "box":
        return 2 * float(np.dot(barrier["size"], np.roll(barrier["size"], 1)))
    return 2 * np.pi * barrier["radius"] * (barrier["radius"] + barrier["length"])


def cloud_of(scene: Scene, random: np.random.Generator) -> Array:
    """Noisy points, drawn evenly from every face of the obstacles."""
    areas = np.array([_area(barrier) for barrier in scene.barriers])
    counts, parts = random.multinomial(POINTS, areas / areas.sum()), []
    for barrier, count in zip(scene.barriers, counts, strict=True):
        axes = pin.rpy.rpyToMatrix(np.array(barrier["rpy"], dtype=float))
        parts.append(_faces(barrier, count, random) @ axes.T + barrier["center"])
    return np.vstack(parts) + random.normal(0, NOISE, (POINTS, 3))
