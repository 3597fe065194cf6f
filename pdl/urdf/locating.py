"""Find the files that a robot's description names: `package://`, `file://` and relative paths."""

import os
import re
import sysconfig
import xml.etree.ElementTree as ET
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from urllib.parse import unquote

from pdl.exceptions import InputError

_PACKAGE = "package://"
_MANIFEST = "package.xml"
_IGNORE_MARKS = {"COLCON_IGNORE", "CATKIN_IGNORE", "AMENT_IGNORE"}
_FILE = "file://"
_FIND = re.compile(r"^(?:file://)?\$\(find ([^)]+)\)")


def _installed_folders() -> list[Path]:
    """Where a sourced ROS installation, conda and pip put robots' packages."""
    ros_1, ros_2 = (
        [Path(entry) for entry in os.environ.get(name, "").split(os.pathsep) if entry]
        for name in ("ROS_PACKAGE_PATH", "AMENT_PREFIX_PATH")
    )
    paths = sysconfig.get_paths()
    prefixes = [*ros_2, Path(paths["data"]), Path(paths["purelib"]) / "cmeel.prefix"]
    return ros_1 + [prefix / "share" for prefix in prefixes]


def _declared_name(manifest: Path) -> str | None:
    try:
        return ET.parse(manifest).findtext("name", "").strip()
    except (OSError, ET.ParseError):
        return None


def _manifests(top: Path) -> Iterator[Path]:
    """Each package.xml at or under a folder, the shallowest first. As for colcon, the search does
    not enter a package, or a folder that is marked to be ignored."""
    pending, seen = deque([top]), set()
    while pending:
        folder = pending.popleft()
        if (real := os.path.realpath(folder)) in seen:  # a loop of symbolic links
            continue
        seen.add(real)
        try:
            with os.scandir(folder) as listing:
                entries = {entry.name: entry.is_dir() for entry in listing}
        except OSError:
            continue
        if _MANIFEST in entries:
            yield folder / _MANIFEST
        elif folder == top or _IGNORE_MARKS.isdisjoint(entries):
            inner = (name for name, is_folder in entries.items() if is_folder)
            pending += [folder / name for name in sorted(inner) if not name.startswith(".")]


def _portable(path: Path, description: Path | None) -> Path:
    """From the working folder, if it would move with that and a description named from there."""
    plain = os.path.abspath(path)
    if not (os.path.exists(plain) and os.path.samefile(plain, path)):  # `..` after a symbolic link
        plain = os.path.realpath(path)
    together = os.getcwd()
    if description is not None and not description.is_absolute():
        together = os.path.commonpath([together, os.path.abspath(description)])
    return Path(os.path.relpath(plain) if Path(plain).is_relative_to(together) else plain)


class Locator:
    """Finds files for one description, and remembers in `used` each one that it rests on.

    A package is known by its folder's name or by its package.xml. It is looked for in `packages`,
    then in and beside each folder above the description, then at any depth under `packages`, and
    last among the installed ones.
    """

    def __init__(self, packages: Sequence[str] = (), description: Path | None = None) -> None:
        self._packages = [Path(folder).expanduser() for folder in packages]
        self._description = description
        self.used: list[Path] = []

    def _declaring(self, name: str, manifests: Iterable[Path]) -> Iterator[Path]:
        for manifest in manifests:
            if _declared_name(manifest) == name:
                self.note(manifest)
                yield manifest.parent

    def _candidates(self, name: str) -> Iterator[Path]:
        for folder in self._packages:
            if not os.path.isfile(folder / name / _MANIFEST):  # a repository named as its package
                yield from self._declaring(name, _manifests(folder / name))
            yield folder / name
        above = [] if self._description is None else self._description.resolve().parents
        for folder in (*self._packages, *above):
            if folder.name == name:
                yield folder
            else:
                yield from self._declaring(name, [folder / _MANIFEST])
            yield folder / name
        for folder in self._packages:
            yield from self._declaring(name, _manifests(folder))
        for folder in _installed_folders():
            yield folder / name

    def note(self, path: Path) -> Path:
        """Count a file among those that the description rests on."""
        if (path := _portable(path, self._description)) not in self.used:
            self.used.append(path)
        return path

    def package(self, name: str, where: str) -> Path:
        """A package's folder."""
        for folder in self._candidates(name):
            if os.path.isdir(folder):
                return folder
        raise InputError(
            f"{where}: package `{name}` is not found. "
            "Add a folder that holds it, at any depth, to robot.packages in params.yaml."
        )

    def file(self, name: str, where: str) -> Path:
        """The file that the description calls `name`. `where` leads the message if it is absent."""
        text = _FIND.sub(rf"{_PACKAGE}\1", name.strip().replace("\\", "/"))
        if text.startswith(_PACKAGE):
            package, _, inner = text.removeprefix(_PACKAGE).partition("/")
            first = self.package(package, f"{where}: {name}")
            folders, text = chain([first], self._candidates(package)), inner.lstrip("/")
        elif "://" in text and not text.startswith(_FILE):
            raise InputError(f"{where}: {name} is not a file. Use a path, file:// or package://.")
        else:
            first = self._description.parent if self._description else Path()
            folders, text = chain([first]), text.removeprefix(_FILE)
        for folder in folders:
            for path in (folder / text, folder / unquote(text)):
                if os.path.isfile(path):
                    return self.note(path)
        raise InputError(
            f"{where}: {name} is missing: there is no file {first / text}. "
            "Restore it, or correct the path or robot.packages."
        )


def setting_file(name: str, packages: Sequence[str], field: str) -> Path:
    """The file that a setting such as `robot.urdf` names, by its path or as `package://`."""
    if name.startswith(_PACKAGE):
        return Locator(packages).file(name, f"params.yaml: {field}")
    return Path(name)
