"""The trials of `pdl stress` on whole-body filters, after one episode with a wrong payload.

`table` is a Panda with a table, a fixture and self-collision. `ball` has a passing ball in place of
the fixture, and `standing` such lanes with the built-in controller holding the start pose.
`two-arms` is two shipped arms that face each other.
"""

import argparse
import tempfile
import time
from contextlib import chdir
from typing import Any

import numpy as np
from robots import SELF, TABLE, two_arms

from benchmarks.safety.fenced import fenced
from flows.stress.episode import after_one_episode, simulate_task
from flows.stress.passing import Passing
from flows.stress.plants import draw_start
from flows.stress.tally import headline, tally
from flows.stress.trials import Rig
from pdl.filtering.select import build_filter
from pdl.systems.loading import make_params

JOINTS = [{"kind": "joint_limits"}, {"kind": "joint_speeds"}]
OUTSIDE = {"links": "all", "keep": "outside"}
FIXTURE = OUTSIDE | {"kind": "box", "lower": [0.35, -0.65, 0], "upper": [0.65, -0.35, 0.35]}
BALL = OUTSIDE | {"kind": "sphere", "name": "ball", "center": [1.5, 0, 1], "radius": 0.05}
ROUND = 100


def panda(obstacle: dict[str, Any], seed: int) -> Any:
    plant = {"payload": {"panda_hand": 1.5}, "coulomb_friction": 0.2, "viscous_friction": 0.3}
    return fenced(
        "panda", {"barriers": [TABLE, obstacle, SELF, *JOINTS], "plant": plant, "seed": seed}
    )


def pair_of_arms(seed: int) -> Any:
    values = {
        "system": "arm",
        "seed": seed,
        "robot": {"urdf": two_arms()},
        "barriers": [TABLE, SELF, *JOINTS],
        "motion": {"excite": 8.0},
        "dataset": {"segment": 0.3},
        "plant": {"payload": {"left_tool": 1.0}, "coulomb_friction": 0.2, "viscous_friction": 0.3},
    }
    return make_params(values)


def hostile(params: Any, trials: int) -> None:
    rig, verdicts = Rig(params, after_one_episode(params)), []
    for first in range(0, trials, ROUND):  # in rounds, so that an early end leaves figures
        verdicts += rig.verdicts(range(first, min(first + ROUND, trials)))
        figures = tally(verdicts, rig.controller.system)
        print(
            f"{headline(figures)}.\n  spheres: {1000 * figures['closest_m']:.2f} mm; infeasible "
            f"{figures['infeasible_share']:.2%}; failed {figures['failed_trials']}; "
            f"{time.process_time():.0f} s of CPU",
            flush=True,
        )


def standing(params: Any, trials: int) -> None:
    controller = after_one_episode(params)
    tick, truth = build_filter(controller), controller.system.truth(params)
    known, gaps = np.array(params.motion.waypoints[0]), {"filtered": [], "standing still": []}
    for number in range(trials):
        random = np.random.default_rng([params.seed, number])
        start = draw_start(tick, known, random)
        pose = start[: len(known)]
        scene = Passing(tick, pose, params.stress.obstacle_speed, 2.0, random)
        if scene.lanes:
            task = {"waypoints": [pose] * 2, "seconds": 2.0, "start": start, "duration": 2.0}
            log = simulate_task(params, controller, task, scene)
            moved = log.truth[:, : len(pose)]
            for found, poses in zip(gaps.values(), (moved, pose + 0 * moved), strict=True):
                found.append(min(closest.distance for closest in truth(poses, log.context)))
    for name, found in gaps.items():
        touched = np.flatnonzero(np.array(found) <= 0)
        print(
            f"{name}: {len(touched)} of {len(found)} touched; least gap {1000 * min(found):.1f} mm"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=["table", "ball", "standing", "two-arms"])
    parser.add_argument("--trials", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=8101)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        if given.case == "two-arms":
            params = pair_of_arms(given.seed)
        else:
            params = panda(FIXTURE if given.case == "table" else BALL, given.seed)
        (standing if given.case == "standing" else hostile)(params, given.trials)


if __name__ == "__main__":
    main()
