"""Expand a xacro file, with no ROS installed."""

import contextlib
import io
import re
import threading
from pathlib import Path

from pdl.exceptions import InputError
from pdl.urdf.locating import Locator

_NUMERIC = "xyz|rpy|value|i[xyz]{2}|lower|upper|effort|velocity|size|radius|length|scale"
_MACRO = re.compile(rf"""<xacro:|\b({_NUMERIC})\s*=\s*["'][^"'<]*\$[{{(]""")
_COMMENT = re.compile(r"<!--.*?-->", re.DOTALL)
_ONE_AT_A_TIME = threading.Lock()
"""xacro keeps its state in globals."""


def is_xacro(text: str) -> bool:
    """Whether a tag or a number needs expanding.

    Plain URDFs often still declare the namespace, and hold `$(find …)` in a path.
    """
    return "xmlns:xacro" in text and bool(_MACRO.search(_COMMENT.sub("", text)))


def expand(text: str, path: Path, locator: Locator) -> str:
    """The URDF that a xacro file's text stands for, with each argument at its default.

    `locator` finds its packages, and is told of every file that it includes.
    """
    try:
        import xacro
        from xacrodoc import XacroDoc
    except ImportError:
        raise InputError(f"{path}: is a xacro file. Run `pip install xacrodoc`.") from None

    def find(package: str) -> str:
        return str(locator.package(package, str(path)).absolute())

    with _ONE_AT_A_TIME, contextlib.redirect_stderr(io.StringIO()):
        theirs, xacro.substitution_args._eval_find = xacro.substitution_args._eval_find, find
        xacro.init_stacks(str(path.absolute()))  # so that includes are relative to this file
        xacro.all_includes.clear()
        try:
            document = XacroDoc.from_string(text, resolve_packages=False)
        except Exception as error:  # its expressions are Python, and may raise anything
            raise _explained(error, path, xacro.filestack[-1]) from None
        finally:
            xacro.substitution_args._eval_find = theirs
        for included in xacro.all_includes:
            locator.note(Path(included))
    return document.dom.toxml()


def _explained(error: BaseException, path: Path, current: str) -> InputError:
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, InputError):
            return cause
        cause = getattr(cause, "exc", None)
    inside = "" if Path(current) == path.absolute() else f" in {current}"
    problem = " ".join(str(error).split())[:300]
    return InputError(
        f"{path}: xacro fails{inside}: {problem}. Correct that. If it needs arguments, name a "
        "file of your own that sets each with <xacro:arg name=… default=…/> and includes this one."
    )
