"""Generate C with CasADi: for barriers that the kernel does not know, and for `pdl export`."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import casadi as ca

from pdl.barriers.base import Barrier
from pdl.dynamics.drive import Drive
from pdl.dynamics.parameters import Theta
from pdl.dynamics.symbolic import SymbolicModel, constant
from pdl.estimators.allowance import TorqueError
from pdl.systems.base import System


def _solve(mass: Any, right: Any) -> Any:
    """D⁻¹ right, by an unrolled LDLᵀ factorisation."""
    diagonal, upper, order = ca.ldl(mass, False)
    return ca.ldl_solve(right, diagonal, upper, order)


def _extend(
    barriers: Sequence[Barrier], q: Any, dq: Any, context: Any, alpha_e: Any
) -> tuple[Any, Any]:
    """h and h_e."""
    values, extended = [], []
    for barrier in barriers:
        h = barrier.symbolic(q, dq, context)
        values.append(h)
        extended.append(ca.jtimes(h, q, dq) + alpha_e * h if barrier.relative_degree == 2 else h)
    return ca.vertcat(*values), ca.vertcat(*extended)


def _source(name: str, inputs: list[Any], outputs: list[Any]) -> str:
    function = ca.Function(name, inputs, list(map(ca.densify, outputs)), {"cse": True})
    generator = ca.CodeGenerator("terms", {"with_header": False, "verbose": False})
    generator.add(function)
    return f"{generator.dump()}\n#define PDL_WORK {function.sz_w() + 1}"


@lru_cache(maxsize=8)
def barriers_source(system: System, barriers: tuple[Barrier, ...]) -> str:
    """`pdl_barriers`: (x, context) ↦ `barriers.base.extend` with α_e = 0, the Jacobian by rows."""
    q, dq = (ca.SX.sym(name, system.model.nq) for name in ("q", "dq"))
    context = ca.SX.sym("context", len(system.context_names))
    h, h_e = _extend(barriers, q, dq, context, 0)
    outputs = [h, h_e, ca.jtimes(h_e, q, dq), ca.jacobian(h_e, dq).T]
    return _source("pdl_barriers", [ca.vertcat(q, dq), context], outputs)


def terms_source(system: System) -> str:
    """`pdl_terms`: (x, context, θ, drive, torque error, force, α_e) ↦ (offset, gain, allowance).

    `offset + gain u` is ḣ_e for each barrier, and the gain is stored by rows.
    """
    model = system.model
    q, dq, extra = (ca.SX.sym(name, model.nq) for name in ("q", "dq", "extra"))
    context, alpha_e = ca.SX.sym("context", len(system.context_names)), ca.SX.sym("alpha_e")
    parameters = ca.SX.sym("theta", len(model.parameters))
    flat_drive = ca.SX.sym("drive", len(Drive._fields) * model.nq)
    flat_error = ca.SX.sym("torque_error", len(TorqueError._fields) * model.nq)
    drive, torque_error = Drive.split(flat_drive), TorqueError.split(flat_error)
    _, h_e = _extend(system.barriers, q, dq, context, alpha_e)
    mass, bias, _, _ = SymbolicModel(model).terms(q, dq, parameters)
    load = bias - Theta.split(parameters, model.nq).friction(dq, ca)
    bias += drive.torque(dq, load, ca)
    projected = _solve(mass, ca.densify(ca.jacobian(h_e, dq).T))
    motors = ca.diag(1 + drive.gain_error) @ ca.sparsify(constant(model.input_matrix))
    outputs = [
        ca.jtimes(h_e, q, dq) + projected.T @ (extra - bias),
        motors.T @ projected,
        torque_error.allowance(projected.T, dq, load, ca),
    ]
    inputs = [ca.vertcat(q, dq), context, parameters, flat_drive, flat_error, extra, alpha_e]
    return _source("pdl_terms", inputs, outputs)
