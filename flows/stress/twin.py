"""The simulated robot that trials are run on, before each trial's errors are added."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import mujoco
import numpy as np

from flows.stress.disturbances import Blockable
from flows.stress.simulate import Command
from pdl.arrays import Array
from pdl.controller import Controller
from pdl.settings.params import Params
from pdl.settings.sections.plant import PlantParams
from pdl.systems.base import System
from pdl.systems.kind import Strategy
from rt_runner.plants.base import PlantSetup
from rt_runner.plants.fixed_mujoco import MujocoFixedBase

_STOP_RESPONSE, _STOP_IMPEDANCE = (0.002, 1.0), (0.999, 0.999)
"""MuJoCo's `solref` and `solimp` for an obstruction: it gives for 2 ms, and does not bounce."""


class BlockableMujoco(MujocoFixedBase, Blockable):
    """An obstruction is a joint limit, so an impact throws the other joints as it really would."""

    def __init__(self, setup: PlantSetup) -> None:
        self._models: list[tuple[mujoco.MjModel, mujoco.MjModel]] = []
        """For each load, the model that runs and a copy with no obstruction."""
        super().__init__(setup)

    def _compile(self, params: PlantParams) -> mujoco.MjModel:
        model = super()._compile(params)
        self._models.append((model, copy.copy(model)))
        return model

    def confine(self, joint: int, lower: float = -np.inf, upper: float = np.inf) -> None:
        for model, free in self._models:
            own = model.joint(self.setup.system.model.joints[joint]).id
            for field in ("jnt_limited", "jnt_range", "jnt_solref", "jnt_solimp"):
                getattr(model, field)[own] = getattr(free, field)[own]
            if np.isfinite([lower, upper]).any():
                ends = model.jnt_range[own] if model.jnt_limited[own] else (-np.inf, np.inf)
                model.jnt_range[own] = max(lower, ends[0]), min(upper, ends[1])
                model.jnt_limited[own] = True
                model.jnt_solref[own], model.jnt_solimp[own, :2] = _STOP_RESPONSE, _STOP_IMPEDANCE


class Twin(NamedTuple):
    system: System
    params: PlantParams
    build: Callable[[PlantSetup], Blockable]
    """Makes the plant of one trial."""
    origin: str = "the controller's learned model"
    """Where its values come from."""

    @classmethod
    def of(cls, params: Params, controller: Controller) -> "Twin":
        """The workspace's MuJoCo plant or, for any other robot, the controller's model of it."""
        if params.plant.backend == "mujoco":
            return cls(controller.system, params.plant, BlockableMujoco, "params.yaml's plant")
        return Trials.of(controller.system.kind).twin(controller)


Target = Callable[[float], tuple[Array, Array]]
"""From a time to the positions and velocities that are wanted."""


class Trials(Strategy, ABC):
    """What a kind of command supplies so that `pdl stress` can try its controllers."""

    job = "trials"

    @abstractmethod
    def twin(self, controller: Controller) -> Twin:
        """The robot as the controller has learned it."""

    @abstractmethod
    def follower(
        self, controller: Controller, target: Target, poses: tuple[Array, Array]
    ) -> Command:
        """The commands with which the built-in gains track a target between two poses."""
