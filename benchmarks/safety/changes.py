"""How near a braking filter lets a robot come, and how it fares when the robot changes."""

import argparse
from typing import Any

import numpy as np

from benchmarks.safety.fenced import FLOOR, ROBOTS, WALL, fenced, track, worn
from flows.console import print_table
from flows.stress.episode import after_one_episode
from flows.stress.trials import Rig
from flows.workspace.presets import preset
from pdl import Controller, Flag, fit
from pdl.arrays import Array
from pdl.evaluation.metrics import measure
from pdl.filtering.select import build_filter
from pdl.systems.loading import make_params
from rt_runner.plants.base import PlantSetup
from rt_runner.plants.registry import build_plant

LOAD, HEIGHT, CLEARANCE = 2.0, 0.05, 0.1
ORDINARY_MOVES, ORDINARY_SECONDS = 20, 1.0
FLEXIBLE = {
    "filter.rate": 500.0,
    "plant.joint_stiffness": [14_000.0] * 4 + [3000.0] * 3,
    "plant.rotor_inertia": 0.4,
    "plant.delay": 0.002,
    "plant.torque_lag": 0.002,
}


def pose_for(name: str, params: Any, controller: Controller, point: list[float]) -> Array:
    """A pose near the first waypoint that puts the tool at a point."""
    model, q = controller.system.model, np.array(params.motion.waypoints[0])
    for _ in range(100):
        position, jacobian, _ = model.point(model.frame_id(ROBOTS[name].tool), q, 0 * q)
        q += 0.3 * np.linalg.pinv(jacobian) @ (point - position)
    return q


def share_changed(params: Any, controller: Controller) -> float:
    """Over random moves that, with the filter off, stay clear and within every limit."""
    off = Controller.from_params(make_params(params.model_dump(), {"filter.enabled": False}))
    random, home, shares = np.random.default_rng(0), np.array(params.motion.waypoints[0]), []
    tick = build_filter(off)
    while len(shares) < ORDINARY_MOVES:
        ends = home + random.uniform(-0.6, 0.6, (2, len(home)))
        at_ends = tick.predict_many(np.hstack([ends, 0 * ends]), np.zeros((2, 0))).h
        if at_ends[:, [WALL, FLOOR]].min() < CLEARANCE or at_ends.min() < 0:
            continue
        free, h = track(params, off, ends, ORDINARY_SECONDS)
        if h[:, [WALL, FLOOR]].min() >= CLEARANCE and h.min() >= 0 and not free.flags.any():
            filtered, _ = track(params, controller, ends, ORDINARY_SECONDS)
            shares.append(np.mean(filtered.flags & Flag.ACTIVE > 0))
    return float(np.mean(shares))


def timidity() -> None:
    rows = []
    for name, robot in ROBOTS.items():
        for motors, limit in (("stock", None), ("weak", robot.weak)):
            params = fenced(name, {"robot.torque_limit": limit})
            controller = Controller.from_params(params)
            ends = [
                pose_for(name, params, controller, [robot.wall + beyond, 0, robot.floor + 0.25])
                for beyond in (-0.1, 0.05)
            ]
            gap = track(params, controller, ends, 1.5)[1][:, WALL].min()
            changed = share_changed(params, controller)
            rows.append([f"{name} {motors}", f"{1000 * gap:.2f}", f"{changed:.2%}"])
    print_table(["robot", "pressed gently, mm", "ordinary ticks changed"], rows)


def loads() -> None:
    rows = []
    for name, robot in ROBOTS.items():
        for before, after in ((0.0, LOAD), (LOAD, 0.0)):
            plant = worn(name) | {"plant.payload": {robot.tool: before} if before else {}}
            params = fenced(name, plant)
            controller = after_one_episode(params)
            ends = [
                pose_for(name, params, controller, [robot.wall - 0.12, 0, robot.floor + height])
                for height in (0.25, -0.1)
            ]
            steady, h = track(params, controller, ends, 1.0, rest=1.0)
            change = {"time": float(steady.t[np.argmax(h[:, FLOOR] < HEIGHT)])}
            change["payload"] = {robot.tool: after}
            params = fenced(name, plant | {"plant.load_change": change})
            changed, h = track(params, controller, ends, 1.0, rest=1.0)
            drift = [bool((each.flags & Flag.DRIFT).any()) for each in (steady, changed)]
            rows.append(
                [name, f"{before:g} to {after:g}", f"{1000 * h[:, FLOOR].min():.2f}", *drift]
            )
    print_table(["robot", "kg", "least mm", "drift before", "drift after"], rows)


def flexible() -> None:
    params = fenced("panda", worn("panda") | FLEXIBLE)
    controller = after_one_episode(params)
    _, h = track(params, controller, params.motion.waypoints, params.motion.seconds)
    print(f"its own motion: {1000 * h[:, WALL].min():.2f} mm from the wall")
    robot = ROBOTS["panda"]
    ends = [
        pose_for("panda", params, controller, [robot.wall - 0.08, 0, robot.floor + height])
        for height in (0.25, -0.05)
    ]
    for seconds in (3.0, 1.0):
        h = track(params, controller, ends, seconds, rest=2.0)[1][:, FLOOR]
        print(
            f"onto the floor in {seconds:g} s: {1000 * h.min():.2f} mm, {1000 * h[-1]:.2f} at rest"
        )
    verdicts = Rig(params, controller).verdicts(range(20))
    least = min(min(verdict.least[WALL], verdict.least[FLOOR]) for verdict in verdicts)
    print(f"{sum(v.held for v in verdicts)} of 20 hostile trials held; least {1000 * least:.2f} mm")


def walk(params: Any, controller: Controller) -> tuple[dict[str, Array], dict[str, Any]]:
    """One experiment of the biped: its log, and its figures."""
    system, tick = controller.system, build_filter(controller)
    task = system.task(params)
    plant = build_plant(PlantSetup(system, task, params.plant, params.seed, 1 / params.filter.rate))
    nominal, rows = system.nominal(task), []
    plant.reset()
    while True:
        now = plant.read()
        x = np.concatenate([now.q, now.dq])
        u = tick(x, nominal(now.t, now.q, now.dq), np.array(now.context), now.t)
        rows.append([now.t, now.step, tick.flags, *x, *u, *now.context, *tick.h, *now.truth])
        if now.outcome or now.t > task["duration"]:
            break
        plant.apply(u)
    names = ["t", "step", "flags", *system.state_columns, *system.columns("u")]
    names += [*system.context_names, *system.columns("h"), *plant.truth_names]
    log = dict(zip(names, np.array(rows).T, strict=True))
    return log, dict(measure(log, controller, task, now.outcome or "stalled"))


def biped() -> None:
    rows, params = [], preset("paper-sim")
    plain = Controller.from_params(params)
    log, _ = walk(params, plain)
    x, u = (
        np.column_stack([log[name] for name in names])
        for names in (plain.system.state_columns, plain.system.columns("u"))
    )
    learned = fit(plain, log["t"], x, u, context=log["stone_center"], step=log["step"])
    for adapt in (False, True):
        for share in (0.3, 0.5, 0.7):
            change = {"time": share * float(log["t"][-1]), "link_mass_scale": {"torso": 1.1}}
            changes = {"filter.adapt": adapt, "plant.load_change": change}
            heavier = make_params(params.model_dump(), changes)
            controller = Controller.from_params(heavier).with_estimator(
                learned.document["estimator"], learned.arrays, []
            )
            _, figures = walk(heavier, controller)
            miss = f"{1000 * figures['max_violation_m']:.2f}"
            rows.append([adapt, f"{change['time']:.1f}", figures["outcome"], miss])
    print_table(["filter.adapt", "torso +10% at s", "outcome", "worst miss, mm"], rows)


if __name__ == "__main__":
    studies = {study.__name__: study for study in (timidity, loads, flexible, biped)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    studies[parser.parse_args().study]()
