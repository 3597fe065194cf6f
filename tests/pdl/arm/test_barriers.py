import numpy as np
import pytest
from robots import guarded

from flows.workspace.differences import differences
from pdl import Controller, InputError
from rt_runner.safety.model_check import changed_settings


def limited(**keys):
    return guarded([{"kind": "joint_limits", **keys}], command="position")


def kept_clear(**keys):
    system = Controller.from_params(limited(**keys)).system
    return -system.barriers[0].evaluate(system.upper, np.zeros(4), [])[0][4:], system


def test_the_clearance_is_a_setting_and_is_three_percent_of_the_range_if_unset():
    clear, system = kept_clear()
    np.testing.assert_allclose(clear, 0.03 * (system.upper - system.lower))
    assert system.description["barriers"] == [
        {"kind": "joint_limits", "joints": None, "lower": None, "upper": None}
    ]
    np.testing.assert_allclose(kept_clear(clearance=0.01)[0], 0.01)
    np.testing.assert_allclose(kept_clear(clearance=[0, 0.1, 0.2, 0])[0], [0, 0.1, 0.2, 0])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"clearance": -0.1}, "clearance"),
        ({"clearance": [0.1, 0.1]}, r"barriers\[0\].clearance: has 2 values"),
        ({"clearance": 5}, "empty for joint `waist`. Lower `clearance`"),
        ({"clearance": 0.1, "lower": -1, "upper": 1}, "does nothing beside"),
    ],
)
def test_a_senseless_clearance_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        Controller.from_params(limited(**keys))


def test_a_new_clearance_is_a_changed_setting():
    before, today = Controller.from_params(limited()), limited(clearance=0.01)
    assert differences(before, today) == ["barriers[0].clearance"]
    assert changed_settings(before.system, Controller.from_params(today).system) == ["barriers"]
