"""Robots that take positions or velocities, in MuJoCo, before and after one episode.

`motions` drives each through its wall on motions that it did not learn from. `stress` runs the
trials of `pdl stress`. `tick` times a call. Nothing was tuned on the xArm.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from benchmarks import ROOT
from flows.console import print_table
from flows.stress.episode import after_one_episode
from flows.stress.simulate import Command, Recording, simulate
from flows.stress.tally import tally
from flows.stress.trials import Rig
from pdl import Controller, Flag
from pdl.arm.nominal import VELOCITY_GAIN
from pdl.arrays import Array
from pdl.evaluation.wording import amount_text
from pdl.filtering.select import build_filter
from pdl.storage.text import read_yaml
from pdl.systems.loading import make_params
from rt_runner.plants.base import PlantSetup
from rt_runner.plants.registry import build_plant

EXAMPLES = ROOT / "examples"
SPEED = 1.5
"""rad/s that each joint of an unseen motion peaks at."""
SWINGS = (0.45, 0.9)
"""rad of amplitude."""
CLEAR_OF_ENDS = 0.25
DEPTH = 0.1
"""m by which a motion would pass the wall, at least."""
MOTION_SECONDS, PRESS_SECONDS, TARGET_SECONDS = 6.0, 3.0, 20.0
GENTLE_MOVES, GENTLE_REACH, GENTLE_SECONDS = 8, 0.35, 2.0
TRUSTING = {"filter.adapt": False}
"""The same filter, taking the servos to track perfectly."""
PLAIN = TRUSTING | {"filter.acceleration": 1e4}
"""And to stop at once, which leaves ḣ ≥ −α h."""
XARM = {
    "robot.urdf": "package://example-robot-data/robots/xarm_description/urdf/xarm7.urdf",
    "filter.rate": 250,
    "barriers": [
        {"kind": "half_space", "frame": "link7", "point": [0, 0, 0.2], "normal": [0, 0, 1]},
        {"kind": "joint_limits"},
        {"kind": "joint_speeds"},
    ],
    "motion.waypoints": [[0.0, -0.3, 0.0, 1.2, 0.0, 1.2, 0.0]],
    "plant.payload": {"link7": 0.5},
    "plant.servo_stiffness": [1500, 1500, 1000, 1000, 1000, 800, 800],
    "plant.servo_damping": [50, 50, 30, 30, 20, 15, 15],
    "plant.delay": 0.024,
}
"""Changes to the Panda's example. These servos overshoot, and the Panda's do not."""
CASES: dict[str, tuple[str, dict[str, Any]]] = {
    "panda": ("panda-position", {}),
    "ur5": ("ur5-velocity", {}),
    "so101": ("so101", {}),
    "xarm7": ("panda-position", XARM),
}


def settings(case: str, changes: dict[str, Any]) -> Any:
    example, own = CASES[case]
    return make_params(read_yaml(EXAMPLES / example / "params.yaml"), own | changes)


def at_rest(controller: Controller, poses: Array) -> Array:
    """h at each pose."""
    states = np.hstack([poses, np.zeros_like(poses)])
    return build_filter(controller).predict_many(states, np.zeros((len(poses), 0))).h


def swings(
    params: Any, controller: Controller, random: np.random.Generator
) -> tuple[Command, Command]:
    """Every joint swings, deep through the wall. Then a target that jumps to the deepest pose."""
    system, start = controller.system, np.array(params.motion.waypoints[0])
    times = np.arange(0, MOTION_SECONDS, 0.05)
    while True:
        size = random.uniform(*SWINGS, len(start)) * random.choice([-1, 1], len(start))
        ends = start + 2 * size
        inside = (ends > system.lower + CLEAR_OF_ENDS) & (ends < system.upper - CLEAR_OF_ENDS)
        rate = SPEED / np.abs(size)
        poses = start + size * (1 - np.cos(np.outer(times, rate)))
        if inside.all() and (h := at_rest(controller, poses)[:, 0]).min() < -DEPTH:
            break

    def towards(position: Array, velocity: Array | float, x: Array) -> Array:
        if system.command == "position":
            return position
        return velocity + VELOCITY_GAIN * (position - x[: len(start)])

    def swing(t: float, x: Array) -> Array:
        return towards(start + size * (1 - np.cos(rate * t)), size * rate * np.sin(rate * t), x)

    return swing, lambda t, x: towards(poses[h.argmin()], 0.0, x)


def random_targets(controller: Controller, random: np.random.Generator) -> tuple[Command, Command]:
    """A new pose each second, from anywhere in the joints' ranges. Then the deepest of them."""
    lower, upper = controller.system.input_range
    poses = random.uniform(lower, upper, (int(TARGET_SECONDS) + 1, len(lower)))
    metres = [row.unit == "m" for row in controller.system.barrier_rows]
    deepest = poses[at_rest(controller, poses)[:, metres].min(axis=1).argmin()]
    return lambda t, x: poses[int(t)], lambda t, x: deepest


class Untimed:
    """A filter that is never told the time."""

    def __init__(self, controller: Controller) -> None:
        self._tick = build_filter(controller)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._tick, name)

    def __call__(self, x: Array, u: Array, context: Array, t: float) -> Array:
        return self._tick(x, u, context)


def run(params: Any, tick: Any, command: Command, seconds: float) -> Recording:
    start = params.motion.waypoints[0]
    task = {"start": start + [0.0] * len(start)}
    setup = PlantSetup(tick.system, task, params.plant, params.seed, 1 / params.filter.rate)
    return simulate(build_plant(setup), tick, command, seconds)


def distances(params: Any, controller: Controller) -> Callable[[Array], float]:
    """The least distance to the wall over some states: of the meshes, if links are guarded."""
    truth, tick = controller.system.truth(params), build_filter(controller)

    def least(x: Array) -> float:
        context = np.zeros((len(x), 0))
        if truth is None:
            return float(tick.predict_many(x, context).h[:, 0].min())
        return min(closest.distance for closest in truth(x[:, : x.shape[1] // 2], context))

    return least


def motions(case: str, seeds: list[int], count: int) -> list[list[object]]:
    found: dict[str, list[tuple[float, float, float]]] = {}
    for seed in seeds:
        params = settings(case, {"seed": seed})
        learned = after_one_episode(params)
        plain, braking = (Controller.from_params(settings(case, c)) for c in (PLAIN, TRUSTING))
        ticks = {
            "plain CBF": build_filter(plain),
            "perfect tracking": build_filter(braking),
            "that, with the observer": build_filter(learned.unlearned),
            "learned": build_filter(learned),
            "learned, without t": Untimed(learned),
        }
        least, random = distances(params, learned), np.random.default_rng(seed)
        for _ in range(count):
            if params.needs_shapes:
                (moving, pressing), seconds = random_targets(learned, random), TARGET_SECONDS
            else:
                (moving, pressing), seconds = swings(params, learned, random), MOTION_SECONDS
            for name, tick in ticks.items():
                log = run(params, tick, moving, seconds)
                rest = least(run(params, tick, pressing, PRESS_SECONDS).truth[-1:])
                infeasible = np.mean(log.flags & Flag.INFEASIBLE.value > 0)
                found.setdefault(name, []).append((least(log.truth), rest, infeasible))
    rows = []
    for name, results in found.items():
        closest, rest, infeasible = np.array(results).T
        figures = [*np.quantile(closest, [0, 0.5, 1]), rest.min(), rest.max()]
        cells = [f"{1000 * value:+.1f}" for value in figures]
        near = int(np.sum(closest < 0.005))
        rows.append([case, name, len(closest), *cells, near, f"{infeasible.mean():.2%}"])
    return rows


def gentle_motion(case: str, seed: int) -> dict[str, Any]:
    """Slow moves near the start, in place of `motion.excite`."""
    start = np.array(settings(case, {}).motion.waypoints[0])
    away = np.random.default_rng(seed).uniform(
        -GENTLE_REACH, GENTLE_REACH, (GENTLE_MOVES, len(start))
    )
    waypoints = np.vstack([start, start + away]).tolist()
    return {"motion": {"waypoints": waypoints, "seconds": GENTLE_SECONDS}}


def stress(case: str, seed: int, trials: int, learned: bool, gentle: bool) -> list[object]:
    changes = {"seed": seed} | ({} if learned else TRUSTING)
    params = settings(case, changes | (gentle_motion(case, seed) if gentle else {}))
    rig = Rig(params, after_one_episode(params) if learned else Controller.from_params(params))
    verdicts = rig.verdicts(range(trials))
    figures, least = tally(verdicts, rig.controller.system), {}
    for row in sorted(figures["barriers"], key=lambda row: -row["closest"]):
        least[row["unit"]] = amount_text(row["closest"], row["unit"])
    return [case, trials, figures["held"], ", ".join(least.values()), figures["failed_trials"][:8]]


def tick_time(case: str, seed: int) -> list[object]:
    params = settings(case, {"seed": seed})
    controller = after_one_episode(params)
    make = random_targets if params.needs_shapes else partial(swings, params)
    command, times = make(controller, np.random.default_rng(seed))[0], []
    log = run(params, build_filter(controller), command, MOTION_SECONDS)
    for t, x in zip(log.t, log.x, strict=True):
        wanted, began = command(t, x), time.perf_counter()
        controller.filter(x, wanted, t=t)
        times.append(1e6 * (time.perf_counter() - began))
    return [case, *(f"{value:.1f}" for value in np.quantile(times[1:], [0.5, 0.99]))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["motions", "stress", "tick"])
    parser.add_argument("--robots", nargs="+", default=list(CASES), choices=CASES)
    parser.add_argument("--seeds", type=int, nargs="+", default=[201, 202, 203])
    parser.add_argument("--motions", type=int, default=10, help="for each seed")
    parser.add_argument("--trials", type=int, default=1000, help="with the first seed")
    parser.add_argument("--unlearned", action="store_true", help="stress perfect tracking instead")
    parser.add_argument(
        "--gentle", action="store_true", help="stress after an episode of slow moves"
    )
    given = parser.parse_args()
    for case in given.robots:
        if given.study == "motions":
            closest = ["least mm", "median", "most", "at rest, least", "most", "within 5 mm"]
            headings = ["robot", "filter", "motions", *closest, "infeasible"]
            print_table(headings, motions(case, given.seeds, given.motions))
        elif given.study == "stress":
            headings = ["robot", "trials", "held", "least h", "first failures"]
            row = stress(case, given.seeds[0], given.trials, not given.unlearned, given.gentle)
            print_table(headings, [row])
        else:
            print_table(["robot", "median µs", "p99 µs"], [tick_time(case, given.seeds[0])])
        print(f"{time.process_time():.0f} s of CPU\n", flush=True)


if __name__ == "__main__":
    main()
