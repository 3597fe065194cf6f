"""The compiled tick: dynamics, barriers, estimator and QP in one C call."""

import ctypes

import numpy as np

from pdl.arrays import Array
from pdl.filtering import codegen, layout, qp
from pdl.filtering.base import Predictions, SafetyFilter
from pdl.filtering.design import Design
from pdl.filtering.toolchain import compile_library


def _aligned(size: int) -> Array:
    """Zeros that start on a cache line."""
    block = np.zeros(size + layout.LANES)
    skip = -(block.ctypes.data // block.itemsize) % layout.LANES
    return block[skip : skip + size]


class CompiledFilter(SafetyFilter):
    """Learned numbers are data, not code, so one compilation serves every episode."""

    name = "compiled"

    def __init__(self, controller: Design) -> None:
        super().__init__(controller)
        system, count = self.system, self.count
        # PyDLL keeps the interpreter lock, so no other thread can delay a tick in the middle.
        self._library = ctypes.PyDLL(str(compile_library(codegen.tick_source(controller))))
        self._pure, self._timed = self._library.pdl_tick, self._library.pdl_tick_at

        sizes, estimator = codegen.sizes_of(controller), codegen.pack(controller)
        record = layout.dtype("pdl_tick_state", sizes)
        length = record.itemsize // estimator.itemsize
        self._memory = _aligned(layout.padded(length) + len(estimator))
        self._estimator = self._memory[layout.padded(length) :]
        self._estimator[:] = estimator
        self._pointer = ctypes.byref(ctypes.c_double.from_buffer(self._memory.data))

        state = self._memory[:length].view(record).reshape(())
        state["limit"], state["margin"] = system.torque_limit, self.margin
        state["caution"], state["bound"][count:] = self.caution, system.side_bounds
        state["alpha"], state["enabled"] = self.settings["alpha"], self.settings["enabled"]
        state["reach"] = qp.MAX_BOUND * np.linalg.norm(system.torque_limit)
        state["lag"], state["period"] = self.lag, 1 / self.settings["rate"]
        state["braking_gain"], state["torque_rate"] = self.braking_gain, self.torque_rate
        state["strength"], state["degree"] = self.strength, system.barrier_degrees()
        state["standoff"] = self.standoff
        self._t, self._motion = ctypes.c_double.from_buffer(state["t"].data), state["motion"]
        self._x, self._context = np.split(state["in"], [sizes["NX"]])
        self._nominal, self._u = state["nominal"], state["u"]
        self._prediction = latest = state["p"]
        self.h, self.extended = latest["h"], latest["extended"]
        self.offset, self.gain = latest["offset"][:count], latest["gain"][:count]
        self.allowance, self._novelty = latest["allowance"], latest["novelty"]

    @property
    def novelty(self) -> float:
        return float(self._novelty)

    @property
    def unexplained(self) -> Array:
        return self._motion["estimate"].copy()

    def reset(self) -> None:
        self._motion[...] = 0

    def __call__(self, x: Array, u_nominal: Array, context: Array, t: float | None = None) -> Array:
        self._x[...] = x
        self._nominal[...] = u_nominal
        self._context[...] = context
        if t is None:
            self.flags = self._pure(self._pointer)
        else:
            self._t.value = t
            self.flags = self._timed(self._pointer)
        return self._u

    def predict_many(self, states: Array, contexts: Array) -> Predictions:
        inputs = np.ascontiguousarray(np.hstack([states, contexts]), dtype=float)
        if inputs.shape[1] != len(self._x) + len(self._context):
            raise ValueError(f"predict_many: rows of {inputs.shape[1]} do not fit {self.shapes}")
        found = np.empty(len(inputs), self._prediction.dtype)
        pointers = (ctypes.c_void_p(a.ctypes.data) for a in (self._estimator, inputs, found))
        self._library.pdl_predict_many(*pointers, ctypes.c_long(len(inputs)))
        whole = Predictions(*(found[name] for name in Predictions._fields))
        return whole._replace(
            offset=whole.offset[:, : self.count], gain=whole.gain[:, : self.count]
        )
