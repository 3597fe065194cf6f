"""Call a kernel's tick, through the built-in function that `python.c` defines."""

import ctypes
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdl.arrays import Array
from pdl.filtering.base import SafetyFilter
from pdl.filtering.kernel.layout import Layout, Records
from pdl.filtering.kernel.toolchain import compile_library

_FUNCTIONS = (
    "PyLong_AsVoidPtr",
    "PyFloat_AsDouble",
    "PyLong_FromLong",
    "PyErr_Occurred",
    "PyErr_Clear",
)
"""In the order of `pdl_python`."""

_SCRATCH = "constraints"
"""It is large, and keeps nothing from one tick to the next."""

FastCall = Callable[[Any, Any, Any, Any], int]
"""(x, u_nominal, context, t) ↦ flags, or −1 unless the arrays are plain and of the right size."""


def _fast_call(library: ctypes.CDLL, address: int) -> FastCall:
    """The library's tick, on the state at `address`, which the caller keeps alive."""
    functions = [getattr(ctypes.pythonapi, name) for name in _FUNCTIONS]
    addresses: list[Any] = [ctypes.cast(function, ctypes.c_void_p).value for function in functions]
    addresses += [id(None), id(()), id(np.ndarray)]
    (ctypes.c_void_p * len(addresses)).in_dll(library, "pdl_python")[:] = addresses
    signature = ctypes.PYFUNCTYPE(
        ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p
    )
    method = ctypes.addressof(ctypes.c_char.in_dll(library, "pdl_method"))
    return signature(("PyCFunction_NewEx", ctypes.pythonapi))(method, address, None)


def _but_pointers(array: Records) -> list[Records]:
    """Views of all the numbers in some structs. Pointers mean nothing to another filter."""
    if array.dtype.names is None:
        return [] if array.dtype == np.uintp else [array]
    return [part for name in array.dtype.names for part in _but_pointers(array[name])]


class KernelFilter(SafetyFilter):
    """Its tick is `pdl_tick`, on a `pdl_tick_state` with `in`, `nominal`, `t` and `u`."""

    def _load(self, source: str, layout: Layout) -> None:
        # PyDLL keeps the interpreter lock, so no other thread can delay a tick in the middle.
        self._library = ctypes.PyDLL(str(compile_library(source)))
        self.state = layout.zeros("pdl_tick_state").reshape(())
        self._pointed_to: dict[str, Any] = {}
        self._pointer, self._u = ctypes.c_void_p(self.state.ctypes.data), self.state["u"]
        self._x, self._context = np.split(self.state["in"], self.shapes[0])
        self._call = _fast_call(self._library, self.state.ctypes.data)

    def _point(self, field: str, array: Any) -> None:
        """Set a pointer of the state, and keep its array alive."""
        self._pointed_to[field] = array
        self.state[field] = array.ctypes.data

    def _numbers(self) -> list[Records]:
        arrays = [array for field, array in self._pointed_to.items() if field != _SCRATCH]
        return [part for array in (self.state, *arrays) for part in _but_pointers(array)]

    def snapshot(self) -> list[Records]:
        return [part.copy() for part in self._numbers()]

    def restore(self, snapshot: list[Records]) -> None:
        for part, values in zip(self._numbers(), snapshot, strict=True):
            part[...] = values

    def __call__(self, x: Array, u_nominal: Array, context: Array, t: float | None = None) -> Array:
        if (flags := self._call(x, u_nominal, context, t)) < 0:
            given = zip((x, u_nominal, context), self.shapes, strict=True)
            x, u_nominal, context = (np.full(shape, value, dtype=float) for value, shape in given)
            flags = self._call(x, u_nominal, context, None if t is None else float(t))
        self.flags = flags
        return self._u

    def checked(
        self, x: ArrayLike, u_nominal: ArrayLike, context: ArrayLike, t: float | None
    ) -> Array:
        if (flags := self._call(x, u_nominal, context, t)) < 0:
            return super().checked(x, u_nominal, context, t)
        self.flags = flags
        return self._u.copy()

    def predict(self, x: Array, context: Array) -> None:
        self._x[...], self._context[...] = x, context
        self._library.pdl_describe(self._pointer)

    def _describe_many(self, states: Array, contexts: Array, results: Sequence[Array]) -> None:
        """Have `pdl_describe_many` fill the results. The attributes stay those of the last call."""
        inputs = np.ascontiguousarray(np.hstack([states, contexts]), dtype=float)
        if inputs.shape[1] != len(latest := self.state["in"].copy()):
            raise ValueError(f"predict_many: rows of {inputs.shape[1]} do not fit {self.shapes}")
        pointers = (ctypes.c_void_p(array.ctypes.data) for array in (inputs, *results))
        self._library.pdl_describe_many(self._pointer, ctypes.c_long(len(inputs)), *pointers)
        self.predict(*np.split(latest, self.shapes[0]))
