"""The whole-body problem of `pdl bench tick`, which has the size of OSCBF's (Morton and Pavone).

A Panda has 21 spheres, each against one ball and inside one box, a box on its tool, and joint
limits: 167 conditions. It carries a payload that its URDF lacks, and its motion presses on the ball
and on both boxes.
"""

from collections.abc import Mapping
from importlib.metadata import PackageNotFoundError, files
from typing import Any

from pdl.exceptions import InputError
from pdl.settings.params import Params
from pdl.systems.loading import make_params

_SPHERES: dict[str, list[tuple[float, ...]]] = {
    "panda_link1": [(0, 0, -0.12, 0.08), (0, -0.05, -0.01, 0.08)],
    "panda_link2": [(0, 0, 0.05, 0.08), (0, -0.07, 0.02, 0.07), (0, -0.15, 0, 0.07)],
    "panda_link3": [(0, 0, -0.08, 0.07), (0.04, 0.03, -0.03, 0.07), (0.08, 0.06, 0, 0.065)],
    "panda_link4": [(0, 0, 0.05, 0.07), (-0.04, 0.04, 0.03, 0.07), (-0.08, 0.09, 0, 0.065)],
    "panda_link5": [
        *[(0, 0, -0.22, 0.065), (0, 0.05, -0.15, 0.055)],
        *[(0, 0.08, -0.08, 0.05), (0, 0.06, 0, 0.065)],
    ],
    "panda_link6": [(0, 0, 0.01, 0.06), (0.08, 0.01, 0, 0.065)],
    "panda_link7": [(0, 0, 0.07, 0.055)],
    "panda_hand": [(0, -0.06, 0.03, 0.05), (0, 0.06, 0.03, 0.05), (0, 0, 0.08, 0.04)],
}
"""x, y, z and radius, in each link's frame. They are for timing, and do not enclose the meshes."""
_LINKS = list(_SPHERES)
_BARRIERS = [
    {
        "kind": "sphere",
        "links": _LINKS,
        "center": [0.45, 0.35, 0.45],
        "radius": 0.12,
        "keep": "outside",
    },
    {
        "kind": "box",
        "links": _LINKS,
        "lower": [-0.5, -0.5, 0.05],
        "upper": [0.75, 0.6, 1.1],
        "keep": "inside",
    },
    {
        "kind": "box",
        "frame": "panda_hand",
        "lower": [0.15, -0.45, 0.25],
        "upper": [0.6, 0.5, 0.9],
        "keep": "inside",
    },
    {"kind": "joint_limits"},
]
_WAYPOINTS = [
    [0.0, -0.6, 0.0, -2.2, 0.0, 1.6, 0.8],
    [0.6, -0.1, 0.1, -2.0, 0.3, 2.0, 0.3],
    [0.0, 0.3, 0.0, -1.4, -0.4, 1.6, 1.2],
    [-0.9, 0.2, -0.2, -1.8, 0.2, 2.1, 0.5],
    [-0.2, 0.4, 0.1, -2.3, -0.2, 2.5, 1.0],
    [0.7, -0.3, 0.0, -2.1, 0.0, 1.7, 0.8],
]
GAIN = 20.0
"""1/s, both α and α_e. CBFpy has only linear conditions, so both filters get those."""


def _panda() -> str:
    try:
        urdf = next(f for f in files("example-robot-data") or () if f.name == "panda.urdf")
        return str(urdf.locate())
    except PackageNotFoundError:
        raise InputError(
            "bench: the whole-body problem needs the Panda's URDF. Install example-robot-data, "
            "which is in the `bench` extra."
        ) from None


def whole_body_params(changes: Mapping[str, Any]) -> Params:
    """The problem's settings, with `changes` applied."""
    shapes = {
        link: {"replace": True, "spheres": [{"center": [*at], "radius": r} for *at, r in spheres]}
        for link, spheres in _SPHERES.items()
    }
    values = {
        "system": "arm",
        "robot": {"urdf": _panda(), "shapes": shapes},
        "barriers": _BARRIERS,
        "filter": {"alpha": GAIN, "alpha_e": GAIN},
        "motion": {"seconds": 1.2, "waypoints": _WAYPOINTS},
        "dataset": {"segment": 0.3},
        "learner": {"network": "always"},
        "plant": {"payload": {"panda_hand": 1.0}, "coulomb_friction": 0.2, "viscous_friction": 0.3},
    }
    return make_params(values, changes, "the whole-body problem")
