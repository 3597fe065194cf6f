"""Write a controller's estimator as C99 that needs only the maths library."""

import textwrap

import numpy as np

from pdl.arrays import Array
from pdl.controller import Controller
from pdl.exceptions import InputError, NotCompilable
from pdl.filtering import codegen
from pdl.filtering.reference import ReferenceFilter


def _constant(name: str, values: Array) -> str:
    numbers = textwrap.fill(", ".join(repr(float(value)) for value in values), 100)
    return f"static const double {name}[] = {{\n{numbers}\n}};\n"


def export_source(controller: Controller) -> str:
    """One C file that defines `pdl_estimate`."""
    system = controller.system
    try:
        estimator = codegen.estimator_source(controller)
    except NotCompilable as reason:
        raise InputError(f"cannot export: {reason}. Only what compiles can be exported.") from None
    if not np.isfinite(data := codegen.pack(controller)).all():
        raise InputError("cannot export: the controller holds non-finite numbers. Use another.")
    reference = ReferenceFilter(controller)
    order = f"x: {system.columns('q') + system.columns('dq')}\nu: {system.columns('u')}\n"
    order += f"context: {list(system.context_names)}"
    return "\n".join(
        [
            f"/* Written by `pdl export` from controller {controller.checksum}.",
            f"{order.replace('*/', '')}\nCall pdl_estimate(), at the end of this file. */",
            estimator,
            _constant("pdl_data", data),
            _constant("pdl_nominal_theta", system.model.parameters),
            _constant("pdl_margin", reference.margin),
            _constant("pdl_caution", reference.caution),
            codegen.template("export.c"),
        ]
    )
