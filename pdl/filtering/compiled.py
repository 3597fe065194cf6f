"""The compiled tick: dynamics, barriers, estimator and QP in one C call."""

import ctypes

import numpy as np

from pdl.arrays import Array
from pdl.controller import Controller
from pdl.filtering import codegen, qp
from pdl.filtering.base import SafetyFilter
from pdl.filtering.toolchain import compile_library


def _aligned(size: int) -> Array:
    """Zeros that start on a cache line."""
    block = np.zeros(size + 8)
    skip = -block.ctypes.data % 64 // 8
    return block[skip : skip + size]


class CompiledFilter(SafetyFilter):
    """Learned numbers are data, not code, so one compilation serves every episode."""

    name = "compiled"

    def __init__(self, controller: Controller) -> None:
        super().__init__(controller)
        system, count = self.system, self.count
        (states,), (inputs,), (contexts,) = self.shapes
        rows = count + len(system.base_force_rows)
        constants = "".join(
            f"#define PDL_{name} {getattr(qp, name)!r}\n"
            for name in ("SLACK", "MIN_ROW_NORM", "TOLERANCE")
        )
        source = codegen.estimator_source(controller) + constants + codegen.template("tick.c")
        # PyDLL keeps the interpreter lock, so no other thread can delay a tick in the middle.
        self._function = ctypes.PyDLL(str(compile_library(source))).pdl_tick

        reach = qp.MAX_BOUND * np.linalg.norm(system.torque_limit)
        settings = np.concatenate(
            [
                *(system.torque_limit, self.margin, self.caution),
                *(np.zeros(count), system.base_force_bounds),
                [self.settings["alpha"], self.settings["enabled"], reach],
            ]
        )
        ends = np.cumsum(
            [states, contexts, inputs, inputs, count, count, rows, rows * inputs, 1, inputs**2]
        )
        padding = np.zeros(-(ends[-1] + len(settings)) % 8)
        fixed = np.concatenate([settings, padding, codegen.pack(controller)])
        self._memory = _aligned(ends[-1] + len(fixed))
        self._memory[ends[-1] :] = fixed
        views = np.split(self._memory, ends)
        self._x, self._context, self._nominal, self._u, self.h, self.extended = views[:6]
        self.offset, self.gain = views[6][:count], views[7].reshape(rows, inputs)[:count]
        self._novelty = views[8]
        self._pointer = ctypes.byref(ctypes.c_double.from_buffer(self._memory.data))

    @property
    def novelty(self) -> float:
        return float(self._novelty[0])

    def __call__(self, x: Array, u_nominal: Array, context: Array) -> Array:
        self._x[...] = x
        self._nominal[...] = u_nominal
        self._context[...] = context
        self.flags = self._function(self._pointer)
        return self._u
