import contextlib
import copy
import pickle
import re
import runpy
import xml.etree.ElementTree as ET
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT
from robots import ARM, TABLE, guarded

from flows.stages.ingest import ingest
from pdl import Controller, Flag, InputError, NonFiniteError
from pdl.data.tables import read_table
from pdl.systems.loading import load_params

gymnasium = pytest.importorskip("gymnasium")
from gymnasium.utils.env_checker import check_env  # noqa: E402
from gymnasium.wrappers import (  # noqa: E402
    Autoreset,
    MaxAndSkipObservation,
    RepeatAction,
    RescaleAction,
    TransformAction,
)

from pdl.gym import FilterAction  # noqa: E402

REACHER = ROOT / "examples" / "reacher"
URDF = (REACHER / "reacher.urdf").read_text()
BOUNDED = "<limit effort", '<limit lower="-3" upper="3" effort'
GEAR = 200
INTEGRATING = '<intvelocity kp="400" actrange="-3 3"'
SPRUNG = '<general gear="200" biastype="affine" biasprm="{}"'
WEAK_JOINT = 'name="joint1" actuatorfrcrange="-30 30"'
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


def with_actuator(opening):
    return edited_reacher('<motor.*gear="200.0"', f'{opening} ctrlrange="-1 1"')


class Twice(gymnasium.Wrapper):
    """Repeats each action after the first `plain`, as no attribute of Gymnasium's tells."""

    plain = 0

    def step(self, action):
        self.plain -= 1
        if self.plain < 0:
            self.env.step(action)
        return self.env.step(action)


class Spinner(gymnasium.Env):
    """Reacher's joints with perfect servos, whose encoders report angles within ±π."""

    action_space = gymnasium.spaces.Box(-np.inf, np.inf, (2,), float)
    dt = 0.02

    def __init__(self, command):
        self.command = command

    def observe(self, dq):
        return np.r_[(self.q + np.pi) % (2 * np.pi) - np.pi, dq]

    def reset(self, *, seed=None, options=None):
        self.q = np.array([3.0, 0.0])
        return self.observe(np.zeros(2)), {}

    def step(self, action):
        dq = action if self.command == "velocity" else (action - self.q) / self.dt
        self.q = self.q + self.dt * dq
        return self.observe(dq), 0.0, False, False, {}


def spinner(command, barriers, **options):
    controller = made({"robot.command": command, "barriers": barriers})
    return FilterAction(Spinner(command), controller, state=np.copy, scale=1, **options)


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
        ("velocity", '<intvelocity kp="400" kv="40" actrange="-9 9" ctrlrange="-50 50"'),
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
        (lambda: with_actuator(INTEGRATING), {}, "Set robot.command to velocity"),
        (lambda: with_actuator('<general dyntype="integrator" gear="200"'), {}, "takes no plain"),
        (lambda: with_actuator('<general gaintype="affine" gainprm="200 9"'), {}, "takes no plain"),
        (lambda: with_actuator(SPRUNG.format("5 0 0")), {}, "takes no plain"),
        (lambda: with_actuator(SPRUNG.format("0 0 1")), {}, "takes no plain"),
        (lambda: with_actuator('<motor gear="200" forcerange="-.1 .1"'), {}, "at most 20,"),
        (lambda: edited_reacher('name="joint1"', WEAK_JOINT), {}, "`joint1` at most 30,"),
        (lambda: RepeatAction(reacher(), 4), {}, "Set filter.rate to 12.5"),
        (lambda: MaxAndSkipObservation(reacher(), 2), {}, "Set filter.rate to 25"),
        (lambda: Twice(reacher()), {}, "Set filter.rate to 25"),
        (lambda: Twice(reacher()), {"filter.rate": 10.0}, "Set filter.rate to 25"),
        (lambda: gymnasium.make("CartPole-v1"), {}, "needs a flat float Box"),
        (lambda: TransformAction(reacher(), lambda a: a / 2, None), {}, "the motors got"),
    ],
)
def test_an_environment_that_the_controller_does_not_fit_is_refused(make_env, changes, message):
    with pytest.raises(InputError, match=message):
        play(FilterAction(make_env(), made(changes)), [0.1, 0.1], 1)


def test_every_steps_time_is_checked():
    (later := Twice(reacher())).plain = 5
    play(env := FilterAction(later, made()), [0.1, 0.1], 5)
    with pytest.raises(InputError, match=r"lasts 0\.04 s"):
        env.step([0.1, 0.1])


@pytest.mark.parametrize("repeated", [Twice, lambda env: RepeatAction(env, 2)])
def test_repeated_actions_are_filtered_at_their_own_rate(repeated):
    env = FilterAction(repeated(reacher()), made({"filter.rate": 25.0}))
    assert min(step["h"].min() for step in play(env, [1.0, 0.0], 20)) > 0


def test_an_episodes_last_step_may_be_cut_short():
    short = RepeatAction(reacher(max_episode_steps=3), 2)
    play(env := FilterAction(short, made({"filter.rate": 25.0})), [0.0, 0.0], 1)
    assert env.step([0.0, 0.0])[3]


def test_so_may_a_step_that_terminates():
    class Ending(gymnasium.Wrapper):
        def step(self, action):
            observation, reward, _, truncated, info = self.env.step(action)
            return observation, reward, True, truncated, info

    env = FilterAction(RepeatAction(Ending(reacher()), 2), made({"filter.rate": 25.0}))
    env.reset(seed=0)
    assert env.step([0.0, 0.0])[2]


def test_a_reset_inside_the_wrapper_begins_a_new_motion():
    env = FilterAction(Autoreset(reacher(max_episode_steps=3)), made(), log="logs")
    play(env, [1.0, 0.0], 7)
    assert list(pd.read_csv(env.log_file)["episode"]) == [0, 0, 0, 1, 1, 1]


def test_wrapped_angles_are_followed_across_the_seam():
    limits = {"kind": "joint_limits", "joints": ["joint0"], "lower": 0.0, "upper": 3.5}
    with contextlib.closing(spinner("velocity", [limits], log="logs")) as env:
        last = play(env, [1.0, 0.0], 100)[-1]
    assert 3.4 < env.unwrapped.q[0] < 3.5
    assert last["h"].min() == pytest.approx(3.5 - env.unwrapped.q[0])
    assert pd.read_csv(env.log_file)["q_joint0"].is_monotonic_increasing


def test_a_joint_with_no_limits_is_filtered_too():
    env = spinner("position", [WALL])
    assert min(step["h"][0] for step in play(env, [2.0, 0.0], 100)) > 0
    assert env.unwrapped.q[0] < 2.9


def test_a_state_that_jumps_stops_the_robot_and_ends_the_episode():
    play(env := spinner("velocity", [WALL]), [0.1, 0.0], 3)
    env.unwrapped.q[1] += 2.5
    assert not env.step([0.1, 0.0])[3]
    with pytest.warns(RuntimeWarning, match="the filter stopped it"):
        *_, truncated, info = env.step([0.1, 0.0])
    assert truncated and Flag.STOP in Flag(info["pdl"]["flags"])
    assert not info["pdl"]["action"].any()
    assert play(env, [0.1, 0.0], 3)[-1]["action"][0] == pytest.approx(0.1)


def test_what_is_not_guarded_is_said():
    robot = ET.fromstring(ARM)
    (hand := robot.find("link[@name='hand']")).remove(hand.find("collision"))
    Path("bare.urdf").write_bytes(ET.tostring(robot))
    params = guarded([TABLE], urdf="bare.urdf", command="velocity")
    (env := gymnasium.Env()).action_space = gymnasium.spaces.Box(-9, 9, (4,))
    with pytest.warns(RuntimeWarning, match="FilterAction: .*hand"):
        env = FilterAction(env, Controller.from_params(params), state=np.copy, scale=1)
    assert "hand" in env.left_out[0]


def test_a_robot_that_the_filter_may_fail_to_hold_is_warned_of():
    params = guarded([{"kind": "joint_limits"}], torque_limit=[9.0] * 4)
    (env := gymnasium.Env()).action_space = gymnasium.spaces.Box(-9, 9, (4,))
    with pytest.warns(RuntimeWarning, match="FilterAction: the filter may fail. shoulder: needs"):
        FilterAction(env, Controller.from_params(params), state=np.copy, scale=1)


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_as_the_original_does(copied):
    env = FilterAction(reacher(), made({"robot.rotor_inertia": 0.5}), log="logs")
    fresh = play(copied(env), [1.0, -0.5], 6)
    np.testing.assert_array_equal(play(env, [1.0, -0.5], 6)[-1]["action"], fresh[-1]["action"])
    both = env, copied(env)
    first, second = ([one.step([1.0, 0.5])[-1]["pdl"]["action"] for _ in range(9)] for one in both)
    np.testing.assert_allclose(first, second, atol=1e-6)
    for one in both:
        one.close()
    assert [len(pd.read_csv(one.log_file)) for one in both] == [15, 9]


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
