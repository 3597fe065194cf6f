"""Find a controller's joints and motors, by name, in an environment's MuJoCo model."""

from typing import Any

import mujoco
import numpy as np
from gymnasium.spaces import Box

from pdl.arrays import Array
from pdl.exceptions import InputError
from pdl.gym.actions import ROUNDING, ActionMap
from pdl.settings.schema import nearest
from pdl.systems.base import System

_BY_HAND = "Give `scale` and `offset`."
_SINGLE_PRECISION = 1e-5
_AT_MOST_A_LAG = [
    int(kind)
    for kind in (
        mujoco.mjtDyn.mjDYN_NONE,
        mujoco.mjtDyn.mjDYN_FILTER,
        mujoco.mjtDyn.mjDYN_FILTEREXACT,
    )
]
_ALL = mujoco.mjtState.mjSTATE_INTEGRATION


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


def _meaning(model: mujoco.MjModel, index: int) -> tuple[str, float]:
    """What an actuator's control is, and how much of that at the joint a control of 1 asks for."""
    actuator = model.actuator(index)
    gain, gear = actuator.gainprm[0], actuator.gear[0]
    affine = actuator.biastype[0] == mujoco.mjtBias.mjBIAS_AFFINE
    preload, stiffness, damping = -actuator.biasprm[:3] * affine
    integrates = actuator.dyntype[0] == mujoco.mjtDyn.mjDYN_INTEGRATOR
    is_plain = (
        actuator.gaintype[0] == mujoco.mjtGain.mjGAIN_FIXED
        and (affine or actuator.biastype[0] == mujoco.mjtBias.mjBIAS_NONE)
        and (actuator.dyntype[0] in _AT_MOST_A_LAG or (integrates and stiffness > 0))
        and model.actuator_plugin[index] < 0
        and not preload
        and min(stiffness, damping) >= 0
    )
    if not is_plain:
        raise InputError(
            f"FilterAction: the actuator on `{model.joint(actuator.trnid[0]).name}` takes no plain "
            "torque, position or velocity. Use a <motor>, <position>, <velocity> or <intvelocity>."
        )
    if stiffness:
        return "velocity" if integrates else "position", gain / (stiffness * gear)
    if damping:
        return "velocity", gain / (damping * gear)
    return "torque", gain * gear


def _check_strength(model: mujoco.MjModel, index: int, limit: float) -> None:
    """Refuse a motor whose force MuJoCo clamps below the torque that the filter brakes with."""
    joint, most = model.actuator_trnid[index, 0], np.inf
    if model.actuator_forcelimited[index]:
        most = np.abs(model.actuator_forcerange[index] * model.actuator_gear[index, 0]).min()
    if model.jnt_actfrclimited[joint]:
        most = min(most, np.abs(model.jnt_actfrcrange[joint]).min())
    if most < limit * (1 - ROUNDING):
        raise InputError(
            f"FilterAction: the environment gives `{model.joint(joint).name}` at most {most:g}, "
            f"and the controller counts on {limit:g}. Lower robot.torque_limit."
        )


class Clock:
    """Reads the simulator's time.

    A copy of one also carries the simulator's state. Gymnasium makes a copy of a MuJoCo
    environment anew, which would leave a copied filter in the middle of another motion.
    """

    def __init__(self, simulator: Any) -> None:
        self._simulator = simulator

    def __call__(self) -> float:
        return float(self._simulator.data.time)

    def __getstate__(self) -> tuple[Any, Array]:
        model, data = self._simulator.model, self._simulator.data
        mujoco.mj_getState(model, data, state := np.empty(mujoco.mj_stateSize(model, _ALL)), _ALL)
        return self._simulator, state

    def __setstate__(self, saved: tuple[Any, Array]) -> None:
        self._simulator, state = saved
        mujoco.mj_setState(self._simulator.model, self._simulator.data, state, _ALL)
        mujoco.mj_forward(self._simulator.model, self._simulator.data)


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
        meanings = [_meaning(model, index) for index in entries]
        for name, (command, _) in zip(system.model.actuated, meanings, strict=True):
            if command != system.command:
                raise InputError(
                    f"FilterAction: the environment's `{name}` takes a {command}, and the "
                    f"controller gives a {system.command}. Set robot.command to {command}."
                )
        if system.command == "torque":
            for index, limit in zip(entries, system.torque_limit, strict=True):
                _check_strength(model, index, limit)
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
