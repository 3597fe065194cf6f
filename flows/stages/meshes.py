"""A simulated experiment's figures from the true meshes, which owe nothing to fitted spheres."""

import numpy as np

from pdl.data.headers import MeshFigures, TrueFigures
from pdl.evaluation.metrics import true_states
from pdl.exceptions import PdlError
from pdl.settings.params import Params
from pdl.systems.base import Columns, System, stack


def mesh_figures(log: Columns, system: System, params: Params) -> TrueFigures:
    """Empty without whole-body barriers. A mesh that cannot be read costs no log."""
    q, context = true_states(log, system)[:, : system.model.nq], stack(log, system.context_names)
    ticks = np.flatnonzero(np.isfinite(np.hstack([q, context])).all(axis=1))
    try:
        if not len(ticks) or (truth := system.truth(params)) is None:
            return {}
    except PdlError as error:
        return {"mesh_error": str(error)}
    closest, times = truth(q[ticks], context[ticks]), np.asarray(log["t"])[ticks]
    near = [
        MeshFigures(name=name, links=guard.links, distance_m=distance, t=float(times[tick]))
        for guard, (name, distance, tick) in zip(truth.guards, closest, strict=True)
        if tick is not None
    ]
    least = min(found.distance for found in closest)
    return {
        "meshes": sorted(near, key=lambda row: row["distance_m"]),
        "mesh_violation_m": max(0.0, -least),
        "mesh_clearance_m": least,
    }
