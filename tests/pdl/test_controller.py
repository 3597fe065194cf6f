import re
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, settings
from hostile import fenced
from robots import ARM

from pdl import Controller, load_controller, make_controller


def test_a_braking_controller_of_format_2_gives_the_torques_that_it_gave():
    controller, stored = load_controller(DATA / "v2/controller"), np.load(DATA / "v2/torques.npz")
    calls = list(zip(stored["x"], stored["nominal"], strict=True))
    assert (np.abs(stored["timed"] - stored["nominal"]).max(axis=1) > 1).sum() > 50
    np.testing.assert_allclose([controller.filter(*c) for c in calls], stored["pure"], atol=1e-6)
    timed = [controller.filter(*call, t=t) for call, t in zip(calls, stored["t"], strict=True)]
    np.testing.assert_allclose(timed, stored["timed"], atol=1e-4)


def test_the_settings_of_a_format_2_controller_keep_their_checksum():
    made = Controller.from_params(fenced({"filter.rate": 200.0}))
    assert made.checksum == load_controller(DATA / "v2/controller").unlearned.checksum


def test_a_version_3_controller_keeps_its_checksum_and_slides_along_the_wall_much_as_it_did():
    stored, controller = np.load(DATA / "v3/commands.npz"), load_controller(DATA / "v3/controller")
    assert controller.document["format_version"] == 3
    assert controller.unlearned.checksum == stored["unlearned"]
    today = make_controller(DATA / "v3/params.yaml").document
    assert today["system"].pop("fine_shapes"), "the same settings now add these, and nothing else"
    assert today | {"format_version": 3} == controller.unlearned.document
    assert np.abs(stored["u"] - stored["target"]).max() > 0.1
    for t, x, target, u, h in zip(*map(stored.get, ("t", "x", "target", "u", "h")), strict=True):
        near = 0 if np.array_equal(u, target) else 0.01  # it now brakes later for its target
        assert controller.filter(x, target, t=t) == pytest.approx(u, abs=near)
        assert controller.h == pytest.approx(h)


def test_a_setting_that_release_0_3_would_ignore_raises_the_version():
    changes = {"barriers": [{"kind": "joint_limits", "clearance": 0.01}]}
    Controller.from_params(settings("arm", changes)).save("saved")
    assert load_controller("saved").document["format_version"] == 4


def test_a_link_that_is_not_guarded_is_warned_of_when_a_controller_is_made_and_loaded():
    hand = r'(<link name="hand">.*?)collision>(.*?)collision>'
    Path("bare.urdf").write_text(re.sub(hand, r"\1visual>\2visual>", ARM, count=1, flags=re.DOTALL))
    stored = (DATA / "v3/params.yaml").read_text()
    Path("params.yaml").write_text(stored.replace("robot: {", "robot: {urdf: bare.urdf, "))
    with pytest.warns(RuntimeWarning, match=r"params\.yaml: not all is guarded.*hand"):
        make_controller("params.yaml").save("saved")
    with pytest.warns(RuntimeWarning, match=r"saved: not all is guarded.*hand"):
        assert "hand" in load_controller("saved").left_out[0]
