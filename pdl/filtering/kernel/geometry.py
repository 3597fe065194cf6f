"""A system's barriers as the kernel's data: clusters of spheres, obstacles and checks."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from pdl.arrays import Array, Mask
from pdl.barriers.base import Barrier
from pdl.barriers.bodies import BodyBarrier
from pdl.barriers.dodging import BallPath
from pdl.barriers.frames import FrameBarrier
from pdl.barriers.joints import JointLimits, JointSpeeds
from pdl.barriers.obstacles import (
    BallInside,
    BallOutside,
    BoxOutside,
    CylinderOutside,
    Obstacle,
    Plane,
    TubeInside,
)
from pdl.barriers.speed import SpeedBound
from pdl.barriers.spheres import Check, Spheres
from pdl.barriers.surfaces import Surface, SurfaceOutside
from pdl.filtering.kernel.layout import Layout, Records
from pdl.filtering.kernel.tree import Tree, fill
from pdl.systems.base import System

KINDS = {
    "PLANE": Plane,
    "BALL_OUTSIDE": BallOutside,
    "BALL_PATH": BallPath,
    "BALL_INSIDE": BallInside,
    "BOX_OUTSIDE": BoxOutside,
    "CYLINDER_OUTSIDE": CylinderOutside,
    "TUBE_INSIDE": TubeInside,
    "SURFACE": SurfaceOutside,
    "SPEED": SpeedBound,
}
"""C knows each as `PDL_<NAME>`, its place here."""
_NONE = -1
_TRUE = -1
"""In a lane, all bits are set."""
_CORE_CURVE = 3.0
"""Over its radius, the most that the distance inside a ball bends."""


def is_data(barrier: Barrier) -> bool:
    """Whether the kernel has the barrier's mathematics. Any other is generated as code."""
    own = FrameBarrier | BodyBarrier | JointLimits | JointSpeeds
    return isinstance(barrier, own) and type(barrier).__module__.startswith("pdl.barriers.")


class _Piece(NamedTuple):
    """A `pdl_check`."""

    row: int
    obstacle: int
    sphere: int
    used: Mask
    reach: Array


class _Side(NamedTuple):
    """A `pdl_joint_check`."""

    sign: float
    degree: int
    rows: dict[int, tuple[int, float]]
    """The row and the offset of each joint."""


class Geometry:
    """It owns the arrays that a `pdl_geometry` points to."""

    def __init__(self, system: System, tree: Tree, layout: Layout) -> None:
        self._tree, self._layout = tree, layout
        self._clusters: list[Spheres] = []
        self._known: dict[tuple[int, bytes], int] = {}
        self._obstacles: dict[Obstacle, int] = {}
        self._slots: list[int] = []
        self._groups: dict[tuple[int, int], list[_Piece]] = defaultdict(list)
        self._sides: list[_Side] = []
        self.generated_rows: list[int] = []
        """The rows of the barriers that are not data."""
        self._holders: list[tuple[BodyBarrier, int, int]] = []
        """The barriers that may guard held objects, each with its first row and its slot."""
        for barrier, rows in zip(system.barriers, system.row_slices, strict=True):
            first = rows.start
            if not is_data(barrier):
                self.generated_rows += range(first, rows.stop)
            elif isinstance(barrier, JointLimits | JointSpeeds):
                self._add_joints(barrier, first)
            elif isinstance(barrier, FrameBarrier | BodyBarrier):
                slot = _NONE
                if isinstance(barrier, BodyBarrier):
                    slot = _NONE if barrier.slot is None else barrier.slot
                    self._holders.append((barrier, first, slot))
                for check in barrier.checks:
                    self._add_check(check, first + check.row, slot)
        self._own_clusters = self._pack_clusters(self._clusters)
        self._own_checks, self._own_groups = self._pack_groups()
        self._arrays = {"obstacle": self._pack_obstacles(), "joint_check": self._pack_sides()}

    def _add_joints(self, barrier: JointLimits | JointSpeeds, first: int) -> None:
        sides: list[_Side] = []
        for row, (selection, offset) in enumerate(zip(barrier.rows, barrier.offset, strict=True)):
            joint, sign = int(np.abs(selection).argmax()), selection.sum()
            if not sides or sides[-1].sign != sign or joint in sides[-1].rows:
                sides.append(_Side(sign, barrier.relative_degree, {}))
            sides[-1].rows[joint] = first + row, offset
        self._sides += sides

    def _split(self, spheres: Spheres) -> list[tuple[int, slice]]:
        """The clusters of a link, and which of its spheres each holds."""
        found = []
        for start in range(0, len(spheres.radii), self._tree.width):
            held = slice(start, start + self._tree.width)
            part = spheres._replace(centers=spheres.centers[held], radii=spheres.radii[held])
            key = part.joint, part.centers.tobytes() + part.radii.tobytes()
            if key not in self._known:
                self._known[key] = len(self._clusters)
                self._clusters.append(part)
            found.append((self._known[key], held))
        return found

    def _add_check(self, check: Check, row: int, slot: int) -> None:
        if isinstance(check.other, Spheres):
            obstacle, others = _NONE, self._split(check.other)
        else:
            if check.other not in self._obstacles:
                self._obstacles[check.other] = len(self._slots)
                self._slots.append(slot)
            obstacle, others = self._obstacles[check.other], [(_NONE, slice(1))]
        for cluster, own in self._split(check.spheres):
            for other, theirs in others:
                used, reach = check.used[own, theirs].T, check.reach[own, theirs].T
                for sphere in np.flatnonzero(used.any(axis=1)).tolist():
                    piece = _Piece(row, obstacle, sphere, used[sphere], reach[sphere])
                    self._groups[cluster, other].append(piece)

    def _pack_clusters(self, clusters: list[Spheres]) -> Records:
        records = self._layout.zeros("pdl_cluster", len(clusters))
        for record, (_, joint, centers, radii) in zip(records, clusters, strict=True):
            centers = centers @ self._tree.turned[joint]
            record["centers"][:] = centers[0][:, None]  # spare lanes then divide nothing by zero
            fill(record["centers"], centers.T)
            record["lane"] = self._tree.lane(joint)
            record["middle"] = middle = (centers.min(axis=0) + centers.max(axis=0)) / 2
            record["radius"] = np.max(np.linalg.norm(centers - middle, axis=1) + radii)
        return records

    def _pack_obstacles(self) -> Records:
        records = self._layout.zeros("pdl_obstacle", len(self._obstacles))
        for record, obstacle, slot in zip(records, self._obstacles, self._slots, strict=True):
            record["kind"], record["slot"] = list(KINDS.values()).index(type(obstacle)), slot
            record["state"][:3], record["size"] = obstacle.center, obstacle.size
            record["depth"] = obstacle.depth
            if obstacle.axes is not None:
                record["turned"], record["axes"] = True, obstacle.axes.T
        return records

    def _carried(self, cluster: int) -> tuple[Array, Array]:
        """Which joints move a cluster, and their levers."""
        if cluster == _NONE:
            return self._tree.supports[0], self._tree.supports[0]
        _, joint, centers, _ = self._clusters[cluster]
        reach = float(np.linalg.norm(centers, axis=1).max())
        return self._tree.supports[joint], self._tree.levers(joint, reach)

    def _pack_groups(self) -> tuple[Records, Records]:
        pieces = [piece for group in self._groups.values() for piece in group]
        checks = self._layout.zeros("pdl_check", len(pieces))
        for name in ("row", "obstacle", "sphere"):
            checks[name] = [getattr(piece, name) for piece in pieces]
        for used, reach, piece in zip(checks["used"], checks["reach"], pieces, strict=True):
            fill(used, _TRUE * piece.used)
            fill(reach, piece.reach)
        groups, end = self._layout.zeros("pdl_group", len(self._groups)), 0
        for record, (clusters, members) in zip(groups, self._groups.items(), strict=True):
            (own, own_levers), (theirs, their_levers) = map(self._carried, clusters)
            fill(record["moved_by"], own - theirs)
            between, ratios = np.abs(own - theirs), np.abs(self._tree.ratios)
            fill(record["moved"], between @ ratios)
            fill(record["lever"], between * (own_levers + their_levers) @ ratios)
            record["cluster"], record["other"] = clusters
            record["first"], record["end"] = end, (end := end + len(members))
        return checks, groups

    def _pack_sides(self) -> Records:
        records = self._layout.zeros("pdl_joint_check", len(self._sides))
        for record, side in zip(records, self._sides, strict=True):
            record["sign"], record["degree"] = side.sign, side.degree
            for joint, (row, offset) in side.rows.items():
                record["rows"][joint], record["offset"][joint] = row, offset
                record["used"][joint] = _TRUE
        return records

    def _add_held(self) -> None:
        """The held objects' clusters, checks and groups follow the robot's, which stay packed."""
        own = len(self._own_clusters)
        del self._clusters[own:]
        self._known = {key: index for key, index in self._known.items() if index < own}
        self._groups.clear()
        for barrier, first, slot in self._holders:
            for check in barrier.held:
                self._add_check(check, first + check.row, slot)
        checks, groups = self._pack_groups()
        groups["first"] += len(self._own_checks)
        groups["end"] += len(self._own_checks)
        groups["held"] = True
        for name, pair in {
            "cluster": (self._own_clusters, self._pack_clusters(self._clusters[own:])),
            "check": (self._own_checks, checks),
            "group": (self._own_groups, groups),
        }.items():
            self._arrays[name] = joined = self._layout.zeros(f"pdl_{name}", sum(map(len, pair)))
            joined[: len(pair[0])], joined[len(pair[0]) :] = pair

    def _point_to_surfaces(self) -> None:
        self._surfaces: list[Surface] = []
        """Kept alive for as long as the kernel reads them."""
        for obstacle, index in self._obstacles.items():
            if isinstance(obstacle, SurfaceOutside):
                self._surfaces.append(surface := obstacle.surface)
                boxes, corners = surface.tree
                record = self._arrays["obstacle"][index]
                record["second"] = obstacle.second
                addresses = boxes.ctypes.data, corners.ctypes.data
                shape = len(boxes) // 2, surface.is_mesh, surface.closed, surface.slope
                record["surface"] = *addresses, *shape

    @property
    def places(self) -> int:
        """For components: one for each generated row, and one for each lane of each check."""
        checks = len(self._sides) + len(self._arrays["check"])
        return len(self.generated_rows) + checks * self._tree.width

    def update(self, record: Records, regrasped: bool) -> None:
        """Bring a `pdl_geometry` up to date with the clouds, and with the held objects if asked."""
        self._point_to_surfaces()
        if not regrasped:
            return
        self._add_held()
        for name, array in self._arrays.items():
            record[f"{name}s"] = array.ctypes.data
            if name != "check":
                record[f"{name}_count"] = len(array)

    def pack(self, record: Records) -> None:
        """Fill a `pdl_geometry`."""
        self.update(record, True)
        radii = [shape.size[0] for shape in self._obstacles if isinstance(shape, BallInside)]
        record["tightest_curve"] = _CORE_CURVE / min(radii, default=np.inf)
