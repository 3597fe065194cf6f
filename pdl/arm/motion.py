"""The `motion` section of params.yaml as a task."""

from collections.abc import Mapping
from typing import Any, NotRequired

import numpy as np

from pdl.arm.excitation.design import design
from pdl.arm.excitation.envelope import Envelope, find_start
from pdl.arm.excitation.tones import Passage, Tones
from pdl.arm.params import ArmParams, MotionParams
from pdl.arrays import Array
from pdl.barriers.base import extend
from pdl.controller import Controller
from pdl.exceptions import InputError
from pdl.filtering.select import build_filter
from pdl.systems.base import System
from pdl.systems.task import Task

_ON_BOUNDARY = 1e-6
"""A start this little past a barrier, in units of h, is on it but for round-off."""
_MOST_NAMED = 6
_POSES_PER_MOVE = 20


class ArmTask(Task):
    """A motion that is at rest at each waypoint."""

    waypoints: list[list[float]]
    seconds: float
    """From one waypoint to the next."""
    passages: NotRequired[list[Passage]]
    """An identification motion: what happens between its waypoints, which are all the start."""


def visited_poses(task: Mapping[str, Any]) -> Array:
    """Poses spread along a task's motion."""
    waypoints, seconds = np.array(task["waypoints"]), task["seconds"]
    if "passages" not in task:
        return np.concatenate(np.linspace(waypoints[:-1], waypoints[1:], _POSES_PER_MOVE))
    times = np.linspace(0, seconds, _POSES_PER_MOVE)
    passages = [Tones.of(passage, seconds) for passage in task["passages"]]
    return np.vstack([tones.at(waypoints[0], times)[0] for tones in passages])


def check_waypoints(system: System, motion: MotionParams) -> None:
    """Refuse those in use that do not fit the joints. A designed motion uses only the first."""
    joints, waypoints = system.model.joints, motion.waypoints or []
    for index, waypoint in enumerate(waypoints[:1] if motion.excite else waypoints):
        where = f"params.yaml: motion.waypoints[{index}]"
        if len(waypoint) != len(joints):
            raise InputError(
                f"{where}: has {len(waypoint)} values. Give one for each of {joints}, "
                "or set motion.waypoints to null and use motion.excite."
            )
        for name, value, low, high in zip(
            joints, waypoint, system.lower, system.upper, strict=True
        ):
            if not low <= value <= high:
                raise InputError(
                    f"{where}: joint `{name}` is at {value}. "
                    f"Keep it in [{low:g}, {high:g}], in radians or metres."
                )


def _check_start(system: System, start: Array, may_rest: bool) -> None:
    """`may_rest` admits a joint between its barrier and its end stop."""
    h = extend(system.barriers, 1.0, start, np.zeros_like(start), system.resting_context).h
    room = h.copy()
    for barrier, rows in zip(system.barriers, system.row_slices, strict=True):
        room[rows] += may_rest * barrier.rest_depth
    if room[worst := int(room.argmin())] < -_ON_BOUNDARY:
        row = system.barrier_rows[worst]
        depth = f"{-h[worst]:.3g} {row.unit or ''}".strip()
        crossed = [k for k in np.argsort(room)[1:_MOST_NAMED] if room[k] < -_ON_BOUNDARY]
        others = "".join(f", and past `{system.barrier_rows[k].name}`" for k in crossed)
        raise InputError(
            f"params.yaml: motion.waypoints[0]: is {depth} past `{row.name}`{others}. "
            "Start the motion inside every barrier."
        )


def _task(waypoints: list[list[float]], seconds: float) -> ArmTask:
    return {
        "waypoints": waypoints,
        "seconds": seconds,
        "start": waypoints[0] + [0.0] * len(waypoints[0]),
        "steps": 1,
        "timed": True,
        "duration": seconds * (len(waypoints) - 1),
    }


def _excitation(system: System, params: ArmParams, duration: float) -> ArmTask:
    if params.robot.passive or params.nominal.kind != "pd":
        raise InputError(
            "params.yaml: motion.excite: needs a motor at every moving joint, and nominal.kind pd. "
            "Give motion.waypoints in its place."
        )
    random = np.random.default_rng(params.seed)
    if waypoints := params.motion.waypoints:
        check_waypoints(system, params.motion)
        _check_start(system, start := np.array(waypoints[0]), may_rest=False)
    else:
        start = find_start(system, random)
    tick = build_filter(Controller.from_params(params)) if params.needs_shapes else None
    passages = design(Envelope(system, start, tick), duration, random)
    task = _task([start.tolist()] * (len(passages) + 1), duration / len(passages))
    task["passages"], task["duration"] = passages, duration
    return task


def plan(system: System, params: ArmParams) -> ArmTask:
    """What one experiment does. The same settings always give the same task."""
    motion = params.motion
    if motion.excite is not None:
        return _excitation(system, params, motion.excite)
    if motion.waypoints is None:
        raise InputError(
            "params.yaml: motion: this command runs an experiment, which needs a motion. "
            "Set motion.excite to its length in seconds, such as 20, or give motion.waypoints."
        )
    check_waypoints(system, motion)
    _check_start(system, np.array(motion.waypoints[0]), may_rest=True)
    return _task(motion.waypoints, motion.seconds)
