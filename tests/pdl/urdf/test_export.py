import re
import xml.etree.ElementTree as ET
from pathlib import Path

import mujoco
import numpy as np
import pinocchio as pin
import pytest
from helpers import ROOT, published, settings

from pdl import InputError
from pdl.systems.base import system_for
from pdl.urdf.export import identified_urdf

ARM = ROOT / "pdl" / "arm" / "arm.urdf"
RECORDINGS = ROOT.parent / "shared" / "recordings"
ROBOTS = {
    "arm": (ARM, {}),
    "arm with a locked elbow": (ARM, {"robot.actuated": ["waist", "shoulder", "wrist"]}),
    "continuous": (ROOT / "examples" / "pendulum" / "pendulum.urdf", {}),
    **{name: (Path(published(f"{name}.urdf")), {}) for name in ("panda", "ur5_robot", "so101")},
    **{path.parent.name: (path, {}) for path in sorted(RECORDINGS.glob("*/*.urdf"))},
}


def learned(path, changes=None):
    """The robot's system, and its model with an off-centre load on each body, and friction."""
    barriers = [{"kind": "joint_speeds", "limit": 1.0}]
    given = {"robot.urdf": str(path), "robot.rotor_inertia": 0.01, "barriers": barriers}
    system, random = system_for(settings("arm", given | (changes or {}))), np.random.default_rng(0)
    theta, count = system.model.theta, system.model.nq
    loads = [
        pin.Inertia(random.uniform(0.1, 1), random.normal(0, 0.05, 3), 0.002 * np.eye(3))
        for _ in range(count)
    ]
    bodies = 0.7 * theta.bodies + np.concatenate([load.toDynamicParameters() for load in loads])
    changed = theta._make([bodies, *random.uniform(0.1, 1, (3, count))])
    return system, system.model.with_parameters(changed.flat())


def without_shapes(urdf):
    robot = ET.fromstring(urdf)
    for link in robot.findall("link"):
        link[:] = [child for child in link if child.tag not in ("visual", "collision")]
    return ET.tostring(robot, encoding="unicode")


@pytest.mark.parametrize("robot", ROBOTS)
def test_both_libraries_reload_the_same_dynamics(robot):
    path, changes = ROBOTS[robot]
    _, model = learned(path, changes)
    text = identified_urdf(path, model)
    q, dq, ddq = np.random.default_rng(1).normal(size=(3, model.nq))
    rigid = model.regressor(q, dq, ddq)[:, : 10 * model.nq] @ model.theta.bodies

    tree = pin.buildModelFromXML(text)
    moving = [tree.joints[tree.getJointId(name)].idx_v for name in model.joints]
    full = np.zeros((3, tree.nv))
    full[:, moving] = q, dq, ddq
    pose = pin.integrate(tree, pin.neutral(tree), full[0])
    torque = pin.rnea(tree, tree.createData(), pose, *full[1:])
    np.testing.assert_allclose(torque[moving], rigid, atol=1e-8)
    np.testing.assert_array_equal(tree.damping[moving], model.theta.viscous)

    simulated = mujoco.MjModel.from_xml_string(without_shapes(text))  # refuses an unphysical link
    data, torque = mujoco.MjData(simulated), np.zeros(simulated.nv)
    moving = [simulated.joint(name).id for name in model.joints]
    data.qpos[moving], data.qvel[moving] = q, dq
    mujoco.mj_forward(simulated, data)
    data.qacc[:], data.qacc[moving] = 0, ddq
    mujoco.mj_rne(simulated, data, 1, torque)
    np.testing.assert_allclose(torque[moving], rigid, atol=1e-4)
    np.testing.assert_array_equal(simulated.dof_frictionloss[moving], model.theta.coulomb)
    rotors = re.findall(r"rotor_inertia=(\S+)", text)
    assert sorted(map(float, rotors)) == sorted(model.theta.rotor)


def test_meshes_comments_and_other_tags_stay():
    path = ROBOTS["ur5_robot"][0]
    model = learned(path)[1]
    before, after = path.read_text(), identified_urdf(path, model)
    assert set(re.findall("<!--.*?-->", before, re.S)) < set(re.findall("<!--.*?-->", after, re.S))

    def others(urdf):
        changed = ("origin", "mass", "inertia", "dynamics")
        return [(e.tag, e.attrib) for e in ET.fromstring(urdf).iter() if e.tag not in changed]

    assert others(before) == others(after) and "<mesh" in after
    assert identified_urdf(after, model).count("<!--") == after.count("<!--")


def test_the_cleaned_text_serves_as_the_original():
    system, model = learned(ROBOTS["panda"][0])
    tree = pin.buildModelFromXML(identified_urdf(system.description["urdf"], model))
    bodies = [body.toDynamicParameters() for body in list(tree.inertias)[1:]]
    np.testing.assert_allclose(np.concatenate(bodies), model.theta.bodies, atol=1e-10)


def test_a_body_with_no_mass_in_the_urdf_gets_the_models():
    Path("bare.urdf").write_text(
        re.sub(
            '<link name="turret">.*?</link>', '<link name="turret"/>', ARM.read_text(), flags=re.S
        )
    )
    model = learned(Path("bare.urdf"))[1]
    tree = pin.buildModelFromXML(identified_urdf(Path("bare.urdf"), model))
    np.testing.assert_allclose(tree.inertias[1].toDynamicParameters(), model.theta.body(0))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('name="elbow"', 'name="knee"', "does not have the controller's joints"),
        ('xyz="0.15 0 0"', 'xyz="0.35 0 0"', "link `tool` is not where"),
        ('<axis xyz="0 0 1"/>', '<axis xyz="0 0 -1"/>', "link `turret` is not where"),
    ],
)
def test_another_robot_is_refused(old, new, message):
    Path("other.urdf").write_text(ARM.read_text().replace(old, new))
    with pytest.raises(InputError, match=f"other.urdf: {message}"):
        identified_urdf(Path("other.urdf"), learned(ARM)[1])
