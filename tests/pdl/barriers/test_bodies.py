import numpy as np
import pinocchio as pin
import pytest
from robots import TABLE, guarded
from spheres import CHAIN, FORK, made_up

from pdl import Controller, InputError, load_controller
from pdl.arm.description import obstacle_shapes
from pdl.arm.guarded import MAX_ROWS
from pdl.barriers.base import Outlook, extend, extend_components
from pdl.barriers.dodging import BallPath, Beside, swept
from pdl.kinds.torque.filtering.export import export_source

BALL = {"kind": "sphere", "center": [0.5, 0.5, 0.5], "radius": 0.1, "keep": "outside"}
STEP = 1e-5


@pytest.mark.parametrize("parents", [CHAIN, FORK])
def test_every_parts_derivatives_match_finite_differences_while_obstacles_move(parents):
    system, random = made_up(parents).system, np.random.default_rng(0)
    barriers = [barrier for barrier in system.barriers if barrier.relative_degree == 2]
    for _ in range(3):
        q, dq, ddq = random.uniform(-1, 1, (3, len(parents)))
        context = system.resting_context + random.normal(0, 0.2, len(system.context_names))
        before, now, after = (
            extend_components(
                barriers, 0, q + t * dq + t**2 / 2 * ddq, dq + t * ddq, context, Outlook(t)
            )
            for t in (-STEP, 0, STEP)
        )
        np.testing.assert_allclose(now.extended, (after.h - before.h) / (2 * STEP), atol=1e-6)
        acceleration = (after.extended - before.extended) / (2 * STEP)
        np.testing.assert_allclose(now.drift + now.jacobian @ ddq, acceleration, atol=1e-5)


def test_a_links_row_is_its_lowest_spheres_by_pinocchios_frames():
    system = Controller.from_params(guarded([TABLE | {"links": ["forearm", "hand"]}])).system
    tree, data = system.model.pinocchio, system.model.pinocchio.createData()
    for q in np.random.default_rng(0).uniform(-1, 1, (5, 4)):
        pin.framesForwardKinematics(tree, data, q)
        lowest = [
            min(
                data.oMf[tree.getFrameId(link)].act(np.array(center))[2] - radius
                for *center, radius in obstacle_shapes(system.description)[link]
            )
            for link in ("forearm", "hand")
        ]
        np.testing.assert_allclose(extend(system.barriers, 1, q, 0 * q, np.zeros(0)).h, lowest)
    assert [row.name for row in system.barrier_rows][1] == "barriers[0] half_space hand"


def test_the_cone_is_the_least_over_time_of_the_distance_plus_the_dodge():
    ball, own, dodge = BallPath(np.zeros(3), 0.1), np.array([0.3, -0.4, 0.0]), 0.1
    offsets, times = np.random.default_rng(0).normal(0, 0.5, (200, 3)), np.linspace(0, 6, 6001)
    later = np.linalg.norm(offsets[:, None] - np.outer(times, own), axis=2) + dodge * times
    near = ball.distance(offsets, 0 * offsets)
    found = swept(ball, near, Beside.of(offsets, own), dodge / 0.5, None).value
    np.testing.assert_allclose(found, later.min(axis=1) - 0.1, atol=1e-5)
    assert 50 < (found < near.value).sum() < 150


def test_all_leaves_out_what_no_motion_brings_clear_and_says_so():
    description = Controller.from_params(guarded([TABLE])).system.description
    assert "base" not in description["barriers"][0]["links"]
    assert {"upper_arm", "forearm", "hand"} <= set(description["barriers"][0]["links"])
    assert any("leaves out base" in sentence for sentence in description["left_out"])


def test_a_named_obstacle_is_where_the_context_says_and_is_stored_as_format_3():
    Controller.from_params(guarded([BALL | {"frame": "tool", "name": "ball"}])).save("controller")
    controller = load_controller("controller")
    assert controller.document["format_version"] == 3
    model, still = controller.system.model, np.zeros(4)
    tool = model.point(model.frame_id("tool"), still, still)[0]
    controller.filter(np.zeros(8), still, [*(tool + np.array([0, 0.3, 0.4])), 0, 0, 0])
    assert controller.h == pytest.approx([0.4])
    with pytest.raises(InputError, match="cannot export"):
        export_source(controller)


@pytest.mark.parametrize(
    ("barriers", "message"),
    [
        ([BALL], "give `frame` for one point or `links`"),
        ([TABLE | {"frame": "tool"}], "not both"),
        ([TABLE | {"links": ["forarm"]}], "Did you mean `forearm`"),
        ([TABLE | {"links": ["base"]}], "no joint moves `base`"),
        ([TABLE | {"links": ["hand", "hand"]}], "names a link twice"),
        ([TABLE | {"point": [0, 0, 5]}], "no motion brings any link to its safe side"),
        ([TABLE | {"name": "it"}, BALL | {"frame": "tool", "name": "it"}], "two are named `it`"),
        ([TABLE | {"name": "dq"}], "begins other log columns"),
        ([BALL | {"links": ["hand", "forearm"]}] * 1501, f"3,002 rows.*limit is {MAX_ROWS:,}"),
    ],
)
def test_bad_barriers_name_the_fix(barriers, message):
    with pytest.raises(InputError, match=message):
        Controller.from_params(guarded(barriers))
