"""How long a step of an environment lasts, which must be the controller's period."""

from collections.abc import Iterator
from typing import Any

import gymnasium
from gymnasium.wrappers import MaxAndSkipObservation, RepeatAction

from pdl.exceptions import InputError

_TOLERANCE = 0.01
"""Share of the period."""


def wrappers(env: gymnasium.Env[Any, Any]) -> Iterator[gymnasium.Wrapper[Any, Any, Any, Any]]:
    """From the outermost."""
    while isinstance(env, gymnasium.Wrapper):
        yield env
        env = env.env


def _repeats(env: gymnasium.Env[Any, Any]) -> int:
    """Steps of the simulator for each of the environment, as far as Gymnasium's wrappers tell."""
    count = 1
    for wrapper in wrappers(env):
        if isinstance(wrapper, RepeatAction):
            count *= wrapper.num_repeats
        elif isinstance(wrapper, MaxAndSkipObservation):
            count *= getattr(wrapper, "_skip", 1)
    return count


def check_step(seconds: float, period: float, last: bool = False) -> None:
    """Refuse a step that is not a period long. An episode's `last` may have been cut short."""
    excess = seconds / period - 1
    if excess > _TOLERANCE or (excess < -_TOLERANCE and not last):
        fix = f"Set filter.rate to {1 / seconds:g}, or put" if seconds > 0 else "Put"
        raise InputError(
            f"FilterAction: a step of the environment lasts {seconds:g} s, and the controller was "
            f"made for {1 / period:g} Hz. {fix} FilterAction inside any wrapper that repeats or "
            "skips steps."
        )


def checked_period(env: gymnasium.Env[Any, Any], rate: float, has_clock: bool) -> float:
    """The length of a step, as far as it is known before one is taken.

    A wrapper of the user's own may repeat steps too. With a clock, the first step will show that.
    """
    if (inner := getattr(env.unwrapped, "dt", None)) is None:
        return 1 / rate
    period = float(inner) * _repeats(env)
    own = any(not type(one).__module__.startswith("gymnasium.") for one in wrappers(env))
    if has_clock and own and period * rate < 1 - _TOLERANCE:
        return 1 / rate
    check_step(period, 1 / rate)
    return period
