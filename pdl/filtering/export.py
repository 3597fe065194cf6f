"""Write a controller's estimator as C99 that needs only the maths library."""

import textwrap

import numpy as np

from pdl.arrays import Array
from pdl.exceptions import InputError, NotCompilable
from pdl.filtering import codegen
from pdl.filtering.design import Design
from pdl.filtering.reference import ReferenceFilter


def _constant(name: str, values: Array) -> str:
    numbers = textwrap.fill(", ".join(repr(float(value)) for value in values), 100)
    return f"static const double {name}[] = {{\n{numbers}\n}};\n"


def _comment(lines: list[str]) -> str:
    """A C comment that no name inside it can end: by `*/`, a trigraph or a spliced line."""
    text = "".join(f" * {ascii(line)[1:-1]}.\n".replace("/", r"\x2f") for line in lines)
    return f"/*\n{text} */"


def export_source(controller: Design) -> str:
    """One C file that defines `pdl_estimate`."""
    system = controller.system
    try:
        estimator = codegen.estimator_source(controller)
    except NotCompilable as reason:
        raise InputError(f"cannot export: {reason}. Only what compiles can be exported.") from None
    if not np.isfinite(data := codegen.pack(controller)).all():
        raise InputError("cannot export: the controller holds non-finite numbers. Use another.")
    reference = ReferenceFilter(controller)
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
    return "\n".join(
        [
            _comment(notes),
            estimator,
            _constant("pdl_data", data),
            _constant("pdl_nominal_data", codegen.pack(controller.unlearned)),
            _constant("pdl_margin", reference.margin),
            _constant("pdl_caution", reference.caution),
            codegen.template("export.c"),
        ]
    )
