"""The cost of one filter call from Python, on the states of a real experiment."""

import contextlib
import gc
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from flows.bench.rival import cbfpy_filters
from flows.console import say
from flows.stages.experiment import runner_for
from flows.stages.plan import episode_steps, trial_steps
from flows.workspace.runs import Run
from pdl.controller import Controller, load_controller
from pdl.data.tables import read_table
from pdl.exceptions import InputError
from pdl.filtering.select import build_filter
from pdl.settings.params import Params
from pdl.systems.base import stack
from pdl.systems.loading import make_params

_ROUNDS = 3
_WARM_UP = 200


def require_simulation(params: Params) -> None:
    """A benchmark never moves a robot."""
    if params.runner.address or params.plant.backend not in ("mujoco", "pinned"):
        raise InputError(
            "bench: needs runner.address null and plant.backend mujoco or pinned. Use --set."
        )


def _record(params: Params, controller: Controller | None) -> tuple[Controller, Any]:
    """With no controller given, learn one for an episode, network included."""
    params = make_params(params.model_dump(), {"learner.network": "always"})
    with tempfile.TemporaryDirectory() as scratch, runner_for(params, controller) as address:
        run = Run(Path(scratch))
        steps = [step for number in (0, 1) for step in episode_steps(params, run, number, address)]
        if controller:
            controller.save(run.episode(1).controller)
            steps = list(trial_steps(params, run.episode(1), address))
        for step in steps:
            step.work()
        return load_controller(run.episode(1).controller), read_table(run.episode(1).log)[:-1]


def bench_tick(params: Params, controller: Controller | None) -> dict[str, Any]:
    """Median and 99th percentile for each filter, in microseconds. The filters take turns."""
    require_simulation(params)
    say("recording an experiment")
    controller, log = _record(params, controller)
    system = controller.system
    nominal = system.nominal(system.task(params))
    states, contexts = (
        stack(log, system.state_columns),
        stack(log, system.context_names),
    )
    calls = [
        (x, nominal(t, *x.reshape(2, -1)), c)
        for t, x, c in zip(log["t"], states, contexts, strict=True)
    ]
    filters: dict[str, Any] = {
        name: build_filter(controller, name) for name in ("compiled", "reference")
    }
    with contextlib.redirect_stdout(sys.stderr):  # CBFpy prints advice
        filters |= (rivals := cbfpy_filters(controller))
    if not rivals:
        say("CBFpy is not installed; it is the `bench` extra")
    say(f"replaying {len(calls)} states")
    times: dict[str, list[int]] = {name: [] for name in filters}
    gc.disable()
    try:
        for _ in range(_ROUNDS):
            for name, function in filters.items():
                for call in calls[:_WARM_UP]:
                    function(*call)
                for x, u, context in calls:
                    began = time.perf_counter_ns()
                    function(x, u, context)
                    ended = time.perf_counter_ns()
                    times[name].append(ended - began)
    finally:
        gc.enable()
    measured = {
        name: {"median_us": float(np.median(t)) / 1e3, "p99_us": float(np.quantile(t, 0.99)) / 1e3}
        for name, t in times.items()
    }
    backends = {name: measured.pop(name) for name in rivals}
    for name, figures in backends.items():
        say(f"CBFpy on {name}: median {figures['median_us']:.1f} µs (the fastest is reported)")
    fastest = min(backends.values(), key=lambda figures: figures["median_us"], default=None)
    return {**measured, "cbfpy": fastest}
