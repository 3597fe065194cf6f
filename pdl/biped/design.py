"""Design a periodic gait by hybrid zero dynamics optimisation, with CasADi and IPOPT.

On the zero dynamics the whole state is a function of the phase τ and its rate. The unknowns are
the Bézier coefficients, the phase's end points and τ̇² on a grid. The unactuated row of the
equations of motion links neighbouring grid points, and the impact map links last to first.
"""

from typing import Any

import casadi as ca
import numpy as np
from pydantic import Field

from pdl.biped.gait import GaitFile, bezier_to_powers, hip_row
from pdl.biped.impact import SWAP, impact_system
from pdl.biped.links import Links, pinned_model
from pdl.dynamics.model import GRAVITY, Model
from pdl.dynamics.symbolic import SymbolicModel, constant
from pdl.exceptions import InputError
from pdl.settings.schema import NonNegative, Positive, Section

_DEGREE = 6
_INTERVALS = 40


class GaitGoal(Section):
    """What to ask of a gait. The defaults give the shipped one. See docs/guides/biped.md."""

    speed: Positive = 0.71
    step_length: Positive = 0.36
    clearance: Positive = 0.028
    torque_limit: Positive = 60.0
    friction: Positive = 0.4
    min_load: NonNegative = 0.6
    min_knee: NonNegative = 0.365
    lean: Positive = 0.15
    descent: Positive = 0.16
    smoothness: NonNegative = 19.0
    softness: NonNegative = 1.25
    contraction: float = Field(0.93, gt=0, lt=1)


def _node_function(model: Model) -> Any:
    """(q, q̇, q̈) ↦ (generalised force, ground force, swing foot, its Jacobian, impact matrix)."""
    symbolic, parameters = SymbolicModel(model), constant(model.parameters)
    q, dq, ddq = (ca.SX.sym(name, 5) for name in ("q", "dq", "ddq"))
    torque, force = symbolic.inverse_dynamics(q, dq, ddq, parameters)
    foot = symbolic.point(model.frame_id("swing_foot"), q)[[0, 2]]
    mass, _, _, momentum = symbolic.terms(q, dq, parameters)
    jacobian, total = ca.jacobian(foot, q), model.total_mass
    matrix = impact_system(mass, momentum[[0, 2], :], total, jacobian, ca.blockcat)
    return ca.Function("node", [q, dq, ddq], [torque, force[[0, 2]], foot, jacobian, matrix])


class _Problem:
    """The optimisation, built one family of constraints at a time."""

    def __init__(self, links: Links, rotor_inertia: float, goal: GaitGoal) -> None:
        self.goal, self.links, self.opti = goal, links, ca.Opti()
        model = pinned_model(links, rotor_inertia)
        self.node, self.row = _node_function(model), hip_row(links)
        self.weight, self.leg = GRAVITY * model.total_mass, -self.row[0]
        self.bezier, self.hip = self.opti.variable(4, _DEGREE + 1), self.opti.variable(2)
        self.square, self.bend = (self.opti.variable(_INTERVALS + 1) for _ in range(2))
        self.phases = np.linspace(0, 1, _INTERVALS + 1)
        self.torques: list[Any] = []
        self.forces: list[Any] = []

    def path(self, phase: float) -> list[Any]:
        """q and its first two derivatives by τ."""
        curves, span = bezier_to_powers(_DEGREE).T, self.hip[1] - self.hip[0]
        found = []
        for order, hip in enumerate([self.hip[0] + span * phase, span, 0]):
            basis = np.polynomial.polynomial.polyval(
                phase, np.polynomial.polynomial.polyder(curves, order)
            )
            joints = self.bezier @ basis
            found.append(ca.vertcat((hip - self.row[1] * joints[0]) / self.row[0], joints))
        return found

    def swing(self) -> None:
        """Dynamics and limits at each grid point."""
        goal, require, bounded = self.goal, self.opti.subject_to, self.opti.bounded
        hip, knee = (np.clip(link.limits, -2.5, 2.5) for link in self.links.legs[0])
        lower = [max(goal.min_knee, knee[0] + 0.1), hip[0] + 0.1]
        upper = [knee[1] - 0.1, hip[1] - 0.1]
        for k, phase in enumerate(self.phases):
            q, slope, curve = self.path(phase)
            ddq = curve * self.square[k] + slope * self.bend[k]
            torque, force, foot, _, _ = self.node(q, slope * ca.sqrt(self.square[k]), ddq)
            self.torques.append(torque[1:])
            self.forces.append(force)
            require(torque[0] / self.weight == 0)
            require(bounded(-1, torque[1:] / goal.torque_limit, 1))
            require(force[1] / self.weight >= goal.min_load)
            require((goal.friction * force[1] + ca.DM([1, -1]) * force[0]) / self.weight >= 0)
            require(bounded(ca.DM(lower + lower[::-1]), q[1:], ca.DM(upper + upper[::-1])))
            require(bounded(-goal.lean, ca.sum1(q[:3]), goal.lean))
            if 0 < k < _INTERVALS:
                arch = min(1, phase / 0.3, (1 - phase) / 0.25)
                require(foot[1] >= goal.clearance * self.leg * arch * (2 - arch))
        require(ca.diff(self.square) == (self.bend[1:] + self.bend[:-1]) / _INTERVALS)
        require(self.square >= 0.05)
        slowness = 1 / ca.sqrt(self.square)
        duration = ca.sum1(slowness[1:] + slowness[:-1]) / (2 * _INTERVALS)
        require(duration == goal.step_length / goal.speed)

    def landing(self) -> Any:
        """Periodicity through the impact. Returns the step-to-step map's eigenvalue."""
        goal, require = self.goal, self.opti.subject_to
        (first, first_slope, _), (last, last_slope, _) = self.path(0), self.path(1)
        before = last_slope * ca.sqrt(self.square[-1])
        _, _, foot, jacobian, matrix = self.node(last, before, 0)
        after = self.opti.variable(9)
        require(matrix @ after == ca.vertcat(matrix[:7, :5] @ before, 0, 0))
        require(foot == ca.DM([goal.step_length, 0]))
        require(first == SWAP @ last)
        require(first_slope * ca.sqrt(self.square[0]) == SWAP @ after[:5])
        require((jacobian @ last_slope)[1] <= -goal.descent * goal.step_length)
        require(after[6] >= 0.05)  # the trailing foot lifts
        require(goal.friction * after[8] + ca.DM([1, -1]) * after[7] >= 0)
        # Angular momentum about the stance foot is row 0 of D q̇; its square shrinks by δ² a step.
        momentum = self.node(first, 0, 0)[4][0, :5] @ SWAP @ after[:5]
        eigenvalue = (momentum / (matrix[0, :5] @ before)) ** 2
        require(eigenvalue <= goal.contraction)
        return eigenvalue

    def guess(self) -> None:
        """Start from compass-like steps on bent knees."""
        goal, knee = self.goal, self.goal.min_knee + 0.1
        spread, ramp = goal.step_length / (2 * self.leg), np.linspace(-1, 1, _DEGREE + 1)
        lift = 0.6 * (1 - ramp**2)
        rows = [knee + 0 * ramp, spread * ramp - knee / 2, -spread * ramp - (knee + lift) / 2]
        self.opti.set_initial(self.bezier, np.array([*rows, knee + lift]))
        self.opti.set_initial(self.hip, [-goal.step_length / 2, goal.step_length / 2])
        self.opti.set_initial(self.square, (goal.speed / goal.step_length) ** 2)


def design_gait(links: Links, rotor_inertia: float, goal: GaitGoal) -> GaitFile:
    """The gait of least squared torque that meets `goal`."""
    problem = _Problem(links, rotor_inertia, goal)
    problem.swing()
    eigenvalue = problem.landing()
    problem.guess()
    torques, forces = ca.horzcat(*problem.torques), ca.horzcat(*problem.forces)
    effort = ca.sumsqr(torques / (problem.weight * problem.leg)) / _INTERVALS
    bends = sum(ca.sumsqr(problem.path(phase)[2][1:]) for phase in problem.phases) / _INTERVALS
    jolt = sum(ca.sumsqr(problem.path(phase)[1][1:]) for phase in (0, 1))
    problem.opti.minimize(100 * effort + goal.smoothness * bends / 100 + goal.softness * jolt)
    options = {"print_level": 0, "sb": "yes", "max_iter": 400, "tol": 1e-9}
    problem.opti.solver(
        "ipopt", {"print_time": False, "expand": True, "show_eval_warnings": False}, options
    )
    try:
        value = problem.opti.solve().value
    except RuntimeError:
        raise InputError(
            f"gait design: found no gait of {goal.speed} m/s with steps of {goal.step_length} m "
            f"({problem.opti.stats()['return_status']}). Try a --step-length near "
            f"{0.41 * problem.leg:.2f}, a --speed near {0.75 * problem.leg**0.5:.2f}, "
            "or looser limits."
        ) from None
    q, slope, _ = problem.path(0)
    force = value(forces)
    report = {
        "speed_m_s": goal.speed,
        "step_length_m": goal.step_length,
        "step_to_step_eigenvalue": value(eigenvalue),
        "peak_torque_nm": np.abs(value(torques)).max(),
        "min_normal_force_n": force[1].min(),
        "friction_needed": np.abs(force[0] / force[1]).max(),
    }
    return GaitFile(
        format_version=1,
        bezier=value(problem.bezier).round(10).tolist(),
        hip_start=round(float(value(problem.hip[0])), 10),
        hip_end=round(float(value(problem.hip[1])), 10),
        start=value(ca.vertcat(q, slope * ca.sqrt(problem.square[0]))).round(10).tolist(),
        report={name: round(float(figure), 4) for name, figure in report.items()},
    )
