"""The wrapper's arguments, refusals and log, on an environment that costs nothing to make."""

import threading
from functools import cache, partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT

from pdl import Controller, InputError, NonFiniteError
from pdl.systems.loading import load_params

gymnasium = pytest.importorskip("gymnasium")
from gymnasium.spaces import Box, MultiDiscrete  # noqa: E402

from pdl.gym import FilterAction  # noqa: E402

REACHER = ROOT / "examples" / "reacher"
WALL = {"kind": "half_space", "frame": "fingertip", "point": [0, 0.1, 0], "normal": [0, -1, 0]}
REST = np.zeros(2)


@cache
def controller():
    own = {"robot.urdf": str(REACHER / "reacher.urdf"), "robot.command": "velocity"}
    return Controller.from_params(load_params(REACHER / "params.yaml", own | {"barriers": [WALL]}))


class Still(gymnasium.Env):
    """It never moves. `ending` is each step's `terminated` and `truncated`."""

    action_space = Box(-99, 99, (3,), float)
    ending = False, False

    def reset(self, *, seed=None, options=None):
        return np.zeros(4), {}

    def step(self, action):
        return np.zeros(4), 0.0, *self.ending, {}


def wrapped(attributes=None, **options):
    vars(env := Still()).update(attributes or {})
    return FilterAction(env, controller(), **{"state": np.copy, "scale": 1} | options)


def step(env, action=(0.0, 0.0, 0.0)):
    return env.step(action)[-1]["pdl"]


@pytest.mark.parametrize(
    "space",
    [
        Box(-99, 99, (2, 2)),
        Box(-99, 99, (2,), int),
        MultiDiscrete([3, 3]),
        gymnasium.Space((2,), float),
    ],
)
def test_only_a_flat_box_of_floats_is_taken(space):
    with pytest.raises(InputError, match="needs a flat float Box"):
        wrapped({"action_space": space})


@pytest.mark.parametrize(
    "parts", [{"model": SimpleNamespace(actuator_trnid=())}, {"data": SimpleNamespace(time=0.0)}]
)
def test_an_environment_that_only_resembles_mujocos_is_not_taken_for_it(parts):
    with pytest.raises(InputError, match="not MuJoCo's"):
        wrapped(parts, state=None)


@pytest.mark.parametrize(
    ("options", "sent"),
    [
        ({"scale": 2}, 0.02),
        ({"scale": None, "offset": 0.01}, 0.02),
        ({"scale": 2, "offset": 0.01}, 0.03),
    ],
)
def test_scale_and_offset_may_each_be_left_out(options, sent):
    (env := wrapped(log="logs", **options)).reset()
    step(env, [0.01, 0.01, 0])
    env.close()
    assert pd.read_csv(env.log_file)["u_joint0"][0] == pytest.approx(sent)


def test_what_is_called_wrongly_is_refused():
    with pytest.raises(gymnasium.error.ResetNeeded):
        step(env := wrapped())
    env.reset()
    with pytest.raises(InputError, match="an action has shape"):
        step(env, REST)
    with pytest.raises(NonFiniteError):
        step(env, [np.nan, 0, 0])
    with pytest.raises(InputError, match="context: must give"):
        wrapped(context=np.copy).reset()
    with pytest.raises(InputError, match="state: must give"):
        wrapped(state=np.diff).reset()
    assert env.log_file is None


def test_an_action_is_clipped_to_its_space_and_one_changed_entry_is_an_intervention():
    (env := wrapped()).reset()
    said = step(env, [0, 0, 500])
    assert said["action"][2] == 99 and said["intervened"] is False
    for speed in (-50, 50):
        env.reset()
        said = step(env, [0, speed, 0])
        assert said["intervened"] is True and abs(said["action"][1]) < 50


@pytest.mark.parametrize("ending", [(True, False), (False, True)])
def test_the_log_is_written_when_an_episode_ends_however_it_does(ending):
    (env := wrapped(log="logs")).reset()
    step(env)
    assert not env.log_file.exists()
    env.reset()
    assert len(pd.read_csv(env.log_file)) == 1
    env.unwrapped.ending = ending
    step(env), step(env)
    assert list(pd.read_csv(env.log_file)["episode"]) == [0, 1, 1]


@pytest.mark.parametrize("ending", [(True, False), (False, True)])
def test_an_inner_reset_follows_either_ending(ending):
    (still := Still()).ending = ending
    inner = gymnasium.wrappers.Autoreset(still)
    (env := FilterAction(inner, controller(), state=np.copy, scale=1, log="logs")).reset()
    step(env), step(env), step(env)
    assert list(pd.read_csv(env.log_file)["episode"]) == [0, 1]


@pytest.mark.filterwarnings("error:.*the filter stopped it")
def test_the_log_follows_a_joint_that_turns_by_more_than_half_a_turn_in_a_step():
    def spinning(observation):
        return [(4.0 * next(steps) + np.pi) % (2 * np.pi) - np.pi, 0, 200.0, 0]

    steps = iter(range(9))
    (env := wrapped(state=spinning, log="logs")).reset()
    step(env), step(env), step(env)
    env.close()
    np.testing.assert_allclose(pd.read_csv(env.log_file)["q_joint0"], [0, 4, 8])


def test_closing_closes_the_environment():
    closed = []
    wrapped({"close": lambda: closed.append(True)}).close()
    assert closed


def test_a_controllers_folder_may_be_given():
    controller().save("controller")
    env = FilterAction(Still(), "controller", state=np.copy, scale=1)
    assert env.reset()[1]["pdl"]["h"] == pytest.approx([0.1]) and env.left_out == []


def test_an_intervention_ends_no_episode():
    (env := wrapped()).reset()
    *_, truncated, info = env.step([0, 50, 0])
    assert info["pdl"]["flags"] and not truncated


def test_an_episode_of_one_step_leaves_nothing_to_the_next():
    poses = iter([np.zeros(4), np.zeros(4), *[np.array([-1.0, 1.0, 0, 0])] * 2])
    env = wrapped(state=lambda _: next(poses))
    env.reset(), step(env), env.reset()
    assert step(env)["flags"] == 0


def test_a_reader_need_not_be_copyable():
    locked = partial(lambda lock, observation: observation, threading.Lock())
    assert wrapped(state=locked).reset()[1]["pdl"]["h"] == pytest.approx([0.1])
