"""Judge a fit on data that it did not see, and give it the margin that those errors call for."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pdl.arrays import Array
from pdl.controller import Controller
from pdl.data.strategy import Replay
from pdl.evaluation.records import FitReport, Trace
from pdl.filtering.select import build_filter
from pdl.kinds.torque.estimators.structured import learned_model
from pdl.kinds.torque.learning.margin import Margin, Unseen, constant_margin, torque_margin
from pdl.kinds.torque.residuals import replay
from pdl.kinds.torque.scoring.coverage import Coverage, measure_coverage, per_unit
from pdl.kinds.torque.scoring.errors import torques
from pdl.kinds.torque.scoring.motion import read_motion
from pdl.kinds.torque.scoring.score import barrier_costs, joint_errors, torque_trace
from pdl.learning.base import Fit
from pdl.settings.sections.learner import LearnerParams

MAX_ROOM_USED = 0.5
"""Of the room that a system says it has."""
_MAX_CLEARANCE_USED = 0.25
"""Of the largest h in the data. Two barriers that face each other then still leave a safe set."""
_SAFEGUARDS = ("novelty_", "caution")


@dataclass
class Calibration:
    """The margin, and what was measured on the way to it."""

    margin: Margin
    report: FitReport = field(default_factory=FitReport)
    trace: Trace | None = None


def _joined(parts: list[Replay]) -> Replay:
    return Replay(*map(np.vstack, zip(*parts, strict=True)))


class _Trials:
    """Each of a fit's trials as a controller, with the data that it did not see."""

    def __init__(
        self, previous: Controller, fit: Fit, memory: pd.DataFrame, smoothing: float
    ) -> None:
        self.previous, self.kind = previous, fit.kind
        shared = {n: array for n, array in fit.arrays.items() if n.startswith(_SAFEGUARDS)}
        self.arrays = [shared | trial.arrays for trial in fit.trials]
        self.data = [memory[trial.rows] for trial in fit.trials]
        self.replays = [
            replay(build_filter(self.controller(arrays)), data, smoothing)
            for arrays, data in zip(self.arrays, self.data, strict=True)
        ]

    def controller(self, arrays: dict[str, Array]) -> Controller:
        return self.previous.with_estimator({"kind": self.kind}, arrays, [])

    def unseen(self) -> list[Unseen]:
        system, parts = self.previous.system, []
        for arrays, data in zip(self.arrays, self.data, strict=True):
            motion = read_motion(data, system)
            piece = data["group"].to_numpy()[motion.row]
            model = learned_model(system.model, arrays)
            parts.append(Unseen(motion, model, torques(system.model, arrays, motion), piece))
        return parts

    def coverage(self, margin: Margin) -> Coverage:
        parts = [
            measure_coverage(self.controller(arrays | margin.arrays), data, replayed)
            for arrays, data, replayed in zip(self.arrays, self.data, self.replays, strict=True)
        ]
        return Coverage(*map(np.vstack, zip(*parts, strict=True)))


def allowance_cap(controller: Controller, h: Array) -> Array:
    """The most that the margin may take from each ḣ_e, given each recorded state's h."""
    clearance = _MAX_CLEARANCE_USED * h.max(axis=0).clip(0)
    return np.minimum(clearance, MAX_ROOM_USED * controller.system.room) * per_unit(controller)


def _calibrate_torque(trials: _Trials, params: LearnerParams) -> Calibration:
    previous, unseen = trials.previous, trials.unseen()
    system = previous.system
    trace = torque_trace(system.model, [(u.motion, u.torques.command) for u in unseen])
    report: FitReport = {**joint_errors(system.model, trace)}
    margin = Margin({}, None)
    if params.coverage is not None:
        margin = torque_margin(previous, unseen, params.coverage)
    if margin.level is None:
        return Calibration(margin, report, trace)
    margin.arrays["torque_error"] *= params.margin_factor
    margin.arrays["allowance_cap"] = allowance_cap(previous, _joined(trials.replays).h)
    coverage = trials.coverage(margin)
    report |= {"held_out_coverage": coverage.level, "barriers": barrier_costs(system, coverage)}
    report["margin"] = float(np.median(coverage.cost * per_unit(previous), axis=0).max())
    # The cap can leave less than the ellipsoid asks for, and then the level may not hold.
    holds = (coverage.level or 0) >= margin.level
    return Calibration(margin if holds else margin._replace(level=None), report, trace)


def _calibrate_constant(trials: _Trials, params: LearnerParams) -> Calibration:
    if params.coverage is None:
        return Calibration(Margin({}, None))
    data, previous = pd.concat(trials.data), trials.previous
    found = constant_margin(data, _joined(trials.replays), params.band, params.coverage)
    wanted = params.margin_factor * found.arrays["margin"]
    most = MAX_ROOM_USED * previous.system.room * per_unit(previous)
    level = found.level if (wanted <= most).all() else None
    margin = np.minimum(wanted, most)
    return Calibration(Margin({"margin": margin}, level), {"margin": float(margin.max())})


def calibrate(
    previous: Controller, fit: Fit, memory: pd.DataFrame, params: LearnerParams, smoothing: float
) -> Calibration:
    """With no trial there is no evidence, so no margin and no coverage."""
    if not fit.trials:
        return Calibration(Margin({}, None), {"held_out_steps": 0, "coverage": None})
    trials = _Trials(previous, fit, memory, smoothing)
    method = _calibrate_torque if fit.kind == "structured" else _calibrate_constant
    calibration, data = method(trials, params), pd.concat(trials.data)
    nominal = replay(build_filter(previous.unlearned), data, smoothing)
    calibration.report |= {
        "held_out_steps": int(data["group"].nunique()),
        "held_out_mae": float(np.abs(_joined(trials.replays).residual).mean()),
        "nominal_mae": float(np.abs(nominal.residual).mean()),
        "coverage": calibration.margin.level,
    }
    return calibration
