"""The cost of one public filter call from Python, on the states of a real experiment."""

import contextlib
import gc
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from flows.bench.rival import cbfpy_filters
from flows.bench.whole_body import whole_body_params
from flows.console import say
from flows.stages.experiment import runner_for
from flows.stages.plan import episode_steps, trial_steps
from flows.stress.episode import after_one_episode, simulate_task
from flows.workspace.runs import Run
from pdl.arrays import Array
from pdl.controller import Controller
from pdl.data.tables import read_table
from pdl.exceptions import InfeasibleWarning, InputError, PdlError
from pdl.filtering.flags import Flag
from pdl.filtering.select import build_filter
from pdl.settings.params import Params
from pdl.systems.base import System, stack
from pdl.systems.loading import make_params

_ROUNDS = 3
_TURN = 500
"""Calls that a filter makes before the next has its turn, so that all meet the same machine."""
_WARM_UP = 50
"""Untimed calls that begin each turn, as the others have emptied the caches."""
_WHOLE_BODY_STRIDE = 3
"""Every third state is replayed, as the reference and CBFpy are slow on so many rows."""

Call = tuple[Array, Array, Array]
Filter = Callable[[Array, Array, Array], Array]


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
        return run.episode(1).load_controller(), read_table(run.episode(1).log)[:-1]


def public_call(controller: Controller, tick: str) -> Filter:
    """`Controller.filter`, with all its checks, held to the compiled or the reference tick."""
    copy = Controller(controller.document, controller.arrays)
    copy._tick = build_filter(copy, tick)
    return copy.filter


def _time_round(filters: Mapping[str, Filter], calls: Sequence[Call]) -> dict[str, list[float]]:
    """Each filter's microseconds on each call."""
    times: dict[str, list[float]] = {name: [] for name in filters}
    gc.disable()
    try:
        for start in range(0, len(calls), _TURN):
            turn = calls[start : start + _TURN]
            for name, function in filters.items():
                for call in turn[:_WARM_UP]:
                    function(*call)
                for x, u, context in turn:
                    began = time.perf_counter_ns()
                    function(x, u, context)
                    ended = time.perf_counter_ns()
                    times[name].append((ended - began) / 1e3)
    finally:
        gc.enable()
    return times


def _figures(times: list[float]) -> dict[str, float]:
    return {"median_us": float(np.median(times)), "p99_us": float(np.quantile(times, 0.99))}


def _compare(
    controller: Controller, calls: Sequence[Call], others: Mapping[str, Filter]
) -> dict[str, Any]:
    """Median and 99th percentile of each filter's public call, in microseconds."""
    filters = {name: public_call(controller, name) for name in ("compiled", "reference")}
    with contextlib.redirect_stdout(sys.stderr):  # CBFpy prints advice
        filters |= {**others, **(rivals := cbfpy_filters(controller))}
    if not rivals:
        say("CBFpy is not installed; it is the `bench` extra")
    say(f"replaying {len(calls)} states")
    with warnings.catch_warnings(action="ignore", category=InfeasibleWarning):
        rounds = [_time_round(filters, calls) for _ in range(_ROUNDS)]
    measured = {name: _figures([t for times in rounds for t in times[name]]) for name in filters}
    backends = {name: measured.pop(name) for name in rivals}
    for name, figures in backends.items():
        ratios = [np.median(times[name]) / np.median(times["compiled"]) for times in rounds]
        say(
            f"CBFpy on {name}: median {figures['median_us']:.1f} µs, {min(ratios):.1f} to "
            f"{max(ratios):.1f} times ours over {_ROUNDS} rounds (the fastest is reported)"
        )
    fastest = min(backends.values(), key=lambda figures: figures["median_us"], default=None)
    return {**measured, "cbfpy": fastest}


def _calls(params: Params, system: System, t: Array, states: Array, contexts: Array) -> list[Call]:
    nominal = system.nominal(system.task(params))
    return [
        (x, nominal(now, *x.reshape(2, -1)), context)
        for now, x, context in zip(t, states, contexts, strict=True)
    ]


def bench_tick(params: Params, controller: Controller | None) -> dict[str, Any]:
    """The figures of a workspace's own problem."""
    require_simulation(params)
    say("recording an experiment")
    controller, log = _record(params, controller)
    if log.empty:
        raise PdlError("bench: the experiment gave no states to replay. See why with `pdl run`.")
    system = controller.system
    states, contexts = stack(log, system.state_columns), stack(log, system.context_names)
    return _compare(controller, _calls(params, system, log["t"], states, contexts), {})


def bench_whole_body(changes: Mapping[str, Any]) -> dict[str, Any]:
    """The figures of the whole-body problem. `braking` is our filter with no gains given."""
    require_simulation(params := whole_body_params(changes))
    say("learning from one episode")
    controller = after_one_episode(params)
    log, system = simulate_task(params, controller), controller.system
    pressing = np.mean(log.flags & Flag.ACTIVE.value > 0)
    say(f"{len(system.component_rows)} conditions; the filter acts on {pressing:.0%} of the states")
    untuned = Controller.from_params(whole_body_params({**changes, "filter": {}}))
    braking = untuned.with_estimator(controller.document["estimator"], controller.arrays, [])
    calls = _calls(params, system, log.t, log.x, log.context)[::_WHOLE_BODY_STRIDE]
    return _compare(controller, calls, {"braking": braking.filter})
