"""A model as the kernel's data. There, each joint's frame is turned so that z is its axis.

The joints that q lists have the first lanes. Those that mimic another come after them.
"""

import numpy as np

from pdl.arrays import Array, Indices
from pdl.barriers.spheres import supports
from pdl.dynamics.model import Model
from pdl.dynamics.symbolic import joint_twists
from pdl.filtering.kernel.layout import LANES, Records

_TENSOR = [[4, 5, 7], [5, 6, 8], [7, 8, 9]]
"""Where a body's parameters have each entry of its inertia."""


def tree_sizes(model: Model) -> dict[str, int]:
    """A vector has a lane to spare, and ROUNDS doublings reach the root from any joint."""
    joints, bodies = model.nq, model.body_count
    return {
        "NQ": joints,
        "BODIES": bodies,
        "NX": 2 * joints,
        "NU": model.nu,
        "WIDTH": max(LANES, 1 << bodies.bit_length()),
        "ROUNDS": max(1, (bodies - 1).bit_length()),
    }


def fill(lanes: Array, values: Array | Indices) -> None:
    """Set the first lanes. The last axis of `values` is the one that runs along them."""
    lanes[..., : np.shape(values)[-1]] = values


def _with_z_along(axis: Array) -> Array:
    """A rotation. It is exact for a coordinate axis, so zeros in the robot stay zeros."""
    x = np.cross(np.eye(3)[np.abs(axis).argmin()], axis)
    x /= np.linalg.norm(x)
    return np.column_stack([x, np.cross(axis, x), axis])


class Tree:
    """Arrays have an entry for the world first, and then one for each joint."""

    def __init__(self, model: Model) -> None:
        self.model, tree = model, model.pinocchio
        self.parents: list[int] = list(tree.parents)
        self.width = tree_sizes(model)["WIDTH"]
        own = model.mimics.own
        self.order = np.append(own, np.setdiff1d(np.arange(model.body_count), own))
        """The joint in each lane, counted from 0."""
        self._lanes = [self.width - 1, *np.argsort(self.order).tolist()]
        self.ratios = model.mimics.matrix[self.order]
        """Lanes × q."""
        self.supports = supports(model)[:, self.order]
        """For each body, 1 in the lanes of the joints that move it."""
        self.slides = np.zeros(model.body_count + 1)
        self.turned: list[Array] = [np.eye(3)]
        for joint, twist in enumerate(joint_twists(model), 1):
            self.slides[joint] = not twist[3:].any()
            axis = twist[:3] + twist[3:]
            self.turned.append(_with_z_along(axis / np.linalg.norm(axis)))

    def lane(self, joint: int) -> int:
        """The world has the last."""
        return self._lanes[joint]

    def levers(self, joint: int, reach: float) -> Array:
        """The most that each joint moves a point within `reach` of this one's origin, per unit."""
        levers = np.zeros(self.model.body_count)
        while joint:
            levers[self.lane(joint)] = 1.0 if self.slides[joint] else reach
            reach += float(np.linalg.norm(self.model.pinocchio.jointPlacements[joint].translation))
            joint = self.parents[joint]
        return levers

    def pack(self, record: Records) -> None:
        """Fill a `pdl_tree`."""
        record["placement"][:3] = np.eye(3)[..., None]
        above = np.full(self.width, self.lane(0))
        for joint, parent in list(enumerate(self.parents))[1:]:
            placed, back = self.model.pinocchio.jointPlacements[joint], self.turned[parent].T
            axes = back @ placed.rotation @ self.turned[joint]
            record["placement"][..., self.lane(joint)] = [*axes.T, back @ placed.translation]
            above[self.lane(joint)] = self.lane(parent)
        for ancestors in record["ancestor"]:
            ancestors[:], above = above, above[above]
        slides, moved_by = self.slides[1:][self.order], self.supports[1:][self.order]
        mimics, joints = self.model.mimics, self.model.nq
        for name, values in {
            "slides": slides,
            "turns": 1 - slides,
            "moved_by": moved_by,
            "moves": moved_by.T,
            "leader": np.abs(self.ratios).argmax(axis=1),
            "ratio": self.ratios.sum(axis=1),
            "shift": mimics.positions(np.zeros(joints))[self.order],
            "own": np.ones(joints),
            "drives": self.ratios,
        }.items():
            fill(record[name], values)

    def pack_model(self, record: Records, model: Model) -> None:
        """Fill a `pdl_model` from a model with this tree, all but its error in torque."""
        for lane, index in enumerate(self.order):
            body, turned = model.theta.body(index), self.turned[index + 1]
            tensor = turned.T @ body[_TENSOR] @ turned
            record["mass"][lane], record["moment"][:, lane] = body[0], turned.T @ body[1:4]
            record["diagonal"][:, lane] = np.diag(tensor)
            record["across"][:, lane] = tensor[1, 2], tensor[0, 2], tensor[0, 1]
        for name, values in (model.theta._asdict() | model.drive._asdict()).items():
            if name not in ("bodies", "gain_error"):
                fill(record[name], values)
        fill(record["motors"], model.actuation.sum(axis=1))
        fill(record["present"], np.ones(model.nq))
