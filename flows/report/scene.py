"""A fixed-base robot and its barriers as triangles, for the report's still and for `pdl view`."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pinocchio as pin

from pdl.arm.description import obstacle_shapes
from pdl.arm.geometry import true_parts
from pdl.arm.params import ArmParams
from pdl.arrays import Array
from pdl.barriers.specs import Spec, center_of, rotation_of, sides_of, slot_of
from pdl.exceptions import InputError
from pdl.shapes.kinematics import Kinematics
from pdl.shapes.meshes import ball, triangles
from pdl.systems.base import System
from pdl.urdf.collision import Part

_BONE, _MARKER = 0.015, 0.015
"""m. The radii of a rod that stands for a link with no geometry, and of a guarded frame's ball."""
_SMALLEST = 0.2
"""m. No scene reaches less far."""
_POSES = 200
DRAWN = ("half_space", "box", "sphere", "cylinder", "mesh")
"""The kinds of barrier whose shape a controller holds. A cloud's points are not stored."""
_MANY_SPHERES, _FEW_CORNERS = 24, 60
"""A link with more spheres than this has small ones, and each is drawn with so many corners."""
_SQUARE = np.array([[[-1, -1, 0], [1, -1, 0], [1, 1, 0]], [[1, 1, 0], [-1, 1, 0], [-1, -1, 0]]])


class Obstacle(NamedTuple):
    """The shape of one entry of `barriers`."""

    barrier: int
    faces: Array
    """About its centre."""
    center: Array
    slot: int | None
    """Where the context holds its centre, if it can move."""
    encloses: bool
    """Whether the robot is inside it. Either way, `faces` are anticlockwise from the safe side."""

    def at(self, context: Array) -> Array:
        """Its centre."""
        return self.center if self.slot is None else context[self.slot : self.slot + 3]


class Subject(NamedTuple):
    """What a row of h is about."""

    barrier: int
    links: list[str]


def _shape(kind: str, *size: float, placement: Any = None) -> Array:
    return triangles([Part(kind, size, np.eye(4) if placement is None else placement)])


def _balls(spheres: Array) -> Array:
    unit = ball(_FEW_CORNERS) if len(spheres) > _MANY_SPHERES else ball()
    return np.concatenate([radius * unit + center for *center, radius in spheres])


def solid_faces(spec: Spec) -> Array:
    """The triangles of a sphere, a box, a cylinder or a mesh, about its centre and turned."""
    if spec["kind"] == "sphere":
        faces = _shape("sphere", spec["radius"])
    elif spec["kind"] == "box":
        faces = _shape("box", *sides_of(spec))
    elif spec["kind"] == "cylinder":
        faces = _shape("cylinder", spec["radius"], spec["length"])
    else:
        faces = np.array(spec["vertices"])[spec["faces"]]
        faces = np.concatenate([faces, faces[:, ::-1]])  # a file's triangles may face either way
    return faces @ rotation_of(spec).T


def _turned(axis: Array, position: Array) -> Array:
    """A placement whose z lies along `axis`."""
    turn = pin.Quaternion.FromTwoVectors(np.array([0.0, 0.0, 1.0]), axis)
    return pin.SE3(turn.matrix(), position).homogeneous


class Scene:
    """`meshes` and `spheres` hold each link's triangles in its own frame.

    The meshes come from `params`. Without them, rods join the joints, and `notes` says why.
    `given` names the clouds whose points the caller draws.
    """

    def __init__(
        self, system: System, params: ArmParams | None, given: Collection[str] = ()
    ) -> None:
        self.system, self.notes = system, list[str]()
        self._kinematics, self._specs = Kinematics(system.model), system.description["barriers"]
        shapes = obstacle_shapes(system.description)
        self.spheres = {link: _balls(np.array(rows)) for link, rows in shapes.items()}
        for frame in (spec["frame"] for spec in self._specs if "frame" in spec):
            self.spheres.setdefault(frame, _shape("sphere", _MARKER))
        self.meshes = self._read(params) or self._rods()
        self._frame_ids = {name: system.model.frame_id(name) for name in self.meshes | self.spheres}
        self.middle, self.reach = self._extent()
        self.obstacles = [
            self._obstacle(index, spec)
            for index, spec in enumerate(self._specs)
            if spec["kind"] in DRAWN
        ]
        self.notes += [
            f"No points are stored. `pdl view --points {spec['name']}=FILE` shows some."
            for spec in self._specs
            if spec["kind"] == "points" and spec["name"] not in given
        ]
        self.subjects = [
            Subject(index, self._links(spec, row))
            for index, (spec, rows) in enumerate(zip(self._specs, system.row_counts, strict=True))
            for row in range(rows)
        ]
        """One for each row of h."""

    def _read(self, params: ArmParams | None) -> dict[str, Array]:
        if params is None:
            self.notes.append("No meshes are shown, as no workspace here describes this robot.")
            return {}
        try:
            parts = true_parts(params.robot, self._kinematics.frames)
            return {link: triangles(own) for link, own in parts.items()}
        except InputError as error:
            self.notes.append(f"No meshes are shown. {error}")
            return {}

    def _rods(self) -> dict[str, Array]:
        frames, rods = self.system.model.pinocchio.frames, {}
        for link, frame in self._kinematics.frames.items():
            ends = [
                frame.placement.actInv(self._mount(other)).translation
                for other in frames
                if other.type != pin.FrameType.BODY and frames[other.parentFrame] == frame
            ]
            pieces = [
                _shape("cylinder", _BONE, length, placement=_turned(end, end / 2))
                for end in ends
                if (length := float(np.linalg.norm(end))) > _BONE
            ]
            rods[link] = np.concatenate([_shape("sphere", _BONE), *pieces])
        return rods

    def _mount(self, joint: Any) -> Any:
        """Where a joint's frame sits on the body that carries it."""
        moves = joint.type == pin.FrameType.JOINT
        tree = self.system.model.pinocchio
        return tree.jointPlacements[joint.parentJoint] if moves else joint.placement

    def _extent(self) -> tuple[Array, float]:
        """The middle of the places that the robot can reach, and how far they lie from it."""
        limits = self._kinematics.lower, self._kinematics.upper
        poses = np.random.default_rng(0).uniform(*limits, (_POSES, self.system.model.nq))
        joints = self._kinematics.joints(poses)
        points = np.vstack([self._kinematics.link(link, joints).position for link in self.meshes])
        return (points.min(0) + points.max(0)) / 2, max(np.ptp(points, axis=0).max() / 2, _SMALLEST)

    def _obstacle(self, index: int, spec: Spec) -> Obstacle:
        center, slot = center_of(spec), slot_of(spec, self.system.context_names)
        if spec["kind"] == "half_space":  # the part that the robot can reach
            normal = np.divide(spec["normal"], np.linalg.norm(spec["normal"]))
            offset = self.middle - center
            place = _turned(normal, offset - (offset @ normal) * normal)
            faces = self.reach * _SQUARE @ place[:3, :3].T + place[:3, 3]
        else:
            faces = solid_faces(spec)
        encloses = spec.get("keep") == "inside"
        return Obstacle(index, faces[:, ::-1] if encloses else faces, center, slot, encloses)

    def _links(self, spec: Spec, row: int) -> list[str]:
        if spec["kind"] == "self_collision":
            return self.system.description["pairs"][row]["links"]
        if "links" in spec:
            return [spec["links"][row]]
        return [spec["frame"]] if "frame" in spec else []

    def places(self, q: Array) -> dict[str, Any]:
        """Pinocchio's placement of everything in `meshes` and `spheres`."""
        model = self.system.model
        pin.framesForwardKinematics(model.pinocchio, model.data, model.mimics.positions(q))
        return {link: model.data.oMf[frame].copy() for link, frame in self._frame_ids.items()}
