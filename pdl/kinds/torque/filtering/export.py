"""Write a controller's estimator as C99 that needs only the maths library."""

import textwrap
from typing import Any

import casadi as ca
import numpy as np

from pdl.arrays import Array
from pdl.barriers.base import CompoundBarrier
from pdl.dynamics.drive import Drive
from pdl.dynamics.parameters import Theta
from pdl.dynamics.symbolic import SymbolicModel, constant
from pdl.exceptions import InputError, NotCompilable
from pdl.filtering.design import Design
from pdl.filtering.kernel import codegen
from pdl.filtering.kernel.layout import Layout
from pdl.filtering.kernel.source import c_files
from pdl.kinds.torque.estimators.allowance import TorqueError
from pdl.kinds.torque.estimators.structured import learned_model
from pdl.kinds.torque.filtering import structs
from pdl.kinds.torque.filtering.networks import network_sizes, pack_familiar, pack_networks
from pdl.kinds.torque.filtering.reference import ReferenceFilter
from pdl.systems.base import System


def _solve(mass: Any, right: Any) -> Any:
    """D⁻¹ right, by an unrolled LDLᵀ factorisation."""
    diagonal, upper, order = ca.ldl(mass, False)
    return ca.ldl_solve(right, diagonal, upper, order)


def _terms_source(system: System) -> str:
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
    _, h_e = codegen.extended(system.barriers, q, dq, context, alpha_e)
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
    return codegen.c_function("pdl_terms", inputs, outputs)


def _constant(name: str, values: Array) -> str:
    numbers = textwrap.fill(", ".join(repr(float(value)) for value in values), 100)
    return f"static const double {name}[] = {{\n{numbers}\n}};\n"


def _comment(lines: list[str]) -> str:
    """A C comment that no name inside it can end: by `*/`, a trigraph or a spliced line."""
    text = "".join(f" * {ascii(line)[1:-1]}.\n".replace("/", r"\x2f") for line in lines)
    return f"/*\n{text} */"


def _numbers(controller: Design, layout: Layout) -> dict[str, Array]:
    """The constant arrays that `export.c` names."""
    nominal, arrays, tick = controller.system.model, controller.arrays, ReferenceFilter(controller)
    model, familiar = learned_model(nominal, arrays), layout.zeros("pdl_familiar")
    pack_familiar(familiar.reshape(()), arrays)
    return {
        "data": familiar.view(float),
        "weights": np.append(pack_networks(controller), 0),  # C has no empty array
        "theta": model.parameters,
        "drive": model.drive.flat(),
        "nominal_theta": nominal.parameters,
        "nominal_drive": nominal.drive.flat(),
        "torque_error": np.concatenate(TorqueError.stored(arrays, model.nq)),
        "allowance_cap": arrays.get("allowance_cap", np.full(tick.count, np.finfo(float).max)),
        "alpha_e": np.array([controller.document["filter"]["alpha_e"]]),
        "margin": tick.margin,
        "caution": tick.caution,
    }


def export_source(controller: Design) -> str:
    """One C file that defines `pdl_estimate`."""
    system, model = controller.system, controller.system.model
    if any(isinstance(barrier, CompoundBarrier) for barrier in system.barriers):
        raise InputError(
            "cannot export: C is written for barriers on frames and joints, not for links or named "
            "obstacles. `pdl export --urdf FILE` writes the learned model for any barrier."
        )
    try:
        sizes, terms = network_sizes(controller), _terms_source(system)
    except NotCompilable as reason:
        raise InputError(f"cannot export: {reason}. Only what compiles can be exported.") from None
    networks = controller.document["estimator"]["kind"] if "w1" in controller.arrays else None
    sizes |= {"NQ": model.nq, "NX": 2 * model.nq, "NU": model.nu, "NB": len(system.barrier_rows)}
    sizes |= {"NCONTEXT": len(system.context_names)}
    sizes |= {
        "FORCE_NETWORK": int(networks == "structured"),
        "ROW_NETWORKS": int(networks == "pdl"),
    }
    layout = Layout(structs.FAMILIAR, sizes)
    numbers = _numbers(controller, layout)
    if not all(np.isfinite(values).all() for values in numbers.values()):
        raise InputError("cannot export: the controller holds non-finite numbers. Use another.")
    notes = [
        f"Written by `pdl export` from controller {controller.checksum}",
        *(
            f"FAILED SCREENING, and must not move a robot: {problem}"
            for problem in controller.document["estimator"].get("screening", ())
        ),
        f"x: {', '.join(system.state_columns)}",
        f"u: {', '.join(system.columns('u'))}",
        f"context: {', '.join(system.context_names) or 'none'}",
        "Call pdl_estimate(), at the end of this file",
    ]
    constants = [_constant(f"pdl_{name}", values) for name, values in numbers.items()]
    evaluation, entry = c_files(__package__, ["networks.c", "export.c"])
    return "\n".join([_comment(notes), terms, layout.declarations(), evaluation, *constants, entry])
