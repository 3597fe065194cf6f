"""The arrays that the built-in estimators need. The compiled tick trusts these shapes."""

from pdl.dynamics.drive import Drive
from pdl.filtering.design import Design
from pdl.kinds.torque.estimators.allowance import TorqueError
from pdl.kinds.torque.estimators.novelty import CENTERS

_MAX_HIDDEN = 512


def array_shapes(controller: Design) -> dict[str, tuple[int, ...]]:
    """By the arrays' names."""
    system, arrays = controller.system, controller.arrays
    kind, nq, barriers = (
        controller.document["estimator"]["kind"],
        system.model.nq,
        len(system.barrier_rows),
    )
    wanted: dict[str, tuple[int, ...]] = {
        n: (barriers,) for n in ("margin", "caution", "allowance_cap") if n in arrays
    }
    if any(name.startswith("novelty_") for name in arrays):
        wanted |= {
            "novelty_centers": (CENTERS, 2 * nq),
            "novelty_scale": (2 * nq,),
            "novelty_radius": (1,),
        }
    if kind == "structured":
        wanted["parameters"] = system.model.parameters.shape
        if "lag" in arrays:
            wanted["lag"] = (1,)
        for name, parts in (("drive", Drive._fields), ("torque_error", TorqueError._fields)):
            if name in arrays:
                wanted[name] = (len(parts), nq)
    if kind == "pdl" or (kind == "structured" and "w1" in arrays):
        count, outputs = (barriers, 1) if kind == "pdl" else (1, nq)
        hidden = min(arrays["w1"].shape[-1], _MAX_HIDDEN) if "w1" in arrays else 0
        sizes = (2 * nq + len(system.context_names), hidden, hidden, outputs)
        for layer in (1, 2, 3):
            wanted[f"w{layer}"] = (count, sizes[layer - 1], sizes[layer])
            wanted[f"b{layer}"] = (count, 1, sizes[layer])

    return wanted
