"""The scenarios that `pdl init` offers, as changes to the default settings."""

from typing import Any

from pdl.exceptions import InputError
from pdl.settings.params import Params
from pdl.settings.schema import flatten, nearest
from pdl.systems.loading import make_params

PRESETS: dict[str, dict[str, Any]] = {
    "paper-sim": {"barrier.joint_limits": True, "plant.inertia_scale": 10.0},
    # A simulated stand-in. Only the rotor inertia and the stones are the paper's. The other errors
    # are invented, with friction enough to miss about as far as its robot did.
    "paper-hardware": {
        "episodes": 2,
        "barrier.joint_limits": True,
        "course.stone_width": 0.08,
        "course.extra_width": 0.02,
        "plant.rotor_inertia": 0.42632,
        "plant.motor_gain": [0.8, 0.9, 0.85, 0.75],
        "plant.torque_lag": 0.005,
        "plant.coulomb_friction": 17.0,
        "plant.load_friction": 0.15,
        "plant.viscous_friction": 1.0,
        "plant.link_mass_scale": {
            "torso": 1.08,
            "left_thigh": 1.1,
            "right_thigh": 1.12,
            "left_shank": 1.2,
            "right_shank": 1.15,
        },
        "plant.link_com_offset": {
            "torso": [0.005, 0.0, -0.015],
            "left_shank": [0.0, 0.0, -0.02],
            "right_shank": [0.0, 0.0, -0.02],
        },
        "plant.encoder_step": 0.000767,
        "plant.velocity_noise": 0.02,
        "plant.velocity_filter": 0.002,
        "plant.delay": 0.001,
    },
    "arm": {
        "system": "arm",
        "episodes": 2,
        "plant.payload": {"tool": 1.5},
        "plant.coulomb_friction": 0.5,
        "plant.viscous_friction": 0.5,
        "dataset.segment": 0.3,
        "learner.caution": 0.002,
        "learner.damping": 0.0,
        "barriers": [
            {"kind": "half_space", "frame": "tool", "point": [0.7, 0, 0], "normal": [-1, 0, 0]}
        ],
        "motion.waypoints": [
            [0.0, -1.1, 1.9, 0.4],
            [0.1, -0.3, 0.8, 0.4],
            [0.8, -0.9, 1.7, -0.3],
            [-0.2, -0.1, 0.7, 0.5],
            [-0.8, -1.2, 1.6, 0.8],
            [0.0, -0.6, 0.9, 0.6],
            [0.3, -1.0, 2.0, 0.2],
        ],
    },
}
_OFTEN_CHANGED = {
    "biped": ["seed", "learner.kind", "course.stone_width", "course.physical"],
    "arm": ["plant.backend", "filter.rate", "robot.urdf", "robot.command", "robot.packages"],
}
"""The keys that `pdl init` writes for each system, even at their defaults."""
ROBOT_SPECIFIC = ("urdf", "payload", "barriers", "waypoints")
"""The keys of the arm's preset that name the shipped arm, its links or its joints."""


def preset(name: str) -> Params:
    """A preset's settings. Those that its user is likely to change count as set."""
    if name not in PRESETS:
        raise InputError(
            f"--preset: `{name}` is not one of {list(PRESETS)}. {nearest(name, list(PRESETS))}"
        )
    values = flatten(make_params({}, PRESETS[name]).model_dump())
    shown = ["format_version", "system", "episodes", *_OFTEN_CHANGED[values["system"]]]
    return make_params({}, {key: values[key] for key in shown} | PRESETS[name])
