"""JointState messages from ROS 1 bags, ROS 2 bags and MCAP files, matched by joint name.

A bag reads as a table with columns `t`, `q_NAME`, `dq_NAME` and `u_NAME` for the names in it.
Position and velocity commands are no part of a JointState: they come from a Float64MultiArray.
"""

from array import array
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pdl.exceptions import InputError
from pdl.importing.columns import Part, plain
from pdl.importing.joining import join_by_time
from pdl.importing.spool import Frames, Reading, Spool

_ROS1 = b"#ROSBAG V"
_ROS2 = {b"SQLite format 3": ".db3", b"\x89MCAP": ".mcap"}
_JOINT_STATE = "sensor_msgs/msg/JointState"
_ARRAY = "std_msgs/msg/Float64MultiArray"
_FORWARDED = "controller/commands"
"""How a forward command controller's topic ends."""
_FIELDS = {"q": "position", "dq": "velocity", "u": "effort"}
_USUAL_TOPIC = "/joint_states"
_CHANNEL_COLUMNS = ("stamp_s", "stamp_ns", "arrival_s", "arrival_ns", "value")
_NANOSECONDS = 10**9
_BUFFERED_VALUES = 2**16
_LEAST_STAMPED = 0.5
"""The share of messages whose stamp must be new for the stamps to count as a clock."""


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


def _messages(path: Path, topic: str | None, kind: str) -> Iterator[tuple[str, int, Any]]:
    """The topic, time of arrival in nanoseconds, and content of each message of one type."""
    from rosbags import rosbag1, rosbag2
    from rosbags.typesys import Stores, get_typestore

    path, ros1 = _storage(path), False
    if path.is_file():
        with path.open("rb") as stream:
            ros1 = stream.read(len(_ROS1)) == _ROS1
    # These types are the same in every distribution, so the bag's own definitions are not needed.
    types = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
    decode = types.deserialize_ros1 if ros1 else types.deserialize_cdr
    try:
        with rosbag1.Reader(path) if ros1 else rosbag2.Reader(path) as bag:
            states = [c for c in bag.connections if c.msgtype == kind]
            chosen = [c for c in states if topic is None or c.topic.strip("/") == topic.strip("/")]
            if not chosen:
                others = sorted({c.topic for c in states or bag.connections})
                name, key = kind.rpartition("/")[2], "topic" if kind == _JOINT_STATE else "commands"
                raise InputError(
                    f"{path}: has no {name} on `{topic}`. Set `{key}` to one of {others}."
                    if states
                    else f"{path}: has no {name} among its topics, {others}. Record one."
                )
            for connection, arrival, raw in bag.messages(chosen):
                yield connection.topic, arrival, decode(raw, kind)
    except InputError:
        raise
    except Exception as error:  # each storage, codec and decoder has errors of its own
        raise InputError(
            f"{path}: cannot read the bag ({error!s:.200}). If its recorder was killed, mend it "
            "with `rosbag reindex`, `ros2 bag reindex` or `mcap recover`."
        ) from None


class _Channel:
    """One quantity of one joint on one topic."""

    def __init__(self, topic: str, spool: Spool) -> None:
        self.topic, self.spool, self.buffer = topic, spool, array("d")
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
            self.first_stamp = int(stamps[0, 0]) * _NANOSECONDS + int(stamps[0, 1])

    def frames(self, target: str, by_stamp: bool, origin: int) -> Frames:
        """`t` in seconds from `origin`, which is in nanoseconds, and the values."""
        seconds, nanoseconds = divmod(origin, _NANOSECONDS)
        clock = ["stamp_s", "stamp_ns"] if by_stamp else ["arrival_s", "arrival_ns"]
        for frame in self.spool.frames():
            whole, part = frame[clock].to_numpy().T
            t = ((whole - seconds) * _NANOSECONDS + part - nanoseconds) / _NANOSECONDS
            yield pd.DataFrame({"t": t, target: frame["value"]})


def _record(path: Path, part: Part, reading: Reading) -> tuple[dict[str, list[_Channel]], set[str]]:
    """The channels that could supply each wanted column, and every joint that the bag names."""
    wanted = {plain(str(column.place)): target for target, column in part.columns.items()}
    channels: dict[tuple[str, str], _Channel] = {}
    routes: dict[tuple[str, ...], list[tuple[str, int, _Channel]]] = {}

    def route(topic: str, names: list[str]) -> Iterator[tuple[str, int, _Channel]]:
        for index, name in enumerate(names):
            for group, field in _FIELDS.items():
                if target := wanted.get(plain(f"{group}_{name}")):
                    if (target, topic) not in channels:
                        channels[target, topic] = _Channel(topic, reading.spool(_CHANNEL_COLUMNS))
                    yield field, index, channels[target, topic]

    for topic, arrival, message in _messages(path, part.topic, _JOINT_STATE):
        if (key := (topic, *message.name)) not in routes:
            routes[key] = list(route(topic, message.name))
        stamp = message.header.stamp
        times = (stamp.sec, stamp.nanosec, *divmod(arrival, _NANOSECONDS))
        fields = {field: getattr(message, field).tolist() for field in _FIELDS.values()}
        for field, index, channel in routes[key]:
            if index < len(fields[field]):
                channel.add(times, fields[field][index])
    found: dict[str, list[_Channel]] = {}
    for (target, _), channel in channels.items():
        channel.flush()
        if channel.finite:  # ros2_control fills what it cannot measure with NaN
            found.setdefault(target, []).append(channel)
    return found, {name for key in routes for name in key[1:]}


def _commands_topic(path: Path) -> str:
    """The only topic of arrays, or the only forward controller's."""
    topics = sorted({topic for topic, _, _ in _messages(path, None, _ARRAY)})
    likely = [topic for topic in topics if topic.endswith(_FORWARDED)] or topics
    if len(likely) != 1:
        raise InputError(
            f"{path}: the commands may be on any of {topics}. Set `commands` in the mapping to "
            "the topic that the robot listened to."
        )
    return likely[0]


def _record_commands(path: Path, part: Part, reading: Reading) -> dict[str, _Channel]:
    """An array has no names, so it is in the joints' order unless the mapping gives numbers."""
    if not (targets := [target for target in reading.held if target in part.columns]):
        return {}
    topic, entries = part.commands or _commands_topic(path), {}
    for target in targets:
        place = part.columns[target].place
        entries[target] = (
            place - (place > 0) if isinstance(place, int) else reading.held.index(target)
        )
    named = any(isinstance(part.columns[target].place, str) for target in targets)
    channels = {target: _Channel(topic, reading.spool(_CHANNEL_COLUMNS)) for target in targets}
    for _, arrival, message in _messages(path, topic, _ARRAY):
        count = len(values := message.data.tolist())
        within = all(-count <= entry < count for entry in entries.values())
        if not within or (named and count != len(reading.held)):
            raise InputError(
                f"{path}: a command on `{topic}` has {count} values, for {list(reading.held)}. "
                "Give each joint's place in the mapping, as in `u: [3, 2, 1]`."
            )
        for target, channel in channels.items():
            channel.add((0, 0, *divmod(arrival, _NANOSECONDS)), values[entries[target]])
    if not all(channel.buffer or channel.spool.rows for channel in channels.values()):
        raise InputError(f"{path}: `{topic}` has no messages. Record while the robot is commanded.")
    for channel in channels.values():
        channel.flush()
    return channels


def _choose(found: dict[str, list[_Channel]], path: Path, reading: Reading) -> dict[str, _Channel]:
    """Where topics compete: the usual one, or else the one that supplies most columns."""
    supplied = Counter(channel.topic for rivals in found.values() for channel in rivals)

    def merit(channel: _Channel) -> tuple[bool, int]:
        return channel.topic.strip("/") == _USUAL_TOPIC.strip("/"), supplied[channel.topic]

    chosen = {}
    for target, rivals in found.items():
        chosen[target], *others = sorted(rivals, key=merit, reverse=True)
        if others and merit(others[0]) == merit(chosen[target]):
            raise InputError(
                f"{path}: {target} is on each of {sorted(c.topic for c in rivals)}. "
                "Set `topic` in the mapping to the one that was measured."
            )
    if len(supplied) > 1:
        used = ", ".join(sorted({channel.topic for channel in chosen.values()}))
        reading.warnings.append(
            f"the joints are on {len(supplied)} topics, and were read from {used}; "
            "`topic` in the mapping chooses"
        )
    return chosen


def _check_present(
    part: Part, chosen: dict[str, _Channel], joints: set[str], path: Path, reading: Reading
) -> None:
    derived = []
    for target, column in part.columns.items():
        if target == "t" or target in chosen:
            continue
        group, _, joint = str(column.place).partition("_")
        if group not in _FIELDS or plain(joint) not in map(plain, joints):
            raise InputError(
                f"{path}: no column `{column.place}` for {target}: the bag's joints are "
                f"{sorted(joints)}. If theirs differ from the URDF's names, map them, as in "
                "`q: q_left_JOINT`."
            )
        if target not in part.derivable:
            raise InputError(
                f"{path}: joint `{joint}` has no {_FIELDS[group]} in its JointState. Record it, "
                "or join another file that has it, with `files` in the mapping."
            )
        derived.append(f"`{joint}`")
    if derived:
        reading.warnings.append(
            f"the bag has no velocity for {', '.join(derived)}, so it was derived from position"
        )


def bag_frames(path: Path, part: Part, reading: Reading) -> Frames:
    """The mapped columns, at the times of the first. Velocities that it lacks are left out."""
    if part.stacked or ("t" in part.columns and part.columns["t"].factor != 1):
        raise InputError(f"{path}: is a bag. Remove `unstack` and t's unit from the mapping.")
    found, joints = _record(path, part.without(reading.held), reading)
    commands = _record_commands(path, part, reading)
    chosen = _choose(found, path, reading) | commands
    _check_present(part, chosen, joints, path, reading)
    if not (targets := [target for target in part.columns if target in chosen]):
        raise InputError(f"{path}: has none of the mapped columns. Check the mapping.")
    first = chosen[targets[0]]
    # An array has no stamp. Arrival is also when a filter would have seen each state.
    by_stamp = not commands and all(
        c.stamped >= _LEAST_STAMPED * (c.spool.rows - 1) for c in chosen.values()
    )
    if by_stamp:
        origin = first.first_stamp or 0
    else:
        origin = int(first.spool.read(0, 1)[0, 2]) * _NANOSECONDS
    if not (by_stamp or commands):
        reading.warnings.append(
            "the messages' stamps are zero or stand still, so their times of arrival were used, "
            "which are less even"
        )
    # Seconds since 1970 have too few digits left for a fast log, so they are kept only for a join.
    streams = [chosen[n].frames(n, by_stamp, 0 if reading.joined else origin) for n in targets]
    joined = streams[0]
    for target, stream in zip(targets[1:], streams[1:], strict=True):
        joined = join_by_time(joined, stream, f"{path}, {target}", reading.warnings, reading.held)
    return joined if "t" in part.columns else (frame.drop(columns="t") for frame in joined)
