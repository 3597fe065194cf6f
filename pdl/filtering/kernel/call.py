"""Make the built-in function that `python.c` defines."""

import ctypes
from collections.abc import Callable
from typing import Any

_FUNCTIONS = (
    "PyObject_GetBuffer",
    "PyBuffer_Release",
    "PyLong_AsVoidPtr",
    "PyFloat_AsDouble",
    "PyLong_FromLong",
    "PyErr_Occurred",
    "PyErr_Clear",
)
"""In the order of `pdl_python`."""

FastCall = Callable[[Any, Any, Any, Any], int]
"""(x, u_nominal, context, t) ↦ flags, or −1 unless the arrays are plain and of the right size."""


def fast_call(library: ctypes.CDLL, address: int) -> FastCall:
    """The library's tick, on the state at `address`, which the caller keeps alive."""
    functions = [getattr(ctypes.pythonapi, name) for name in _FUNCTIONS]
    addresses: list[Any] = [ctypes.cast(function, ctypes.c_void_p).value for function in functions]
    addresses += [id(None), id(())]
    (ctypes.c_void_p * len(addresses)).in_dll(library, "pdl_python")[:] = addresses
    signature = ctypes.PYFUNCTYPE(
        ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p
    )
    method = ctypes.addressof(ctypes.c_char.in_dll(library, "pdl_method"))
    return signature(("PyCFunction_NewEx", ctypes.pythonapi))(method, address, None)
