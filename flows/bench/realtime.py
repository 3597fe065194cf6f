"""Missed deadlines on the wall clock, beside those of a loop that does nothing."""

import time
import uuid
from typing import Any

import numpy as np

from flows.bench.tick import require_simulation
from flows.console import say
from flows.stages.experiment import request_for, runner_for
from flows.studies.compare import true_model_controller
from pdl.evaluation.metrics import timing
from pdl.settings.params import Params
from rt_runner.realtime.clock import Clock, real_time
from rt_runner.service.client import connect


def _empty_loop(seconds: float, period: float) -> dict[str, Any]:
    late, missed = [], 0
    with real_time():
        clock, end = Clock(period), time.monotonic() + seconds
        while time.monotonic() < end:
            late.append(clock.wait())
            missed += clock.finish()
    return {
        "ticks": len(late),
        "missed_deadlines": missed,
        "jitter_p99_us": 1e6 * float(np.quantile(late, 0.99)),
    }


def bench_realtime(params: Params, seconds: float) -> dict[str, Any]:
    """Repeat the workspace's experiment for `seconds`. The simulator shares each tick's time."""
    require_simulation(params)
    controller, logs, missed = true_model_controller(params), [], 0
    request = request_for(params).model_copy(update={"wall_clock": True})
    left = round(seconds * params.filter.rate)
    say(f"the runner, for {seconds:g} s")
    with runner_for(params) as address, connect(address) as client:
        while left > 0:
            duration = min(request.task["duration"], left / params.filter.rate)
            shortened = request.model_copy(update={"task": request.task | {"duration": duration}})
            identifier = uuid.uuid4().hex
            telemetry = client.begin(identifier, shortened, controller)
            client.follow(telemetry)
            client.request("release", id=identifier)
            logs.append(telemetry.columns())
            left, missed = left - max(telemetry.rows, 1), missed + telemetry.record["missed"]
    log = {name: np.concatenate([part[name] for part in logs]) for name in logs[0]}
    say(f"an empty loop, for {seconds:g} s")
    return {
        "runner": {"ticks": len(log["t"]), **timing(log), "missed_deadlines": missed},
        "empty_loop": _empty_loop(seconds, 1 / params.filter.rate),
        "notices": telemetry.record["notices"],
    }
