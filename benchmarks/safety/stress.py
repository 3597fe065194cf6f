"""The trials of `pdl stress`, in one process, on three arms with stock and weak motors.

`exact` has no model error. `learned` has one episode on a worn plant, and the default ranges.
"""

import argparse
import itertools
import time

from benchmarks.safety.fenced import ROBOTS, fenced, worn
from flows.console import print_table
from flows.stress.episode import after_one_episode
from flows.stress.tally import tally
from flows.stress.trials import Rig, Verdict
from pdl import Controller

ROUND = 50
NO_RANGES = {"stress.mass": 0.0, "stress.motor_gain": 0.0, "stress.friction": 0.0}
HEADINGS = ["case", "trials", "held", "past URDF", "least mm", "mrad", "rad/s", "infeasible"]


def rig(model: str, name: str, motors: str, rate: float, seed: int) -> Rig:
    changes = {"filter.rate": rate, "seed": seed}
    if motors == "weak":
        changes["robot.torque_limit"] = ROBOTS[name].weak
    if model == "exact":
        params = fenced(name, changes | NO_RANGES)
        return Rig(params, Controller.from_params(params))
    params = fenced(name, changes | worn(name))
    return Rig(params, after_one_episode(params))


def row(case: str, tried: Rig, verdicts: list[Verdict]) -> list[object]:
    figures = tally(verdicts, tried.controller.system)
    least = [
        factor * min(row["closest"] for row in figures["barriers"] if row["unit"] == unit)
        for unit, factor in (("m", 1000), ("rad", 1000), ("rad/s", 1))
    ]
    counts = [figures["trials"], figures["held"], figures["past_urdf_limit_or_broken_off"]]
    return [case, *counts, *(f"{x:.2f}" for x in least), f"{figures['infeasible_share']:.2%}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", choices=["exact", "learned"])
    parser.add_argument("--trials", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=7001)
    parser.add_argument("--robots", nargs="+", default=list(ROBOTS), choices=ROBOTS)
    given = parser.parse_args()
    rigs = {
        f"{name} {motors} {rate:g} Hz": rig(given.model, name, motors, rate, given.seed)
        for name, motors, rate in itertools.product(given.robots, ("stock", "weak"), (1e3, 200.0))
    }
    verdicts: dict[str, list[Verdict]] = {case: [] for case in rigs}
    for first in range(0, given.trials, ROUND):  # in rounds, so that an early end leaves a table
        for case, tried in rigs.items():
            verdicts[case] += tried.verdicts(range(first, min(first + ROUND, given.trials)))
        print_table(HEADINGS, [row(case, rigs[case], verdicts[case]) for case in rigs])
        for case, found in verdicts.items():
            if failed := [verdict.number for verdict in found if not verdict.held]:
                print(f"{case}: failed {failed}")
        print(f"{time.process_time():.0f} s of CPU\n", flush=True)


if __name__ == "__main__":
    main()
