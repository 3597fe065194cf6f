"""Joints that follow another, as a URDF's <mimic> says."""

import xml.etree.ElementTree as ET
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pdl.arrays import Array


class Mimic(NamedTuple):
    """A follower stands at multiplier · leader + offset."""

    leader: str
    multiplier: float = 1.0
    offset: float = 0.0

    def at(self, leader: float) -> float:
        """Where the follower is."""
        return self.multiplier * leader + self.offset


def read_mimics(urdf: str) -> dict[str, Mimic]:
    """Each follower of a cleaned URDF, in terms of a leader that moves and follows none itself."""
    if "<mimic" not in urdf:
        return {}
    joints = ET.fromstring(urdf).findall("joint")
    tags = {j.attrib["name"]: j.find("mimic") for j in joints if j.get("type") != "fixed"}
    found = {}
    for follower in (name for name, tag in tags.items() if tag is not None):
        mimic, passed = Mimic(follower), set()
        while mimic.leader not in passed and (tag := tags.get(mimic.leader)) is not None:
            passed.add(mimic.leader)
            multiplier, offset = float(tag.get("multiplier", 1)), float(tag.get("offset", 0))
            mimic = Mimic(tag.attrib["joint"], mimic.multiplier * multiplier, mimic.at(offset))
        if mimic.leader in tags.keys() - passed:
            found[follower] = mimic
    return found


class Mimics:
    """Maps a model's q to the positions of all its tree's joints: E q + offset.

    By virtual work, forces on the tree's joints and Jacobians over them map back through E. With no
    follower, each method returns its argument. All act on the last axis.
    """

    def __init__(self, tree_joints: Sequence[str], followers: Mapping[str, Mimic]) -> None:
        self.followers = followers
        self.joints = [name for name in tree_joints if name not in followers]
        """Those that q lists."""
        self.own = np.array([tree_joints.index(name) for name in self.joints], dtype=int)
        """Where each of them is among the tree's."""
        self.matrix = np.zeros((len(tree_joints), len(self.joints)))
        self._offset = np.zeros(len(tree_joints))
        for row, name in enumerate(tree_joints):
            leader, multiplier, self._offset[row] = followers.get(name, Mimic(name))
            self.matrix[row, self.joints.index(leader)] = multiplier

    def positions(self, q: Array) -> Array:
        """Of the tree's joints."""
        return q @ self.matrix.T + self._offset if self.followers else q

    def rates(self, dq: Array) -> Array:
        """The speeds or the accelerations of the tree's joints."""
        return dq @ self.matrix.T if self.followers else dq

    def gather(self, values: Array) -> Array:
        """Forces on the tree's joints, or a Jacobian's columns, as those of q."""
        return values @ self.matrix if self.followers else values
