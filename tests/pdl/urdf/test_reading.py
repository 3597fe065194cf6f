import logging
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, published, settings
from robots import guarded

from pdl import InputError
from pdl.settings.sections.plant import PlantParams
from pdl.systems.base import build_system, system_for
from rt_runner.plants.base import PlantSetup
from rt_runner.plants.fixed_mujoco import MujocoFixedBase

ARM = (ROOT / "pdl" / "arm" / "arm.urdf").read_text()
RECORDINGS = ROOT.parent / "shared" / "recordings"
BASE = next(line.strip() for line in ARM.splitlines() if '<link name="base">' in line)
ELBOW = '<limit lower="-2.8" upper="2.8"'
JOINT_LIMITS = {"barriers": [{"kind": "joint_limits"}]}


def edited(old, new, changes=None):
    assert old in ARM
    Path("robot.urdf").write_text(ARM.replace(old, new, 1))
    return system_for(settings("arm", {"robot.urdf": "robot.urdf"} | (changes or {})))


def assert_simulated_alike(system):
    """From rest at home, each motor's torque accelerates MuJoCo's robot as it does the model."""
    model, still, period = system.model, np.zeros(system.model.nq), 1e-4
    exact = PlantParams(rotor_inertia=system.description["rotor_inertia"])
    task = {"start": [*system.home, *still], "duration": 1.0}
    plant = MujocoFixedBase(PlantSetup(system, task, exact, 0, period))
    drift, gain, *_ = model.dynamics(system.home, still)
    for u in np.eye(model.nu):
        plant.reset()
        plant.apply(u)
        expected = drift + gain @ u
        assert np.linalg.norm(plant.read().dq / period - expected) < 0.02 * np.linalg.norm(expected)


@pytest.mark.parametrize(
    ("limit", "bounds"), [('<limit upper="2.8"', (0, 2.8)), ('<limit lower="-2.8"', (-2.8, 0))]
)
def test_a_bound_that_is_left_out_is_zero(limit, bounds):
    system = edited(ELBOW, limit, JOINT_LIMITS)
    assert (system.lower[2], system.upper[2]) == bounds
    h = system.barriers[0].evaluate(np.array([0, 0, sum(bounds) / 2, 0]), np.zeros(4), ())[0]
    np.testing.assert_allclose(h[[2, 6]], 0.47 * 2.8)


def test_a_stored_joint_with_one_bound_keeps_its_barrier_by_that_bound():
    description = system_for(settings("arm", JOINT_LIMITS)).description
    urdf = description["urdf"].replace('lower="-2.8"', 'lower="-1000000.0"')
    system = build_system(description | {"urdf": urdf})
    h = system.barriers[0].evaluate(np.zeros(4), np.zeros(4), ())[0]
    assert len(h) == 8 and h[6] == pytest.approx(2.8, abs=0.2)


@pytest.mark.parametrize("limit", ['<limit lower="0" upper="0"', "<limit"])
def test_an_empty_range_blames_the_urdf_unless_the_joint_is_locked(limit):
    with pytest.raises(InputError, match=r"robot\.urdf: joint `elbow`: its <limit> runs from 0"):
        edited(ELBOW, limit)
    assert edited(ELBOW, limit, {"robot.actuated": ["waist", "shoulder"]}).model.nq == 2


@pytest.mark.parametrize(
    ("text", "what"),
    [("<mujoco><worldbody/></mujoco>", "MJCF"), ("<sdf/>", "SDF"), ("<scene/>", "<scene>")],
)
def test_another_format_is_named(text, what):
    with pytest.raises(InputError, match=f"{what}.*not a URDF"):
        edited(ARM, text)


def test_of_two_origins_the_first_counts_everywhere_and_the_joint_is_named(caplog):
    origin = '<origin xyz="0.4 0 0"/>'
    with caplog.at_level(logging.WARNING):
        system = edited(origin, origin + '<origin xyz="9 0 0"/>')
    assert "joint `elbow`: has more than one <origin>" in caplog.text
    plain = system_for(settings("arm"))
    assert system.description == plain.description
    assert_simulated_alike(system)


def test_a_root_that_is_never_declared_is_added_but_a_misspelt_one_is_not():
    plain = system_for(settings("arm"))
    assert edited(BASE, "").description == plain.description
    with pytest.raises(InputError, match=r"`bsae` is not a link. Did you mean `base`"):
        edited('<parent link="base"/>', '<parent link="bsae"/>')


@pytest.mark.skipif(not RECORDINGS.exists(), reason="../shared/recordings is absent")
@pytest.mark.parametrize("robot", ["ur10e", "kuka", "pendulum", "tx40"])
def test_the_recorded_robots_load_and_simulate_unedited(robot):
    changes = JOINT_LIMITS | {"robot.urdf": str(next((RECORDINGS / robot).glob("*.urdf")))}
    if robot == "tx40":
        with pytest.raises(InputError, match=r"`joint_6` moves no inertia.*robot\.rotor_inertia"):
            system_for(settings("arm", changes))
    system = system_for(settings("arm", changes | {"robot.rotor_inertia": 0.01}))
    assert_simulated_alike(system)


def test_a_declared_code_page_is_read():
    text = ARM.replace('"1.0"', '"1.0" encoding="ISO-8859-1"', 1).replace("elbow", "épaule")
    Path("robot.urdf").write_bytes(text.encode("latin-1"))
    assert system_for(settings("arm", {"robot.urdf": "robot.urdf"})).model.joints[2] == "épaule"


def test_a_negative_effort_is_no_limit():
    with pytest.raises(InputError, match="joint `wrist` has no effort limit"):
        edited('effort="30"', 'effort="-1"')
    assert_simulated_alike(edited('effort="30"', 'effort="-1"', {"robot.torque_limit": 30.0}))


def test_a_negative_principal_moment_is_mended_and_the_link_is_named(caplog):
    system = edited('ixx="0.005" ixy="0"', 'ixx="0.005" ixy="0.02"')
    assert "link `upper_arm`: its <inertia> has a negative principal moment" in caplog.text
    moments = np.linalg.eigvalsh(system.model.pinocchio.inertias[2].inertia)
    np.testing.assert_allclose(moments, [0.0025, 0.05078, 0.05328], atol=1e-5)
    assert_simulated_alike(system)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('<parent link="turret"/>', '<parent link="hand"/>', "is its own ancestor"),
        ('name="elbow"', 'name="universe"', "joint `universe`: that name is reserved"),
        ('name="elbow"', 'name="el&#10;bow"', "unprintable name"),
        ('value="2.0"', 'value="2_0"', "link `forearm`: `value` of <mass> is '2_0'"),
        ('value="2.0"', 'value="1e300"', "link `forearm`.*too large"),
        ('value="2.0"', 'value="${mass}"', "link `forearm`.*Expand a xacro file"),
        ('<mass value="2.0"/>', "", "link `forearm`: its <inertial> needs a <mass>"),
        (ELBOW, "<mimic/>" + ELBOW, "joint `elbow`: its <mimic> names no other joint"),
        (ELBOW, '<mimic joint="elbow"/>' + ELBOW, "joint `elbow`: its <mimic> names no other"),
        ('ixy="0"', 'ixy="1e9"', "link `turret`: its <inertia> is too large"),
        (ARM, "", "is empty"),
        (ARM, ARM.replace('"tool"', '"world"'), "only the root link may be called `world`"),
    ],
    ids=range(12),
)
def test_what_a_loader_would_refuse_or_misread_is_refused_by_name(old, new, message):
    with pytest.raises(InputError, match=message):
        edited(old, new)


def test_an_exporters_round_off_is_no_negative_inertia():
    icub = guarded([{"kind": "joint_limits"}], urdf=published("icub.urdf"), command="position")
    assert '<inertia ixx="0.0"' in system_for(icub).description["urdf"]
