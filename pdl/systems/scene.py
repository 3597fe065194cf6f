"""What may change round a robot while it is being filtered: point clouds, and what it holds."""

from collections.abc import Mapping
from typing import Any, Protocol

from numpy.typing import ArrayLike

from pdl.arrays import Array
from pdl.exceptions import InputError

_NO_LINKS = "this controller guards no links. Give its obstacles `links`."


class Cloud(Protocol):
    """What a filter needs to know of a point cloud."""

    timeout: float
    updates: int
    """How often it has been set."""


class Scene:
    """This base class has none of them. Filters that share a system share its scene."""

    def __init__(self) -> None:
        self.revision = object()
        """Replaced after every change, which tells each filter to call `take_up`."""
        self.clouds: Mapping[str, Cloud] = {}
        self.held: Mapping[str, Any] = {}
        """Replaced whenever an object is attached or detached."""

    def set_points(self, name: str, xyz: ArrayLike) -> None:
        """As `Controller.set_points`."""
        raise InputError(f"set_points: {_NO_LINKS}")

    def attach(self, name: str, link: str, spheres: ArrayLike) -> None:
        """As `Controller.attach`."""
        raise InputError(f"attach: {_NO_LINKS}")

    def detach(self, name: str) -> None:
        """As `Controller.detach`."""
        raise InputError(f"detach: {_NO_LINKS}")

    def observe(self, q: Array, t: float | None) -> None:
        """Note where the robot is. A filter calls this only if there are clouds."""

    def forget(self) -> None:
        """The robot may have been moved anywhere."""

    def take_up(self) -> None:
        """Give the barriers the latest clouds, between two ticks."""

    def snapshot(self) -> Any:
        """Its clouds and held objects, in a form that can be pickled."""

    def restore(self, snapshot: Any) -> None:
        """Take over another's `snapshot`."""
