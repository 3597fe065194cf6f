"""Between an environment's actions and a controller's inputs."""

from typing import NamedTuple

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from pdl.arrays import Array, Indices
from pdl.exceptions import InputError
from pdl.systems.base import System

ROUNDING = 1e-3
"""Share of an input's range by which a URDF and an action space may disagree."""


class ActionMap(NamedTuple):
    """u = offset + scale × action[entries]. An action's other entries pass through."""

    entries: Indices
    scale: Array
    offset: Array

    def to_input(self, action: Array) -> Array:
        """The controller's input that an action asks for."""
        return self.offset + self.scale * action[self.entries]

    def to_action(self, u: Array, action: Array, space: Box) -> Array:
        """A copy of `action` that asks for `u`."""
        changed = action.copy()
        changed[self.entries] = (u - self.offset) / self.scale
        return np.clip(changed, space.low, space.high)

    def check_reach(self, space: Box, system: System) -> None:
        """Refuse a controller that counts on inputs which no action gives."""
        ends = [self.to_input(bound.astype(float)) for bound in (space.low, space.high)]
        least, most = np.minimum(*ends), np.maximum(*ends)
        low, high = system.input_range
        if system.compensates_gravity:  # its range allows for a gravity torque that is seldom there
            low, high = -system.torque_limit, system.torque_limit
        slack = ROUNDING * (most - least)
        for i in np.flatnonzero((low < least - slack) | (high > most + slack)):
            raise InputError(
                f"FilterAction: the controller may give `{system.model.actuated[i]}` a "
                f"{system.command} in [{low[i]:g}, {high[i]:g}], but the actions reach only "
                f"[{least[i]:g}, {most[i]:g}]. Lower the robot's limits, or correct `scale`."
            )


def _for_each_motor(name: str, value: ArrayLike, system: System) -> Array:
    values, motors = np.asarray(value, dtype=float), system.model.actuated
    if values.shape not in ((), (len(motors),)) or not np.isfinite(values).all():
        raise InputError(f"FilterAction: {name}: give a number, or one for each of {motors}.")
    return np.full(len(motors), values)


def given_map(space: Box, system: System, scale: ArrayLike, offset: ArrayLike) -> ActionMap:
    """The map for an action whose first entries are the motors', in the controller's order."""
    if space.shape[0] < system.model.nu:
        raise InputError(
            f"FilterAction: an action has {space.shape[0]} entries. It needs one for each of "
            f"{system.model.actuated}."
        )
    scales = _for_each_motor("scale", scale, system)
    if not scales.all():
        raise InputError("FilterAction: scale: is zero. Give the input for an action of 1.")
    return ActionMap(np.arange(system.model.nu), scales, _for_each_motor("offset", offset, system))
