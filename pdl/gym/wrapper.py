"""The wrapper itself."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, SupportsFloat, TypedDict

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from gymnasium.utils import RecordConstructorArgs
from gymnasium.wrappers import Autoreset
from numpy.typing import ArrayLike

from pdl.arrays import Array
from pdl.controller import Controller, load_controller
from pdl.dynamics.angles import nearest_turn
from pdl.exceptions import InputError, NonFiniteError
from pdl.filtering.flags import Flag
from pdl.filtering.select import build_filter
from pdl.gym.actions import given_map
from pdl.gym.log import Log
from pdl.gym.timing import check_step, checked_period, wrappers

Reader = Callable[[Any], ArrayLike]
"""From the latest observation to some numbers."""

_UNCHANGED = 1e-6
"""Share of an input's range within which a change is the solver's rounding."""
_STOPPED = (
    "FilterAction: the state jumped as no robot can, so the filter stopped it and the episode is "
    "truncated. Check `state`, and move the robot by hand only in `reset`."
)


def _is_mujoco(env: gymnasium.Env[Any, Any]) -> bool:
    model, data = (getattr(env.unwrapped, name, None) for name in ("model", "data"))
    return hasattr(model, "actuator_trnid") and hasattr(data, "time")


class StepInfo(TypedDict):
    """`info["pdl"]`."""

    intervened: bool
    action: Array
    """What the environment was given."""
    flags: int
    h: Array
    """The barriers after the step. Below zero is a violation."""


class FilterAction(gymnasium.Wrapper[Any, Array, Any, Array], RecordConstructorArgs):
    """Replaces each action by the nearest safe one. Each episode is one motion of the filter.

    `controller` is a `Controller` or its folder. In a MuJoCo environment, joints and motors are
    found by name. Elsewhere, `state(observation)` gives [q, q̇], and the controller's input is
    `offset + scale × action`. `context(observation)` moves named obstacles. `log` is a folder.
    """

    def __init__(
        self,
        env: gymnasium.Env[Any, Array],
        controller: Controller | str | Path,
        *,
        state: Reader | None = None,
        context: Reader | None = None,
        scale: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        log: str | Path | None = None,
    ) -> None:
        if not isinstance(controller, Controller):
            controller = load_controller(controller)  # which warns likewise
        elif gaps := controller.left_out:
            warnings.warn(f"FilterAction: {' '.join(gaps)}", RuntimeWarning, 2)
        if hazards := " ".join(controller.hazards):
            warnings.warn(f"FilterAction: the filter may fail. {hazards}", RuntimeWarning, 2)
        RecordConstructorArgs.__init__(
            self,
            # Without what it has compiled, so that the environment's spec can be copied.
            controller=Controller(controller.document, controller.arrays),
            state=state,
            context=context,
            scale=scale,
            offset=offset,
            log=log,
            _disable_deepcopy=True,
        )
        gymnasium.Wrapper.__init__(self, env)
        space, system = env.action_space, controller.system
        if not (isinstance(space, Box) and len(space.shape) == 1 and space.dtype.kind == "f"):
            raise InputError(f"FilterAction: the actions are {space}. It needs a flat float Box.")
        self._space, self._left_out = space, controller.left_out
        self._clock = self._mujoco("state").Clock(env.unwrapped) if _is_mujoco(env) else None
        self._period = checked_period(env, controller.document["filter"]["rate"], bool(self._clock))
        self._resets_itself = any(isinstance(inner, Autoreset) for inner in wrappers(env))
        self._state = state or self._mujoco("state").Joints(env.unwrapped, system)
        self._may_wrap, self._context = state is not None, context
        if scale is None and offset is None:
            self._motors = self._mujoco("scale").Motors(env.unwrapped, space, system)
            self._map = self._motors.map
        else:
            self._motors = None
            scale, offset = 1 if scale is None else scale, 0 if offset is None else offset
            self._map = given_map(space, system, scale, offset)
        self._map.check_reach(space, system)
        widest = system.kind.widest_change
        self._tolerance = _UNCHANGED * np.minimum(np.ptp(system.input_range, axis=0), widest)
        self._tick = build_filter(controller)  # its own, as environments may share a controller
        self._log = None if log is None else Log(Path(log), system, self._period)
        self._episode, self._steps, self._ended = -1, 0, False

    @property
    def log_file(self) -> Path | None:
        """Where the steps are recorded. It is up to date after each episode, and after `close`."""
        return self._log.path if self._log else None

    @property
    def left_out(self) -> list[str]:
        """What the barriers do not guard, a sentence each."""
        return list(self._left_out)

    def _mujoco(self, argument: str) -> Any:
        if not _is_mujoco(self.env):
            raise InputError(f"FilterAction: the environment is not MuJoCo's. Give `{argument}`.")
        from pdl.gym import simulator

        return simulator

    def _sense(self, observation: Any) -> Array:
        """Take in a new state. Returns the barriers' values there."""
        system, (states, _, contexts) = self._tick.system, self._tick.shapes
        x = np.array(self._state(observation), dtype=float)
        context = self._context(observation) if self._context else system.resting_context
        self._surroundings = np.array(context, dtype=float)
        if x.shape != states:
            raise InputError(f"FilterAction: state: must give {system.state_columns}.")
        if self._surroundings.shape != contexts:
            raise InputError(f"FilterAction: context: must give {list(system.context_names)}.")
        if self._steps and self._may_wrap:
            (q, dq), (last_q, last_dq) = x.reshape(2, -1), self._x.reshape(2, -1)
            q[:] = nearest_turn(q, last_q + self._period * (last_dq + dq) / 2, system.continuous)
        self._x: Array = x
        self._tick.predict(self._x, self._surroundings)
        return self._tick.h.copy()

    def _begin(self, observation: Any) -> Array:
        """Start a motion at this observation. Returns the barriers' values there."""
        self._episode, self._steps, self._ended = self._episode + 1, 0, False
        self._tick.reset()
        return self._sense(observation)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Begin a new motion. `info["pdl"]["h"]` shows whether it starts inside the barriers."""
        if self._log:
            self._log.flush()
        observation, info = self.env.reset(seed=seed, options=options)
        return observation, {**info, "pdl": {"h": self._begin(observation)}}

    def step(self, action: ArrayLike) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        """Step with the filtered action. A NaN raises `NonFiniteError` before anything moves.

        If the filter stops the robot, this warns and truncates the episode.
        """
        if self._episode < 0:
            raise gymnasium.error.ResetNeeded("Call reset before step.")
        applied, intervened, flags = self._filter(np.array(action, dtype=self._space.dtype))
        began = self._clock() if self._clock else 0.0
        observation, reward, terminated, truncated, info = self.env.step(applied)
        if self._ended and self._resets_itself:  # that step was a reset, and ignored the action
            h = self._begin(observation)
        else:
            if self._clock:
                check_step(self._clock() - began, self._period, last=terminated or truncated)
            self._ended = terminated or truncated
            if flags & Flag.STOP:
                warnings.warn(_STOPPED, RuntimeWarning, 2)
                truncated = True
            self._record(self._map.to_input(applied), flags, terminated or truncated)
            h = self._sense(observation)
        said = StepInfo(intervened=intervened, action=applied, flags=flags, h=h)
        return observation, reward, terminated, truncated, {**info, "pdl": said}

    def _record(self, u: Array, flags: int, last: bool) -> None:
        """Count and log a step in which the motors should have got `u`."""
        if self._motors:
            self._motors.check_applied(u)
        if self._log:
            self._log.add(self._episode, self._x, u, self._surroundings, flags)
            if last:
                self._log.flush()
        self._steps += 1

    def _filter(self, action: Array) -> tuple[Array, bool, int]:
        """The action to apply, whether the filter changed it, and the filter's flags."""
        space = self._space
        if action.shape != space.shape:
            raise InputError(
                f"FilterAction: an action has shape {action.shape}, not {space.shape}."
            )
        action = np.clip(action, space.low, space.high)
        wanted = self._map.to_input(action)
        u = self._tick.checked(self._x, wanted, self._surroundings, self._steps * self._period)
        flags = int(self._tick.flags)
        if flags & Flag.NON_FINITE:
            raise NonFiniteError("FilterAction: the action or the state is not finite.")
        if (np.abs(u - wanted) <= self._tolerance).all():
            return action, False, flags
        return self._map.to_action(u, action, space), True, flags

    def close(self) -> None:
        """Finish the log, and close the environment."""
        if self._log:
            self._log.flush()
        super().close()
