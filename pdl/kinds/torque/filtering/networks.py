"""A controller's networks and its map of the training data, as `networks.c` reads them."""

from collections.abc import Mapping

import numpy as np

from pdl.arrays import Array
from pdl.exceptions import NotCompilable
from pdl.filtering.design import Design
from pdl.filtering.kernel.layout import LANES, Records, aligned, padded
from pdl.kinds.torque.estimators.novelty import CENTERS

KINDS = ("none", "pdl", "structured")
_LEAST_HIDDEN = 50
"""The default width: controllers with and without a network then share one compiled library."""


def _width(arrays: Mapping[str, Array]) -> int:
    return padded(max(arrays["w1"].shape[2] if "w1" in arrays else 0, _LEAST_HIDDEN))


def network_sizes(controller: Design) -> dict[str, int]:
    """The sizes that `networks.c` names, less NX."""
    if (kind := controller.document["estimator"]["kind"]) not in KINDS:
        raise NotCompilable(f"estimator {kind} is written in Python")
    system = controller.system
    return {
        "NIN": 2 * system.model.nq + len(system.context_names),
        "HIDDEN": _width(controller.arrays),
        "CENTERS": CENTERS,
        "LANES": LANES,
    }


def _padded(array: Array, rows: int, columns: int) -> Array:
    return np.pad(array, ((0, rows - array.shape[0]), (0, columns - array.shape[1]))).ravel()


def pack_networks(controller: Design) -> Array:
    """One network after another. The context has no weight in a force, and is left out of it."""
    arrays, width = controller.arrays, _width(controller.arrays)
    structured = controller.document["estimator"]["kind"] == "structured"
    parts: list[Array] = [np.zeros(0)]
    for k in range(len(arrays.get("w1", ()))):
        first = arrays["w1"][k, : 2 * controller.system.model.nq] if structured else arrays["w1"][k]
        parts += [
            _padded(first, len(first), width),
            _padded(arrays["b1"][k], 1, width),
            _padded(arrays["w2"][k], width, width),
            _padded(arrays["b2"][k], 1, width),
            _padded(arrays["w3"][k].T, arrays["w3"].shape[2], width),
            _padded(arrays["b3"][k], 1, padded(arrays["b3"].shape[2])),
        ]
    return np.concatenate(parts, out=aligned(sum(map(len, parts))))


def pack_familiar(record: Records, arrays: Mapping[str, Array]) -> None:
    """Fill a `pdl_familiar`."""
    if "novelty_centers" in arrays:
        record["centers"], record["scale"] = arrays["novelty_centers"].T, arrays["novelty_scale"]
        record["radius"] = arrays["novelty_radius"][0]
