"""A model as the kernel's data. There, each joint's frame is turned so that z is its axis."""

import numpy as np

from pdl.arrays import Array, Indices
from pdl.barriers.spheres import supports
from pdl.dynamics.model import Model
from pdl.dynamics.symbolic import joint_twists
from pdl.exceptions import NotCompilable
from pdl.filtering.kernel.layout import LANES, Records

_TENSOR = [[4, 5, 7], [5, 6, 8], [7, 8, 9]]
"""Where a body's parameters have each entry of its inertia."""


def tree_sizes(model: Model) -> dict[str, int]:
    """A vector has a lane to spare, and ROUNDS doublings reach the root from any joint."""
    if followers := model.mimics.followers:
        raise NotCompilable(f"the compiled tick cannot follow the mimic joints {list(followers)}")
    joints = model.nq
    return {
        "NQ": joints,
        "NX": 2 * joints,
        "NU": model.nu,
        "WIDTH": max(LANES, 1 << joints.bit_length()),
        "ROUNDS": max(1, (joints - 1).bit_length()),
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
        self.supports = supports(model)
        self.slides = np.zeros(model.nq + 1)
        self.turned: list[Array] = [np.eye(3)]
        for joint, twist in enumerate(joint_twists(model), 1):
            self.slides[joint] = not twist[3:].any()
            axis = twist[:3] + twist[3:]
            self.turned.append(_with_z_along(axis / np.linalg.norm(axis)))

    def lane(self, joint: int) -> int:
        """The world has the last."""
        return (joint - 1) % self.width

    def levers(self, joint: int, reach: float) -> Array:
        """The most that each joint moves a point within `reach` of this one's origin, per unit."""
        levers = np.zeros(self.model.nq)
        while joint:
            levers[joint - 1] = 1.0 if self.slides[joint] else reach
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
        fill(record["slides"], self.slides[1:])
        fill(record["turns"], 1 - self.slides[1:])
        fill(record["moved_by"], self.supports[1:])
        fill(record["moves"], self.supports[1:].T)

    def pack_model(self, record: Records, model: Model) -> None:
        """Fill a `pdl_model` from a model with this tree, all but its error in torque."""
        for lane, turned in enumerate(self.turned[1:]):
            body = model.theta.body(lane)
            tensor = turned.T @ body[_TENSOR] @ turned
            record["mass"][lane], record["moment"][:, lane] = body[0], turned.T @ body[1:4]
            record["diagonal"][:, lane] = np.diag(tensor)
            record["across"][:, lane] = tensor[1, 2], tensor[0, 2], tensor[0, 1]
        for name, values in (model.theta._asdict() | model.drive._asdict()).items():
            if name not in ("bodies", "gain_error"):
                fill(record[name], values)
        fill(record["motors"], model.actuation.sum(axis=1))
        fill(record["present"], np.ones(model.nq))
