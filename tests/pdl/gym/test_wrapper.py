import contextlib
import re
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT

from flows.stages.ingest import ingest
from pdl import Controller, Flag, InputError, NonFiniteError
from pdl.data.tables import read_table
from pdl.systems.loading import load_params

gymnasium = pytest.importorskip("gymnasium")
from gymnasium.utils.env_checker import check_env  # noqa: E402
from gymnasium.wrappers import RescaleAction, TransformAction  # noqa: E402

from pdl.gym import FilterAction  # noqa: E402

REACHER = ROOT / "examples" / "reacher"
URDF = (REACHER / "reacher.urdf").read_text()
BOUNDED = "<limit effort", '<limit lower="-3" upper="3" effort'
GEAR = 200
WALL = {"kind": "half_space", "frame": "fingertip", "point": [0, 0.1, 0], "normal": [0, -1, 0]}


def reacher_settings(changes=None):
    own = {"robot.urdf": str(REACHER / "reacher.urdf"), "robot.rotor_inertia": 1.0}
    return load_params(REACHER / "params.yaml", own | (changes or {}))


def made(changes=None):
    return Controller.from_params(reacher_settings(changes))


def reacher(**options):
    return gymnasium.make("Reacher-v5", **options)


def edited_reacher(pattern, replacement):
    text = re.sub(pattern, replacement, Path(reacher().unwrapped.fullpath).read_text())
    Path("edited.xml").write_text(text)
    return reacher(xml_file="./edited.xml")


def play(env, action, steps=50, seed=0):
    env.reset(seed=seed)
    return [env.step(action)[-1]["pdl"] for _ in range(steps)]


def fingertip_y(env):
    shoulder, elbow = env.unwrapped.data.qpos[:2]
    return 0.1 * np.sin(shoulder) + 0.11 * np.sin(shoulder + elbow)


@pytest.mark.filterwarnings("ignore:.*(unwrapped version|infinity)")  # true of Reacher itself
def test_the_wrapped_environment_passes_gymnasiums_checker():
    controller = made()
    controller.filter(np.zeros(4), np.zeros(2))  # what it compiles cannot be copied
    env = FilterAction(reacher(), controller, log="logs")
    check_env(env, skip_render_check=True)
    again = env.spec.make()
    assert isinstance(again, FilterAction) and again.log_file != env.log_file


def test_info_tells_what_the_environment_was_given():
    env = FilterAction(reacher(), made())
    gentle = np.float32([0.001, 0])
    (first,) = play(env, gentle, 1)
    assert not first["intervened"] and np.array_equal(first["action"], gentle)
    last = play(env, [1.0, 0.0])[-1]
    assert last["intervened"] and Flag.ACTIVE in Flag(last["flags"])
    assert env.action_space.contains(last["action"])
    np.testing.assert_array_equal(env.unwrapped.data.ctrl, last["action"])
    assert last["h"][0] == pytest.approx(0.1 - fingertip_y(env)) and 0 < last["h"][0] < 0.02


def test_episodes_and_environments_do_not_share_a_motion():
    controller = made({"robot.rotor_inertia": 0.5})
    env, other = (FilterAction(reacher(), controller) for _ in range(2))
    alone = play(env, [1.0, -0.5], 10)[-1]["action"]
    env.reset(seed=0), other.reset(seed=1)
    for _ in range(10):
        other.step([-1.0, 1.0])
        beside = env.step([1.0, -0.5])[-1]["pdl"]["action"]
    np.testing.assert_array_equal(alone, beside)


def test_actions_are_mapped_by_joint_name_and_through_rescaling():
    plain = play(FilterAction(reacher(), made()), [1.0, -0.5], 10)[-1]["h"]
    swapped = edited_reacher(r"(<motor.*)\s+(<motor.*)", r"\2\1")
    rescaled = RescaleAction(swapped, np.float32(0), np.float32(4))
    np.testing.assert_allclose(
        play(FilterAction(rescaled, made()), [1.0, 4.0], 10)[-1]["h"], plain, atol=1e-4
    )


@pytest.mark.parametrize(
    ("command", "actuator"),
    [
        ("position", '<position kp="400" kv="40" ctrlrange="-3 3"'),
        ("velocity", '<velocity kv="40" ctrlrange="-50 50"'),
    ],
)
def test_servos_are_filtered_too(command, actuator):
    Path("robot.urdf").write_text(URDF.replace('"continuous"', '"revolute"').replace(*BOUNDED))
    controller = made({"robot.command": command, "robot.urdf": "robot.urdf", "barriers": [WALL]})
    env = FilterAction(edited_reacher('<motor.*gear="200.0"', actuator), controller)
    last = play(env, [1.2, 0.0], 100)[-1]
    assert last["intervened"] and 0.09 < fingertip_y(env) < 0.1


def test_any_environment_works_given_its_state_scale_and_context():
    class Plain(gymnasium.Env):
        action_space = gymnasium.spaces.Box(-1, 1, (3,))

        def reset(self, *, seed=None, options=None):
            self.x = np.zeros(4)
            return self.x, {}

        def step(self, action):
            speed = self.x[2:] + 0.02 * GEAR * action[:2]
            self.x = np.r_[self.x[:2] + 0.01 * (self.x[2:] + speed), speed]
            return self.x, 0.0, False, False, {}

    controller = made({"barriers": [WALL | {"name": "wall"}, {"kind": "joint_limits"}]})
    with pytest.raises(InputError, match="Give `state`"):
        FilterAction(Plain(), controller)
    with pytest.raises(InputError, match=r"state: must give \['q_joint0'"):
        FilterAction(Plain(), controller, state=np.diff, scale=GEAR).reset()
    nearer = [0, 0.05, 0, 0, 0, 0]
    env = FilterAction(Plain(), controller, state=np.copy, scale=GEAR, context=lambda _: nearer)
    last = play(env, [0.1, 0.1, 0.25], 20)[-1]
    shoulder, elbow = env.unwrapped.x[:2]
    assert 0.03 < 0.1 * np.sin(shoulder) + 0.11 * np.sin(shoulder + elbow) < 0.05
    assert last["action"][2] == 0.25


@pytest.mark.parametrize(
    ("make_env", "changes", "message"),
    [
        (lambda: reacher(frame_skip=1), {}, "Set filter.rate to 100"),
        (reacher, {"robot.torque_limit": 300.0}, r"actions reach only \[-200, 200\]"),
        (lambda: edited_reacher("joint1", "elbow"), {}, "no joint `joint1`"),
        (lambda: edited_reacher("<motor", "<position"), {}, "Set robot.command to position"),
        (lambda: gymnasium.make("CartPole-v1"), {}, "needs a flat float Box"),
        (lambda: TransformAction(reacher(), lambda a: a / 2, None), {}, "the motors got"),
    ],
)
def test_an_environment_that_the_controller_does_not_fit_is_refused(make_env, changes, message):
    with pytest.raises(InputError, match=message):
        play(FilterAction(make_env(), made(changes)), [0.1, 0.1], 1)


def test_a_nan_never_reaches_the_environment():
    env = FilterAction(reacher(), made())
    with pytest.raises(NonFiniteError):
        play(env, [np.nan, 0.0])
    assert env.unwrapped.data.time == 0


def test_the_log_imports_with_no_mapping(tmp_path):
    with contextlib.closing(FilterAction(reacher(), made(), log="logs")) as env:
        applied = [s["action"] for seed in (0, 1) for s in play(env, [0.02, -0.05], 40, seed)]
    written = pd.read_csv(env.log_file)
    np.testing.assert_allclose(written.filter(regex="^u_"), GEAR * np.array(applied), atol=1e-4)
    (episode,) = ingest([env.log_file], None, made(), reacher_settings(), tmp_path)
    log = read_table(episode.log)
    assert list(log["step"]) == [0] * 40 + [1] * 40
    np.testing.assert_allclose(
        log, written.rename(columns={"episode": "step"})[log.columns], atol=1e-12
    )


@pytest.mark.slow
def test_the_example_learns_and_then_never_violates(capsys):
    runpy.run_path(str(ROOT / "examples" / "08_gymnasium.py"), run_name="__main__")
    found = re.findall(r"(.+): (\d+) of 100 .* (\d+)% of", capsys.readouterr().out)
    violations = {name: int(count) for name, count, _ in found}
    changed = {name: int(share) for name, _, share in found}
    assert violations["no filter"] > 90 and violations["learned"] == 0
    assert changed["learned"] < 0.7 * changed["unlearned"]
