"""The safety filter as a Gymnasium wrapper. docs/guides/gymnasium.md is its manual."""

from importlib.util import find_spec

if find_spec("gymnasium") is None:
    raise ModuleNotFoundError(
        "pdl.gym needs Gymnasium. Install it: pip install 'gymnasium[mujoco]'", name="gymnasium"
    )

from pdl.gym.wrapper import FilterAction

__all__ = ["FilterAction"]
