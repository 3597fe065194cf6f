"""The compiled and the reference tick, given the same calls."""

import numpy as np

from pdl import Flag
from pdl.filtering.select import build_filter


class Twins:
    """Is called as one filter, and fails at the first call in which the two differ."""

    def __init__(self, controller, tolerance):
        self.ticks = [build_filter(controller, name) for name in ("compiled", "reference")]
        self.system, self.settings = controller.system, controller.document["filter"]
        self.tolerance, self.calls, self.flags, self.seen = tolerance, 0, Flag(0), Flag(0)

    def reset(self, u=None):
        for tick in self.ticks:
            tick.reset(u)

    def __call__(self, x, nominal, context=(), t=None):
        compiled, reference = self.ticks
        u = compiled(x, nominal, context, t).copy()
        self.calls, self.flags = self.calls + 1, Flag(compiled.flags)
        self.seen |= self.flags
        self._compare("u", u, reference(x, nominal, context, t))
        assert self.flags == Flag(reference.flags), f"call {self.calls}"
        if not self.flags & Flag.NON_FINITE:
            self._compare("h", compiled.h, reference.h)
        self._compare("unexplained", compiled.unexplained, reference.unexplained)
        return u

    def predict_many(self, states, contexts):
        compiled, reference = (tick.predict_many(states, contexts) for tick in self.ticks)
        for name, values in compiled._asdict().items():
            self._compare(name, values, getattr(reference, name))

    def _compare(self, name, compiled, reference):
        same = np.abs(compiled - reference).max() <= self.tolerance
        same = same or np.array_equal(compiled, reference, equal_nan=True)
        assert same, f"call {self.calls}: {name} is {compiled} in C and {reference} in NumPy"
