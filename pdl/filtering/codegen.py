"""Turn a controller's model and barriers into C, and its learned numbers into one array."""

from functools import lru_cache
from importlib.resources import files
from typing import Any

import casadi as ca
import numpy as np

from pdl.arrays import Array
from pdl.dynamics.drive import Drive
from pdl.dynamics.parameters import Theta
from pdl.dynamics.symbolic import SymbolicModel, constant, friction
from pdl.estimators.allowance import TorqueError
from pdl.estimators.novelty import CENTERS
from pdl.estimators.structured import learned_model
from pdl.exceptions import NotCompilable
from pdl.filtering import layout
from pdl.filtering.design import Design
from pdl.systems.base import System

KINDS = ("none", "pdl", "structured")
_LEAST_HIDDEN = 50
"""The default width: controllers with and without a network then share one compiled library."""


def _solve(mass: Any, right: Any) -> Any:
    """D⁻¹ right, by an unrolled LDLᵀ factorisation."""
    diagonal, upper, order = ca.ldl(mass, False)
    return ca.ldl_solve(right, diagonal, upper, order)


def terms_function(system: System) -> Any:
    """(x, context, θ, drive, torque error, force, α_e) ↦ (h, h_e, offset, gain, allowance, R).

    `offset + gain u` is ḣ_e for each barrier, then the value of each base-force row.
    Matrices are stored by rows.
    """
    model = system.model
    q, dq, extra = (ca.SX.sym(name, model.nq) for name in ("q", "dq", "extra"))
    context, alpha_e = ca.SX.sym("context", len(system.context_names)), ca.SX.sym("alpha_e")
    parameters = ca.SX.sym("theta", len(model.parameters))
    sizes = layout.joint_sizes(model.nq)
    flat_drive, flat_error = (ca.SX.sym(name, sizes[name]) for name in ("NDRIVE", "NERROR"))
    drive, torque_error = Drive.split(flat_drive), TorqueError.split(flat_error)
    values, extended = [], []
    for barrier in system.barriers:
        h = barrier.symbolic(q, dq, context)
        values.append(h)
        extended.append(ca.jtimes(h, q, dq) + alpha_e * h if barrier.relative_degree == 2 else h)
    h_e = ca.vertcat(*extended)
    mass, bias, force, force_jacobian = SymbolicModel(model).terms(q, dq, parameters)
    load = bias - friction(Theta.split(parameters), dq)
    bias += drive.torque(dq, load, ca)
    base = constant(system.base_force_rows)
    drift = ca.vertcat(ca.jtimes(h_e, q, dq), base @ force)
    jacobian = ca.vertcat(ca.jacobian(h_e, dq), base @ force_jacobian)
    projected = _solve(mass, ca.densify(jacobian.T))
    motors = ca.diag(1 + drive.gain_error) @ ca.sparsify(constant(model.input_matrix))
    root = ca.SX.eye(model.nu)
    if system.inertia_weighted:
        response = motors.T @ _solve(mass, ca.densify(motors))
        root = ca.chol(ca.tril2symm(ca.tril(response)) / ca.trace(response))
    outputs = [
        ca.vertcat(*values),
        h_e,
        drift + projected.T @ (extra - bias),
        motors.T @ projected,
        torque_error.allowance(projected.T[: h_e.numel(), :], dq, load, ca),
        root.T,
    ]
    inputs = [ca.vertcat(q, dq), context, parameters, flat_drive, flat_error, extra, alpha_e]
    return ca.Function("pdl_terms", inputs, [ca.densify(o) for o in outputs], {"cse": True})


def _width(controller: Design) -> int:
    hidden = controller.arrays["w1"].shape[2] if "w1" in controller.arrays else 0
    return layout.padded(max(hidden, _LEAST_HIDDEN))


def sizes_of(controller: Design) -> dict[str, int]:
    """The sizes that `layout.STRUCTS` and the C files name."""
    system, model = controller.system, controller.system.model
    barriers = len(system.barrier_degrees())
    return {
        **layout.joint_sizes(model.nq),
        "NU": model.nu,
        "NB": barriers,
        "NROWS": barriers + len(system.base_force_rows),
        "NCONTEXT": len(system.context_names),
        "NIN": 2 * model.nq + len(system.context_names),
        "NTHETA": len(model.parameters),
        "HIDDEN": _width(controller),
        "WEIGHTED": int(system.inertia_weighted),
        "CENTERS": CENTERS,
        "LANES": layout.LANES,
    }


@lru_cache(maxsize=8)
def _terms_source(system: System) -> str:
    """Generating it takes far longer than a tick, and controllers often share their system."""
    terms = terms_function(system)
    generator = ca.CodeGenerator("terms", {"with_header": False, "verbose": False})
    generator.add(terms)
    return f"{generator.dump()}\n#define PDL_WORK {terms.sz_w() + 1}"


def template(name: str) -> str:
    """One of the C files beside this module."""
    return files("pdl.filtering").joinpath(name).read_text(encoding="utf-8")


def estimator_source(controller: Design) -> str:
    """C for the model, the barriers and any built-in estimator. It holds no learned number."""
    if (kind := controller.document["estimator"]["kind"]) not in KINDS:
        raise NotCompilable(f"estimator {kind} is written in Python")
    declarations = layout.c_declarations(sizes_of(controller))
    return "\n".join([_terms_source(controller.system), declarations, template("estimator.c")])


def _padded(array: Array, rows: int, columns: int) -> Array:
    return np.pad(array, ((0, rows - array.shape[0]), (0, columns - array.shape[1]))).ravel()


def pack(controller: Design) -> Array:
    """The controller's numbers as `estimator.c` reads them: a `pdl_estimator`, then networks."""
    system, arrays, width = controller.system, controller.arrays, _width(controller)
    states, networks = 2 * system.model.nq, len(arrays.get("w1", ()))
    parts: list[Any] = []
    for k in range(networks):
        parts += [
            _padded(arrays["w1"][k], states + len(system.context_names), width),
            _padded(arrays["b1"][k], 1, width),
            _padded(arrays["w2"][k], width, width),
            _padded(arrays["b2"][k], 1, width),
            _padded(arrays["w3"][k].T, arrays["w3"].shape[2], width),
            _padded(arrays["b3"][k], 1, layout.padded(arrays["b3"].shape[2])),
        ]
    model = learned_model(system.model, arrays)
    head = np.zeros(1, layout.dtype("pdl_estimator", sizes_of(controller)))
    if "novelty_centers" in arrays:
        head["centers"], head["scale"] = arrays["novelty_centers"].T, arrays["novelty_scale"]
        head["radius"] = arrays["novelty_radius"]
    head["kind"] = KINDS.index(controller.document["estimator"]["kind"])
    head["networks"], head["alpha_e"] = networks, controller.document["filter"]["alpha_e"]
    head["theta"], head["drive"] = model.parameters, model.drive.flat()
    head["torque_error"] = np.concatenate(TorqueError.stored(arrays, model.nq))
    head["allowance_cap"] = arrays.get("allowance_cap", np.finfo(float).max)
    numbers = head.view(float)
    return np.concatenate([numbers, np.zeros(layout.padded(len(numbers)) - len(numbers)), *parts])
