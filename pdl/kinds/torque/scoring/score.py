"""The parts of a score or a fit's report: torques against the URDF's, and the margin's cost."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pdl.arrays import Array
from pdl.dynamics.model import Model
from pdl.evaluation.records import BarrierCost, TorqueErrors, Trace
from pdl.kinds.torque.scoring.coverage import Coverage
from pdl.kinds.torque.scoring.errors import SHOWN_WINDOW, torque_units, torques
from pdl.kinds.torque.scoring.motion import Motion
from pdl.systems.base import System


def torque_trace(nominal: Model, parts: Sequence[tuple[Motion, Array]]) -> Trace:
    """From motions, each with the command that a fit predicts for it."""
    traces = []
    for motion, command in parts:
        windows, plain = motion.windows(SHOWN_WINDOW), torques(nominal, {}, motion).command
        spans = motion.averaged(windows).span
        traces.append([spans, windows @ motion.torque, windows @ plain, windows @ command])
    spans, *values = map(np.concatenate, zip(*traces, strict=True))
    return Trace(np.cumsum(spans), *values)


def joint_errors(nominal: Model, trace: Trace) -> TorqueErrors:
    """Root mean square errors."""
    plain, fitted = (np.mean((v - trace.measured) ** 2, axis=0) for v in (trace.urdf, trace.fit))
    rows = zip(nominal.joints, torque_units(nominal), plain**0.5, fitted**0.5, strict=True)
    return {
        "urdf_torque_rmse": float(plain.mean() ** 0.5),
        "torque_rmse": float(fitted.mean() ** 0.5),
        "joints": [
            {"joint": joint, "unit": unit, "urdf_rmse": float(before), "rmse": float(after)}
            for joint, unit, before, after in rows
        ],
    }


def barrier_costs(system: System, coverage: Coverage) -> list[BarrierCost]:
    """One for each row of h."""
    shares = pd.DataFrame(coverage.covered).mean().to_numpy()
    return [
        {
            "name": row.name,
            "unit": row.unit,
            "coverage": float(share) if np.isfinite(share) else None,
            "median_cost": float(np.median(cost)),
            "largest_cost": float(cost.max()),
        }
        for row, share, cost in zip(system.barrier_rows, shares, coverage.cost.T, strict=True)
    ]
