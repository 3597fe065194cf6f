"""The compiled whole-body tick: how it scales, and whether it agrees with the reference.

`scaling` gives a Panda's fitted spheres 2, 20 and 200 balls, each time with nothing compiled yet.
`agreement` has 100,000 states: most from the whole-body benchmark's motion, disturbed, and the rest
on made-up robots that have every kind of barrier.
"""

import argparse
import os
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from spheres import CHAIN, FORK, disagreements, made_up, pressing_calls

from benchmarks.safety.fenced import fenced
from flows.bench.whole_body import whole_body_params
from flows.console import print_table
from flows.stress.episode import after_one_episode, simulate_task
from pdl import Controller, Flag, InfeasibleWarning
from pdl.filtering.select import build_filter

ROUNDS = 5


def cluttered(count: int) -> Any:
    """Balls all round the robot, and outside the cylinder that its motion sweeps."""
    random = np.random.default_rng(0)
    angles, radii, heights = random.uniform([-np.pi, 0.85, 0], [np.pi, 1.1, 1.2], (count, 3)).T
    centers = np.column_stack([radii * np.cos(angles), radii * np.sin(angles), heights])
    ball = {"kind": "sphere", "links": "all", "radius": 0.04, "keep": "outside"}
    balls = [ball | {"center": center} for center in centers.tolist()]
    return fenced("panda", {"barriers": [*balls, {"kind": "joint_limits"}]})


def scaling() -> None:
    controllers = {count: Controller.from_params(cluttered(count)) for count in (2, 20, 200)}
    log = simulate_task(cluttered(2), Controller.from_params(cluttered(2)))
    calls, rows = list(zip(log.x, log.u, strict=True))[::4], {}
    for count, made in controllers.items():
        with tempfile.TemporaryDirectory() as cache:
            os.environ["PDL_CACHE_DIR"] = cache
            began = time.perf_counter()
            Controller(made.document, made.arrays).filter(*calls[0])
            first = time.perf_counter() - began
            tracemalloc.start()
            controllers[count] = controller = Controller(made.document, made.arrays)
            controller.filter(*calls[0])
            memory = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
        rows[count] = [
            count,
            len(controller.h),
            len(controller.system.component_rows),
            first,
            memory,
        ]
    times: dict[int, list[float]] = {count: [] for count in controllers}
    for count, controller in list(controllers.items()) * ROUNDS:
        for call in calls:
            began = time.perf_counter()
            controller.filter(*call)
            times[count].append(1e6 * (time.perf_counter() - began))
    for count, row in rows.items():
        row[3:] = [f"{value:.2f}" for value in (*row[3:], np.median(times[count]))]
    print_table(
        ["balls", "rows", "components", "first call s", "peak MB", "median µs"], rows.values()
    )


def disturbed(controller: Controller, count: int, random: np.random.Generator) -> Iterator[Any]:
    log = simulate_task(whole_body_params({}), controller)
    for row in random.integers(len(log.t), size=count):
        size = random.choice([0.001, 0.01, 0.1, 0.5])
        x, u = log.x[row], log.u[row]
        yield x + size * random.normal(size=len(x)), u + 100 * size * random.normal(size=len(u)), ()


def agreement(states: int) -> None:
    random, panda = np.random.default_rng(5), after_one_episode(whole_body_params({}))
    linear = made_up(FORK, 7, alpha=20.0, alpha_e=30.0)
    braking, slow = made_up(CHAIN, 8), made_up(FORK, 9, rate=200.0)
    cases = {
        "Panda, linear": (panda, disturbed(panda, 85 * states // 100, random)),
        "forked, linear": (linear, pressing_calls(linear, 8 * states // 100, random)),
        "chain, braking": (braking, pressing_calls(braking, 6 * states // 100, random)),
        "forked, braking, 200 Hz": (slow, pressing_calls(slow, states // 100, random)),
    }
    for name, (controller, calls) in cases.items():
        ticks = (build_filter(controller, tick) for tick in ("compiled", "reference"))
        largest, unlike, seen = disagreements(*ticks, calls)
        counts = ", ".join(f"{seen[kind]} {kind.name}" for kind in (Flag.ACTIVE, Flag.INFEASIBLE))
        print(
            f"{name}: at most {largest:.1e} N m apart; {unlike} flags differ; {counts}", flush=True
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["scaling", "agreement"])
    parser.add_argument("--states", type=int, default=100_000)
    given = parser.parse_args()
    warnings.simplefilter("ignore", InfeasibleWarning)
    if given.study == "scaling":
        scaling()
    else:
        agreement(given.states)


if __name__ == "__main__":
    main()
