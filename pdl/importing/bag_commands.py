"""A bag's commands: which topic has them, their values, and whether they are the robot's kind."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from pdl.exceptions import InputError
from pdl.importing.bag_messages import (
    ARRAY,
    FIELDS,
    JOINT_STATE,
    NANOSECONDS,
    Channel,
    Topic,
    read_messages,
)
from pdl.importing.columns import FileSpec, plain
from pdl.importing.resemblance import apparent_kinds
from pdl.importing.spool import Session
from pdl.systems.base import System
from pdl.systems.kind import BUILT_IN, kind_named

_FORWARDED = ("controller/commands", "controller/command")
"""How a forward command controller's topic ends, in ROS 2 and in ROS 1."""
_COMMAND_WORDS = {"command", "commands", "cmd"}
_KIND_WORDS = {
    "position": {"position", "positions", "pos"},
    "velocity": {"velocity", "velocities", "vel", "speed"},
    "torque": {"effort", "efforts", "eff", "torque", "torques"},
}
_FIELD_OF_KIND = {name: kind_named(name).interface for name in BUILT_IN}


def _words(topic: str) -> set[str]:
    return set(re.split(r"[^a-z]+", topic.lower()))


def _named_kinds(topic: str) -> set[str]:
    """The kinds of command that a topic's name speaks of."""
    return {kind for kind, words in _KIND_WORDS.items() if words & _words(topic)}


def _may_be(topic: str, kind: str) -> bool:
    return kind in (_named_kinds(topic) or {kind})


def _wrong_kind(source: object, topic: str, kinds: set[str], wanted: str) -> InputError:
    return InputError(
        f"{source}: `{topic}` has {' or '.join(sorted(kinds))} commands, and this robot takes "
        f"{wanted} commands. Correct robot.command, or set `commands` in the mapping to the topic "
        "that the robot listened to."
    )


def _likely(topics: list[Topic]) -> list[Topic]:
    """Forward controllers' topics, or else those that are called commands, or else all arrays."""
    arrays = [topic for topic in topics if topic.message_type == ARRAY and not topic.empty]
    states = [topic for topic in topics if topic.message_type == JOINT_STATE and not topic.empty]
    return (
        [topic for topic in arrays if topic.name.endswith(_FORWARDED)]
        or [topic for topic in arrays if _words(topic.name) & _COMMAND_WORDS]
        or [topic for topic in states if _words(topic.name) & _COMMAND_WORDS]
        or arrays
    )


def commands_topic(
    path: Path, topics: list[Topic], spec: FileSpec, session: Session
) -> Topic | None:
    """The topic to read `u` from. None if `u` is not wanted, or is the measured effort."""
    if not spec.columns.keys() & session.inputs:
        return None
    if spec.commands:
        readable = [topic for topic in topics if topic.message_type in (ARRAY, JOINT_STATE)]
        if named := [topic for topic in readable if topic.is_called(spec.commands)]:
            return named[0]
        raise InputError(
            f"{path}: has no Float64MultiArray or JointState on `{spec.commands}`. "
            f"Set `commands` to one of {[topic.name for topic in readable]}."
        )
    if session.command == "torque":
        return None
    if not (likely := _likely(topics)):
        raise InputError(
            f"{path}: has no {session.command} commands among its topics, "
            f"{[topic.name for topic in topics]}. Record them as a Float64MultiArray or a "
            "JointState, and set `commands` in the mapping to that topic."
        )
    if not (fitting := [topic for topic in likely if _may_be(topic.name, session.command)]):
        raise _wrong_kind(path, likely[0].name, _named_kinds(likely[0].name), session.command)
    if len(fitting) > 1:
        raise InputError(
            f"{path}: the commands may be on any of {[topic.name for topic in fitting]}. "
            "Set `commands` in the mapping to the topic that the robot listened to."
        )
    return fitting[0]


def note_efforts(topics: list[Topic], spec: FileSpec, session: Session) -> None:
    """Where `u` is the measured effort, as it comes, say so if the bag also has the commands."""
    efforts = [column for target, column in spec.columns.items() if target in session.inputs]
    session.measured_efforts |= bool(efforts)
    sent = [topic.name for topic in _likely(topics) if "torque" in _named_kinds(topic.name)]
    if sent and efforts and all(column.factor == 1 for column in efforts):
        session.warn(
            "`u` is the measured effort, which some drivers fill with a current; "
            f"`commands: {sent[0]}` in the mapping reads what was sent"
        )


def _record_arrays(
    path: Path, topic: Topic, spec: FileSpec, session: Session, channels: dict[str, Channel]
) -> None:
    """An array has no names, so it is in the joints' order unless the mapping gives numbers."""
    places, inputs = {target: spec.columns[target].place for target in channels}, session.inputs
    entries = {
        target: place - (place > 0) if isinstance(place, int) else inputs.index(target)
        for target, place in places.items()
    }
    named = any(isinstance(place, str) for place in places.values())
    for _, arrival, message in read_messages(path, [topic]):
        count = len(values := message.data.tolist())
        within = all(-count <= entry < count for entry in entries.values())
        if not within or (named and count != len(inputs)):
            raise InputError(
                f"{path}: a command on `{topic.name}` has {count} values, for {list(inputs)}. "
                "Give each joint's place in the mapping, as in `u: [3, 2, 1]`."
            )
        for target, channel in channels.items():
            channel.add((0, 0, *divmod(arrival, NANOSECONDS)), values[entries[target]])


def _commanded_joints(path: Path, spec: FileSpec, targets: list[str], field: str) -> dict[str, str]:
    """The target that each name in a JointState of commands stands for."""
    joints = {}
    for target in targets:
        group, _, joint = str(place := spec.columns[target].place).partition("_")
        if group != "u" and FIELDS.get(group) != field:
            raise InputError(
                f"{path}: `{place}` is no {field} command, for {target}. These commands name "
                "their joints, so write `u_NAME` in the mapping."
            )
        joints[plain(joint)] = target
    return joints


def _record_states(
    path: Path, topic: Topic, spec: FileSpec, session: Session, channels: dict[str, Channel]
) -> None:
    """Commands that are a JointState, from the field of the robot's kind."""
    field = _FIELD_OF_KIND[session.command]
    joints, targets = _commanded_joints(path, spec, list(channels), field), dict[str, str | None]()
    filled = set[str]()
    for _, arrival, message in read_messages(path, [topic]):
        for kind in _FIELD_OF_KIND.keys() - filled:
            if np.nan_to_num(getattr(message, _FIELD_OF_KIND[kind])).any():
                filled.add(kind)
        targets |= {name: joints.get(plain(name)) for name in message.name if name not in targets}
        for name, value in zip(message.name, getattr(message, field).tolist(), strict=False):
            if target := targets[name]:
                channels[target].add((0, 0, *divmod(arrival, NANOSECONDS)), value)
    if filled and session.command not in filled:
        raise _wrong_kind(path, topic.name, filled, session.command)
    if targets and (lacking := [target for target in channels if target not in targets.values()]):
        raise InputError(
            f"{path}: no column `{spec.columns[lacking[0]].place}` for {lacking[0]}: the commands "
            f"on `{topic.name}` are for {sorted(targets)}. Map them, as in `u: u_left_JOINT`."
        )


def record_commands(
    path: Path, topic: Topic, spec: FileSpec, session: Session
) -> dict[str, Channel]:
    """Each wanted column of `u`, by its time of arrival."""
    channels = {t: Channel(topic.name, session) for t in session.inputs if t in spec.columns}
    record = _record_arrays if topic.message_type == ARRAY else _record_states
    record(path, topic, spec, session, channels)
    for target, channel in channels.items():
        channel.flush()
        if not channel.finite:
            raise InputError(
                f"{path}: `{topic.name}` has no messages with a value for {target}. "
                "Record while the robot is commanded."
            )
    session.commands_topic = topic.name
    return channels


def check_kind(log: pd.DataFrame, system: System, topic: str, source: object) -> None:
    """Refuse commands of another kind: by how the robot followed them, or else by their topic."""
    seen, named = apparent_kinds(log, system), _named_kinds(topic)
    if system.command == "torque" and "torque" in named:
        seen.discard("velocity")  # a damped joint's torque may look like its speed
    if (kinds := seen or named) and system.command not in kinds:
        raise _wrong_kind(source, topic, kinds, system.command)
