"""The wire protocol between a flow and a runner: a JSON header frame, then opaque frames.

Nothing on the wire is pickled. docs/reference/formats.md lists the messages.
"""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal

from pydantic import Field

from pdl.exceptions import InputError, PdlError
from pdl.settings.schema import Section, validate
from pdl.settings.sections.plant import PlantParams
from pdl.settings.sections.safety import SafetyParams

VERSION = 1
MAX_HEADER_BYTES = 64 * 1024
MAX_PAYLOAD_BYTES = 16 * 1024 * 1024
MAX_FRAMES = 4
ID_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9_-]{0,63}$"


class Refused(PdlError):
    """A request was turned down. `code` tells programs why."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code, self.message = code, message

    def __str__(self) -> str:
        return self.message


class Request(Section):
    """The header of a message to the runner."""

    protocol: int
    type: Literal["status", "prepare", "arm", "start", "stop", "fetch", "release"]
    serial: int = Field(0, ge=0, lt=2**53)
    """Echoed in the reply, so that a late reply is never taken for a fresh one."""
    client: str = Field("", max_length=64)
    id: str | None = Field(None, pattern=ID_PATTERN)
    offset: int = Field(0, ge=0, lt=2**40)


class Experiment(Section):
    """The first payload of `prepare`; the controller's two files follow it."""

    robot: dict[str, Any]
    """The system's description according to the workspace, from which the plant is built."""
    task: dict[str, Any]
    plant: PlantParams = PlantParams()
    safety: SafetyParams = SafetyParams()
    seed: int = Field(0, ge=0)
    tick: Literal["auto", "compiled", "reference"] = "auto"
    wall_clock: bool = False


def encode(header: Mapping[str, Any], payloads: Sequence[bytes] = ()) -> list[bytes]:
    """The frames of a message."""
    return [json.dumps({"protocol": VERSION, **header}).encode(), *payloads]


def _finite(text: str) -> float:
    if not math.isfinite(number := float(text)):
        raise ValueError(text)
    return number


def _integer(text: str) -> int:
    _finite(text)
    return int(text)


def parse_object(frame: bytes) -> dict[str, Any]:
    """A frame that holds one JSON object. Each of its numbers must be a finite float64."""
    try:
        value = json.loads(
            frame.decode(), parse_int=_integer, parse_float=_finite, parse_constant=_finite
        )
    except (ValueError, RecursionError):
        raise Refused("malformed", "a frame is not valid JSON") from None
    if not isinstance(value, dict):
        raise Refused("malformed", "a frame is not a JSON object")
    return value


def decode(frames: Sequence[bytes]) -> tuple[dict[str, Any], list[bytes]]:
    """Header and payloads. Whatever is wrong with the frames, this raises only `Refused`."""
    if not 1 <= len(frames) <= MAX_FRAMES:
        raise Refused("malformed", f"a message has 1 to {MAX_FRAMES} frames, not {len(frames)}")
    if len(frames[0]) > MAX_HEADER_BYTES or max(map(len, frames)) > MAX_PAYLOAD_BYTES:
        raise Refused("oversized", "the limits are 64 KiB for a header and 16 MiB for a payload")
    header = parse_object(frames[0])
    if type(version := header.get("protocol")) is not int or version != VERSION:
        raise Refused(
            "version",
            f"the peer speaks protocol {version!r:.20} and this end {VERSION}. "
            "Install the same release of pdl on both.",
        )
    return header, list(frames[1:])


def decode_request(frames: Sequence[bytes]) -> tuple[Request, list[bytes]]:
    """A checked request and its payloads."""
    header, payloads = decode(frames)
    try:
        request = validate(Request, header, "request")
    except InputError as error:
        raise Refused("malformed", str(error)[:500]) from None
    if len(payloads) != (expected := 3 if request.type == "prepare" else 0):
        raise Refused("malformed", f"{request.type} takes {expected} payloads, not {len(payloads)}")
    if request.id is None and request.type not in ("status", "stop", "arm"):
        raise Refused("malformed", f"{request.type} needs an experiment id")
    return request, payloads
