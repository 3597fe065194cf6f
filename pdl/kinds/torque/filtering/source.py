"""The C of a torque controller's tick."""

from pdl.dynamics import drive
from pdl.filtering.design import Design
from pdl.filtering.kernel.layout import Layout
from pdl.filtering.kernel.source import assemble, c_files, constants_of
from pdl.filtering.kernel.tree import tree_sizes
from pdl.kinds.torque.filtering import structs, tuning
from pdl.kinds.torque.filtering.networks import network_sizes

_FILES = (
    *("networks.c", "dynamics.c", "motion.c", "stopping.c", "waiting.c"),
    *("rows.c", "culling.c", "escape.c", "tick.c", "describe.c"),
)


def tick_layout(controller: Design) -> Layout:
    """The structs of this controller's tick."""
    points = tuning.SEGMENTS + 1 if controller.document["filter"].get("braking") else 1
    sizes = tree_sizes(controller.system.model) | network_sizes(controller)
    return Layout(structs.TICK, sizes | {"HISTORY": tuning.HISTORY, "POINTS": points})


def tick_source(controller: Design) -> str:
    """One C file."""
    system = controller.system
    constants = constants_of(tuning) | constants_of(drive)
    constants["BRAKING"] = int(controller.document["filter"].get("braking", False))
    constants["NBASE"] = len(system.base_force_bounds)
    return assemble(system, tick_layout(controller), constants, c_files(__package__, _FILES))
