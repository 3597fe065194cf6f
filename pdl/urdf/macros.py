"""Expand a xacro file, with no ROS installed."""

import contextlib
import io
import re
import threading
import xml.etree.ElementTree as ET
from collections.abc import Iterable, Mapping
from pathlib import Path
from types import MappingProxyType

from pdl.exceptions import InputError
from pdl.settings.schema import nearest
from pdl.storage.text import read_text
from pdl.urdf.locating import Locator

Arguments = Mapping[str, str | bool | int | float]
"""What `xacro` takes as NAME:=VALUE."""
NO_ARGUMENTS: Arguments = MappingProxyType({})

_NUMERIC = "xyz|rpy|value|i[xyz]{2}|lower|upper|effort|velocity|size|radius|length|scale"
_MACRO = re.compile(rf"""<xacro:|\b({_NUMERIC})\s*=\s*["'][^"'<]*\$[{{(]""")
_COMMENT = re.compile(r"<!--.*?-->", re.DOTALL)
_USE = re.compile(r"""\barg[ (]\s*["']?([^\s"'()=]+)["']?\s*\)""")
"""`$(arg NAME)`, or `arg('NAME')` in an expression."""
_UNDEFINED = re.compile(r"Undefined substitution argument (\S+)")
_MOST_NAMED = 30
_MAX_BYTES = 4 * 1024 * 1024
_ONE_AT_A_TIME = threading.Lock()
"""xacro keeps its state in globals."""


def is_xacro(text: str) -> bool:
    """Whether a tag or a number needs expanding.

    Plain URDFs often still declare the namespace, and hold `$(find …)` in a path.
    """
    return "xmlns:xacro" in text and bool(_MACRO.search(_COMMENT.sub("", text)))


def expand(text: str, path: Path, locator: Locator, arguments: Arguments) -> str:
    """The URDF that a xacro file's text stands for. An argument that is not given has its default.

    `locator` finds its packages, and is told of every file that it includes.
    """
    try:
        import xacro
        from xacrodoc import XacroDoc
    except ImportError:
        raise InputError(f"{path}: is a xacro file. Run `pip install xacrodoc`.") from None

    def find(package: str) -> str:
        return str(locator.package(package, str(path)).absolute())

    def attempt(given: dict[str, str]) -> str:
        xacro.init_stacks(str(path.absolute()))  # so that includes are relative to this file
        xacro.all_includes.clear()
        try:
            return XacroDoc.from_string(text, dict(given), resolve_packages=False).dom.toxml()
        except Exception as error:  # its expressions are Python, and may raise anything
            declared = _declared(text, xacro.all_includes)
            early = _UNDEFINED.search(str(error))
            if early and early[1] in declared.keys() - given.keys():
                # Used before its declaration, as vendors do in the name of the <robot>.
                return attempt(given | {early[1]: declared[early[1]]})
            raise _explained(error, path, xacro.filestack[-1], declared) from None

    # xacro has no public way to find packages. pyproject.toml bounds its version for this.
    with _ONE_AT_A_TIME, contextlib.redirect_stderr(io.StringIO()):
        theirs, xacro.substitution_args._eval_find = xacro.substitution_args._eval_find, find
        try:
            expanded = attempt({name: _as_text(value) for name, value in arguments.items()})
        finally:
            xacro.substitution_args._eval_find = theirs
        for included in xacro.all_includes:
            locator.note(Path(included))
    return expanded


def check_arguments(arguments: Arguments, path: Path, included: Iterable[Path]) -> None:
    """Refuse an argument that neither a file nor those that it includes declares or uses."""
    texts = [_source(file) for file in (path, *included)]
    known = {name for text in texts for name in (*_declared(text, ()), *_USE.findall(text))}
    for name in sorted(arguments.keys() - known):
        fix = nearest(name, sorted(known)) if known else "It takes none, so remove it."
        raise InputError(f"params.yaml: robot.xacro_args: {path} has no argument `{name}`. {fix}")


def _as_text(value: object) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)


def _source(file: Path | str) -> str:
    """A file's text, as far as its tags go. An optional include may be absent."""
    with contextlib.suppress(InputError):
        return read_text(Path(file), _MAX_BYTES)
    with contextlib.suppress(OSError):
        return Path(file).read_text(encoding="latin-1")
    return ""


def _declared(text: str, included: Iterable[str]) -> dict[str, str]:
    """Each argument that a text and these files declare, with its first default."""
    defaults: dict[str, str] = {}
    for source in (text, *map(_source, included)):
        with contextlib.suppress(ET.ParseError):  # YAML files are among those included
            for declaration in ET.fromstring(source.strip()).iterfind(".//{*}arg[@name]"):
                defaults.setdefault(declaration.attrib["name"], declaration.get("default", ""))
    return defaults


def _explained(
    error: BaseException, path: Path, current: str, declared: Mapping[str, str]
) -> InputError:
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, InputError):
            return cause
        cause = getattr(cause, "exc", None)
    inside = "" if Path(current) == path.absolute() else f" in {current}"
    problem = " ".join(str(error).split())[:300]
    names = f" It declares {', '.join(list(declared)[:_MOST_NAMED])}." if declared else ""
    return InputError(
        f"{path}: xacro fails{inside}: {problem}. Correct that, or give the arguments that it "
        f"needs in robot.xacro_args in params.yaml.{names}"
    )
