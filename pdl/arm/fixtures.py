"""Read a `mesh` obstacle into the triangles that a controller keeps."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pdl.arm.params import MeshParams
from pdl.exceptions import InputError
from pdl.urdf.locating import setting_file

MOST_TRIANGLES = 100_000
_DECIMALS = 6
_LEAST_AREA = 1e-13
"""m², twice over. A triangle with less has no normal."""
_LARGEST = 50.0
"""m. A larger fixture was drawn in millimetres."""


def stored_mesh(mesh: MeshParams, packages: Sequence[str], field: str) -> dict[str, Any]:
    """Its entry, with `vertices` in metres in its own frame, and `faces`."""
    from pdl.shapes.meshes import read_mesh

    if not (path := setting_file(mesh.file, packages, f"{field}.file")).is_file():
        raise InputError(f"params.yaml: {field}.file: {path} is not there. Correct the path.")
    triangles = (read_mesh(path) * mesh.scale).round(_DECIMALS) + 0.0
    sides = triangles[:, 1:] - triangles[:, :1]
    triangles = triangles[np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1) > _LEAST_AREA]
    if not 0 < len(triangles) <= MOST_TRIANGLES:
        raise InputError(
            f"params.yaml: {field}.file: {path} has {len(triangles):,} triangles with an area. "
            f"Check `scale`, or simplify it to at most {MOST_TRIANGLES:,}."
        )
    vertices, faces = np.unique(triangles.reshape(-1, 3), axis=0, return_inverse=True)
    if (size := np.ptp(vertices, axis=0).max()) > _LARGEST:
        raise InputError(
            f"params.yaml: {field}: {path} is {size:.0f} m across. If it is in millimetres, "
            "set `scale: 0.001`."
        )
    return mesh.stored() | {"vertices": vertices.tolist(), "faces": faces.reshape(-1, 3).tolist()}
