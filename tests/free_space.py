"""Random targets in free space, and what a servo filter makes of them.

Each joint of a small robot gets targets of its own, so one run holds several cases.
"""

from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from pdl import Controller
from pdl.systems.loading import make_params

JOINTS = 4
RATES = (5, 10, 30, 100, 250, 1000)
ACCELERATIONS = np.array([2.0, 4.0, 8.0, 15.0])
SPEED_LIMITS = np.array([2.2, 3.2, 2.2, 10.0])
NOISES = (0, 0, 0.001, 0.01, 0.01, 0.03, 0.1)
KINDS = ("smooth", "noisy", "stepped", "held", "too quick")
FAR = {"kind": "half_space", "frame": "link4", "point": [0, 0, -9], "normal": [0, 0, 1]}


def chain(kind="revolute"):
    """A URDF of joints in a row, which turn about the vertical and have room to."""
    parts = ['<robot name="chain"><link name="link0"/>']
    for number, speed in enumerate(SPEED_LIMITS, 1):
        parts.append(f"""<link name="link{number}"><inertial><origin xyz="0.1 0 0"/>
            <mass value="1"/><inertia ixx="0.1" iyy="0.1" izz="0.1" ixy="0" ixz="0" iyz="0"/>
            </inertial></link><joint name="joint{number}" type="{kind}">
            <parent link="link{number - 1}"/><child link="link{number}"/><origin xyz="0.2 0 0"/>
            <axis xyz="0 0 1"/><limit lower="-6" upper="6" velocity="{speed}" effort="50"/>
            </joint>""")
    return "".join([*parts, "</robot>"])


def free_filter(command, rate, lag=None, kind="revolute", changes=()):
    """With a `lag`, it has learned that of its servos."""
    with TemporaryDirectory() as folder:
        (urdf := Path(folder, "chain.urdf")).write_text(chain(kind))
        settings = {"system": "arm", "robot": {"urdf": str(urdf), "command": command}}
        settings |= {"filter": {"rate": rate}, "barriers": [FAR]}
        if command != "torque":
            settings["filter"]["acceleration"] = ACCELERATIONS.tolist()
        controller = Controller.from_params(make_params(settings, dict(changes)))
    if lag is None:
        return controller
    response = np.zeros((8, JOINTS))
    response[0], response[1], response[6] = 1, lag, 0.001
    arrays = {"response": response, "sag": np.zeros((JOINTS, JOINTS, 4))}
    return controller.with_estimator({"kind": "servo"}, arrays, [])


shared_filter = cache(free_filter)


def draw_targets(kind, rate, seconds, random):
    """A row for each tick. All begin at zero, but for their noise."""
    ticks = np.arange(round(seconds * rate))[:, None]
    size = np.exp(random.uniform(np.log(0.02), np.log(1.4), JOINTS))
    shares = {"smooth": (0.1, 1), "too quick": (1, 30)}.get(kind, (0.3, 30))
    share = np.exp(random.uniform(*np.log(shares), JOINTS))
    phase = random.choice([0, 0, np.pi / 2, 1, 2.3], JOINTS)
    hold = random.choice([2, 3, 10, 33], JOINTS) if kind == "held" else np.ones(JOINTS, dtype=int)
    sampled = ticks // hold * hold
    angle = np.sqrt(share * ACCELERATIONS / size) * sampled / rate + phase
    targets = size * (np.cos(phase) - np.cos(angle))
    if kind == "stepped":
        step = (sampled / rate / random.choice([0.2, 0.4, 1, 2], JOINTS)).astype(int)
        levels = size * random.uniform(-1, 1, (step.max() + 1, JOINTS))
        targets = np.take_along_axis(levels, step, 0) * (step > 0)
    noise = random.choice(NOISES[2:] if kind == "noisy" else NOISES, JOINTS) * (kind != "smooth")
    return targets + noise * np.take_along_axis(random.normal(size=targets.shape), sampled, 0)


def gentle_swing(rate, seconds, noise, random):
    """From rest, within half the acceleration limit and within the speed limit."""
    size = random.uniform(0.05, 1.1, JOINTS)
    frequency = np.sqrt(random.uniform(0.1, 0.5, JOINTS) * ACCELERATIONS / size)
    frequency = np.minimum(frequency, 0.8 * SPEED_LIMITS / size)
    t = np.arange(round(seconds * rate))[:, None] / rate
    return size * (1 - np.cos(frequency * t)) + noise * random.normal(size=(len(t), JOINTS))


class Run(NamedTuple):
    commands: np.ndarray
    positions: np.ndarray
    flags: np.ndarray


def follow(controller, targets, lag=0.0, rate=None):
    """The servos are perfect, or answer with this lag. They start at rest, at zero."""
    period = 1 / (rate or controller.document["filter"]["rate"])
    by_position, share = controller.system.command == "position", period / (period + lag)
    q, dq, rows = np.zeros(JOINTS), np.zeros(JOINTS), []
    controller.reset()
    for tick, target in enumerate(targets):
        u = controller.filter(np.concatenate([q, dq]), target, t=tick * period)
        dq = share * (u - q) / period if by_position else dq + share * (u - dq)
        q = q + period * dq
        rows.append((u, q, controller._tick.flags))
    return Run(*map(np.array, zip(*rows, strict=True)))


def beyond(commands, targets):
    """How far each joint's commands leave the range of its targets and its start."""
    highest, lowest = np.maximum(targets.max(axis=0), 0), np.minimum(targets.min(axis=0), 0)
    return np.maximum(commands.max(axis=0) - highest, lowest - commands.min(axis=0))
