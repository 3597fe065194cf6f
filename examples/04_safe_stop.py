"""What your own loop must handle: no safe input, and a sensor that fails."""

import warnings

import numpy as np

import pdl

controller = pdl.load_controller("controller")
warnings.simplefilter("ignore", pdl.InfeasibleWarning)  # the flag below says the same
states = {"too fast to stop": [0, -0.6, 1.3, 0.4, 0, 12, -24, -12], "dead encoder": [np.nan] * 8}

for name, x in states.items():
    try:
        controller.filter(x, np.zeros(4))
        stop = pdl.Flag.INFEASIBLE in controller.flags
    except pdl.NonFiniteError:
        stop = True
    print(f"{name}: {'stop the robot' if stop else 'carry on'}")
