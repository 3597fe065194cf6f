"""`pdl export`: a controller as C, or its model as the user's own URDF."""

from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from flows.workspace.root import PARAMS
from pdl.controller import Controller
from pdl.exceptions import InputError
from pdl.filtering.strategy import Filtering
from pdl.storage.files import write_text
from pdl.storage.text import read_yaml
from pdl.urdf.export import identified_urdf
from pdl.urdf.locating import setting_file
from pdl.urdf.macros import Arguments


class _Original(NamedTuple):
    """A workspace's `robot.urdf`, `robot.packages` and `robot.xacro_args`."""

    path: Path
    packages: tuple[str, ...]
    arguments: Arguments


def _workspace_urdf(folder: Path) -> _Original | None:
    """That of the nearest workspace at or above a folder."""
    for root in (folder, *folder.parents):
        if (root / PARAMS).is_file():
            robot = read_yaml(root / PARAMS).get("robot")
            if not isinstance(robot, dict) or not isinstance(name := robot.get("urdf"), str):
                return None
            listed = robot.get("packages")
            packages = tuple(str(root / str(p)) for p in listed) if isinstance(listed, list) else ()
            arguments = given if isinstance(given := robot.get("xacro_args"), dict) else {}
            with suppress(InputError):  # a package that is gone
                path = root / setting_file(name, packages, "robot.urdf")
                return _Original(path, packages, arguments)
            return None
    return None


def export_c(controller: Controller, target: Path) -> None:
    """Write the estimator."""
    filtering = Filtering.of(controller.system.kind)
    filtering.check_exportable(controller)
    if target.is_dir():
        raise InputError(f"--output: {target} is a folder. Name a file.")
    write_text(target, filtering.export_source(controller))


def export_urdf(controller: Controller, folder: Path, target: Path) -> list[str]:
    """Write the URDF, and return what its reader should know.

    A controller holds no meshes, so the original comes from the controller's workspace or this one.
    """
    Filtering.of(controller.system.kind).check_exportable(controller)
    if controller.document["system"]["system"] != "arm":
        raise InputError("--urdf: only a fixed-base robot's model maps back onto its URDF.")
    if controller.document["estimator"]["kind"] != "structured":
        raise InputError(f"{folder}: has no identified model. Use one from the structured learner.")
    if target.is_dir():
        raise InputError(f"--urdf: {target} is a folder. Name a file.")
    model, text = controller.estimator.model, None
    notes = ["URDF has no tag for rotors, offsets or motor gains: each joint has them in a comment"]
    standing = {name: low for name, (low, high) in controller.system.locked.items() if low == high}
    found = filter(None, map(_workspace_urdf, (folder.resolve(), Path.cwd())))
    for original, packages, arguments in {one.path: one for one in found}.values():
        if original.resolve() == target.resolve():
            raise InputError(
                f"--urdf: {target} is robot.urdf, which is never changed. Name another."
            )
        try:
            text = text or identified_urdf(original, model, packages, arguments, standing)
        except InputError as error:
            notes.append(str(error))
    if not text:
        notes.append("no workspace names this robot's URDF, so meshes and other tags are missing")
        text = identified_urdf(controller.system.description["urdf"], model)
    if controller.screening:
        text += "\n<!-- The controller that these values come from FAILED SCREENING. -->\n"
    write_text(target, text)
    return notes
