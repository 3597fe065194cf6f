"""CBFpy, given the same dynamics, barriers, gains and torque limits as the nominal filter.

It gets no estimator, contact rows or weighted cost, so it has less to do than our ticks.
"""

import importlib.util
import os
from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from flows.bench.jax_shapes import shape_conditions
from pdl.arrays import Array
from pdl.barriers.bodies import BodyBarrier
from pdl.barriers.frames import FrameBarrier
from pdl.controller import Controller
from pdl.dynamics.symbolic import SymbolicModel, constant


def _to_jax(function: Any, jnp: Any) -> Callable[..., Any]:
    """Replay a CasADi function's instructions on JAX scalars."""
    operations = {
        ca.OP_ADD: jnp.add,
        ca.OP_SUB: jnp.subtract,
        ca.OP_MUL: jnp.multiply,
        ca.OP_DIV: jnp.divide,
        ca.OP_NEG: jnp.negative,
        ca.OP_SIN: jnp.sin,
        ca.OP_COS: jnp.cos,
        ca.OP_EXP: jnp.exp,
        ca.OP_SQ: jnp.square,
        ca.OP_SQRT: jnp.sqrt,
        ca.OP_INV: jnp.reciprocal,
        ca.OP_FABS: jnp.abs,
        ca.OP_FMIN: jnp.minimum,
        ca.OP_FMAX: jnp.maximum,
        ca.OP_TANH: jnp.tanh,
        ca.OP_LT: jnp.less,
        ca.OP_NOT: jnp.logical_not,
        ca.OP_TWICE: lambda a: 2 * a,
        ca.OP_IF_ELSE_ZERO: lambda condition, a: jnp.where(condition, a, 0.0),
    }

    def replay(*inputs: Any) -> Any:
        work: dict[int, Any] = {}
        outputs = [0.0] * function.numel_out(0)
        for k in range(function.n_instructions()):
            operation, sources = function.instruction_id(k), function.instruction_input(k)
            target = function.instruction_output(k)
            if operation == ca.OP_CONST:
                work[target[0]] = function.instruction_constant(k)
            elif operation == ca.OP_INPUT:
                work[target[0]] = inputs[sources[0]][sources[1]]
            elif operation == ca.OP_OUTPUT:
                outputs[target[1]] = work[sources[0]]
            else:
                work[target[0]] = operations[operation](*(work[source] for source in sources))
        return jnp.array(outputs, dtype=float)

    return replay


def cbfpy_filters(controller: Controller) -> dict[str, Callable[[Array, Array, Array], Array]]:
    """CBFpy's filter on each QP backend that is installed, taking (x, u_nominal, context)."""
    if importlib.util.find_spec("cbfpy") is None:
        return {}
    # The settings that CBFpy recommends for one CPU.
    os.environ.update(
        JAX_ENABLE_X64="1", JAX_PLATFORMS="cpu", XLA_FLAGS="--xla_cpu_multi_thread_eigen=false"
    )
    import cbfpy
    import jax.numpy as jnp

    system, gains = controller.system, controller.document["filter"]
    model, nq = system.model, system.model.nq
    x, context = ca.SX.sym("x", 2 * nq), ca.SX.sym("context", len(system.context_names))

    def convert(expression: Any) -> Callable[..., Any]:
        return _to_jax(
            ca.Function("f", [x, context], [ca.densify(ca.vec(expression))], {"cse": True}), jnp
        )

    mass, bias, _, _ = SymbolicModel(model).terms(x[:nq], x[nq:], constant(model.parameters))
    mass_of, bias_of = convert(mass), convert(bias)
    shaped = [b for b in system.barriers if isinstance(b, BodyBarrier | FrameBarrier)]
    shapes = shape_conditions(model, shaped, jnp) if shaped else lambda _: jnp.zeros(0)

    def other_barriers(degree: int) -> Callable[..., Any]:
        chosen = [b for b in system.barriers if b.relative_degree == degree and b not in shaped]
        values = [barrier.symbolic(x[:nq], x[nq:], context) for barrier in chosen]
        return convert(ca.vertcat(ca.SX(0, 1), *values))

    first, second = other_barriers(1), other_barriers(2)

    class Problem(cbfpy.CBFConfig):
        def f(self, z: Any, c: Any) -> Any:
            return jnp.concatenate(
                [z[nq:], -jnp.linalg.solve(mass_of(z, c).reshape(nq, nq), bias_of(z, c))]
            )

        def g(self, z: Any, c: Any) -> Any:
            gain = jnp.linalg.solve(mass_of(z, c).reshape(nq, nq), model.input_matrix)
            return jnp.vstack([jnp.zeros_like(gain), gain])

        def h_1(self, z: Any, c: Any) -> Any:
            return first(z, c)

        def h_2(self, z: Any, c: Any) -> Any:
            return jnp.concatenate([second(z, c), shapes(z[:nq])])

        def alpha(self, h: Any, *_: Any) -> Any:
            return gains["alpha"] * h

        def alpha_2(self, h: Any, *_: Any) -> Any:
            return gains["alpha_e"] * h

    limit, example = system.torque_limit, (system.resting_context,)

    def on(backend: str) -> Callable[[Array, Array, Array], Array]:
        problem = Problem(2 * nq, model.nu, -limit, limit, backend=backend, init_args=example)
        rival = cbfpy.CBF.from_config(problem)
        return lambda state, nominal, given: np.asarray(rival.safety_filter(state, nominal, given))

    return {name: on(name) for name in ("qpax", "elastiqp") if importlib.util.find_spec(name)}
