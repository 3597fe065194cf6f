"""What the runner checks before it will arm."""

from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np

from pdl.arrays import Array
from pdl.controller import Controller
from pdl.exceptions import InputError
from pdl.systems.base import System
from rt_runner.plants.base import Plant
from rt_runner.protocol import Experiment


def _named_code(value: Any) -> Iterator[str]:
    if isinstance(value, dict):
        for key, item in value.items():
            if (
                key in ("system", "kind", "name", "backend")
                and isinstance(item, str)
                and ":" in item
            ):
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


def _check_joints(system: System, joints: Sequence[str], torque_limit: Array) -> None:
    if system.model.joints != list(joints):
        raise _misfit(f"it has the joints {system.model.joints}, and the plant {list(joints)}")
    same_motors = np.shape(torque_limit) == system.torque_limit.shape
    if not (same_motors and np.all(system.torque_limit <= torque_limit)):
        raise _misfit(
            f"its torque limits are {system.torque_limit}, and the plant's {torque_limit}"
        )


def check_robot(controller: Controller, robot: System) -> None:
    """Refuse a controller that was made for another robot than the workspace describes."""
    system = controller.system
    _check_joints(system, robot.model.joints, robot.torque_limit)
    if (system.model.actuated, system.context_names) != (robot.model.actuated, robot.context_names):
        raise _misfit("its motors or its context differ from the plant's")
    if not np.allclose(system.model.geometry(), robot.model.geometry(), atol=1e-3):
        raise _misfit("its links have other lengths than the plant's")


def check_fit(controller: Controller, robot: System, plant: Plant) -> None:
    """Refuse a controller that is unsound, or that does not match what the plant says of itself."""
    if not all(np.isfinite(array).all() for array in controller.arrays.values()):
        raise InputError("the controller holds non-finite numbers. Use another.")
    check_robot(controller, robot)
    _check_joints(controller.system, plant.joints, plant.torque_limit)
    if not plant.simulated and (failed := controller.document["estimator"].get("screening")):
        raise InputError(f"the controller failed screening, and may not move a robot: {failed}.")
