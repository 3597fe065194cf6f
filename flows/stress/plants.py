"""The plant and the start of each trial, drawn from its seed."""

import numpy as np
import pinocchio as pin

from pdl.arrays import Array
from pdl.exceptions import InputError
from pdl.filtering.base import SafetyFilter
from pdl.settings.sections.plant import PlantParams
from pdl.settings.sections.stress import StressParams
from pdl.systems.base import System

START_CLEARANCE = 0.01
"""In each barrier's unit: every trial starts at rest, at least this far inside."""
_CANDIDATES = 64
_SHRINKS = 0.7 ** np.arange(20)


def _links(system: System) -> list[str]:
    """The link that each joint moves."""
    frames = [frame for frame in system.model.pinocchio.frames if frame.type == pin.FrameType.BODY]
    return [
        next(frame.name for frame in frames if frame.parentJoint == joint + 1)
        for joint in range(system.model.body_count)
    ]


def draw_plant(
    base: PlantParams, ranges: StressParams, system: System, random: np.random.Generator
) -> PlantParams:
    """`base`, with an error drawn uniformly from each range."""
    links = _links(system)

    def factors(share: float, count: int) -> list[float]:
        return random.uniform(1 - share, 1 + share, count).tolist()

    masses, payload = dict(base.link_mass_scale), dict(base.payload)
    for link, factor in zip(links, factors(ranges.mass, len(links)), strict=True):
        masses[link] = masses.get(link, 1.0) * factor
    if added := random.uniform(0, ranges.payload):
        payload[links[-1]] = payload.get(links[-1], 0.0) + added
    gains = factors(ranges.motor_gain, system.model.nu)
    dry, viscous = factors(ranges.friction, 2)
    changes = {
        "link_mass_scale": masses,
        "payload": payload,
        "motor_gain": np.multiply(base.motor_gain, gains).tolist(),
        "coulomb_friction": dry * base.coulomb_friction,
        "viscous_friction": viscous * base.viscous_friction,
        "delay": base.delay + random.uniform(0, ranges.delay),
    }
    return base.model_copy(update=changes)


def draw_start(tick: SafetyFilter, known: Array, random: np.random.Generator) -> Array:
    """A safe state at rest: anywhere in the joints' ranges or, if that is rare, nearer `known`."""
    system = tick.system
    lower = np.maximum(system.lower, known - np.pi * 2)
    upper = np.minimum(system.upper, known + np.pi * 2)
    for shrink in _SHRINKS:
        poses = known + shrink * (random.uniform(lower, upper, (_CANDIDATES, len(known))) - known)
        states = np.hstack([poses, np.zeros_like(poses)])
        h = tick.predict_many(states, np.tile(system.resting_context, (_CANDIDATES, 1))).h
        if (safe := (h >= START_CLEARANCE).all(axis=1)).any():
            return states[safe.argmax()]
    raise InputError(
        f"params.yaml: motion: no pose near its start is {START_CLEARANCE} inside every "
        "barrier of the controller, so no trial can start. Start further inside."
    )
