"""Turn a controller's model and barriers into C, and its learned numbers into one array."""

from importlib.resources import files
from typing import Any

import casadi as ca
import numpy as np

from pdl.arrays import Array
from pdl.controller import Controller
from pdl.dynamics.symbolic import SymbolicModel, constant
from pdl.estimators.novelty import CENTERS
from pdl.exceptions import NotCompilable
from pdl.systems.base import System

KINDS = ("none", "pdl", "structured")
_LANES = 8  # hidden layers are padded to a whole number of vector registers


def _solve(mass: Any, right: Any) -> Any:
    """D⁻¹ right, by an unrolled LDLᵀ factorisation."""
    diagonal, upper, order = ca.ldl(mass, False)
    return ca.ldl_solve(right, diagonal, upper, order)


def terms_function(system: System) -> Any:
    """(x, context, θ, extra force, α_e) ↦ (h, h_e, offset, gain, R), with matrices stored by rows.

    `offset + gain u` is ḣ_e for each barrier, then the value of each base-force row.
    """
    model = system.model
    q, dq, extra = (ca.SX.sym(name, model.nq) for name in ("q", "dq", "extra"))
    context, alpha_e = ca.SX.sym("context", len(system.context_names)), ca.SX.sym("alpha_e")
    parameters = ca.SX.sym("theta", len(model.parameters))
    values, extended = [], []
    for barrier in system.barriers:
        h = barrier.symbolic(q, dq, context)
        values.append(h)
        extended.append(ca.jtimes(h, q, dq) + alpha_e * h if barrier.relative_degree == 2 else h)
    h_e = ca.vertcat(*extended)
    mass, bias, force, force_jacobian = SymbolicModel(model).terms(q, dq, parameters)
    base = constant(system.base_force_rows)
    drift = ca.vertcat(ca.jtimes(h_e, q, dq), base @ force)
    jacobian = ca.vertcat(ca.jacobian(h_e, dq), base @ force_jacobian)
    projected = _solve(mass, ca.densify(jacobian.T))
    motors, root = constant(model.input_matrix), ca.SX.eye(model.nu)
    if system.inertia_weighted:
        response = motors.T @ _solve(mass, motors)
        root = ca.chol(ca.tril2symm(ca.tril(response)) / ca.trace(response))
    outputs = [
        ca.vertcat(*values),
        h_e,
        drift + projected.T @ (extra - bias),
        motors.T @ projected,
        root.T,
    ]
    inputs = [ca.vertcat(q, dq), context, parameters, extra, alpha_e]
    return ca.Function("pdl_terms", inputs, [ca.densify(o) for o in outputs], {"cse": True})


def _width(controller: Controller) -> int:
    hidden = controller.arrays["w1"].shape[2] if "w1" in controller.arrays else 0
    return -(-max(hidden, 50) // _LANES) * _LANES


def template(name: str) -> str:
    """One of the C files beside this module."""
    return files("pdl.filtering").joinpath(name).read_text(encoding="utf-8")


def estimator_source(controller: Controller) -> str:
    """C for the model, the barriers and any built-in estimator. It holds no learned number."""
    if (kind := controller.document["estimator"]["kind"]) not in KINDS:
        raise NotCompilable(f"estimator {kind} is written in Python")
    system = controller.system
    terms = terms_function(system)
    generator = ca.CodeGenerator("terms", {"with_header": False, "verbose": False})
    generator.add(terms)
    sizes = {
        "NQ": system.model.nq,
        "NU": system.model.nu,
        "NB": terms.numel_out(0),
        "NROWS": terms.numel_out(2),
        "NCONTEXT": len(system.context_names),
        "HIDDEN": _width(controller),
        "WEIGHTED": int(system.inertia_weighted),
        "CENTERS": CENTERS,
        "WORK": terms.sz_w() + 1,
    }
    defines = "".join(f"#define PDL_{name} {value}\n" for name, value in sizes.items())
    return "\n".join([generator.dump(), defines, template("estimator.c")])


def _padded(array: Array, rows: int, columns: int) -> Array:
    return np.pad(array, ((0, rows - array.shape[0]), (0, columns - array.shape[1]))).ravel()


def pack(controller: Controller) -> Array:
    """The controller's numbers in the order that `estimator.c` reads them."""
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
            _padded(arrays["b3"][k], 1, -(-arrays["b3"].shape[2] // _LANES) * _LANES),
        ]
    kind = KINDS.index(controller.document["estimator"]["kind"])
    radius = arrays.get("novelty_radius", [0.0])[0]
    head = np.concatenate(
        [
            arrays.get("novelty_centers", np.zeros((CENTERS, states))).T.ravel(),
            arrays.get("novelty_scale", np.zeros(states)),
            [kind, networks, radius, controller.document["filter"]["alpha_e"]],
            arrays.get("parameters", system.model.parameters),
        ]
    )
    return np.concatenate([np.pad(head, (0, -len(head) % _LANES)), *parts])
