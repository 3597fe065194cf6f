import numpy as np
from helpers import DATA
from hostile import fenced

from pdl import Controller, load_controller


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
