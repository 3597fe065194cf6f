"""What a stored description says of its barriers' reach. It needs no model to be built.

A description's `left_out` holds every remark as a sentence. They are part of its checksum, so their
wording is fixed, and the wording tells a real gap from what needs no guard.
"""

import re
import xml.etree.ElementTree as ET
from collections.abc import Mapping
from typing import Any

NESTED = "links that slide inside each other"
_HARMLESS = re.compile(
    r"`links: all` leaves out .*: no joint moves it\."
    r"|barriers\[\d+\] leaves out .*: no motion gives a clearance of [\d.]+ cm\."
    r"|self_collision leaves out (adjacent links|links that never touch within the joints' limits"
    rf"|links that the SRDF disables|{NESTED}): .*"
    r"|.*'s spheres stop it up to \d+ cm short of a plane\."
)
_BARE = re.compile(r"Not guarded, for want of a <collision>: (.*)\. robot\.shapes adds spheres\.")
_LOCKED_AT_ZERO = re.compile(r"Guarded only as they are at 0, being locked: (.*)\.")
"""How release 0.3 recorded the locked joints of a whole-body controller."""
_TOKEN_MASS = 1e-4
"""kg. Vendors give a mere frame less than this, since some simulators refuse none at all."""


def placeholders(urdf: str) -> set[str]:
    """The links of a cleaned URDF that have only a token mass."""
    return {
        link.attrib["name"]
        for link in ET.fromstring(urdf).findall("link")
        for mass in link.findall("inertial/mass")
        if 0 < float(mass.attrib["value"]) < _TOKEN_MASS
    }


def _moved_links(urdf: str) -> set[str]:
    mounts = {j.findall("child")[0].get("link", ""): j for j in ET.fromstring(urdf).iter("joint")}

    def moves(link: str) -> bool:
        if (joint := mounts.get(link)) is None:
            return False
        return joint.get("type") != "fixed" or moves(joint.findall("parent")[0].get("link", ""))

    return set(filter(moves, mounts))


def _is_gap(said: str, description: Mapping[str, Any]) -> bool:
    if not (bare := _BARE.fullmatch(said)):
        return not _HARMLESS.fullmatch(said)
    links = set(bare[1].split(", ")) - placeholders(description["urdf"])
    if any(spec["kind"] == "self_collision" for spec in description["barriers"]):
        return bool(links)
    return bool(links & _moved_links(description["urdf"]))


def _without_speed_limit(description: Mapping[str, Any]) -> list[str]:
    """The joints that a `joint_speeds` with no keys passes over, and that no other one names."""
    listed = description["barriers"] if description.get("system") == "arm" else ()
    specs = [spec for spec in listed if spec["kind"] == "joint_speeds"]
    unnamed = [spec for spec in specs if not spec["joints"]]
    if not unnamed or any(spec["limit"] is not None for spec in unnamed):
        return []
    named = {joint for spec in specs for joint in spec["joints"] or ()}
    return [
        joint.attrib["name"]
        for joint in ET.fromstring(description["urdf"]).findall("joint[limit]")
        if not float(joint.findall("limit")[0].attrib["velocity"])
        and joint.find("mimic") is None
        and joint.attrib["name"] not in named
    ]


def left_out(description: Mapping[str, Any]) -> list[str]:
    """The real gaps: where a part that moves may cross a barrier while every h stays positive."""
    gaps = [said for said in description.get("left_out", ()) if _is_gap(said, description)]
    if joints := _without_speed_limit(description):
        gaps.append(
            f"joint_speeds leaves out {', '.join(joints)}: the URDF gives no speed limit. "
            "Give the barrier a `limit`."
        )
    kinds = (
        {spec["kind"] for spec in description["barriers"]}
        if description.get("system") == "arm"
        else set()
    )
    if "speed" in kinds and "joint_speeds" not in kinds:
        gaps.append(
            "`speed` does not hold while joints race with the tool still. Add joint_speeds."
        )
    return gaps


def remarks(description: Mapping[str, Any]) -> list[str]:
    """The gaps, and then what needs no guard, such as a base on its table or adjacent links."""
    return list(dict.fromkeys([*left_out(description), *description.get("left_out", ())]))


def locked_ranges(description: Mapping[str, Any]) -> dict[str, tuple[float, float]]:
    """The least and the most at which the barriers take each locked joint to stand."""
    ranges = {joint: (low, high) for joint, (low, high) in description.get("locked", {}).items()}
    for said in description.get("left_out", ()):
        if found := _LOCKED_AT_ZERO.fullmatch(said):
            ranges |= dict.fromkeys(found[1].split(", "), (0.0, 0.0))
    return ranges
