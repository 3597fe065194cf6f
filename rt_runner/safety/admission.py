"""What the runner checks before it will arm."""

import json
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from pdl.arrays import Array
from pdl.controller import Controller
from pdl.exceptions import InputError
from pdl.systems.base import System
from pdl.systems.kind import BUILT_IN, kind_named
from rt_runner.plants.base import Plant, keeps_own_time
from rt_runner.safety.model_check import changed_settings, difference
from rt_runner.wire.protocol import MAX_HEADER_BYTES, Experiment

_CLASS_KEYS = ("system", "kind", "name", "backend")
_START_DEPTH = 1e-3
"""How far, in a barrier's own unit, a start on its boundary may round to the wrong side."""


def _named_code(value: Any) -> Iterator[str]:
    if isinstance(value, dict):
        for key, item in value.items():
            if key in _CLASS_KEYS and isinstance(item, str) and ":" in item:
                yield item
            elif key != "options":
                yield from _named_code(item)
    elif isinstance(value, list):
        for item in value:
            yield from _named_code(item)


def named_code(experiment: Experiment, controller: Controller) -> set[str]:
    """The Python files and modules that an experiment would import."""
    names = _named_code([experiment.robot, experiment.plant.model_dump(), controller.document])
    return {name.rpartition(":")[0] for name in names}


def check_code(experiment: Experiment, controller: Controller, allowed: Collection[str]) -> None:
    """A client may only name code that the runner's operator has allowed."""
    for name in sorted(named_code(experiment, controller) - set(allowed)):
        raise InputError(f"the runner may not import `{name}`. Start it with --allow {name}.")


def _misfit(problem: str) -> InputError:
    return InputError(
        f"the controller does not fit the plant: {problem}. Use one made for this robot."
    )


def _meaning(of: System | Plant) -> str:
    """What the numbers of a command are."""
    plural = kind_named(of.command).plural if of.command in BUILT_IN else repr(of.command)
    return plural + (" without gravity's share" if of.compensates_gravity else "")


def _check_command(system: System, taker: System | Plant, advice: str) -> None:
    if _meaning(system) != _meaning(taker):
        raise InputError(
            f"the controller does not fit the plant: it gives {_meaning(system)}, and the plant "
            f"takes {_meaning(taker)}. {advice}"
        )


def _check_range(system: System, robot: System) -> None:
    """A filter that counts on velocities which the robot lacks would brake or dodge too late."""
    if np.any(system.kind.speed_counted_on(system) > robot.speed_limit):
        raise _misfit(
            f"its speed limits are {system.speed_limit}, and the plant's {robot.speed_limit}"
        )


def _check_joints(system: System, joints: Sequence[str], torque_limit: Array) -> None:
    if system.model.joints != list(joints):
        raise _misfit(f"it has the joints {system.model.joints}, and the plant {list(joints)}")
    needed = system.kind.torque_counted_on(system)
    same_motors = np.shape(torque_limit) == needed.shape
    if needed.any() and not (same_motors and np.all(needed <= torque_limit)):
        raise _misfit(
            f"its torque limits are {system.torque_limit}, and the plant's {torque_limit}"
        )


def check_robot(controller: Controller, robot: System) -> None:
    """Refuse a controller that was made for another robot than the workspace describes."""
    system = controller.system
    _check_command(system, robot, "Use one made for this robot.")
    _check_joints(system, robot.model.joints, robot.torque_limit)
    _check_range(system, robot)
    if (system.model.actuated, system.context_names) != (robot.model.actuated, robot.context_names):
        raise _misfit("its motors or its context differ from the plant's")
    if problem := difference(system, robot):
        raise _misfit(problem)


def check_task(task: Mapping[str, Any], robot: System) -> None:
    """Refuse a task that has no start, or would never end."""
    start, duration = task.get("start"), task.get("duration")
    whole = isinstance(start, list) and len(start) == 2 * robot.model.nq
    if not whole or not all(isinstance(value, int | float) for value in task["start"]):
        raise InputError(f"experiment: task.start: give {robot.state_columns} as numbers.")
    if not isinstance(duration, int | float) or not duration > 0:
        raise InputError("experiment: task.duration: give a positive number of seconds.")


def check_columns(columns: Sequence[str]) -> None:
    """Refuse a plant whose truth cannot be stored, or would replace another column of the log."""
    for name, count in Counter(columns).items():
        if not name.isprintable():
            raise InputError(f"the log cannot have a column {name!r:.60}. Use plain text.")
        if count > 1:
            raise InputError(f"the log would have two columns `{name}`. Rename the plant's truth.")
    if len(json.dumps(columns)) > MAX_HEADER_BYTES // 2:
        raise InputError("the log's column names would not fit a reply. Report less truth.")


def _check_start(system: System, task: Mapping[str, Any]) -> None:
    if system.context_names and type(system).resting_context is System.resting_context:
        return  # it has no resting context of its own, so only the plant knows the context
    q, dq = np.reshape(task["start"], (2, -1))
    for index, barrier in enumerate(system.barriers):
        h = np.asarray(barrier.evaluate(q, dq, system.resting_context)[0])
        if (beyond := ~(h + barrier.rest_depth >= -_START_DEPTH)).any():
            worst = h[beyond].min()
            raise InputError(
                f"the task starts beyond the controller's barriers[{index}], at h = {worst:.3g}. "
                "Start on its safe side."
            )


def check_hazards(controller: Controller, simulated: bool) -> list[str]:
    """Refuse a real robot that the filter may fail to hold. A simulated one gets notices."""
    if controller.hazards and not simulated:
        raise InputError(f"the controller may not move a robot. {' '.join(controller.hazards)}")
    return [f"the filter may fail: {hazard}" for hazard in controller.hazards]


def check_fit(controller: Controller, robot: System, plant: Plant) -> list[str]:
    """Refuse a controller that is unsound, or does not match the plant. Returns notices."""
    if not all(np.isfinite(array).all() for array in controller.arrays.values()):
        raise InputError("the controller holds non-finite numbers. Use another.")
    check_robot(controller, robot)
    advice = "Correct the `robot` settings, or have the plant or its driver say what it takes."
    _check_command(controller.system, plant, advice)
    _check_joints(controller.system, plant.joints, plant.torque_limit)
    if not plant.simulated and (failed := controller.screening):
        raise InputError(f"the controller failed screening, and may not move a robot: {failed}.")
    notices = check_hazards(controller, plant.simulated)
    if clouds := ", ".join(controller.system.scene.clouds):
        notices.append(f"an episode gets no point cloud, so nothing guards against {clouds}")
    if keeps_own_time(plant):
        _check_start(controller.system, plant.setup.task)
    if not (changed := changed_settings(controller.system, robot)):
        return notices
    problem = f"the controller was made with other settings for {', '.join(changed)}"
    if not plant.simulated:
        raise InputError(
            f"{problem} than params.yaml has now, and may not move a robot. "
            "Restore them, or make a new controller."
        )
    return [*notices, f"{problem}; it keeps its own"]
