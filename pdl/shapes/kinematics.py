"""Where a robot's links are, in many poses at once."""

from typing import Any, NamedTuple

import numpy as np
import pinocchio as pin

from pdl.arrays import Array, Indices, Mask
from pdl.dynamics.model import Model
from pdl.dynamics.symbolic import joint_twists

_PARALLEL = 0.01
"""rad between two axes that are meant to be parallel."""


class Places(NamedTuple):
    """A frame in each of n poses."""

    rotation: Array
    """n × 3 × 3."""
    position: Array
    """n × 3."""

    def then(self, rotation: Array, position: Array) -> "Places":
        """A frame that is given in this one: one for all poses, or one for each."""
        shift = np.einsum("...ij,...j->...i", self.rotation, position)
        return Places(self.rotation @ rotation, self.position + shift)

    def seen_from(self, other: "Places") -> "Places":
        """This frame in the other's coordinates."""
        back = np.ascontiguousarray(other.rotation.transpose(0, 2, 1))
        shift = np.einsum("nij,nj->ni", back, self.position - other.position)
        return Places(back @ self.rotation, shift)

    def carry(self, points: Array) -> Array:
        """n × m × 3, for m points that ride on the frame."""
        turned = (self.rotation.reshape(-1, 3) @ points.T).reshape(-1, 3, len(points))
        return turned.transpose(0, 2, 1) + self.position[:, None]

    def at(self, poses: Indices) -> "Places":
        """Some of the poses."""
        return Places(self.rotation[poses], self.position[poses])


class Kinematics:
    """Forward kinematics of a model's links. Joint 0 is the world."""

    def __init__(self, model: Model) -> None:
        tree = self._tree = model.pinocchio
        self.frames: dict[str, Any] = {
            frame.name: frame for frame in tree.frames if frame.type == pin.FrameType.BODY
        }
        self._mimics, self._motions = model.mimics, joint_twists(model)
        self.slides = np.array([not motion[3:].any() for motion in self._motions])
        """Which of the tree's joints slide."""
        self.lower, self.upper = model.position_limits
        """The limits, cut to one turn of any joint that has more."""
        middle = np.clip(0, self.lower, self.upper)
        for k, joint in enumerate(model.mimics.own):
            if not self.slides[joint] and self.upper[k] - self.lower[k] > 2 * np.pi:
                self.lower[k], self.upper[k] = middle[k] - np.pi, middle[k] + np.pi

    def moved_by(self, link: str) -> set[int]:
        """The tree's joints that move a link, counted from 0."""
        return {joint - 1 for joint in self._tree.supports[self.frames[link].parentJoint] if joint}

    def between(self, first: str, second: str) -> Mask:
        """Which columns of q move two links against each other."""
        joints = sorted(self.moved_by(first) ^ self.moved_by(second))
        return np.count_nonzero(self._mimics.matrix[joints], axis=0) > 0

    def telescopes(self, first: str, second: str) -> bool:
        """Whether one link carries the other through joints that all slide along one line."""
        inner, outer = sorted(map(self.moved_by, (first, second)), key=len)
        if not (inner < outer and self.slides[joints := sorted(outer - inner)].all()):
            return False
        frames = self.joints(np.zeros((1, len(self.lower))))
        axes = [frames[joint + 1].rotation[0] @ self._motions[joint][:3] for joint in joints]
        return bool(np.abs(np.cross(axes, axes[0])).max() < _PARALLEL)

    def joints(self, q: Array) -> list[Places]:
        """The world's frame and each joint's, for each row of q."""
        q = self._mimics.positions(q)
        found = [Places(np.tile(np.eye(3), (len(q), 1, 1)), np.zeros((len(q), 3)))]
        for joint, (motion, angle) in enumerate(zip(self._motions, q.T, strict=True), start=1):
            mount, cross = self._tree.jointPlacements[joint], pin.skew(motion[3:])
            terms = mount.rotation @ np.array([np.eye(3), cross, cross @ cross])
            weights = np.column_stack([np.ones(len(q)), np.sin(angle), 1 - np.cos(angle)])
            rotation = (weights @ terms.reshape(3, 9)).reshape(-1, 3, 3)  # Rodrigues' formula
            position = mount.translation + np.outer(angle, mount.rotation @ motion[:3])
            found.append(found[self._tree.parents[joint]].then(rotation, position))
        return found

    def link(self, name: str, joints: list[Places]) -> Places:
        """A link's frame, from what `joints` gave."""
        frame = self.frames[name]
        if frame.placement.isIdentity():
            return joints[frame.parentJoint]
        return joints[frame.parentJoint].then(frame.placement.rotation, frame.placement.translation)
