"""Checks that the joints which a controller takes for locked stand where it believes."""

import xml.etree.ElementTree as ET
from collections.abc import Mapping

from pdl.dynamics.angles import TURN
from pdl.systems.base import System
from pdl.urdf.reading import end_link

_TOLERANCE = 0.005
"""rad or m: above an encoder's noise."""


def _fixed_above_what_matters(system: System) -> set[str]:
    """Fixed joints that carry a moving joint, or a frame that a barrier names."""
    description = system.description
    if "urdf" not in description:
        return set()
    above = {end_link(j, "child"): j for j in ET.fromstring(description["urdf"]).findall("joint")}
    links = [link for link, joint in above.items() if joint.get("type") != "fixed"]
    for barrier in description.get("barriers", ()):
        if frame := barrier.get("frame"):
            links += [link for link, joint in above.items() if frame in (link, joint.get("name"))]
    found = set()
    for link in links:
        while (joint := above.get(link)) is not None:
            if joint.get("type") == "fixed":
                found.add(joint.attrib["name"])
            link = end_link(joint, "parent")
    return found


class LockedJoints:
    """A controller of release 0.3 has no list of them: it fixed them at 0 in its URDF."""

    def __init__(self, system: System) -> None:
        self._ranges = dict.fromkeys(_fixed_above_what_matters(system), (0.0, 0.0))
        self._ranges |= system.locked

    def problem(self, reported: Mapping[str, float]) -> str | None:
        """What is wrong with these positions, by joint, and how to mend it."""
        for name in sorted(self._ranges.keys() & reported.keys()):
            (low, high), position = self._ranges[name], reported[name]
            nearest = position - TURN * round((position - (low + high) / 2) / TURN, 0)
            if not any(low - _TOLERANCE <= at <= high + _TOLERANCE for at in (position, nearest)):
                believed = f"at {low:g}" if low == high else f"within [{low:g}, {high:g}]"
                return (
                    f"joint `{name}` is at {position:.3g}, and the controller takes it for locked "
                    f"{believed}. Move it there, or make a controller with robot.locked: "
                    f"{{{name}: {position:.3g}}}"
                )
        return None
