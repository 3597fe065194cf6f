"""Obstacles as labs have them, and a cloud of one."""

import numpy as np

TURNED_BOX = {
    "kind": "box",
    "center": [-0.5, 0.3, 0.2],
    "size": [0.5, 0.3, 0.4],
    "rpy": [0.3, -0.5, 1.0],
    "keep": "outside",
}
CYLINDER = {
    "kind": "cylinder",
    "center": [0.5, -0.3, 0.3],
    "radius": 0.2,
    "length": 0.4,
    "rpy": [1.0, 0.2, -0.4],
    "keep": "outside",
}
_OUTLINE = [(0, 0), (0.4, 0), (0.4, 0.1), (0.1, 0.1), (0.1, 0.4), (0, 0.4)]
_CAP = [(0, 1, 2), (0, 2, 3), (0, 3, 4), (0, 4, 5)]
_WALLS = [(k, (k + 1) % 6) for k in range(6)]
BRACKET = {
    "kind": "mesh",
    "center": [-0.5, -0.6, 0.1],
    "rpy": [0.2, 0.1, -0.3],
    "vertices": [[x, y, z] for z in (-0.2, 0.2) for x, y in _OUTLINE],
    "faces": [[c, b, a] for a, b, c in _CAP]
    + [[a + 6, b + 6, c + 6] for a, b, c in _CAP]
    + [face for a, b in _WALLS for face in ([a, b, b + 6], [a, b + 6, a + 6])],
}
"""An L, drawn out along z."""


def bracket_pieces():
    """The centre and the sides of the two boxes that make up the bracket."""
    return [([0.2, 0.05, 0.0], [0.4, 0.1, 0.4]), ([0.05, 0.2, 0.0], [0.1, 0.4, 0.4])]


def write_bracket(path, scale=1.0):
    lines = [f"v {x * scale} {y * scale} {z * scale}" for x, y, z in BRACKET["vertices"]]
    lines += [f"f {a + 1} {b + 1} {c + 1}" for a, b, c in BRACKET["faces"]]
    path.write_text("\n".join(lines) + "\n")
    return str(path)


def wall_points(x, count=6000, seed=0):
    """A noisy wall across the x axis."""
    random = np.random.default_rng(seed)
    return np.column_stack(
        [
            random.normal(x, 0.002, count),
            random.uniform(-0.4, 0.4, count),
            random.uniform(-0.5, 1, count),
        ]
    )
