"""The files that describe a robot: its URDF or xacro, what that includes, and its meshes."""

import contextlib
from collections.abc import Collection, Sequence

from pdl.exceptions import InputError
from pdl.urdf.collision import Collisions
from pdl.urdf.locating import Locator, setting_file
from pdl.urdf.macros import NO_ARGUMENTS, Arguments
from pdl.urdf.reading import read_expanded


def robot_files(
    urdf: str | None,
    srdf: str | None,
    packages: Sequence[str],
    links: Collection[str] | None,
    arguments: Arguments = NO_ARGUMENTS,
) -> list[str]:
    """Every file that the `robot` settings lead to, with the meshes of `links` (None for all).

    What cannot be found is left for building the robot to name.
    """
    found = []
    with contextlib.suppress(InputError):
        if urdf:
            path = setting_file(urdf, packages, "robot.urdf")
            found.append(urdf if "://" not in urdf else str(path))
            collisions = Collisions(path, packages, arguments)
            for link in collisions.links if links is None else links:
                with contextlib.suppress(InputError):
                    collisions.parts(link)
            found += map(str, collisions.locator.used)
    with contextlib.suppress(InputError):
        if srdf:
            path = setting_file(srdf, packages, "robot.srdf")
            found.append(srdf if "://" not in srdf else str(path))
            read_expanded(path, locator := Locator(packages, path), arguments)
            found += map(str, locator.used)
    return list(dict.fromkeys(found))


def setting_files(names: Sequence[str], packages: Sequence[str]) -> list[str]:
    """The files that settings name, by path or as `package://`, as far as they can be found."""
    found = []
    for name in names:
        with contextlib.suppress(InputError):
            found += (
                [str(path)] if (path := setting_file(name, packages, "barriers")).is_file() else []
            )
    return found
