"""The protocol between the runner and a lab's motor driver. docs/guides/bridge.md specifies it."""

import json
import math
import struct
from collections.abc import Mapping
from enum import IntEnum
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ConfigDict, Field, model_validator

from pdl.arrays import Array
from pdl.exceptions import InputError
from pdl.settings.schema import Positive, S, Section, validate
from rt_runner.plants.base import Reading
from rt_runner.wire.protocol import Refused, parse_object

VERSIONS = (1, 2)
"""Version 2 puts the driver's clock into STATE, RESET and commands. The rest say version 1."""
OUTCOMES = (None, "completed", "fell", "stalled")
_HEADER = struct.Struct("<4sHH")
_MAGIC = b"PDLB"
_MAX_STEP = 2**53  # beyond this, a float64 no longer counts


class Kind(IntEnum):
    HELLO = 1
    DESCRIPTION = 2
    RESET = 3
    STATE = 4
    TORQUE = 5
    STOP = 6
    CLOCK = 7
    REFUSAL = 8
    POSITION = 9
    VELOCITY = 10


COMMAND_KINDS = {"torque": Kind.TORQUE, "position": Kind.POSITION, "velocity": Kind.VELOCITY}
"""Each has a frame of its own, so that no driver can take one for another."""


class Frame(NamedTuple):
    version: int
    kind: int
    body: bytes


class Description(Section):
    """The body of DESCRIPTION."""

    joints: list[str]
    torque_limit: list[float] = Field([])
    """A robot with servos need give none."""
    simulated: bool = False
    truth: list[str] = Field([])
    command: Literal["torque", "position", "velocity"] = "torque"
    compensates_gravity: bool = False

    @model_validator(mode="after")
    def _torques_have_limits(self) -> "Description":
        if self.command == "torque" and "torque_limit" not in self.model_fields_set:
            raise ValueError("a driver that takes torques needs `torque_limit`. Add it.")
        return self


class Reset(Section):
    """The body of RESET."""

    model_config = ConfigDict(extra="ignore")

    task: dict[str, Any]
    period: Positive
    seed: int
    expires: float | None = None
    """On the driver's clock. Version 1 has none."""


def pack_numbers(kind: Kind, numbers: ArrayLike = (), version: int = 1) -> bytes:
    """A frame whose body is little-endian float64."""
    return _HEADER.pack(_MAGIC, version, kind) + np.asarray(numbers, "<f8").tobytes()


def pack_json(kind: Kind, body: Mapping[str, Any], version: int = 1) -> bytes:
    """A frame whose body is a JSON object."""
    return _HEADER.pack(_MAGIC, version, kind) + json.dumps(body).encode()


def pack_text(kind: Kind, text: str) -> bytes:
    """A frame whose body is UTF-8."""
    return _HEADER.pack(_MAGIC, 1, kind) + text.encode(errors="replace")


def unpack(frame: bytes) -> Frame:
    """A frame's parts. Like every parser here, it raises only `Refused`."""
    if len(frame) < _HEADER.size or frame[:4] != _MAGIC:
        raise Refused("malformed", "a bridge frame must start with PDLB, a version and a kind")
    _, version, kind = _HEADER.unpack_from(frame)
    if version not in VERSIONS:
        raise Refused(
            "version", f"the bridge peer speaks version {version}, and this end {VERSIONS}"
        )
    return Frame(version, kind, frame[_HEADER.size :])


def parse_json(frame: Frame, schema: type[S], source: str) -> S:
    """A checked DESCRIPTION or RESET."""
    try:
        return validate(schema, parse_object(frame.body), source)
    except InputError as error:
        raise Refused("malformed", str(error)) from None


def _numbers(frame: Frame, count: int) -> Array:
    if len(frame.body) != 8 * count:
        name = Kind(frame.kind).name
        raise Refused("malformed", f"a {name} has {len(frame.body)} bytes, not {8 * count}")
    return np.frombuffer(frame.body, "<f8")


def _stamped(frame: Frame, count: int) -> tuple[float | None, Array]:
    """The time that leads a body in version 2, and the `count` numbers after it."""
    if frame.version == 1:
        return None, _numbers(frame, count)
    values = _numbers(frame, 1 + count)
    if not math.isfinite(stamp := float(values[0])):
        raise Refused("malformed", f"a {Kind(frame.kind).name} has the time {stamp}")
    return stamp, values[1:]


def parse_clock(frame: Frame) -> float:
    """The time on the driver's clock."""
    if not math.isfinite(now := float(_numbers(frame, 1)[0])):
        raise Refused("malformed", f"a CLOCK has the time {now}")
    return now


def parse_state(
    frame: Frame, joints: int, contexts: int, truths: int
) -> tuple[float | None, Reading]:
    """When a state was sensed, on the driver's clock, and the state. The monitor judges NaNs."""
    sensed, values = _stamped(frame, 3 + 2 * joints + contexts + truths)
    (t, step, status), rest = values[:3].tolist(), values[3:]
    if status not in range(len(OUTCOMES)) or not step.is_integer() or abs(step) > _MAX_STEP:
        raise Refused("malformed", "a STATE has an invalid step or status")
    q, dq, extras = rest[:joints], rest[joints : 2 * joints], rest[2 * joints :]
    context, truth = extras[:contexts], extras[contexts:]
    return sensed, Reading(t, q, dq, context, int(step), truth, OUTCOMES[int(status)])


def parse_command(frame: Frame, motors: int) -> tuple[float | None, Array]:
    """When a command expires, on the driver's clock, and its value for each motor."""
    expires, values = _stamped(frame, motors)
    if not np.isfinite(values).all():
        raise Refused("malformed", f"a {Kind(frame.kind).name} is not finite")
    return expires, values
