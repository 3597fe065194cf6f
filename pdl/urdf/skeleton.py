"""Which of a cleaned URDF's joints can move, and what each of them carries."""

import xml.etree.ElementTree as ET

import numpy as np

from pdl.dynamics.mimics import Mimic, read_mimics
from pdl.urdf.elements import vector
from pdl.urdf.reading import end_link


class Skeleton:
    """A group is a joint that follows no other, with its mimics. It goes by that leader's name."""

    def __init__(self, urdf: str) -> None:
        self.urdf, self.mimics, robot = urdf, read_mimics(urdf), ET.fromstring(urdf)
        self._mounts = {end_link(joint, "child"): joint for joint in robot.findall("joint")}
        self._children = {joint.attrib["name"]: link for link, joint in self._mounts.items()}
        self.links = [link.attrib["name"] for link in robot.findall("link")]
        self.ranges: dict[str, tuple[float, float]] = {}
        """Of each joint that can move, as its own <limit> has it."""
        self.leaderless: list[str] = []
        """Joints whose <mimic> leads to no joint that moves freely."""
        for joint in robot.findall("joint[limit]"):
            name, limit = joint.attrib["name"], joint.findall("limit")[0]
            lower, upper = sorted(float(limit.attrib[end]) for end in ("lower", "upper"))
            self.ranges[name] = lower, upper
            if joint.find("mimic") is not None and name not in self.mimics:
                self.leaderless.append(name)
        self.leaders = [name for name in self.ranges if name not in self.mimics]

    def leader(self, joint: str) -> str:
        """The group that a joint belongs to."""
        return self.mimics[joint].leader if joint in self.mimics else joint

    def group(self, leader: str) -> dict[str, Mimic]:
        """How each joint of a group depends on its leader, which comes first."""
        followers = {name: one for name, one in self.mimics.items() if one.leader == leader}
        return {leader: Mimic(leader)} | followers

    def _path(self, link: str) -> list[ET.Element]:
        path = []
        while link in self._mounts:
            path.append(self._mounts[link])
            link = end_link(path[-1], "parent")
        return path[::-1]

    def moving(self, frame: str) -> list[str]:
        """The joints that can move a link or, failing that, a joint's frame, from the root on."""
        link = frame if frame in self.links else self._children.get(frame, "")
        return [name for joint in self._path(link) if (name := joint.attrib["name"]) in self.ranges]

    def above(self, joint: str) -> list[str]:
        """The joints that carry one that can move, from the root on."""
        return self.moving(self._children[joint])[:-1]

    def chain(self, link: str) -> dict[str, float]:
        """A link and those that carry it, each with the m along the links from its origin."""
        lengths, length = {link: 0.0}, 0.0
        for joint in reversed(self._path(link)):
            length += float(np.linalg.norm(vector(joint.find("origin"), "xyz")))
            lengths[end_link(joint, "parent")] = length
        return lengths

    def length(self, joint: str, link: str) -> float:
        """m along the links, from a joint to the origin of a link that it carries."""
        beyond = self._path(link)[len(self._path(self._children[joint])) :]
        return float(sum(np.linalg.norm(vector(one.find("origin"), "xyz")) for one in beyond))
