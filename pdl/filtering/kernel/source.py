"""The C of a controller's tick. It holds sizes, and no number of the robot's or learned."""

import sys
from collections.abc import Mapping, Sequence
from importlib.resources import files

from pdl.barriers import dodging, obstacles
from pdl.dynamics import drive, model
from pdl.filtering import codegen, tuning
from pdl.filtering.design import Design
from pdl.filtering.flags import Flag
from pdl.filtering.kernel import structs
from pdl.filtering.kernel.geometry import KINDS, is_data
from pdl.filtering.kernel.layout import Layout
from pdl.filtering.kernel.networks import network_sizes
from pdl.filtering.kernel.tree import tree_sizes

_TICK_FILES = (
    *("vectors.c", "networks.c", "poses.c", "dynamics.c", "geometry.c", "qp.c", "motion.c"),
    *(
        "stopping.c",
        "generated.c",
        "waiting.c",
        "rows.c",
        "culling.c",
        "escape.c",
        "tick.c",
        "describe.c",
        "python.c",
    ),
)
_CONSTANTS: dict[str, float] = {
    **{name: flag.value for name, flag in Flag.__members__.items()},
    **{name: index for index, name in enumerate(KINDS)},
    **{name: getattr(drive, name) for name in ("FRICTION_SPEED", "CURVE_SPEED", "LOAD_ROUNDING")},
    **{name: value for name, value in vars(tuning).items() if name.isupper()},
    **{name: value for name, value in vars(dodging).items() if name.isupper()},
    "OBJECT_SIZE": object.__basicsize__,
    "FOREIGN_ORDER": ord(">" if sys.byteorder == "little" else "<"),
    "GRAVITY": model.GRAVITY,
    "TOUCHING": obstacles.TOUCHING,
}


def kernel_file(name: str) -> str:
    """One of the C files beside this module."""
    return files("pdl.filtering.kernel").joinpath(name).read_text(encoding="utf-8")


def assemble(layout: Layout, constants: Mapping[str, float], texts: Sequence[str]) -> str:
    """One C file: the shared constants and these, the structs, and then the texts."""
    macros = [
        f"#define PDL_{name} {value!r}" for name, value in (_CONSTANTS | dict(constants)).items()
    ]
    headers = ["#include <math.h>", "#include <stddef.h>"]
    return "\n".join([*headers, *macros, layout.declarations(), *texts])


def tick_layout(controller: Design) -> Layout:
    """The structs of this controller's tick."""
    points = tuning.SEGMENTS + 1 if controller.document["filter"].get("braking") else 1
    sizes = tree_sizes(controller.system.model) | network_sizes(controller)
    return Layout(structs.TICK, sizes | {"HISTORY": tuning.HISTORY, "POINTS": points})


def tick_source(controller: Design) -> str:
    """Robots with as many joints share it, unless they have barriers that are not data."""
    system = controller.system
    counted = zip(system.barriers, system.row_counts, strict=True)
    generated = {barrier: rows for barrier, rows in counted if not is_data(barrier)}
    constants = {
        "BRAKING": int(controller.document["filter"].get("braking", False)),
        "NGENERATED": sum(generated.values()),
        "NBASE": len(system.base_force_bounds),
        "NGUARDS": len(system.side_bounds) - len(system.base_force_bounds),
    }
    barriers = (*generated, *system.guards)
    texts = [codegen.barriers_source(system, barriers)] if barriers else []
    return assemble(tick_layout(controller), constants, [*texts, *map(kernel_file, _TICK_FILES)])
