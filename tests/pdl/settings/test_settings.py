import codecs
import sys

import pytest
from helpers import OWN_PREFECT, ROOT, command, make_workspace, pdl, processes_in, wait_for
from hypothesis import given
from hypothesis import strategies as st

from flows.workspace.presets import PRESETS, ROBOT_SPECIFIC, preset
from pdl.biped.course import read_course
from pdl.exceptions import InputError
from pdl.settings.schema import flatten, render
from pdl.storage.files import atomic
from pdl.storage.text import read_yaml
from pdl.systems.loading import load_params, make_params


@pytest.mark.parametrize("name", PRESETS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_presets_survive_being_saved(name, encoding, tmp_path):
    (path := tmp_path / "params.yaml").write_bytes(
        render(preset(name)).replace("\n", "\r\n").encode(encoding)
    )
    assert load_params(path) == preset(name)


def test_the_checkout_is_the_default_workspace(tmp_path):
    make_workspace(tmp_path, preset("paper-sim"))
    for name in ("params.yaml", "dvc.yaml", ".dvc/config"):
        assert (ROOT / name).read_text() == (tmp_path / name).read_text()


@pytest.mark.parametrize("name", PRESETS)
def test_a_presets_file_is_short_and_changes_no_setting(name):
    assert len(render(preset(name)).splitlines()) < 45
    assert preset(name).model_dump() == make_params({}, PRESETS[name]).model_dump()


def test_the_arms_file_shows_what_another_robot_needs(tmp_path):
    written = flatten(read_yaml(make_workspace(tmp_path, preset("arm")) / "params.yaml"))
    assert {"robot.urdf", "robot.command", "barriers", "motion.waypoints"} <= set(written)


def test_the_arms_file_marks_what_belongs_to_the_shipped_arm():
    lines = render(preset("arm"), marked=ROBOT_SPECIFIC).splitlines()
    marked = {line.split(":")[0].strip() for line in lines if "CHANGE for your robot" in line}
    assert marked == {"urdf", "payload", "barriers", "waypoints"}


@pytest.mark.parametrize("note", ["null", "true", "No", "1e3", "a: b # c", "", "plain"])
def test_any_text_survives_being_saved(note, tmp_path):
    (path := tmp_path / "params.yaml").write_text(render(make_params({"tracking": {"note": note}})))
    assert load_params(path).tracking.note == note


def test_1e_3_is_a_number(tmp_path):
    (path := tmp_path / "file.yaml").write_text("learner: {learning_rate: 1e-3}")
    assert load_params(path).learner.learning_rate == 0.001
    path.write_bytes(codecs.BOM_UTF8 + b"spacings: [37e-2, 4E-1]")
    assert read_course(path) == [0.37, 0.4]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "plant: {inertia_scal: 3}",
            "plant.inertia_scal: unknown key. Did you mean `plant.inertia_scale`?",
        ),
        ("inertia_scale: 3", "Did you mean `plant.inertia_scale`?"),
        ("episodes: three", "episodes: is 'three'. It should be a valid integer"),
        ("episodes: true", "episodes: is True"),
        ("filter: {alpha: .nan}", "filter.alpha: is nan"),
        ("course: {spacings: [0.3, -1]}", "course.spacings[1]: is -1"),
        ("course: {stone_width: 0.4}", "stones overlap"),
        ("plant: 3", "plant: is 3, but must be a group"),
        ("seed: 1\nseed: 2", "line 2"),
        ("format_version: 2", "Upgrade pdl"),
        ("- 1", "top level"),
        ("a: " + "[" * 5000, "levels deep"),
        ("a: &a [*a]", "Remove aliases"),
        ("#" * 300_000, "256 KiB"),
    ],
    ids=lambda value: value[:24],
)
def test_a_bad_file_is_named_with_its_field(text, message, tmp_path):
    (path := tmp_path / "params.yaml").write_text(text)
    with pytest.raises(InputError) as refusal:
        load_params(path)
    assert str(path) in str(refusal.value) and message in str(refusal.value)


values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text("abc. ", max_size=4),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text("ab", max_size=2), inner, max_size=2)
    ),
    max_leaves=4,
)


@given(st.sampled_from(list(PRESETS)), st.data(), values)
def test_any_override_is_accepted_or_refused_clearly(name, data, value):
    base = preset(name).model_dump()
    key = data.draw(st.sampled_from([*base, *flatten(base)])) + data.draw(
        st.sampled_from(["", ".x", ".0"])
    )
    try:
        assert make_params(base, {key: value}).format_version == 1
    except InputError as error:
        assert ":" in str(error)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("lerner.kind=pdl", "--set: lerner: unknown key. Did you mean `learner.kind`?"),
        ("episodes", "KEY=VALUE"),
        ("plant.backend=mujco", "Did you mean `mujoco`?"),
        ("plant.payload={torsoo: 1}", "Did you mean `torso`?"),
        ("gait.file=absent.yaml", "absent.yaml: No such file"),
        ("filter.margin=[1, 2, 3]", "Give 1 or 2"),
    ],
)
def test_the_command_refuses_before_any_work(change, message, workspace):
    done = pdl(workspace, "run", "--set", change, "--json", status=2, env=OWN_PREFECT)
    assert message in done.stderr and done.stdout == ""
    assert not (workspace / "runs").exists()
    wait_for(lambda: not processes_in(workspace), 30)


def test_init_never_overwrites(workspace):
    before = (workspace / "params.yaml").read_text()
    assert "exists" in pdl(workspace, "init", ".", "--preset", "arm", status=2).stderr
    assert (workspace / "params.yaml").read_text() == before


def test_help_imports_nothing_heavy(tmp_path):
    heavy = {"numpy", "torch", "prefect", "mlflow", "dvc"}
    script = f"import sys, flows.cli; print({heavy} & set(sys.modules))"
    assert command(tmp_path, sys.executable, "-c", script).stdout.strip() == "set()"


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (path := tmp_path / "result").write_text("old")
    with pytest.raises(ZeroDivisionError), atomic(path) as scratch:
        scratch.write_text("new")
        raise ZeroDivisionError
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "old"
