"""The arrays that the built-in estimators need. The compiled tick trusts these shapes."""

from collections.abc import Mapping

from pdl.arrays import Array
from pdl.dynamics.drive import Drive
from pdl.estimators import servo
from pdl.estimators.allowance import TorqueError
from pdl.estimators.novelty import CENTERS
from pdl.exceptions import InputError
from pdl.systems.base import System

_MAX_HIDDEN = 512


def check_shapes(kind: str, arrays: Mapping[str, Array], system: System, barriers: int) -> None:
    """Refuse a controller whose arrays do not fit its own model."""
    nq = system.model.nq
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
    if kind == servo.KIND:
        wanted["response"] = len(servo.Response._fields), nq
        wanted["sag"] = nq, system.model.body_count, servo.MOMENTS
    if kind == "pdl" or (kind == "structured" and "w1" in arrays):
        count, outputs = (barriers, 1) if kind == "pdl" else (1, nq)
        hidden = min(arrays["w1"].shape[-1], _MAX_HIDDEN) if "w1" in arrays else 0
        sizes = (2 * nq + len(system.context_names), hidden, hidden, outputs)
        for layer in (1, 2, 3):
            wanted[f"w{layer}"] = (count, sizes[layer - 1], sizes[layer])
            wanted[f"b{layer}"] = (count, 1, sizes[layer])
    found = {name: array.shape for name, array in arrays.items()}
    for name in sorted(wanted.keys() if ":" in kind else wanted.keys() | found.keys()):
        if found.get(name) != wanted.get(name):
            raise InputError(
                f"controller: array `{name}` has shape {found.get(name)}, and its `{kind}` "
                f"estimator needs {wanted.get(name)}. Learn the controller again."
            )
