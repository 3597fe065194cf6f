"""Which links get fine spheres."""

from pathlib import Path

import numpy as np
import pytest
from helpers import published
from robots import SELF, TABLE, guarded

from pdl.arm.hands import MOST_LINKS, MOST_SPHERES, sphere_budgets
from pdl.shapes.fine import TIGHT
from pdl.shapes.fitting import Gaps, plane_gaps
from pdl.shapes.meshes import triangles
from pdl.shapes.robot import Shaped
from pdl.systems.base import system_for
from pdl.urdf.collision import Collisions
from pdl.urdf.reading import read_urdf
from pdl.urdf.skeleton import Skeleton

BALL = {"center": [0.2, 0, 0], "radius": 0.04}
FINGERS = ["panda_leftfinger", "panda_rightfinger"]


def described(barriers, **robot):
    return system_for(guarded(barriers, **robot)).description


@pytest.mark.slow
def test_a_pandas_open_fingers_are_within_two_millimetres_and_its_arm_stays_coarse():
    urdf = published("panda.urdf")
    fine = described([TABLE], urdf=urdf, locked={"panda_finger_joint1": 0.04})["fine_shapes"]
    assert list(fine) == ["panda_link6", "panda_link7", "panda_hand", *FINGERS]
    assert sum(map(len, fine.values())) <= MOST_SPHERES
    for finger in FINGERS:
        corners = triangles(Collisions(Path(urdf)).parts(finger)).reshape(-1, 3)
        assert 0 < plane_gaps(np.array(fine[finger]), corners).worst <= TIGHT


@pytest.mark.slow
def test_fingers_that_may_be_anywhere_in_their_travel_stay_coarse():
    barrier = {**TABLE, "links": ["panda_hand", *FINGERS]}
    assert list(described([barrier], urdf=published("panda.urdf"))["fine_shapes"]) == ["panda_hand"]


@pytest.mark.slow
def test_only_a_hand_that_is_kept_from_an_obstacle_has_them():
    assert list(described([TABLE])["fine_shapes"]) == ["hand"]
    speed = {"kind": "speed", "limit": 0.25, "links": "all"}
    assert "fine_shapes" not in described([SELF, speed, {**TABLE, "links": ["forearm"]}])


@pytest.mark.slow
def test_the_users_spheres_are_added_to_them_or_replace_them():
    added = described([TABLE], shapes={"hand": {"spheres": [BALL]}})["fine_shapes"]["hand"]
    assert added == [*described([TABLE])["fine_shapes"]["hand"], [0.2, 0, 0, 0.04]]
    replaced = described([TABLE], shapes={"hand": {"spheres": [BALL], "replace": True}})
    assert "fine_shapes" not in replaced


def test_a_hand_of_many_links_shares_the_budget_and_its_fingertips_come_first():
    path = Path(published("allegro_right_hand.urdf"))
    skeleton, collisions = Skeleton(read_urdf(path, [])), Collisions(path)
    solid = list(filter(collisions.has_geometry, skeleton.links))
    small = Shaped([], np.array([[0, 0, 0, 0.02]]), Gaps(0.004, 0.008))
    budgets = sphere_budgets(skeleton, solid, dict.fromkeys(solid, small))
    assert len(budgets) == MOST_LINKS and sum(budgets.values()) <= MOST_SPHERES
    assert len([link for link in budgets if link.endswith("_tip")]) == 4
