"""A fixed-base robot's point clouds and held objects."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from pdl.arm.description import ArmDescription, obstacle_shapes
from pdl.arm.held import held_checks, held_spheres
from pdl.arrays import Array
from pdl.barriers.base import Barrier
from pdl.barriers.bodies import BodyBarrier
from pdl.barriers.spheres import Check, Spheres
from pdl.barriers.surfaces import SurfaceOutside
from pdl.dynamics.model import Model
from pdl.exceptions import InputError
from pdl.settings.schema import nearest
from pdl.systems.scene import Scene

if TYPE_CHECKING:  # they bring SciPy and the shapes, which a filter with no cloud is spared
    from pdl.arm.clouds import Body, Cloud
    from pdl.shapes.kinematics import Kinematics

_POSE_SECONDS, _POSES = 0.015, 16
"""A camera's picture is late, so the robot is taken out in so many recent poses, this far apart."""


class _Held(NamedTuple):
    link: str
    rows: Array
    """As they were given."""
    spheres: Spheres
    checks: dict[BodyBarrier, list[Check]]


class ArmScene(Scene):
    clouds: dict[str, Cloud]
    held: dict[str, _Held]

    def __init__(
        self, model: Model, description: ArmDescription, barriers: Sequence[Barrier]
    ) -> None:
        super().__init__()
        self._model, self._description = model, description
        listed = zip(description["barriers"], barriers, strict=True)
        self._guards = [(spec, one) for spec, one in listed if isinstance(one, BodyBarrier)]
        self.clouds = {}
        for spec, barrier in self._guards:
            if spec["kind"] == "points":
                from pdl.arm.clouds import Cloud

                obstacles = cast(list[SurfaceOutside], barrier.obstacles)
                self.clouds[spec["name"]] = Cloud(spec["name"], obstacles, spec["timeout"])
        self._setting = threading.Lock()
        self.forget()

    def forget(self) -> None:
        self._poses = deque[Array](maxlen=_POSES)
        self._pose: Array | None = None
        self._noted = -np.inf

    def observe(self, q: Array, t: float | None) -> None:
        if not np.isfinite(q.sum()):
            return
        if t is None or t < self._noted:
            self._poses.clear()
            self._noted = -np.inf
        self._pose = q.copy()
        if t is not None and t - self._noted >= _POSE_SECONDS:
            self._poses.append(self._pose)
            self._noted = t
        for cloud in self.clouds.values():
            if cloud.unplaced is not None:
                with self._setting:
                    if (points := cloud.unplaced) is not None:  # unless a newer one has come
                        self._place(cloud, points)

    @cached_property
    def _robot(self) -> tuple[Kinematics, list[Spheres]]:
        from pdl.shapes.kinematics import Kinematics

        shapes = obstacle_shapes(self._description).items()
        return Kinematics(self._model), [Spheres.on(self._model, *shape) for shape in shapes]

    def _bodies(self, poses: Array) -> Iterator[Body]:
        kinematics, links = self._robot
        joints = kinematics.joints(poses)
        for spheres in (*links, *(one.spheres for one in self.held.values())):
            centers = joints[spheres.joint].carry(spheres.centers).reshape(-1, 3)
            yield centers, np.tile(spheres.radii, len(poses))

    def _place(self, cloud: Cloud, points: Array) -> None:
        if (pose := self._pose) is None:
            cloud.replace(points, None)
        else:
            cloud.replace(points, self._bodies(np.unique([pose, *self._poses.copy()], axis=0)))
        self.revision = object()

    def set_points(self, name: str, xyz: ArrayLike) -> None:
        if name not in self.clouds:
            raise InputError(
                f"set_points: no barrier of kind `points` is named `{name}`. "
                + (nearest(str(name), list(self.clouds)) if self.clouds else "Add one.")
            )
        points = self.clouds[name].checked(xyz)
        with self._setting:
            self._place(self.clouds[name], points)
            self.clouds[name].updates += 1

    def take_up(self) -> None:
        for cloud in self.clouds.values():
            cloud.take_up()

    def _hold(self, held: dict[str, _Held]) -> None:
        for _, barrier in self._guards:
            barrier.hold([check for one in held.values() for check in one.checks[barrier]])
        self.held, self.revision = held, object()

    def attach(self, name: str, link: str, spheres: ArrayLike) -> None:
        if name in self.held:
            raise InputError(f"attach: `{name}` is attached already. Detach it first.")
        placed = held_spheres(self._model, self._description, name, link, spheres)
        checks = {
            barrier: held_checks(self._model, self._description, spec, barrier, link, placed)
            for spec, barrier in self._guards
        }
        if not placed.joint or not any(checks.values()):
            raise InputError(
                f"attach: no barrier guards `{link}`, so none would guard `{name}`. Attach it to a "
                "link that moves, and that an obstacle's `links` lists and its `except` does not."
            )
        self._hold(self.held | {name: _Held(link, np.array(spheres, dtype=float), placed, checks)})

    def detach(self, name: str) -> None:
        if name not in self.held:
            raise InputError(
                f"detach: `{name}` is not attached. The robot holds {list(self.held)}."
            )
        self._hold({other: one for other, one in self.held.items() if other != name})

    def snapshot(self) -> Any:
        held = [(name, one.link, one.rows) for name, one in self.held.items()]
        return held, {name: (c.points, c.unplaced, c.updates) for name, c in self.clouds.items()}

    def restore(self, snapshot: Any) -> None:
        held, clouds = snapshot
        for arguments in held:
            self.attach(*arguments)
        for name, (points, unplaced, updates) in clouds.items():
            cloud = self.clouds[name]
            cloud.replace(points, None)
            cloud.unplaced, cloud.updates = unplaced, updates
        self.revision = object()
