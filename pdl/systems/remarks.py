"""What a stored description says of its barriers' reach. It needs no model to be built.

A description's `left_out` holds every remark as a sentence. They are part of its checksum, so their
wording is fixed, and the wording tells a real gap from what needs no guard.
"""

import re
from collections.abc import Mapping
from typing import Any

_HARMLESS = re.compile(
    r"`links: all` leaves out .*: no joint moves it\."
    r"|barriers\[\d+\] leaves out .*: no motion gives a clearance of [\d.]+ cm\."
    r"|self_collision leaves out (adjacent links|links that never touch within the joints' limits"
    r"|links that the SRDF disables|links that slide inside each other): .*"
    r"|.*'s spheres stop it up to \d+ cm short of a plane\."
)
_LOCKED_AT_ZERO = re.compile(r"Guarded only as they are at 0, being locked: (.*)\.")
"""How release 0.3 recorded the locked joints of a whole-body controller."""


def left_out(description: Mapping[str, Any]) -> list[str]:
    """The real gaps: where a part that moves may cross a barrier while every h stays positive."""
    return [said for said in description.get("left_out", ()) if not _HARMLESS.fullmatch(said)]


def notes(description: Mapping[str, Any]) -> list[str]:
    """The other remarks, such as on a base that stands on its table, or on adjacent links."""
    return [said for said in description.get("left_out", ()) if _HARMLESS.fullmatch(said)]


def locked_ranges(description: Mapping[str, Any]) -> dict[str, tuple[float, float]]:
    """The least and the most at which the barriers take each locked joint to stand."""
    ranges = {joint: (low, high) for joint, (low, high) in description.get("locked", {}).items()}
    for said in description.get("left_out", ()):
        if found := _LOCKED_AT_ZERO.fullmatch(said):
            ranges |= dict.fromkeys(found[1].split(", "), (0.0, 0.0))
    return ranges
