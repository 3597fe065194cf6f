"""Find the files that a robot's description names: `package://`, `file://` and relative paths."""

import os
import re
import sysconfig
import xml.etree.ElementTree as ET
from collections.abc import Iterator, Sequence
from pathlib import Path
from urllib.parse import unquote

from pdl.exceptions import InputError

_PACKAGE = "package://"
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

    A package is looked for in `packages`, then in and beside each folder above the description,
    and last among the installed ones.
    """

    def __init__(self, packages: Sequence[str] = (), description: Path | None = None) -> None:
        self._packages = [Path(folder).expanduser() for folder in packages]
        self._description = description
        self.used: list[Path] = []

    def _candidates(self, name: str) -> Iterator[Path]:
        for folder in self._packages:
            yield folder / name
        above = [] if self._description is None else self._description.resolve().parents
        for folder in (*self._packages, *above):
            if folder.name == name:
                yield folder
            elif _declared_name(folder / "package.xml") == name:
                self.note(folder / "package.xml")
                yield folder
            yield folder / name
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
            f"Add the folder that holds `{name}/` to robot.packages in params.yaml."
        )

    def file(self, name: str, where: str) -> Path:
        """The file that the description calls `name`. `where` leads the message if it is absent."""
        text = _FIND.sub(rf"{_PACKAGE}\1", name.strip().replace("\\", "/"))
        if text.startswith(_PACKAGE):
            package, _, inner = text.removeprefix(_PACKAGE).partition("/")
            first = self.package(package, f"{where}: {name}")
            folders, text = [first, *self._candidates(package)], inner.lstrip("/")
        elif "://" in text and not text.startswith(_FILE):
            raise InputError(f"{where}: {name} is not a file. Use a path, file:// or package://.")
        else:
            folders = [self._description.parent if self._description else Path()]
            text = text.removeprefix(_FILE)
        for folder in folders:
            for path in (folder / text, folder / unquote(text)):
                if os.path.isfile(path):
                    return self.note(path)
        raise InputError(
            f"{where}: {name} is missing: there is no file {folders[0] / text}. "
            "Restore it, or correct the path or robot.packages."
        )


def setting_file(name: str, packages: Sequence[str], field: str) -> Path:
    """The file that a setting such as `robot.urdf` names, by its path or as `package://`."""
    if name.startswith(_PACKAGE):
        return Locator(packages).file(name, f"params.yaml: {field}")
    return Path(name)
