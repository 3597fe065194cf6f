"""Turn a controller's model and barriers into C, and its learned numbers into one array."""

from collections.abc import Sequence
from functools import lru_cache
from importlib.resources import files
from typing import Any

import casadi as ca
import numpy as np

from pdl.arrays import Array
from pdl.barriers.base import Barrier
from pdl.dynamics.drive import Drive
from pdl.dynamics.parameters import Theta
from pdl.dynamics.symbolic import SymbolicModel, constant, friction
from pdl.estimators.allowance import TorqueError
from pdl.estimators.novelty import CENTERS
from pdl.estimators.structured import learned_model
from pdl.exceptions import NotCompilable
from pdl.filtering import layout, qp, tuning
from pdl.filtering.design import Design
from pdl.filtering.flags import Flag
from pdl.systems.base import System

KINDS = ("none", "pdl", "structured")
_LEAST_HIDDEN = 50
"""The default width: controllers with and without a network then share one compiled library."""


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


def _function(name: str, inputs: list[Any], outputs: list[Any]) -> Any:
    return ca.Function(name, inputs, [ca.densify(output) for output in outputs], {"cse": True})


def barriers_function(system: System) -> Any:
    """(x, context) ↦ `barriers.base.extend` with α_e = 0, its Jacobian stored by rows."""
    q, dq = (ca.SX.sym(name, system.model.nq) for name in ("q", "dq"))
    context = ca.SX.sym("context", len(system.context_names))
    h, h_e = _extend(system.barriers, q, dq, context, 0)
    outputs = [h, h_e, ca.jtimes(h_e, q, dq), ca.jacobian(h_e, dq).T]
    return _function("pdl_barriers", [ca.vertcat(q, dq), context], outputs)


def bodies_function(system: System) -> Any:
    """(x, θ, drive) ↦ (D, bias, C q̇ + G, G, actuation), with matrices stored by rows."""
    model, symbolic = system.model, SymbolicModel(system.model)
    q, dq, still = ca.SX.sym("q", model.nq), ca.SX.sym("dq", model.nq), ca.SX.zeros(model.nq)
    parameters = ca.SX.sym("theta", len(model.parameters))
    flat_drive = ca.SX.sym("drive", layout.joint_sizes(model.nq)["NDRIVE"])
    drive = Drive.split(flat_drive)
    mass, bias, _, _ = symbolic.terms(q, dq, parameters)
    load = bias - friction(Theta.split(parameters), dq)
    gravity, _ = symbolic.inverse_dynamics(q, still, still, parameters)
    motors = ca.diag(1 + drive.gain_error) @ constant(model.input_matrix)
    outputs = [mass, bias + drive.torque(dq, load, ca), load, gravity, motors.T]
    return _function("pdl_bodies", [ca.vertcat(q, dq), parameters, flat_drive], outputs)


def terms_function(system: System) -> Any:
    """(x, context, θ, drive, torque error, force, α_e) ↦ (h, h_e, offset, gain, allowance, R).

    `offset + gain u` is ḣ_e for each barrier, then the value of each base-force row, then
    ḣ_e + α_e h_e for each guard.
    Matrices are stored by rows.
    """
    model = system.model
    q, dq, extra = (ca.SX.sym(name, model.nq) for name in ("q", "dq", "extra"))
    context, alpha_e = ca.SX.sym("context", len(system.context_names)), ca.SX.sym("alpha_e")
    parameters = ca.SX.sym("theta", len(model.parameters))
    sizes = layout.joint_sizes(model.nq)
    flat_drive, flat_error = (ca.SX.sym(name, sizes[name]) for name in ("NDRIVE", "NERROR"))
    drive, torque_error = Drive.split(flat_drive), TorqueError.split(flat_error)
    h, h_e = _extend(system.barriers, q, dq, context, alpha_e)
    mass, bias, force, force_jacobian = SymbolicModel(model).terms(q, dq, parameters)
    load = bias - friction(Theta.split(parameters), dq)
    bias += drive.torque(dq, load, ca)
    base = constant(system.base_force_rows)
    drift = ca.vertcat(ca.jtimes(h_e, q, dq), base @ force)
    jacobian = ca.vertcat(ca.jacobian(h_e, dq), base @ force_jacobian)
    if system.guards:
        _, guards = _extend(system.guards, q, dq, context, alpha_e)
        drift = ca.vertcat(drift, ca.jtimes(guards, q, dq) + alpha_e * guards)
        jacobian = ca.vertcat(jacobian, ca.jacobian(guards, dq))
    projected = _solve(mass, ca.densify(jacobian.T))
    motors = ca.diag(1 + drive.gain_error) @ ca.sparsify(constant(model.input_matrix))
    root = ca.SX.eye(model.nu)
    if system.inertia_weighted:
        response = motors.T @ _solve(mass, ca.densify(motors))
        root = ca.chol(ca.tril2symm(ca.tril(response)) / ca.trace(response))
    outputs = [
        h,
        h_e,
        drift + projected.T @ (extra - bias),
        motors.T @ projected,
        torque_error.allowance(projected.T[: h_e.numel(), :], dq, load, ca),
        root.T,
    ]
    inputs = [ca.vertcat(q, dq), context, parameters, flat_drive, flat_error, extra, alpha_e]
    return _function("pdl_terms", inputs, outputs)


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
        "NROWS": barriers + len(system.side_bounds),
        "NCONTEXT": len(system.context_names),
        "NIN": 2 * model.nq + len(system.context_names),
        "NTHETA": len(model.parameters),
        "HIDDEN": _width(controller),
        "WEIGHTED": int(system.inertia_weighted),
        "CENTERS": CENTERS,
        "LANES": layout.LANES,
        "HISTORY": tuning.HISTORY,
    }


@lru_cache(maxsize=8)
def _terms_source(system: System, in_motion: bool) -> str:
    """Generating it takes far longer than a tick, and controllers often share their system."""
    functions = [terms_function(system)]
    if in_motion:
        functions += [barriers_function(system), bodies_function(system)]
    generator = ca.CodeGenerator("terms", {"with_header": False, "verbose": False})
    for function in functions:
        generator.add(function)
    work = max(function.sz_w() for function in functions)
    return f"{generator.dump()}\n#define PDL_WORK {work + 1}"


def template(name: str) -> str:
    """One of the C files beside this module."""
    return files("pdl.filtering").joinpath(name).read_text(encoding="utf-8")


def estimator_source(controller: Design, in_motion: bool = False) -> str:
    """C for the model, the barriers and any built-in estimator. It holds no learned number.

    `in_motion` adds the functions that braking and adaptation call.
    """
    if (kind := controller.document["estimator"]["kind"]) not in KINDS:
        raise NotCompilable(f"estimator {kind} is written in Python")
    declarations = layout.c_declarations(sizes_of(controller))
    terms = _terms_source(controller.system, in_motion)
    return "\n".join([terms, declarations, template("estimator.c")])


def tick_source(controller: Design) -> str:
    """C for the whole tick."""
    settings = controller.document["filter"]
    braking, adapt = settings.get("braking", False), settings.get("adapt", False)
    constants: dict[str, float] = {
        "BRAKING": int(braking),
        "ADAPT": int(adapt),
        **{name: flag.value for name, flag in Flag.__members__.items()},
        **{name: getattr(qp, name) for name in ("SLACK", "MIN_ROW_NORM", "TOLERANCE", "AT_LIMIT")},
        **{name: value for name, value in vars(tuning).items() if name.isupper()},
    }
    names = ["qp.c", "motion.c"] if braking or adapt else ["qp.c"]
    names += ["braking.c", "tick.c"] if braking else ["tick.c"]
    return "\n".join(
        [
            estimator_source(controller, braking or adapt),
            *(f"#define PDL_{name} {value!r}" for name, value in constants.items()),
            *map(template, names),
        ]
    )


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
