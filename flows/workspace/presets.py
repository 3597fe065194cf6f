"""The scenarios that `pdl init` offers, as changes to the default settings."""

from typing import Any

from pdl.exceptions import InputError
from pdl.settings.params import Params
from pdl.settings.schema import nearest
from pdl.systems.loading import make_params

PRESETS: dict[str, dict[str, Any]] = {
    "paper-sim": {"plant.inertia_scale": 10.0},
    # A simulated stand-in. Only the rotor inertia is AMBER-3M's; the other errors are invented.
    "paper-hardware": {
        "course.stone_width": 0.08,
        # Chosen for the paper's learner, which never corrects the contact rows' model.
        "barrier.min_load": 0.1,
        "barrier.friction": 1.0,
        "filter.alpha": 50.0,
        "filter.alpha_e": 100.0,
        "learner.damping": -0.2,
        "plant.rotor_inertia": 0.42632,
        "plant.coulomb_friction": 3.0,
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
        "filter.alpha": 30.0,
        "filter.alpha_e": 30.0,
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


def preset(name: str) -> Params:
    """A preset's settings."""
    if name not in PRESETS:
        raise InputError(
            f"--preset: `{name}` is not one of {list(PRESETS)}. {nearest(name, list(PRESETS))}"
        )
    return make_params({}, PRESETS[name])
