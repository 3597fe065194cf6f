import json
import xml.etree.ElementTree as ET

import casadi as ca
import mujoco
import numpy as np
import pinocchio as pin
import pytest
from helpers import SHARED, needs_shared, settings
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st

from pdl.biped.barrier import SteppingStone
from pdl.biped.gait import hip_row
from pdl.biped.impact import SWAP, impact
from pdl.biped.links import pinned_model, read_links
from pdl.biped.system import read_robot
from pdl.dynamics.model import Model
from pdl.dynamics.symbolic import SymbolicModel
from pdl.urdf.editing import add_joint, add_link

URDF, LINKS = read_robot(settings())
MODELS = {"rigid": pinned_model(LINKS), "with_rotors": pinned_model(LINKS, 91.4286**2 * 5.1e-5)}
seeds = st.integers(0, 2**32 - 1)


def quantities(model, state):
    q, dq = np.array(state["q"]), np.array(state["dq"])
    span = state["hip_end"] - state["hip_start"]
    shape = state["r"], state["m"], state["a"]
    barrier = SteppingStone(model, hip_row(LINKS) / span, -state["hip_start"] / span, *shape)
    h, gradient, curvature = barrier.evaluate(q, dq, np.array([state["stone_center"]]))
    dynamics = model.dynamics(q, dq)
    return {
        "D": model.mass_matrix(q),
        "C_dq": model.bias(q, dq) - model.gravity(q),
        "G": model.gravity(q),
        "h": h,
        "Lf_h": gradient @ dq,
        "Lf2_h": curvature + gradient @ dynamics.drift,
        "LgLf_h": gradient @ dynamics.gain,
    }


@needs_shared
@pytest.mark.parametrize("variant", MODELS)
def test_matches_the_authors_functions(variant):
    states = [json.loads(line) for line in (SHARED / "reference.jsonl").read_text().splitlines()]
    assert len(states) == 40
    for state in states:
        for name, value in quantities(MODELS[variant], state).items():
            expected = (state | state[variant])[name]
            np.testing.assert_allclose(value, expected, rtol=1e-9, atol=1e-9, err_msg=name)


def test_a_few_of_the_authors_figures():
    """Computed with the MATLAB functions of github.com/noelc-s/amber_learning."""
    state = {
        "q": [-0.457381, 0.52685, -0.099629, -0.545379, 0.553849],
        "dq": [-0.853543, 0.643962, -0.366663, 0.03434, -1.418766],
        "hip_start": -0.189702,
        "hip_end": 0.185611,
        "stone_center": 0.364577,
        "r": 0.036364,
        "m": 24.0,
        "a": 0.1,
    }
    rigid, rotors = (quantities(model, state) for model in MODELS.values())
    for value, expected in [
        (rigid["D"][0, 0], 20.57165788692),
        (rigid["C_dq"][1], 1.709193907511),
        (rigid["G"][0], 42.75602959126),
        (rigid["h"][0], 0.03561795804962),
        (rigid["Lf_h"][1], -0.7181274034119),
        (rigid["Lf2_h"][0], 4.101435790489),
        (rigid["LgLf_h"][0, 3], -12.37290571657),
        (rotors["D"][4, 4], 0.4707812600562),
        (rotors["LgLf_h"][1, 2], 0.702786025643),
    ]:
        assert value == pytest.approx(expected, rel=1e-9, abs=1e-9)


def random_tree(random):
    robot = ET.Element("robot", name="tree")
    ET.SubElement(robot, "link", name="link0")
    for index in range(1, random.integers(2, 7)):
        axis = random.normal(size=3)
        add_link(robot, f"link{index}", random.uniform(0.5, 3), random.normal(size=3) / 5, 0.05)
        parent, place = f"link{random.integers(index)}", random.normal(size=3) / 3
        add_joint(
            robot, f"j{index}", parent, f"link{index}", place, list(axis / np.linalg.norm(axis))
        )
        robot[-1].find("origin").set("rpy", " ".join(map(str, random.normal(size=3))))
        robot[-1].set("type", random.choice(["revolute", "revolute", "prismatic"]))
    return ET.tostring(robot, encoding="unicode")


@hypothesis_settings(max_examples=25)
@given(seeds)
def test_casadi_pinocchio_mujoco_and_the_regressor_agree_on_any_tree(seed):
    random = np.random.default_rng(seed)
    model = Model(urdf := random_tree(random))
    q, dq, u = random.normal(size=(3, model.nq))

    physics = mujoco.MjModel.from_xml_string(urdf)
    data, order = mujoco.MjData(physics), [physics.joint(name).id for name in model.joints]
    data.qpos[order], data.qvel[order], data.qfrc_applied[order] = q, dq, u
    mujoco.mj_forward(physics, data)
    dynamics = model.dynamics(q, dq)
    np.testing.assert_allclose(dynamics.drift + dynamics.gain @ u, data.qacc[order], atol=1e-6)

    theta = np.append(model.parameters[: 10 * model.nq], random.uniform(size=3 * model.nq))
    model = model.with_parameters(theta)
    dynamics = model.dynamics(q, dq)
    ddq = dynamics.drift + dynamics.gain @ u
    torque, force = SymbolicModel(model).inverse_dynamics(*map(ca.SX, (q, dq, ddq, theta)))
    np.testing.assert_allclose(ca.evalf(torque).full().ravel(), u, atol=1e-8)
    expected = dynamics.force + dynamics.force_gain @ u
    np.testing.assert_allclose(ca.evalf(force).full().ravel(), expected, atol=1e-8)
    np.testing.assert_allclose(model.regressor(q, dq, ddq) @ theta, u, atol=1e-8)


@given(seeds)
def test_impact_keeps_angular_momentum_about_the_new_foot_and_loses_energy(seed):
    random, model = np.random.default_rng(seed), MODELS["rigid"]
    q, dq = random.uniform(-0.6, 0.6, 5), random.normal(size=5)
    foot = model.point(model.frame_id("swing_foot"), q, dq)[0]

    def momentum(q, dq, about):
        total = pin.computeCentroidalMomentum(model.pinocchio, model.data, q, dq)
        return (total.angular + np.cross(model.data.com[0] - about, total.linear))[1]

    q_after, dq_after = impact(model, q, dq)
    assert momentum(q_after, dq_after, np.zeros(3)) == pytest.approx(
        momentum(q, dq, foot), abs=1e-9
    )
    assert dq_after @ model.mass_matrix(q_after) @ dq_after <= dq @ model.mass_matrix(q) @ dq
    np.testing.assert_allclose(
        model.point(model.frame_id("swing_foot"), q_after, dq)[0], -foot, atol=1e-12
    )
    np.testing.assert_allclose(SWAP @ q_after, q, atol=1e-12)


def test_a_bipeds_joint_signs_and_zero_pose_do_not_matter():
    robot = ET.fromstring(URDF)
    for joint in robot.findall("joint"):
        if joint.get("name").endswith("knee"):
            joint.find("axis").set("xyz", "0 -1 0")
            joint.find("origin").set("rpy", "0 0.4 0")
    other, q = (
        pinned_model(read_links(ET.tostring(robot, encoding="unicode"))),
        np.linspace(-1, 1, 5),
    )
    np.testing.assert_allclose(other.mass_matrix(q), MODELS["rigid"].mass_matrix(q), atol=1e-12)
