"""Robots behind a wall and above a floor, and motions that run in the test's own process."""

from typing import NamedTuple

import numpy as np
from helpers import settings

from flows.stress.simulate import simulate
from pdl import Controller
from pdl.dynamics.drive import Drive
from pdl.filtering.select import build_filter
from pdl.systems.loading import make_params
from rt_runner.plants.base import PlantSetup
from rt_runner.plants.registry import build_plant

WALL, FLOOR = 0, 1
BARRIERS = [
    {"kind": "half_space", "frame": "tool", "point": [0.7, 0, 0], "normal": [-1, 0, 0]},
    {"kind": "half_space", "frame": "tool", "point": [0, 0, 0.05], "normal": [0, 0, 1]},
    {"kind": "joint_limits"},
    {"kind": "joint_speeds"},
]
WEAK = {"robot.torque_limit": [20.0, 40.0, 15.0, 4.0]}
ABOVE, BELOW = [0.0, -1.1, 1.9, 0.4], [0.0, -0.2, 1.7, 0.2]
"""Poses 22 cm above the floor, and 17 cm below it."""


def fenced(changes=None):
    """The shipped arm as its URDF says, with no gains given."""
    exact = settings("arm").model_dump() | {"filter": {}, "plant": {}, "barriers": BARRIERS}
    return make_params(exact, changes)


def knowing(params, **arrays):
    """A controller that has the true model of the plant, and any other arrays."""
    plain, plant = Controller.from_params(params), params.plant
    model = plain.system.true_model(plant)
    model = model.with_friction(plant.viscous_friction, plant.coulomb_friction)
    drive = Drive.ideal(model.nq)._replace(gain_error=np.full(model.nq, plant.motor_gain) - 1)
    known = {"parameters": model.parameters, "drive": np.array(drive)}
    return plain.with_estimator({"kind": "structured"}, known | arrays, [])


def move(params, command, start, seconds, controller=None):
    """A recording of the plant under a command, and the true h at each tick."""
    tick = build_filter(controller or Controller.from_params(params))
    task = {"start": [*start, *np.zeros(len(start))]}
    plant = build_plant(PlantSetup(tick.system, task, params.plant, 0, 1 / params.filter.rate))
    recording = simulate(plant, tick, command, seconds)
    return recording, tick.predict_many(recording.truth, np.zeros((len(recording.t), 0))).h


def track(params, waypoints, seconds, rest=0.0, controller=None):
    """`move` under the built-in nominal controller."""
    system = (controller or Controller.from_params(params)).system
    nominal = system.nominal({"waypoints": waypoints, "seconds": seconds})
    duration = seconds * (len(waypoints) - 1) + rest
    return move(
        params, lambda t, x: nominal(t, *x.reshape(2, -1)), waypoints[0], duration, controller
    )


class Run(NamedTuple):
    """A row for each tick."""

    q: np.ndarray
    dq: np.ndarray
    asked: np.ndarray
    u: np.ndarray
    flags: np.ndarray
    h: np.ndarray


def holding(system, damping=0.0):
    """The command that holds the URDF's robot wherever it is, and slows it at this rate."""

    def command(t, x):
        (q, dq), model = x.reshape(2, -1), system.model
        return model.gravity(q) - system.compensation(q) - damping * model.mass_matrix(q) @ dq

    return command


def drive(tick, command, start, seconds, rate=None, noise=(0.0, 0.0), model=None):
    """Go on with a tick's motion from t = 0, on a rigid robot: by default that of its URDF."""
    system, random = tick.system, np.random.default_rng(0)
    model, period = model or system.model, 1 / (rate or tick.settings["rate"])
    q, dq, rows = np.array(start, dtype=float), np.zeros(len(start)), []
    steps = int(np.ceil(period / 0.005))
    step = period / steps
    for t in np.arange(round(seconds / period) + 1) * period:
        x = np.append(q, dq) + np.repeat(noise, len(q)) * random.normal(size=2 * len(q))
        u = tick(x, asked := command(t, x), system.resting_context, t).copy()
        rows.append((q, dq, asked, u, tick.flags))
        torque = u + system.compensation(q)
        for _ in range(steps):
            ddq = np.linalg.solve(model.mass_matrix(q), torque - model.bias(q, dq))
            middle, speed = q + step / 2 * dq, dq + step / 2 * ddq
            ddq = np.linalg.solve(model.mass_matrix(middle), torque - model.bias(middle, speed))
            q, dq = q + step * (dq + step / 2 * ddq), dq + step * ddq
    q, dq, *rest = map(np.array, zip(*rows, strict=True))
    contexts = np.tile(system.resting_context, (len(q), 1))
    return Run(q, dq, *rest, tick.predict_many(np.hstack([q, dq]), contexts).h)
