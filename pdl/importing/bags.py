"""JointState messages from ROS 1 bags, ROS 2 bags and MCAP files, matched by joint name.

A bag reads as a table with columns `t`, `q_NAME`, `dq_NAME` and `u_NAME` for the names in it.
`u` comes from a topic of commands, or else is a torque robot's measured effort.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from pdl.exceptions import InputError
from pdl.importing.bag_commands import commands_topic, note_efforts, record_commands
from pdl.importing.bag_messages import (
    FIELDS,
    JOINT_STATE,
    NANOSECONDS,
    Channel,
    Topic,
    read_messages,
    read_topics,
)
from pdl.importing.columns import FileSpec, plain
from pdl.importing.joining import join_by_time
from pdl.importing.spool import Frames, Session

_USUAL_TOPIC = "/joint_states"
_LEAST_STAMPED = 0.5
"""The share of messages whose stamp must be new for the stamps to count as a clock."""


def _record(
    path: Path, topics: list[Topic], spec: FileSpec, session: Session
) -> tuple[dict[str, list[Channel]], set[str]]:
    """The channels that could supply each wanted column, and every joint that the bag names."""
    wanted = {plain(str(column.place)): target for target, column in spec.columns.items()}
    channels: dict[tuple[str, str], Channel] = {}
    routes: dict[tuple[str, ...], list[tuple[str, int, Channel]]] = {}

    def route(topic: str, names: list[str]) -> Iterator[tuple[str, int, Channel]]:
        for index, name in enumerate(names):
            for group, field in FIELDS.items():
                if target := wanted.get(plain(f"{group}_{name}")):
                    if (target, topic) not in channels:
                        channels[target, topic] = Channel(topic, session)
                    yield field, index, channels[target, topic]

    for topic, arrival, message in read_messages(path, topics):
        if (key := (topic, *message.name)) not in routes:
            routes[key] = list(route(topic, message.name))
        stamp = message.header.stamp
        times = (stamp.sec, stamp.nanosec, *divmod(arrival, NANOSECONDS))
        fields = {field: getattr(message, field).tolist() for field in FIELDS.values()}
        for field, index, channel in routes[key]:
            if index < len(fields[field]):
                channel.add(times, fields[field][index])
    found: dict[str, list[Channel]] = {}
    for (target, _), channel in channels.items():
        channel.flush()
        if channel.finite:  # ros2_control fills what it cannot measure with NaN
            found.setdefault(target, []).append(channel)
    return found, {name for key in routes for name in key[1:]}


def _state_topics(
    path: Path, topics: list[Topic], spec: FileSpec, commands: Topic | None
) -> list[Topic]:
    states = [t for t in topics if t.message_type == JOINT_STATE and t != commands]
    if not states:
        raise InputError(
            f"{path}: has no JointState among its topics, "
            f"{[topic.name for topic in topics if topic != commands]}. Record one."
        )
    if not (chosen := [t for t in states if spec.topic is None or t.is_called(spec.topic)]):
        raise InputError(
            f"{path}: has no JointState on `{spec.topic}`. "
            f"Set `topic` to one of {[topic.name for topic in states]}."
        )
    return chosen


def _named_as_positions(spec: FileSpec, joints: set[str]) -> FileSpec:
    """Where the bag lacks a joint's own name, its unmapped columns follow the name of its `q`."""
    columns, known = dict(spec.columns), set(map(plain, joints))
    for target, column in spec.columns.items():
        group, _, joint = target.partition("_")
        position = spec.columns.get(f"q_{joint}")
        if position and column.place == target and plain(joint) not in known:
            theirs = str(position.place).partition("_")[2]
            columns[target] = replace(column, place=f"{group}_{theirs}")
    return replace(spec, columns=columns)


def _choose(found: dict[str, list[Channel]], path: Path, session: Session) -> dict[str, Channel]:
    """Where topics compete: the usual one, or else the one that supplies most columns."""
    supplied = Counter(channel.topic for candidates in found.values() for channel in candidates)

    def preference(channel: Channel) -> tuple[bool, int]:
        return channel.topic.strip("/") == _USUAL_TOPIC.strip("/"), supplied[channel.topic]

    chosen = {}
    for target, candidates in found.items():
        chosen[target], *others = sorted(candidates, key=preference, reverse=True)
        if others and preference(others[0]) == preference(chosen[target]):
            raise InputError(
                f"{path}: {target} is on each of {sorted(c.topic for c in candidates)}. "
                "Set `topic` in the mapping to the one that was measured."
            )
    if len(supplied) > 1:
        used = ", ".join(sorted({channel.topic for channel in chosen.values()}))
        session.warnings.append(
            f"the joints are on {len(supplied)} topics, and were read from {used}; "
            "`topic` in the mapping chooses"
        )
    return chosen


def _check_present(
    spec: FileSpec, chosen: dict[str, Channel], joints: set[str], path: Path, session: Session
) -> None:
    derived = []
    for target, column in spec.columns.items():
        if target == "t" or target in chosen:
            continue
        group, _, joint = str(column.place).partition("_")
        if group not in FIELDS or plain(joint) not in map(plain, joints):
            raise InputError(
                f"{path}: no column `{column.place}` for {target}: the bag's joints are "
                f"{sorted(joints)}. If theirs differ from the URDF's names, map them, as in "
                "`q: q_left_JOINT`."
            )
        if target not in spec.derivable:
            raise InputError(
                f"{path}: joint `{joint}` has no {FIELDS[group]} in its JointState. Record it, "
                "or join another file that has it, with `files` in the mapping."
            )
        derived.append(f"`{joint}`")
    if derived:
        session.warnings.append(
            f"the bag has no velocity for {', '.join(derived)}, so it was derived from position"
        )


def _channels(path: Path, spec: FileSpec, session: Session) -> tuple[dict[str, Channel], set[str]]:
    """The channel of each column that the bag has, and which of the columns are commands."""
    topics = read_topics(path)
    topic = commands_topic(path, topics, spec, session)
    commanded = set(session.inputs) & spec.columns.keys() if topic else set()
    chosen, joints = {}, set[str]()
    if spec.columns.keys() - commanded - {"t"}:
        states = _state_topics(path, topics, spec, topic)
        found, joints = _record(path, states, spec.without(commanded), session)
        if (renamed := _named_as_positions(spec, joints)) != spec:
            spec = renamed
            found, _ = _record(path, states, spec.without(commanded), session)
        chosen = _choose(found, path, session)
    _check_present(spec.without(commanded), chosen, joints, path, session)
    if topic:
        chosen |= record_commands(path, topic, spec, session)
    else:
        note_efforts(topics, spec, session)
    return chosen, commanded


def bag_frames(path: Path, spec: FileSpec, session: Session) -> Frames:
    """The mapped columns, at the times of the first. Velocities that it lacks are left out."""
    if spec.stacked or ("t" in spec.columns and spec.columns["t"].factor != 1):
        raise InputError(f"{path}: is a bag. Remove `unstack` and t's unit from the mapping.")
    chosen, commands = _channels(path, spec, session)
    if not (targets := [target for target in spec.columns if target in chosen]):
        raise InputError(f"{path}: has none of the mapped columns. Check the mapping.")
    first = chosen[targets[0]]
    # A command's stamp, if it has one, is its sender's. Arrival is on one clock, and is also
    # when a filter would have seen each state.
    by_stamp = not commands and all(
        c.stamped >= _LEAST_STAMPED * (c.spool.rows - 1) for c in chosen.values()
    )
    first_arrival = int(first.spool.read(0, 1)[0, 2]) * NANOSECONDS
    origin = (first.first_stamp or 0) if by_stamp else first_arrival
    if not (by_stamp or commands):
        session.warnings.append(
            "the messages' stamps are zero or stand still, so their times of arrival were used, "
            "which are less even"
        )
    # Seconds since 1970 have too few digits left for a fast log, so they are kept only for a join.
    streams = [chosen[n].frames(n, by_stamp, 0 if session.joined else origin) for n in targets]
    joined, turns = streams[0], session.turns(spec)
    for target, stream in zip(targets[1:], streams[1:], strict=True):
        joined = join_by_time(
            joined, stream, f"{path}, {target}", session.warnings, commands, turns
        )
    return joined if "t" in spec.columns else (frame.drop(columns="t") for frame in joined)
