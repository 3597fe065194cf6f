"""Find a controller's joints and motors, by name, in an environment's MuJoCo model."""

from typing import Any

import mujoco
import numpy as np
from gymnasium.spaces import Box

from pdl.arrays import Array
from pdl.exceptions import InputError
from pdl.gym.actions import ActionMap
from pdl.settings.schema import nearest
from pdl.systems.base import System

_BY_HAND = "Give `scale` and `offset`."
_SINGLE_PRECISION = 1e-5


def _joint(model: mujoco.MjModel, name: str) -> Any:
    names = [model.joint(index).name for index in range(model.njnt)]
    if name not in names:
        raise InputError(
            f"FilterAction: the environment has no joint `{name}`. {nearest(name, names)} "
            "Use its names in the URDF, or give `state` and `scale`."
        )
    return model.joint(name)


def _actuator(model: mujoco.MjModel, name: str) -> int:
    on_joints = model.actuator_trntype == mujoco.mjtTrn.mjTRN_JOINT
    found = np.flatnonzero(on_joints & (model.actuator_trnid[:, 0] == _joint(model, name).id))
    if len(found) != 1:
        raise InputError(f"FilterAction: {len(found)} actuators drive joint `{name}`. {_BY_HAND}")
    return int(found[0])


def _meaning(actuator: Any) -> tuple[str, float]:
    """What an actuator's control is, and how much of that at the joint a control of 1 asks for."""
    gain, gear = actuator.gainprm[0], actuator.gear[0]
    affine = actuator.biastype[0] == mujoco.mjtBias.mjBIAS_AFFINE
    stiffness, damping = -actuator.biasprm[1:3] * affine
    if stiffness:
        return "position", gain / (stiffness * gear)
    if damping:
        return "velocity", gain / (damping * gear)
    return "torque", gain * gear


class Joints:
    """Reads x = [q, q̇] from the simulator."""

    def __init__(self, simulator: Any, system: System) -> None:
        joints = [_joint(simulator.model, name) for name in system.model.joints]
        self._simulator = simulator
        self._positions = [joint.qposadr[0] for joint in joints]
        self._speeds = [joint.dofadr[0] for joint in joints]

    def __call__(self, observation: Any) -> Array:
        data = self._simulator.data
        return np.concatenate([data.qpos[self._positions], data.qvel[self._speeds]])


class Motors:
    """For actions that have an entry for each actuator, whose bounds are its control range."""

    def __init__(self, simulator: Any, space: Box, system: System) -> None:
        self._simulator, model = simulator, simulator.model
        if space.shape != (model.nu,) or not space.is_bounded():
            raise InputError(
                f"FilterAction: the actions, {space}, are not the ranges of the simulator's "
                f"{model.nu} actuators. {_BY_HAND}"
            )
        entries = np.array([_actuator(model, name) for name in system.model.actuated])
        meanings = [_meaning(model.actuator(index)) for index in entries]
        for name, (command, _) in zip(system.model.actuated, meanings, strict=True):
            if command != system.command:
                raise InputError(
                    f"FilterAction: the environment's `{name}` takes a {command}, and the "
                    f"controller gives a {system.command}. Set robot.command to {command}."
                )
        self._per_control = np.array([amount for _, amount in meanings])
        first, last = model.actuator_ctrlrange[entries].T * self._per_control
        if (first == last).any():
            raise InputError(f"FilterAction: an actuator has no control range. {_BY_HAND}")
        low, high = space.low[entries].astype(float), space.high[entries].astype(float)
        scale = (last - first) / (high - low)
        self.map = ActionMap(entries, scale, first - scale * low)
        self._tolerance = _SINGLE_PRECISION * np.abs(last - first)

    def check_applied(self, u: Array) -> None:
        """Refuse an environment that makes something else of an action, such as a step from q."""
        applied = self._simulator.data.ctrl[self.map.entries] * self._per_control
        if (np.abs(applied - u) > self._tolerance).any():
            raise InputError(
                f"FilterAction: the motors got {applied}, and not the filter's {u}. Put "
                "FilterAction inside any wrapper that changes actions, or give `scale`."
            )
