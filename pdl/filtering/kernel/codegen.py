"""Generate C with CasADi, for barriers that the kernel does not know."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import casadi as ca

from pdl.barriers.base import Barrier
from pdl.systems.base import System


def extended(
    barriers: Sequence[Barrier], q: Any, dq: Any, context: Any, alpha_e: Any
) -> tuple[Any, Any]:
    """h and h_e."""
    values, extended = [], []
    for barrier in barriers:
        h = barrier.symbolic(q, dq, context)
        values.append(h)
        extended.append(ca.jtimes(h, q, dq) + alpha_e * h if barrier.relative_degree == 2 else h)
    return ca.vertcat(*values), ca.vertcat(*extended)


def c_function(name: str, inputs: list[Any], outputs: list[Any]) -> str:
    """A C function of these symbols."""
    function = ca.Function(name, inputs, list(map(ca.densify, outputs)), {"cse": True})
    generator = ca.CodeGenerator("terms", {"with_header": False, "verbose": False})
    generator.add(function)
    return f"{generator.dump()}\n#define PDL_WORK {function.sz_w() + 1}"


@lru_cache(maxsize=8)
def barriers_source(system: System, barriers: tuple[Barrier, ...]) -> str:
    """`pdl_barriers`: (x, context) ↦ `barriers.base.extend` with α_e = 0, the Jacobian by rows."""
    q, dq = (ca.SX.sym(name, system.model.nq) for name in ("q", "dq"))
    context = ca.SX.sym("context", len(system.context_names))
    h, h_e = extended(barriers, q, dq, context, 0)
    outputs = [h, h_e, ca.jtimes(h_e, q, dq), ca.jacobian(h_e, dq).T]
    return c_function("pdl_barriers", [ca.vertcat(q, dq), context], outputs)
