"""Join the C of a tick. It holds sizes, and no number of the robot's or learned."""

import sys
from collections.abc import Mapping, Sequence
from importlib.resources import files
from types import ModuleType

from pdl.barriers import dodging, obstacles, surfaces
from pdl.dynamics import model
from pdl.filtering import tuning
from pdl.filtering.flags import Flag
from pdl.filtering.kernel import codegen
from pdl.filtering.kernel.geometry import KINDS, is_data
from pdl.filtering.kernel.layout import Layout
from pdl.systems.base import System

_SHARED_FILES = ("vectors.c", "poses.c", "surfaces.c", "geometry.c", "qp.c", "generated.c")
_SURFACE_CONSTANTS = ("LEAF", "NOTHING", "SECOND_RANGE", "SQUARELY")


def constants_of(module: ModuleType, prefix: str = "") -> dict[str, float]:
    """A module's named constants."""
    return {prefix + name: value for name, value in vars(module).items() if name.isupper()}


def c_files(package: str, names: Sequence[str]) -> list[str]:
    """The texts of C files in a package."""
    return [files(package).joinpath(name).read_text(encoding="utf-8") for name in names]


def assemble(
    system: System, layout: Layout, constants: Mapping[str, float], own: Sequence[str]
) -> str:
    """One C file, with a kind's own constants and texts after the shared ones.

    Robots with as many joints share it, unless they have barriers that are not data.
    """
    counted = zip(system.barriers, system.row_counts, strict=True)
    generated = {barrier: rows for barrier, rows in counted if not is_data(barrier)}
    values = {
        **{name: flag.value for name, flag in Flag.__members__.items()},
        **{name: index for index, name in enumerate(KINDS)},
        **constants_of(tuning),
        **constants_of(dodging),
        **{name: getattr(surfaces, name) for name in _SURFACE_CONSTANTS},
        "OBJECT_SIZE": object.__basicsize__,
        "FOREIGN_ORDER": ord(">" if sys.byteorder == "little" else "<"),
        "GRAVITY": model.GRAVITY,
        "TOUCHING": obstacles.TOUCHING,
        "NGENERATED": sum(generated.values()),
        "NGUARDS": len(system.side_bounds) - len(system.base_force_bounds),
        **constants,
    }
    texts = ["#include <math.h>", "#include <stddef.h>"]
    texts += [f"#define PDL_{name} {value!r}" for name, value in values.items()]
    texts.append(layout.declarations())
    if barriers := (*generated, *system.guards):
        texts.append(codegen.barriers_source(system, barriers))
    shared, entry = c_files(__package__, _SHARED_FILES), c_files(__package__, ["python.c"])
    return "\n".join([*texts, *shared, *own, *entry])
