"""Point clouds from `PointCloud2` topics. A thread takes them in, so that no tick waits for one."""

import math
import threading
import time
from typing import Any

import numpy as np
import pinocchio as pin

from pdl.arrays import Array
from pdl.exceptions import InputError
from pdl.systems.base import System
from rt_runner.ros.graph import Graph, PointCloud2

_FLOATS = {7: "f4", 8: "f8"}
"""By `PointField.datatype`."""
_LOOK_SECONDS = 0.1
_PATIENCE = 0.9
"""Of a cloud's timeout. The node then comes to rest by itself, before its filter would."""


def points_of(message: Any, system: System) -> Array:
    """A message's x, y and z, in the frame of the URDF's root."""
    frames = system.model.pinocchio.frames
    fixed = {
        f.name: f.placement for f in frames if not f.parentJoint and f.type == pin.FrameType.BODY
    }
    if (placed := fixed.get(message.header.frame_id)) is None:
        raise InputError(
            f"its frame is `{message.header.frame_id}`. Give it in one of {list(fixed)}"
        )
    fields = {field.name: field for field in message.fields if field.datatype in _FLOATS}
    if not fields.keys() >= set("xyz"):
        raise InputError("it needs the floating-point fields x, y and z")
    shape, strides = (message.height, message.width), (message.row_step, message.point_step)
    if not math.prod(shape):
        return np.zeros((0, 3))
    order, columns = ">" if message.is_bigendian else "<", []
    for field in map(fields.__getitem__, "xyz"):
        kind = order + _FLOATS[field.datatype]
        try:
            columns.append(np.ndarray(shape, kind, message.data, field.offset, strides).ravel())
        except (TypeError, ValueError):
            raise InputError("its data is shorter than its size says") from None
    with np.errstate(invalid="ignore"):
        return np.column_stack(columns) @ placed.rotation.T + placed.translation


class Clouds:
    """Each `points` barrier listens on `pdl/points/NAME`, which ROS can remap."""

    def __init__(self, graph: Graph, system: System) -> None:
        self._graph, self._system, self._closed = graph, system, False
        self._topics = {name: graph.resolved(f"pdl/points/{name}") for name in system.scene.clouds}
        self._inboxes = {name: graph.inbox(PointCloud2, at, 1) for name, at in self._topics.items()}
        self._heard = dict.fromkeys(self._topics, -math.inf)
        self._silence = {name: f"no cloud has come on {at}" for name, at in self._topics.items()}
        self._thread = threading.Thread(target=self._serve, daemon=True)

    def observe(self, q: Array, t: float) -> None:
        """Say where the robot is. Clouds are taken in from the first time on."""
        if self._topics:
            self._system.scene.observe(q, t)
            if self._thread.ident is None:
                self._thread.start()

    @property
    def problem(self) -> str | None:
        """Why the robot may not move, if a cloud is missing or old."""
        for name, cloud in self._system.scene.clouds.items():
            if time.monotonic() - self._heard[name] > _PATIENCE * cloud.timeout:
                return self._silence[name]
        return None

    def _serve(self) -> None:
        while not self._closed:
            self._graph.wait(list(self._inboxes.values()), _LOOK_SECONDS)
            for name, inbox in self._inboxes.items():
                for message, arrived in inbox.take():
                    self._take(name, message, arrived)

    def _take(self, name: str, message: Any, arrived: float) -> None:
        try:
            self._system.scene.set_points(name, points_of(message, self._system))
        except InputError as error:
            self._silence[name] = f"the cloud on {self._topics[name]} was refused: {error}"
        else:
            self._heard[name], self._silence[name] = arrived, f"{self._topics[name]} has gone quiet"

    def close(self) -> None:
        """End the thread, before the graph closes."""
        self._closed = True
        if self._thread.ident is not None:
            self._thread.join()
