"""Where a robot's links are, in many poses at once."""

from typing import Any, NamedTuple

import numpy as np
import pinocchio as pin

from pdl.arrays import Array, Indices
from pdl.dynamics.model import Model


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
        turned = (self.rotation.reshape(-1, 3) @ points.T).reshape(len(self.position), 3, -1)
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
        data = tree.createData()
        self._motions = [
            pin.computeJointJacobian(tree, data, np.zeros(model.nq), k + 1).reshape(6, -1)[:, k]
            for k in range(model.nq)
        ]
        middle = np.clip(0, tree.lowerPositionLimit, tree.upperPositionLimit)
        self.lower, self.upper = tree.lowerPositionLimit.copy(), tree.upperPositionLimit.copy()
        """The limits, cut to one turn of any joint that has more."""
        for k, motion in enumerate(self._motions):
            if motion[3:].any() and self.upper[k] - self.lower[k] > 2 * np.pi:
                self.lower[k], self.upper[k] = middle[k] - np.pi, middle[k] + np.pi

    def moved_by(self, link: str) -> set[int]:
        """The columns of q that move a link."""
        return {joint - 1 for joint in self._tree.supports[self.frames[link].parentJoint] if joint}

    def joints(self, q: Array) -> list[Places]:
        """The world's frame and each joint's, for each row of q."""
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
