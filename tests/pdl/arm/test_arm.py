import shutil
import sys
from pathlib import Path

import pytest
from helpers import ROOT, published, run_loop, settings, trial

import pdl.arm
from flows.workspace.preflight import check
from flows.workspace.runs import Run
from pdl import InputError, load_controller
from pdl.systems.base import system_for
from pdl.systems.loading import load_params
from rt_runner.plants.registry import plant_class

ARM = (Path(pdl.arm.__file__).parent / "arm.urdf").read_text()
UNSEEN = [
    [0.5, -1.2, 2.1, 0.0],
    [-0.3, -0.5, 0.9, 0.1],
    [0.4, -0.2, 0.8, 0.7],
    [0.0, -1.0, 1.8, 0.6],
]


def test_the_arm_learns_to_touch_the_wall_without_crossing(arm, runner):
    before, after = (arm.episode(n).summary() for n in (0, 1))
    other = settings("arm", {"motion.waypoints": UNSEEN})
    assert before["max_violation_m"] >= 0.01 and trial(runner, other)["max_violation_m"] > 0.005
    for result in (after, trial(runner, other, load_controller(arm.episode(1).controller))):
        assert result["outcome"] == "completed" and -0.001 <= result["min_barrier"] <= 0.005


@pytest.mark.slow
@pytest.mark.parametrize(("robot", "urdf"), [("ur5", "ur5_robot.urdf"), ("panda", "panda.urdf")])
def test_published_urdfs_run_unedited(robot, urdf, tmp_path):
    changes = {"robot.urdf": published(urdf), "episodes": 1}
    changes |= {"filter.alpha": 30.0, "filter.alpha_e": 30.0}  # adaptation would hide the payload
    before, after = run_loop(
        Run(tmp_path), load_params(ROOT / "examples" / robot / "params.yaml", changes)
    )
    assert before["outcome"] == after["outcome"] == "completed"
    assert (
        before["max_violation_m"] > 0.001
        and after["max_violation_m"] < before["max_violation_m"] / 5
    )


def test_a_mimic_joint_is_named():
    changes = {"robot.urdf": published("panda.urdf"), "robot.actuated": ["panda_finger_joint2"]}
    with pytest.raises(
        InputError, match="`panda_finger_joint2` is a mimic of `panda_finger_joint1`"
    ):
        system_for(settings("arm", changes))


def edited(old, new):
    assert old in ARM
    Path("robot.urdf").write_text(ARM.replace(old, new, 1))
    return settings("arm", {"robot.urdf": "robot.urdf", "plant.payload": {}, "motion.seconds": 1.0})


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('name="waist" type="revolute"', 'name="waist" type="continuous"'),
        (
            '"hand">',
            '"hand"><visual><geometry><mesh filename="package://x/y.stl"/></geometry></visual>',
        ),
        (
            ARM[ARM.index('<link name="turret">') : ARM.index('<link name="upper_arm">')],
            '<link name="turret"/>',
        ),
    ],
    ids=["continuous joint", "missing mesh", "link without inertia"],
)
def test_urdf_oddities_work(old, new, runner):
    assert trial(runner, edited(old, new))["outcome"] == "completed"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            ARM[ARM.index('<link name="hand">') : ARM.index('<link name="tool"/>')],
            '<link name="hand"/>',
            "joint `wrist` moves no inertia",
        ),
        ('name="elbow" type="revolute"', 'name="elbow" type="floating"', "joint `elbow`: type"),
        ('effort="30"', "", "joint `wrist` has no effort limit"),
        ('<mass value="2.0"/>', '<mass value="2,0"/>', "link `forearm`"),
        ('<child link="hand"/>', '<child link="hnad"/>', "Did you mean `hand`"),
        ('<axis xyz="0 0 1"/>', '<axis xyz="0 0 0"/>', "joint `waist`: its axis"),
        ("</robot>", "", "not valid XML"),
    ],
    ids=range(7),
)
def test_urdf_faults_are_named(old, new, message):
    with pytest.raises(InputError, match=message):
        system_for(edited(old, new))


@pytest.mark.slow
def test_a_users_barrier_nominal_controller_and_plant(tmp_path):
    shutil.copytree(ROOT / "examples" / "pendulum", tmp_path, dirs_exist_ok=True)
    before, *_, after = run_loop(Run(tmp_path), check(load_params(Path("params.yaml"))))
    assert before["max_violation_m"] > 0.01 and after["max_violation_m"] < 0.001

    Path("mine.py").write_text(
        Path("mine.py").read_text().replace("[[np.cos(q[0])", "[[np.sin(q[0])")
    )
    with pytest.raises(InputError, match=r"barriers\[0\].*finite differences"):
        check(load_params(Path("params.yaml")))


def test_a_plant_registers_through_an_entry_point(tmp_path, monkeypatch):
    (info := tmp_path / "lab_plant-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: lab-plant\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[pdl.plants]\nlab = faulty_plant:FaultyPlant\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert plant_class("lab", "arm") is sys.modules["faulty_plant"].FaultyPlant


@pytest.mark.slow
def test_a_users_learner_and_estimator(tmp_path):
    Path("constant.py").write_text("""
from pdl.estimators.base import Estimator
from pdl.learning.base import Fit, Learner

class Constant(Estimator):
    def residual(self, q, dq, context, trust):
        return self.arrays["value"]

class Worst(Learner):
    def fit(self, training):
        return Fit("constant.py:Constant", {"value": training[["residual_1"]].min().to_numpy()})
""")
    changes = {"learner.kind": "constant.py:Worst", "episodes": 1, "motion.waypoints": UNSEEN[:3]}
    before, after = run_loop(Run(tmp_path), settings("arm", changes))
    assert after["max_violation_m"] < before["max_violation_m"] / 2
