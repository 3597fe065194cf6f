"""Projected Disturbance Learning: safety filters that learn what their model gets wrong.

The names in `__all__` are the public API. They load on first use, so that reading a controller
needs only NumPy and running one needs no torch.
"""

from importlib import import_module
from importlib.util import find_spec
from typing import Any

_HOMES = {
    "Controller": "controller",
    "load_controller": "controller",
    "make_controller": "controller",
    "fit": "library",
    "Flag": "filtering.flags",
    "PositionBarrier": "barriers.base",
    "VelocityBarrier": "barriers.base",
    "NominalController": "systems.nominal",
    "PdlError": "exceptions",
    "InputError": "exceptions",
    "NonFiniteError": "exceptions",
    "InfeasibleWarning": "exceptions",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'pdl' has no attribute {name!r}")
    if name == "fit" and find_spec("pandas") is None:
        raise ImportError("pdl.fit needs the full install. Run `pip install .` in pdl's checkout.")
    return getattr(import_module(f"pdl.{_HOMES[name]}"), name)
