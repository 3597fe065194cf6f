"""The nominal controller that goes with the mock driver."""

import ctypes
import sys
import time

import numpy as np

from pdl import NominalController

SABOTAGES = ("", "block", "loop", "hold_gil", "print", "nan", "raise", "exit", "dawdle")


class Echo(NominalController):
    """Returns the t that the state carries. The last joint's speed picks a way to misbehave."""

    def __call__(self, t, q, dq):
        sabotage = SABOTAGES[round(100 * dq[3])]
        if sabotage == "block":
            time.sleep(0.8)
        elif sabotage == "dawdle":
            time.sleep(0.15)
        elif sabotage == "hold_gil":
            ctypes.PyDLL(None).sleep(600)
        elif sabotage == "print":
            print("x" * 100_000)
        elif sabotage == "raise":
            raise ZeroDivisionError("sabotage")
        elif sabotage == "exit":
            sys.exit(3)
        while sabotage == "loop":
            time.sleep(0.005)
        return np.array([100 * dq[0], np.nan if sabotage == "nan" else 0, 0, 0])
