"""Bags, written by `rosbags` in each of its formats."""

from pathlib import Path

import numpy as np
import pytest
from helpers import settings
from logged import imported
from recordings import ARM, DQ, JOINTS, Q, U, assert_reads_as, convert, motion, recording, saved
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore
from servos import servo_settings

from flows.stages.ingest import ingest
from flows.stages.synthesize import synthesize
from flows.stages.train import train
from flows.workspace.runs import Episode
from pdl import Controller, InputError, load_controller
from pdl.data.tables import read_table
from pdl.importing.convert import import_log
from pdl.importing.mapping import read_mapping
from pdl.settings.sections.dataset import DatasetParams
from pdl.systems.base import system_for

TABLE = recording(seconds=1)
EPOCH = 1_790_000_000_123_456_789
TYPE = "sensor_msgs/msg/JointState"
ARRAY = "std_msgs/msg/Float64MultiArray"
FORMATS = ["ros1.bag", "SQLITE3", "MCAP"]


def states(table=TABLE, topic="/joint_states", joints=JOINTS, stamped=True, prefix="", **fixed):
    """Topic, arrival, stamp and fields of a message for each row. The joints' order alternates."""
    for index, row in enumerate(table.to_dict("records")):
        names, stamp = joints[:: (-1) ** index], EPOCH + round(row["t"] * 1e9)
        fields = {
            field: np.array(fixed.get(field, [row.get(f"{group}_{n}", 0.0) for n in names]), float)
            for group, field in (("q", "position"), ("dq", "velocity"), ("u", "effort"))
        }
        arrival = stamp + (index % 3 * 100_000 if stamped else 0)
        yield topic, arrival, stamp * stamped, fields | {"name": [prefix + n for n in names]}


def bag(*sources, form="MCAP", arrays=None):
    ros1 = form.endswith(".bag")
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_JAZZY)
    encode, types = store.serialize_ros1 if ros1 else store.serialize_cdr, store.types
    if ros1:
        writer = rosbag1.Writer(form)
    else:
        writer = rosbag2.Writer(form, version=9, storage_plugin=rosbag2.StoragePlugin[form])
    messages = sorted((m for source in sources for m in source), key=lambda m: m[1])
    with writer:
        writer.add_connection("/chatter", "std_msgs/msg/String", typestore=store)
        topics = sorted({message[0] for message in messages})
        connections = {t: writer.add_connection(t, TYPE, typestore=store) for t in topics}
        for topic, arrival, stamp, fields in messages:
            time = types["builtin_interfaces/msg/Time"](*divmod(stamp, 10**9))
            header = types["std_msgs/msg/Header"](*[0] * ros1, time, "")
            writer.write(connections[topic], arrival, encode(types[TYPE](header, **fields), TYPE))
        layout = types["std_msgs/msg/MultiArrayLayout"]([], 0)
        for topic, rows in (arrays or {}).items():
            connection = writer.add_connection(topic, ARRAY, typestore=store)
            for t, values in rows:
                message = types[ARRAY](layout, np.array(values, float))
                writer.write(connection, EPOCH + round(t * 1e9), encode(message, ARRAY))
    return form


@pytest.mark.parametrize("form", FORMATS)
def test_a_bag_reads_like_its_table_however_it_is_named(form):
    assert_reads_as(convert(bag(states(joints=[*JOINTS, "finger"]), form=form)), TABLE)
    if Path(form).is_dir():
        for file in Path(form).iterdir():
            assert_reads_as(convert(file), TABLE)
        Path(form, "metadata.yaml").unlink()
        assert_reads_as(convert(form), TABLE)


@pytest.mark.slow
def test_each_format_gives_the_controller_of_the_csv(arm):
    table = read_table(arm.episode(0).log)[list(TABLE)][:1500]
    table["t"] = table["t"].round(9)
    params = settings("arm", {"learner.network": "never"})
    files = [saved(table), *(bag(states(table), form=form) for form in FORMATS)]
    sources = ingest(list(map(Path, files)), None, Controller.from_params(params), params, Path())
    arrays = []
    for source in sources:
        train(params, [source], episode := Episode(source.folder / "learned", 1), None)
        synthesize(params, episode)
        arrays.append(load_controller(episode.controller).arrays)
    assert "parameters" in arrays[0]
    for other in arrays[1:]:
        np.testing.assert_equal(dict(other), dict(arrays[0]))


@pytest.mark.parametrize("velocity", [[], [np.nan] * 4])
def test_a_missing_velocity_is_derived(velocity):
    log, (warning,) = convert(bag(states(velocity=velocity)))
    assert "no velocity for `waist`" in warning
    np.testing.assert_allclose(log[DQ], TABLE[DQ], atol=0.005)


def test_stamps_of_zero_give_way_to_times_of_arrival():
    log, (warning,) = convert(bag(states(stamped=False)))
    assert "times of arrival" in warning
    assert_reads_as((log, []), TABLE)


def test_a_few_stamps_of_zero_cost_their_rows():
    late = states(TABLE[50:51], stamped=False)
    log, (warning,) = convert(bag(states(TABLE.drop(50)), late))
    assert warning.startswith("1 row dropped")
    assert_reads_as((log, []), TABLE.drop(50))


def test_joints_on_different_topics_are_joined():
    log, (warning,) = convert(bag(states(TABLE, "/a", JOINTS[:3]), states(TABLE, "/b", JOINTS[3:])))
    assert "read from /a, /b" in warning
    assert_reads_as((log, []), TABLE)


def test_the_usual_topic_wins_and_a_tie_is_the_users_to_break():
    other = TABLE.assign(**2 * TABLE[U])
    log, (warning,) = convert(bag(states(other, "/commands"), states()))
    assert "read from /joint_states" in warning
    assert_reads_as((log, []), TABLE)
    with pytest.raises(InputError, match=r"each of \['/left', '/right'\]. Set `topic`"):
        convert(bag(states(other, "/left"), states(TABLE, "/right"), form="SQLITE3"))
    assert_reads_as(convert("SQLITE3", mapping="topic: right"), TABLE)
    with pytest.raises(InputError, match=r"no JointState on `/up`.*'/left', '/right'"):
        convert("SQLITE3", mapping="topic: /up")


def test_joints_with_other_names_are_listed_and_can_be_mapped():
    with pytest.raises(InputError, match=r"q_waist: the bag's joints are \['left_elbow'"):
        convert(bag(states(prefix="left_")))
    mapping = "columns: {q: q_left_JOINT, dq: dq_left_JOINT, u: u_left_JOINT}"
    assert_reads_as(convert("MCAP", mapping=mapping), TABLE)


def test_a_missing_effort_is_refused_or_comes_from_another_file():
    with pytest.raises(InputError, match="joint `waist` has no effort"):
        convert(bag(states(effort=[])))
    torques = recording(seconds=1.1).drop(columns=Q + DQ)
    saved(torques.assign(t=torques["t"] + EPOCH / 1e9))
    mapping = "files: {MCAP: {}, log.csv: {columns: {t: t, u: u_JOINT}}}"
    assert_reads_as(convert("MCAP", "log.csv", mapping=mapping), TABLE, atol=1e-4)


@pytest.mark.parametrize("form", FORMATS)
def test_a_cut_off_bag_is_refused(form):
    path = Path(bag(states(), form=form))
    file = max(path.iterdir(), key=lambda file: file.stat().st_size) if path.is_dir() else path
    file.write_bytes(file.read_bytes()[:9000])
    with pytest.raises(InputError, match=f"{form}: cannot read the bag"):
        convert(form)


def test_what_holds_no_joint_states_is_refused():
    with pytest.raises(InputError, match=r"no JointState among its topics, \['/chatter'\]"):
        convert(bag())
    with pytest.raises(InputError, match="is a folder, but not a ROS 2 bag"):
        convert(".")


@pytest.mark.parametrize("form", FORMATS)
def test_position_commands_come_from_the_forward_controllers_topic_and_not_from_effort(form):
    def read(mapping):
        Path("mapping.yaml").write_text(mapping)
        import_log(
            [Path(form)],
            read_mapping("mapping.yaml", system),
            system,
            Path("out.parquet"),
            DatasetParams(),
        )
        return read_table(Path("out.parquet"))[system.columns("u")].to_numpy()

    system = system_for(servo_settings("position"))
    sent = [(t, [t, 0.1, 0.2, 0.3]) for t in (0.0, 0.4, 2.0)]
    arrays = {
        "/forward_position_controller/commands": sent,
        "/wanted": [(0, [1] * 5), (2, [1] * 5)],
    }
    bag(states(), form=form, arrays=arrays)
    u = read("{}")
    assert set(u[:, 0]) == {0.0, 0.4} and (u[:, 1:] == [0.1, 0.2, 0.3]).all()
    assert np.array_equal(read("columns: {u: [4, 3, 2, 1]}"), u[:, ::-1])
    with pytest.raises(InputError, match="has 5 values"):
        read("commands: /wanted")
    with pytest.raises(InputError, match="Set `commands` to one of"):
        read("commands: /typo")


def sent(values):
    """An array for each of the table's rows, which arrives with that row's state."""
    return list(zip(TABLE["t"], np.asarray(values), strict=True))


AHEAD = motion(TABLE["t"] + 0.05).assign(t=TABLE["t"])
"""What servos that lag by 50 ms were sent."""
SLOW = recording(rate=50, seconds=3)


@pytest.mark.parametrize("form", ["ros1.bag", "MCAP"])
def test_a_torque_robots_commands_are_read_in_place_of_its_effort(form):
    topic, currents = "/forward_effort_controller/commands", TABLE.assign(**TABLE[U] / 10)
    bag(states(currents, stamped=False), form=form, arrays={topic: sent(TABLE[U])})
    assert_reads_as(convert(form, mapping=f"commands: {topic}"), TABLE)
    log, warnings = convert(form)
    assert f"`commands: {topic}` in the mapping reads what was sent" in " ".join(warnings)
    np.testing.assert_allclose(log[U], currents[U])
    with pytest.raises(InputError, match="Set `commands` to one of"):
        convert(form, mapping="commands: /typo")


def test_measured_effort_is_doubted_on_a_robot_that_adds_gravity_itself():
    system = system_for(servo_settings("torque", {"robot.compensates_gravity": True}))
    assert "set `includes_gravity`" in " ".join(imported(system, bag(states()))[1])
    assert imported(system, "MCAP", mapping="includes_gravity: true")[1] == []


@pytest.mark.parametrize(("command", "group"), [("position", Q), ("velocity", DQ)])
@pytest.mark.parametrize("key", ["", "commands: /arm/joint_commands, "])
def test_commands_may_be_joint_states_under_the_drivers_own_names(command, group, key):
    measured = states(topic="/arm/joint_states", prefix="Red/", stamped=False)
    bag(measured, states(AHEAD, "/arm/joint_commands", prefix="Red/", stamped=False))
    system = system_for(servo_settings(command))
    log, warnings = imported(system, "MCAP", mapping=f"{{{key}columns: {{q: q_Red/JOINT}}}}")
    np.testing.assert_allclose(log[Q + DQ + U], np.c_[TABLE[Q + DQ], AHEAD[group]])
    assert warnings == []


def test_joint_states_that_command_something_else_are_refused():
    bag(states(), states(AHEAD, "/joint_commands", velocity=[], effort=[0] * 4))
    for system in (system_for(servo_settings("velocity")), ARM):
        with pytest.raises(InputError, match="`/joint_commands` has position commands"):
            imported(system, "MCAP", mapping="commands: /joint_commands")


@pytest.mark.parametrize(
    ("command", "topic", "group", "named", "kind"),
    [
        ("position", "/forward_velocity_controller/commands", DQ, False, "velocity"),
        ("position", "/forward_velocity_controller/commands", DQ, True, "velocity"),
        ("position", "/arm_controller/commands", DQ, False, "velocity"),
        ("velocity", "/arm_controller/commands", Q, False, "position"),
        ("velocity", "/effort_controller/command", U, True, "torque"),
        ("torque", "/arm_controller/commands", Q, True, "position"),
    ],
)
def test_commands_of_another_kind_are_refused(command, topic, group, named, kind):
    rows = list(zip(SLOW["t"], motion(SLOW["t"] + 0.05)[group].to_numpy(), strict=True))
    bag(states(SLOW), arrays={topic: rows})
    with pytest.raises(InputError, match=f"has {kind} commands, and this robot takes {command}"):
        mapping = f"commands: {topic}" if named else "{}"
        imported(system_for(servo_settings(command)), "MCAP", mapping=mapping)


def test_of_two_controllers_the_one_of_the_robots_kind_is_read():
    arrays = {
        "/forward_position_controller/commands": sent(AHEAD[Q]),
        "/forward_velocity_controller/commands": sent(AHEAD[DQ]),
    }
    bag(states(stamped=False), arrays=arrays)
    for command, group in (("position", Q), ("velocity", DQ)):
        log, _ = imported(system_for(servo_settings(command)), "MCAP")
        np.testing.assert_allclose(log[U], AHEAD[group])
