"""Goals reached beside contacts, for a Panda in MotionBenchMaker's shelf, box and table scenes.

    python -m benchmarks.tasks.scenes FOLDER [--every 9] [--drive path] [--filter ours cloud]

FOLDER has `panda.jsonl`. Each scene is driven smoothly along its given `path`, along the same with
`abrupt` corners at 1 rad/s throughout, and `straight` at its goal at that speed.

Contacts are judged on the true meshes. `--stress N` runs N trials of `pdl stress` in each instead.
"""

import argparse
import itertools
import warnings
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.tasks import shelves
from benchmarks.tasks.shelves import Scene
from flows.console import print_table
from flows.stress.simulate import Recording, simulate
from flows.stress.trials import Rig
from pdl import Controller
from pdl.arrays import Array
from pdl.filtering.select import build_filter
from pdl.systems.base import System
from rt_runner.plants.base import PlantSetup
from rt_runner.plants.registry import build_plant

FILTERS, DRIVES = ("none", "ours", "cloud", "mink"), ("path", "abrupt", "straight")
REACHED, LATER = 0.005, 1.1
"""m from the goal, and × the time that the hand takes with no filter."""
SETTLING = 1.5
"""s after the reference has arrived."""
HAND = "panda_hand"


class Outcome(NamedTuple):
    distance: float
    """m, the least between the true meshes and anything."""
    error: float
    """m from the hand to its goal, at the end."""
    arrival: float
    """s after which it stayed within `REACHED`."""


class _Unfiltered:
    flags = 0

    def __init__(self, system: System) -> None:
        self.system = system

    def reset(self) -> None: ...

    def __call__(self, x: Array, u_nominal: Array, context: Array, t: float) -> Array:
        return u_nominal


class Trial:
    """One kind of command in one scene."""

    def __init__(self, scene: Scene, command: str, radius: float, seed: int) -> None:
        self.scene, self.command, self.radius, self.seed = scene, command, radius, seed
        self.params = shelves.settings(command, scene.barriers)
        self.controller = shelves.learned_in(self.params)
        self.system = self.controller.system
        self.truth = self.system.truth(self.params)

    def _in_cloud(self) -> Controller:
        cloud = {"kind": "points", "name": "scene", "links": "all", "radius": self.radius}
        controller = shelves.learned_in(shelves.settings(self.command, [cloud | {"timeout": 60.0}]))
        controller.set_points(
            "scene", shelves.cloud_of(self.scene, np.random.default_rng(self.seed))
        )
        return controller

    def record(self, drive: str, name: str) -> Recording:
        """The same plant, reference and nominal controller, whatever the filter."""
        path = self.scene.path[[0, -1]] if drive == "straight" else self.scene.path
        reference, seconds = shelves.along(path, smooth=drive == "path")
        seconds += SETTLING
        tick: Any = _Unfiltered(self.system)
        if name == "mink":
            from benchmarks.tasks.mink_limit import limited

            reference = limited(self.params, self.system, self.scene, reference, seconds)
        elif name != "none":
            tick = build_filter(self._in_cloud() if name == "cloud" else self.controller)
        task = {"start": [*path[0], *np.zeros(len(path[0]))], "steps": 1, "duration": seconds}
        setup = PlantSetup(
            self.system, task, self.params.plant, self.seed, 1 / self.params.filter.rate
        )
        return simulate(build_plant(setup), tick, shelves.nominal(self.command, reference), seconds)

    def judge(self, log: Recording) -> Outcome:
        model, q = self.system.model, log.truth[:, : self.system.model.nq]
        frame, every = model.frame_id(HAND), max(round(self.params.filter.rate / 125), 1)
        goal, *hand = (
            model.point(frame, pose, 0 * pose)[0] for pose in (self.scene.path[-1], *q[::every])
        )
        errors = np.linalg.norm(np.array(hand) - goal, axis=1)
        arrival = log.t[::every][np.flatnonzero(errors > REACHED)[-1]]
        distance = min(closest.distance for closest in self.truth(q, log.context))
        return Outcome(distance, errors[-1], arrival if errors[-1] <= REACHED else np.inf)


def _row(outcomes: list[Outcome], unfiltered: list[Outcome]) -> list[str]:
    distance, error, arrival = np.array(outcomes).T
    in_time = np.isfinite(arrival) & (arrival <= LATER * np.array(unfiltered)[:, 2])
    counts = (error <= REACHED).sum(), in_time.sum(), (distance <= 0).sum()
    return [*map(str, counts), f"{1000 * distance.min():.1f}", f"{1000 * np.median(error):.1f}"]


def drive_all(scenes: list[Scene], options: argparse.Namespace) -> None:
    found = defaultdict[tuple[str, str, str], list[Outcome]](list)
    names = list(dict.fromkeys(["none", *options.filter]))
    for command, (seed, scene) in itertools.product(options.command, enumerate(scenes)):
        trial = Trial(scene, command, options.radius, seed)
        for drive, name in itertools.product(options.drive, names):
            found[command, drive, name].append(one := trial.judge(trial.record(drive, name)))
            print(
                f"{scene.name} {command} {drive} {name}: least {1000 * one.distance:.1f} mm, "
                f"ends {1000 * one.error:.1f} mm off, arrives at {one.arrival:.2f} s",
                flush=True,
            )
    headings = ["command", "drive", "filter", f"reached of {len(scenes)}", "in time", "touched"]
    rows = [[*key, *_row(own, found[*key[:2], "none"])] for key, own in found.items()]
    print_table([*headings, "least mm", "median miss mm"], rows)


def stress_all(scenes: list[Scene], options: argparse.Namespace) -> None:
    rows = []
    for command in options.command:
        verdicts = []
        for seed, scene in enumerate(scenes):
            params = shelves.settings(command, scene.barriers).model_copy(update={"seed": seed})
            own = Rig(params, shelves.learned_in(params)).verdicts(range(options.stress))
            for verdict in (verdict for verdict in own if not verdict.held):
                print(scene.name, command, verdict._replace(least=[]), flush=True)
            verdicts += own
        least = min(verdict.mesh_distance for verdict in verdicts)
        counts = len(verdicts), sum(v.held for v in verdicts), sum(v.touched for v in verdicts)
        rows.append([command, *map(str, counts), f"{1000 * least:.1f}"])
    print_table(["command", "trials", "held every barrier", "touched", "least mm"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--every", type=int, default=1, help="take each so-manieth scene")
    parser.add_argument(
        "--command", nargs="+", choices=shelves.PLANTS, default=list(shelves.PLANTS)
    )
    parser.add_argument("--drive", nargs="+", choices=DRIVES, default=DRIVES)
    parser.add_argument("--filter", nargs="+", choices=FILTERS, default=FILTERS)
    parser.add_argument("--radius", type=float, default=0.005, help="m, of a cloud's points")
    parser.add_argument("--stress", type=int, default=0)
    options = parser.parse_args()
    warnings.simplefilter("ignore", RuntimeWarning)
    chosen = shelves.read_scenes(options.folder)[options.first :: options.every]
    (stress_all if options.stress else drive_all)(chosen, options)
