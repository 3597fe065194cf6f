"""The protocol between the runner and a lab's motor driver. docs/bridge.md specifies it."""

import json
import struct
from collections.abc import Mapping
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rt_runner.protocol import Refused

VERSION = 1
OUTCOMES = (None, "completed", "fell", "stalled")
_HEADER = struct.Struct("<4sHH")
_MAGIC = b"PDLB"


class Kind(IntEnum):
    HELLO = 1
    DESCRIPTION = 2
    RESET = 3
    STATE = 4
    TORQUE = 5
    STOP = 6


def pack_numbers(kind: Kind, numbers: ArrayLike = ()) -> bytes:
    """A frame whose body is little-endian float64."""
    return _HEADER.pack(_MAGIC, VERSION, kind) + np.asarray(numbers, "<f8").tobytes()


def pack_json(kind: Kind, body: Mapping[str, Any]) -> bytes:
    """A frame whose body is a JSON object."""
    return _HEADER.pack(_MAGIC, VERSION, kind) + json.dumps(body).encode()


def unpack(frame: bytes) -> tuple[int, bytes]:
    """A frame's kind and body."""
    if len(frame) < _HEADER.size or frame[:4] != _MAGIC:
        raise Refused("malformed", "a bridge frame must start with PDLB, a version and a kind")
    _, version, kind = _HEADER.unpack_from(frame)
    if version != VERSION:
        raise Refused(
            "version", f"the bridge peer speaks version {version}, and this end {VERSION}"
        )
    return kind, frame[_HEADER.size :]
