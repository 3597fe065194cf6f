"""Checks that a controller must pass, on recorded states, before it may move a robot."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pdl.arrays import Array
from pdl.controller import Controller
from pdl.filtering.base import Predictions
from pdl.filtering.flags import Flag
from pdl.filtering.select import build_filter
from pdl.kinds.torque.residuals import replay
from pdl.kinds.torque.scoring.errors import rmse, torque_units, torques
from pdl.kinds.torque.scoring.motion import read_motion
from pdl.systems.base import stack

_STATES = 2000
_POSES = 50
MAX_GAIN_RATIO = 100.0
MAX_RESIDUAL_RATIO = 10.0
MAX_INFEASIBLE_SHARE = 0.05
MAX_TORQUE_ERROR_RATIO = 1.25
_NEGLIGIBLE_TORQUE = 0.1
"""Of a joint's RMS torque. A smaller error is not held against a fit, even if the URDF is exact."""
_MOST_DOUBT = 0.5
"""Relative standard deviation up to which a fitted inertia counts as seen in the data."""


def _prediction_problems(controller: Controller, dataset: pd.DataFrame) -> Iterator[str]:
    model, motion = controller.system.model, read_motion(dataset, controller.system)
    fitted, plain = (
        rmse(torques(model, a, motion).command, motion) for a in (controller.arrays, {})
    )
    usual = np.sqrt(np.mean(motion.torque**2, axis=0))
    allowed = MAX_TORQUE_ERROR_RATIO * plain + _NEGLIGIBLE_TORQUE * usual
    for j, unit in enumerate(torque_units(model)):
        if model.joints[j] in model.actuated and fitted[j] > allowed[j]:
            yield (
                f"joint `{model.joints[j]}`: it predicts torque worse than the URDF does "
                f"({fitted[j]:.3g} against {plain[j]:.3g} {unit})"
            )


def _inertia_problems(controller: Controller, states: Array) -> Iterator[str]:
    model = controller.system.model
    poses = states[:: len(states) // _POSES + 1, : model.nq]
    ratios = [np.diag(controller.mass_matrix(q)) / np.diag(model.mass_matrix(q)) for q in poses]
    seen = {
        found["joint"]
        for found in controller.document["estimator"].get("identified", ())
        if found["inertia"]["sd"] < _MOST_DOUBT * found["inertia"]["value"]
    }
    for joint, ratio in zip(model.joints, np.median(ratios, axis=0), strict=True):
        if joint not in seen and not 1 / MAX_GAIN_RATIO < ratio < MAX_GAIN_RATIO:
            yield f"joint `{joint}`: its inertia is {ratio:.3g} times the URDF's, on no evidence"


def _estimate_problems(
    controller: Controller, ticks: Predictions, nominal: Predictions, u: Array, measured: Array
) -> Iterator[str]:
    """Name the worst row only: rows that share a cause would repeat it."""
    names, seen = [row.name for row in controller.system.barrier_rows], np.abs(measured).max()
    by_input = np.einsum("nbu,nu->nb", ticks.gain - nominal.gain, u)
    largest = np.abs(ticks.offset - nominal.offset + by_input).max(axis=0)
    if largest.max() > MAX_RESIDUAL_RATIO * max(seen, 1.0):
        yield (
            f"{names[largest.argmax()]}: its estimate reaches {largest.max():.3g}, "
            f"and the measured δ only {seen:.3g}"
        )
    if controller.document["estimator"]["kind"] != "structured":
        learned, assumed = (
            np.median(np.linalg.norm(one.gain, axis=2), axis=0) + 1e-9 for one in (ticks, nominal)
        )
        if (ratio := np.maximum(learned / assumed, assumed / learned)).max() > MAX_GAIN_RATIO:
            yield f"{names[ratio.argmax()]}: its input gain is {ratio.max():.3g} times off"


def _qp_problems(controller: Controller, states: Array, u: Array, contexts: Array) -> Iterator[str]:
    system, tick = controller.system, build_filter(controller)
    alpha, blamed = controller.document["filter"]["alpha"], []
    for x, nominal, context in zip(states, u, contexts, strict=True):
        chosen = tick(x, nominal, context)
        if tick.flags & Flag.NON_FINITE:
            yield "it gives non-finite inputs"
            return
        if tick.flags & Flag.INFEASIBLE:
            spare = tick.offset + tick.gain @ chosen + alpha * tick.extended
            reach = np.abs(tick.gain) * system.torque_limit
            row = int(((spare - tick.margin - tick.allowance) / (reach.sum(1) + 1e-9)).argmin())
            blamed.append((row, int(reach[row].argmax())))
    if (share := len(blamed) / len(states)) > MAX_INFEASIBLE_SHARE:
        row, motor = max(sorted(set(blamed)), key=blamed.count)
        yield (
            f"joint `{system.model.actuated[motor]}`: its QP is infeasible on {share:.0%} of the "
            f"safe recorded states, mostly because {system.barrier_rows[row].name} asks for more "
            "than the torque limits or the other barriers allow"
        )


def torque_problems(controller: Controller, dataset: pd.DataFrame, smoothing: float) -> list[str]:
    """What is wrong with the controller. The filter owes nothing outside the safe set."""
    system, unlearned = controller.system, build_filter(controller.unlearned)
    columns = system.state_columns, system.columns("u"), system.context_names
    states, inputs, contexts = (stack(dataset, names) for names in columns)
    nominal = unlearned.predict_many(states, contexts)
    safe = np.flatnonzero(np.minimum(nominal.h, nominal.extended).min(axis=1) >= 0)
    if not len(safe):
        worst = system.barrier_rows[int(np.median(nominal.h, axis=0).argmin())]
        return [f"{worst.name}: no recorded state is inside the safe set, so none can screen it"]
    rows = safe[:: len(safe) // _STATES + 1]
    states, inputs, contexts = states[rows], inputs[rows], contexts[rows]
    ticks = build_filter(controller).predict_many(states, contexts)
    nominal = Predictions(*(values[rows] for values in nominal))
    measured = replay(unlearned, dataset, smoothing).residual
    problems = [
        *_estimate_problems(controller, ticks, nominal, inputs, measured),
        *_qp_problems(controller, states, inputs, contexts),
    ]
    if controller.document["estimator"]["kind"] == "structured":
        problems += [
            *_prediction_problems(controller, dataset),
            *_inertia_problems(controller, states),
        ]
    return problems
