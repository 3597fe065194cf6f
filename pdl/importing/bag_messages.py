"""The topics and messages of ROS 1 bags, ROS 2 bags and MCAP files."""

from array import array
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pdl.exceptions import InputError
from pdl.importing.spool import Frames, Session

JOINT_STATE = "sensor_msgs/msg/JointState"
ARRAY = "std_msgs/msg/Float64MultiArray"
FIELDS = {"q": "position", "dq": "velocity", "u": "effort"}
"""A JointState's, by the prefix of their columns."""
NANOSECONDS = 10**9
_ROS1 = b"#ROSBAG V"
_ROS2 = {b"SQLite format 3": ".db3", b"\x89MCAP": ".mcap"}
_CHANNEL_COLUMNS = ("stamp_s", "stamp_ns", "arrival_s", "arrival_ns", "value")
_BUFFERED_VALUES = 2**16


class Topic(NamedTuple):
    name: str
    message_type: str
    empty: bool

    def is_called(self, name: str | None) -> bool:
        """Whether a mapping means this topic, with or without its leading slash."""
        return name is not None and self.name.strip("/") == name.strip("/")


def is_bag(path: Path, head: bytes) -> bool:
    """Whether a folder, or a file that starts with `head`, is to be read as a bag."""
    return path.is_dir() or path.name == "metadata.yaml" or head.startswith((_ROS1, *_ROS2))


def _storage(path: Path) -> Path:
    """The folder or file to open. A recorder that was killed leaves no metadata.yaml."""
    if path.name == "metadata.yaml":
        return path.parent
    if not path.is_dir() or (path / "metadata.yaml").exists():
        return path
    files = [file for suffix in _ROS2.values() for file in path.glob(f"*{suffix}")]
    if len(files) != 1:
        raise InputError(
            f"{path}: is a folder, but not a ROS 2 bag with a metadata.yaml. Name the files in it."
        )
    return files[0]


def _is_ros1(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        return stream.read(len(_ROS1)) == _ROS1


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    from rosbags import rosbag1, rosbag2

    path = _storage(path)
    try:
        with rosbag1.Reader(path) if _is_ros1(path) else rosbag2.Reader(path) as bag:
            yield bag
    except Exception as error:  # each storage, codec and decoder has errors of its own
        raise InputError(
            f"{path}: cannot read the bag ({error!s:.200}). If its recorder was killed, mend it "
            "with `rosbag reindex`, `ros2 bag reindex` or `mcap recover`."
        ) from None


def read_topics(path: Path) -> list[Topic]:
    """A bag's topics, by name."""
    with _opened(path) as bag:
        used = {c.topic for c in bag.connections if c.msgcount}
        return sorted({Topic(c.topic, c.msgtype, c.topic not in used) for c in bag.connections})


def read_messages(path: Path, topics: Collection[Topic]) -> Iterator[tuple[str, int, Any]]:
    """The topic, time of arrival in nanoseconds, and content of each message on these topics."""
    from rosbags.typesys import Stores, get_typestore

    ros1, wanted = _is_ros1(path), {(topic.name, topic.message_type) for topic in topics}
    # These types are the same in every distribution, so the bag's own definitions are not needed.
    types = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
    decode = types.deserialize_ros1 if ros1 else types.deserialize_cdr
    with _opened(path) as bag:
        chosen = [c for c in bag.connections if (c.topic, c.msgtype) in wanted]
        for connection, arrival, raw in bag.messages(chosen):
            yield connection.topic, arrival, decode(raw, connection.msgtype)


class Channel:
    """One quantity of one joint on one topic."""

    def __init__(self, topic: str, session: Session) -> None:
        self.topic, self.spool, self.buffer = topic, session.spool(_CHANNEL_COLUMNS), array("d")
        self.finite = self.stamped = 0
        self.first_stamp: int | None = None

    def add(self, times: tuple[int, ...], value: float) -> None:
        """One row."""
        self.buffer.extend((*times, value))
        if len(self.buffer) > _BUFFERED_VALUES:
            self.flush()

    def flush(self) -> None:
        """Move the buffered rows to the spool."""
        rows = np.array(self.buffer).reshape(-1, len(self.spool.names))
        del self.buffer[:]
        self.spool.append(rows)
        self.finite += int(np.isfinite(rows[:, -1]).sum())
        stamps = rows[rows[:, :2].any(axis=1), :2]
        self.stamped += int(np.diff(stamps, axis=0).any(axis=1).sum())
        if len(stamps) and self.first_stamp is None:
            self.first_stamp = int(stamps[0, 0]) * NANOSECONDS + int(stamps[0, 1])

    def frames(self, target: str, by_stamp: bool, origin: int) -> Frames:
        """`t` in seconds from `origin`, which is in nanoseconds, and the values."""
        seconds, nanoseconds = divmod(origin, NANOSECONDS)
        clock = ["stamp_s", "stamp_ns"] if by_stamp else ["arrival_s", "arrival_ns"]
        for frame in self.spool.frames():
            whole, part = frame[clock].to_numpy().T
            t = ((whole - seconds) * NANOSECONDS + part - nanoseconds) / NANOSECONDS
            yield pd.DataFrame({"t": t, target: frame["value"]})
