"""What an SRDF says: which links' collisions are disabled, and which poses have names."""

from collections.abc import Collection, Sequence
from pathlib import Path

from pdl.exceptions import InputError
from pdl.settings.schema import nearest
from pdl.urdf.locating import Locator
from pdl.urdf.macros import NO_ARGUMENTS, Arguments
from pdl.urdf.reading import parse_robot, read_expanded


class Srdf:
    """One file, which may be xacro."""

    def __init__(
        self, path: Path, packages: Sequence[str] = (), arguments: Arguments = NO_ARGUMENTS
    ) -> None:
        text = read_expanded(path, Locator(packages, path), arguments)
        self._path, self._robot = path, parse_robot(text, path, "an SRDF")
        if self._robot.findall("link/inertial") or self._robot.findall("joint/parent"):
            raise InputError(f"{path}: is a URDF. Give robot.srdf the robot's SRDF, or null.")

    def disabled_pairs(self, links: Collection[str]) -> set[frozenset[str]]:
        """The pairs of the URDF's `links` whose collisions it disables."""

        def named(tag: str, *attributes: str) -> list[frozenset[str]]:
            found = [[one.get(key, "") for key in attributes] for one in self._robot.findall(tag)]
            for name in {name for names in found for name in names}.difference(links):
                raise InputError(
                    f"{self._path}: <{tag}> names link `{name}`, which the URDF lacks. "
                    f"{nearest(name, list(links))}"
                )
            return [frozenset(names) for names in found]

        alone = named("disable_default_collisions", "link")
        by_default = {link | {other} for link in alone for other in links}
        by_default -= set(named("enable_collisions", "link1", "link2"))
        return by_default | set(named("disable_collisions", "link1", "link2"))

    def states(self, joints: Collection[str]) -> dict[str, dict[str, float]]:
        """Each <group_state>, with the values that it gives to any of `joints`."""
        found = {}
        for state in self._robot.findall("group_state"):
            name, values = state.get("name", ""), {}
            for joint in (one for one in state.findall("joint") if one.get("name") in joints):
                try:
                    values[joint.attrib["name"]] = float(joint.get("value", ""))
                except ValueError:
                    raise InputError(
                        f"{self._path}: <group_state> `{name}`: joint `{joint.get('name')}` has "
                        f"the value {joint.get('value')!r:.40}. Give one number."
                    ) from None
            found[f"{state.get('group')}/{name}" if name in found else name] = values
        return found
