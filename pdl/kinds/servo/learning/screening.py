"""Checks that a model of the servos must pass before it may move a robot."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pdl.controller import Controller
from pdl.kinds.servo.learning.response import GAINS, MAX_LAG
from pdl.kinds.servo.log_checks import copy_problems
from pdl.kinds.servo.scoring.misses import controller_misses
from pdl.kinds.servo.stretches import stored_model
from pdl.systems.kind import LONGEST_DELAY

_MOST_MISS = 0.05
"""rad or m, RMS. A servo that is predicted worse than this is not answering these commands."""
_NEAR_BOUND = 0.99


def servo_problems(controller: Controller, dataset: pd.DataFrame) -> Iterator[str]:
    """A sentence for each."""
    system, response = controller.system, stored_model(controller)[0]
    if (misses := controller_misses(controller, [dataset])) is None:
        yield "no recorded stretch is long enough to screen it on"
        return
    if not (estimates := controller.document["estimator"].get("servos")):
        return
    if not any(estimate["determined"] for estimate in estimates):
        yield "no joint moves enough to show its response. Record a motion such as motion.excite"
        return
    recordings = (
        [log for _, log in dataset.groupby("recording")] if "recording" in dataset else [dataset]
    )
    yield from copy_problems(recordings, system)
    advice = f"Check that `u` holds {system.command} commands, and their unit and clock"
    gain = np.maximum(response.gain / GAINS[1], GAINS[0] / response.gain)
    extreme = np.max([gain, response.delay / LONGEST_DELAY, response.lag / MAX_LAG], axis=0)
    for j, rmse in enumerate(np.sqrt(np.mean(misses.fit**2, axis=0))):
        joint = f"joint `{system.model.joints[j]}`"
        if rmse > _MOST_MISS:
            yield f"{joint}: it is {rmse:.3g} {estimates[j]['unit']} from its model. {advice}"
        elif extreme[j] > _NEAR_BOUND:
            yield (
                f"{joint}: a gain of {response.gain[j]:.2f}, a delay of {response.delay[j]:.3f} s "
                f"and a lag of {response.lag[j]:.3f} s are beyond what can be modelled. {advice}"
            )
