"""Whether a robot still does its job behind the filter: a pick, in MuJoCo, with real contact.

One script picks a 25 mm cube from a table and sets it down beyond a wall, from random places, with
no filter and with the default one after one episode. Then it carries the cube too low. The robots
and the script are those of examples/09_pick.py. A run takes about half a second.
"""

import argparse
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import mujoco
import numpy as np

import pdl
from examples.pick.cell import Cell
from examples.pick.robots import ROBOTS, Robot
from examples.pick.script import Job, Script, Tick, swings
from examples.pick.world import CUBE
from flows.console import print_table

PLACED = 0.01
"""m from its goal within which the cube must end, flat on the table."""
DROPPED = 0.01
"""m. A cube that falls further when the fingers open was not set down."""
FLAT = 0.001
"""m by which the centre of a cube that lies flat may be above half its edge."""
HIGHEST_GRIP = 0.008
"""m above the cube's centre. A high grip leaves the cube hanging below the fingertips."""
TOO_LOW = (0.002, 0.035)
"""m by which the cube's underside is below the top of the wall, in a low carry."""
EPISODE_SECONDS = 20
_FAR = 0.1
"""m beyond which no gap is measured."""


@dataclass
class Outcome:
    seed: int
    failure: str | None
    """Why the cube was not set down at its goal."""
    seconds: float
    drop: float
    """m between the cube and the table when the fingers began to open."""
    miss: float
    """m between the cube and its goal at the end."""
    gap: float
    """The least m between the cube and the wall."""
    hit_wall: set[str]
    hit_table: set[str]
    infeasible: bool


def random_job(robot: Robot, seed: int, too_low: bool = False) -> Job:
    """From either side of the wall to the other."""
    random = np.random.default_rng(seed)
    side = random.choice([-1, 1])
    start, goal = random.uniform(*robot.places, (2, 2)) * [[1, side], [1, -side]]
    job = Job(start, goal, random.uniform(*robot.turns), random.uniform(0, HIGHEST_GRIP))
    return job._replace(clearance=-random.uniform(*TOO_LOW)) if too_low else job


def after_one_episode(cell: Cell, seed: int, seconds: float = EPISODE_SECONDS) -> pdl.Controller:
    """The default filter, fitted to a log of this very simulation."""
    plain, log = pdl.make_controller(cell.robot.settings), []
    for target in swings(cell, seconds, seed):
        x = cell.read()
        u = plain.filter(x, cell.command(target, x), t=cell.t)
        log.append((cell.t, x, u))
        cell.step(u)
    return pdl.fit(plain, *zip(*log, strict=True))


def _gap(cell: Cell, obstacle: str) -> float:
    geoms = cell.model.geom("cube").id, cell.model.geom(obstacle).id
    return mujoco.mj_geomDistance(cell.model, cell.data, *geoms, _FAR, None)


def _failure(script: Script, miss: float, drop: float) -> str | None:
    if script.gave_up:
        return f"gave up {script.gave_up}"
    if miss > PLACED:
        return f"the cube ended {1000 * miss:.0f} mm from its goal"
    if drop > DROPPED:
        return f"the cube was dropped from {1000 * drop:.0f} mm"
    if script.cell.cube.xpos[2] > CUBE / 2 + FLAT:
        return "the cube does not lie flat on the table"
    return None


def play(
    script: Script, controller: pdl.Controller | None, attaches: bool = True
) -> Iterator[Tick]:
    """Each tick, once it is simulated. Without `attaches`, the filter is not told of the cube."""
    cell, attached = script.cell, False
    if controller:
        controller.reset(cell.last_command)
    for tick in script:
        x = cell.read()
        u = cell.command(tick.target, x)
        if controller:
            if attaches and tick.carrying and not attached:
                controller.attach("cube", cell.robot.gripper.link, cell.cube_spheres())
            if attached and not tick.carrying:
                controller.detach("cube")
            attached = attaches and tick.carrying
            u = controller.filter(x, u, t=cell.t)
        cell.step(u, tick.closed)
        yield tick
    if controller and attached:
        controller.detach("cube")


def run(
    cell: Cell, job: Job, seed: int, controller: pdl.Controller | None, attaches: bool = True
) -> Outcome:
    """One pick, judged by the simulation alone."""
    script, gap, drop, infeasible = Script(cell, job, seed), _FAR, np.nan, False
    for tick in play(script, controller, attaches):
        gap = min(gap, _gap(cell, "wall"))
        if tick.closed:
            drop = _gap(cell, "table")
        if controller:
            infeasible |= pdl.Flag.INFEASIBLE in controller.flags
    miss = float(np.linalg.norm(cell.cube.xpos[:2] - job.goal))
    hits = cell.touched("wall"), cell.touched("table") - {"cube", *cell.robot.gripper.fingers}
    return Outcome(seed, _failure(script, miss, drop), cell.t, drop, miss, gap, *hits, infeasible)


def _spread(values: list[float], scale: float = 1000, digits: int = 1) -> str:
    """The median, and the range."""
    if not values:
        return "-"
    low, middle, high = (f"{scale * v:.{digits}f}" for v in np.quantile(values, [0, 0.5, 1]))
    return f"{middle} ({low} to {high})"


def _contacts(outcomes: list[Outcome]) -> dict[str, int]:
    return {
        "cube hit wall": sum("cube" in one.hit_wall for one in outcomes),
        "robot hit wall": sum(bool(one.hit_wall - {"cube"}) for one in outcomes),
        "arm hit table": sum(bool(one.hit_table) for one in outcomes),
        "infeasible": sum(one.infeasible for one in outcomes),
    }


def _print_hits(label: str, outcomes: list[Outcome]) -> None:
    for one in outcomes:
        for obstacle, bodies in (("wall", one.hit_wall), ("table", one.hit_table)):
            if bodies:
                print(f"{label}, seed {one.seed}: {', '.join(sorted(bodies))} hit the {obstacle}")


def _print_rows(rows: list[dict[str, object]]) -> None:
    print_table(list(rows[0]), [list(row.values()) for row in rows])


def picks(cell: Cell, controller: pdl.Controller, seeds: range) -> None:
    jobs = {seed: random_job(cell.robot, seed) for seed in seeds}
    bare = [run(cell, job, seed, None) for seed, job in jobs.items()]
    filtered = [run(cell, job, seed, controller) for seed, job in jobs.items()]
    rows = []
    for label, outcomes in (("no filter", bare), ("filter", filtered)):
        done = [one for one in outcomes if not one.failure]
        lost = sum(bool(b.failure and not a.failure) for a, b in zip(bare, outcomes, strict=True))
        figures = {
            "picked": len(done),
            "lost": lost,
            "s": _spread([one.seconds for one in done], scale=1, digits=2),
            "mm from goal": _spread([one.miss for one in done]),
            "mm dropped": _spread([one.drop for one in done]),
        }
        rows.append({f"{len(seeds)} picks": label} | figures | _contacts(outcomes))
        for one in outcomes:
            if one.failure:
                print(f"{label}, seed {one.seed}: {one.failure}")
        _print_hits(label, outcomes)
    _print_rows(rows)


def low_carries(cell: Cell, controller: pdl.Controller, seeds: range) -> None:
    jobs, rows = {seed: random_job(cell.robot, seed, too_low=True) for seed in seeds}, []
    for label, guard, attaches in (
        ("no filter", None, False),
        ("filter, cube not attached", controller, False),
        ("filter", controller, True),
    ):
        outcomes = [run(cell, job, seed, guard, attaches) for seed, job in jobs.items()]
        figures = {
            "mm, cube to wall": _spread([one.gap for one in outcomes]),
            "still placed": sum(not one.failure for one in outcomes),
        }
        rows.append({f"{len(seeds)} low carries": label} | _contacts(outcomes) | figures)
        if attaches:
            _print_hits(label, outcomes)
    _print_rows(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--robot", nargs="+", default=list(ROBOTS), choices=ROBOTS)
    parser.add_argument("--places", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1000, help="of the first place")
    parser.add_argument("--episode-seed", type=int, default=1, help="of the motion to learn from")
    given = parser.parse_args()
    warnings.simplefilter("ignore", pdl.InfeasibleWarning)  # they are counted
    for name in given.robot:
        cell, seeds = Cell(ROBOTS[name]), range(given.seed, given.seed + given.places)
        print(f"{name}. Figures are the median, with the range.", flush=True)
        controller = after_one_episode(cell, given.episode_seed)
        picks(cell, controller, seeds)
        low_carries(cell, controller, seeds)
        print(f"{time.process_time():.0f} s of CPU\n", flush=True)


if __name__ == "__main__":
    main()
