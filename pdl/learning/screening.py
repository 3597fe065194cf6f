"""Checks that a controller must pass, on recorded states, before it may move a robot."""

import numpy as np
import pandas as pd

from pdl.controller import Controller
from pdl.filtering.flags import Flag
from pdl.filtering.select import build_filter
from pdl.systems.base import stack

_STATES = 2000
MAX_GAIN_RATIO = 100.0
MAX_RESIDUAL_RATIO = 10.0
MAX_INFEASIBLE_SHARE = 0.05


def screen(controller: Controller, dataset: pd.DataFrame) -> list[str]:
    """What is wrong with the controller: it must be finite, bounded and feasible."""
    if not all(np.isfinite(array).all() for array in controller.arrays.values()):
        return ["it holds non-finite numbers"]
    if dataset.empty:
        return ["there are no recorded states to screen it on"]
    system, data = controller.system, dataset.iloc[:: len(dataset) // _STATES + 1]
    states = stack(data, system.state_columns)
    tick = build_filter(controller)
    nominal = build_filter(controller.unlearned)
    flags, estimates, gains = [], [], []
    inputs, contexts = stack(data, system.columns("u")), stack(data, system.context_names)
    for x, u, context in zip(states, inputs, contexts, strict=True):
        tick(x, u, context)
        nominal.predict(x, context)
        flags.append(tick.flags)
        estimates.append(tick.offset - nominal.offset + (tick.gain - nominal.gain) @ u)
        gains.append([np.linalg.norm(one.gain, axis=1) for one in (tick, nominal)])
    if (np.array(flags) & int(Flag.NON_FINITE)).any():
        return ["it gives non-finite inputs"]
    problems = []
    seen = np.abs(stack(data, system.columns("residual"))).max()
    if (largest := np.abs(estimates).max()) > MAX_RESIDUAL_RATIO * max(seen, 1.0):
        problems.append(f"its estimate reaches {largest:.3g}, and the measured δ only {seen:.3g}")
    learned, assumed = np.median(gains, axis=0) + 1e-9
    if (np.maximum(learned / assumed, assumed / learned) > MAX_GAIN_RATIO).any():
        problems.append(f"an input gain is over {MAX_GAIN_RATIO:g} times off the nominal one")
    if (share := np.mean(np.array(flags) & int(Flag.INFEASIBLE) > 0)) > MAX_INFEASIBLE_SHARE:
        problems.append(f"its QP is infeasible on {share:.0%} of the recorded states")
    return problems
