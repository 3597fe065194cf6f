"""Refuse bad settings before any work starts."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from flows.workspace import root as workspace
from pdl.arm.params import ArmParams
from pdl.controller import Controller
from pdl.exceptions import InputError
from pdl.filtering.select import build_filter
from pdl.learning.base import Learner
from pdl.plugins import load_class
from pdl.settings.params import Params
from pdl.settings.schema import parse_assignments, validate
from pdl.systems.base import System, system_for
from pdl.systems.loading import load_params
from rt_runner.plants.bridge import BridgeOptions
from rt_runner.plants.registry import plant_class
from rt_runner.ros.options import RosOptions
from rt_runner.wire.security import require_keys


def check(params: Params, experiment: bool = True) -> Params:
    """Build everything that the settings name, short of starting it.

    A job that runs no `experiment` needs no task, plant or runner.
    """
    if (
        experiment
        and isinstance(params, ArmParams)
        and params.system == "arm"
        and params.needs_shapes
    ):
        _check_against_urdf(params)
    controller = Controller.from_params(params)
    build_filter(controller, "reference")
    if ":" in params.learner.kind:
        load_class(params.learner.kind, Learner, "params.yaml: learner.kind")
    if experiment:
        _check_task(params, controller.system)
        _check_plant(params, controller.system)
    return params


def _check_against_urdf(params: ArmParams) -> None:
    """Name what belongs to another robot at once, since fitting shapes may take minutes."""
    from pdl.arm.motion import check_waypoints

    bare, problems = system_for(params.model_copy(update={"barriers": []})), []
    for attempt in (
        lambda: check_waypoints(bare, params.motion),
        lambda: bare.true_model(params.plant),
    ):
        try:
            attempt()
        except InputError as error:
            problems.append(str(error))
    if problems:
        raise InputError("\n".join(problems))


def _check_task(params: Params, system: System) -> None:
    task = system.task(params)
    nominal, start = system.nominal(task), np.reshape(task["start"], (2, -1))
    try:
        u = np.asarray(nominal(0.0, *start), dtype=float)
    except Exception as error:
        raise InputError(
            f"params.yaml: nominal: its first call raised {error!r}. Fix it."
        ) from None
    if u.shape != (system.model.nu,):
        raise InputError(
            f"params.yaml: nominal: gives shape {u.shape}. Return {system.model.nu} inputs."
        )


def _check_plant(params: Params, system: System) -> None:
    system.true_model(params.plant)
    if params.runner.address:
        keys = params.runner.keys
        require_keys(params.runner.address, Path(keys) if keys else None)
    else:  # a runner elsewhere may have plants that this machine lacks
        plant_class(params.plant.backend, params.system)
    if params.plant.backend == "bridge":
        options = validate(BridgeOptions, params.plant.options, "params.yaml: plant.options")
        require_keys(options.address, Path(options.keys) if options.keys else None)
    if params.plant.backend == "ros2":
        validate(RosOptions, params.plant.options, "params.yaml: plant.options")
    if params.dataset.max_gap and params.dataset.max_gap * params.filter.rate < 1:
        raise InputError(
            "params.yaml: dataset.max_gap: is under one tick of filter.rate. "
            "Raise it, or set it to null."
        )


def checked_params(
    changes: Mapping[str, Any] | Sequence[str] | None = None, experiment: bool = True
) -> Params:
    """Enter the workspace, and read its settings with `--set` applied."""
    workspace.enter()
    if not isinstance(changes, Mapping):
        changes = parse_assignments(changes or ())
    return check(load_params(workspace.PARAMS, changes), experiment)
