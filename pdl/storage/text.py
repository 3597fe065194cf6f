"""The one place that decodes text and YAML written by people."""

import codecs
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, YAMLError
from ruamel.yaml.composer import MaxDepthExceededError

from pdl.exceptions import InputError

MAX_YAML_BYTES = 256 * 1024
MAX_YAML_DEPTH = 20
MAX_YAML_VALUES = 100_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def detect_encoding(head: bytes) -> str:
    """The encoding that a file's first bytes mark; UTF-8 where they mark none."""
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    sample = head[:200]
    if sample[1::2].count(0) > len(sample) / 4:
        return "utf-16-le"
    if sample[::2].count(0) > len(sample) / 4:
        return "utf-16-be"
    return "utf-8"


def read_text(path: Path, max_bytes: int) -> str:
    """Read a small text file in whichever Unicode encoding it was saved."""
    try:
        with path.open("rb") as stream:
            raw = stream.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None
    if len(raw) > max_bytes:
        raise InputError(
            f"{path}: over the limit of {max_bytes // 1024} KiB. Is it the right file?"
        )
    try:
        text = raw.decode(detect_encoding(raw))
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line} is not UTF-8 text. Save it as UTF-8.") from None
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ").rstrip("\x1a")


def parse_yaml(text: str, source: object) -> Any:
    """Parse YAML 1.2, where `1e-3` is a number and a repeated key is an error."""
    loader = YAML(typ="safe", pure=True)
    loader.max_depth = MAX_YAML_DEPTH + 1  # it counts the innermost value as a level
    try:
        value = loader.load(text)
    except MaxDepthExceededError:
        raise InputError(
            f"{source}: nested over {MAX_YAML_DEPTH} levels deep. Flatten it."
        ) from None
    except (YAMLError, ValueError, TypeError) as error:
        mark = getattr(error, "problem_mark", None)
        where = f" at line {mark.line + 1}" if mark else ""
        problem = str(getattr(error, "problem", None) or error).splitlines()[0][:200]
        raise InputError(
            f"{source}: not valid YAML{where}: {problem}. "
            "Check brackets and repeated keys, and indent with spaces."
        ) from None
    _check_expansion(value, source)
    return value


def _check_expansion(value: Any, source: object) -> None:
    """Aliases can make a short file expand without bound."""
    pending, count = [value], 0
    while pending:
        item = pending.pop()
        if isinstance(item, dict | list):
            count += len(item)
            pending.extend(item.values() if isinstance(item, dict) else item)
        if count > MAX_YAML_VALUES:
            raise InputError(f"{source}: expands to over {MAX_YAML_VALUES} values. Remove aliases.")


def read_yaml(path: Path) -> dict[str, Any]:
    """Read a YAML file whose top level is a mapping."""
    value = parse_yaml(read_text(path, MAX_YAML_BYTES), path)
    if not isinstance(value, dict):
        raise InputError(f"{path}: expected `key: value` lines at the top level.")
    return value
