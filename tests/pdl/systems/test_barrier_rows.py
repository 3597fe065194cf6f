import shutil
from pathlib import Path

from helpers import ROOT, settings

from pdl.systems.base import system_for
from pdl.systems.loading import load_params

ARM = (ROOT / "pdl" / "arm" / "arm.urdf").read_text()


def test_each_row_has_a_name_a_unit_and_a_degree():
    Path("slide.urdf").write_text(
        ARM.replace('"waist" type="revolute"', '"waist" type="prismatic"')
    )
    barriers = [
        {"kind": "half_space", "frame": "tool", "point": [1, 0, 0], "normal": [-1, 0, 0]},
        {"kind": "joint_speeds", "joints": ["waist", "elbow"]},
        {"kind": "joint_limits", "joints": ["wrist"]},
        {"kind": "box", "frame": "hand", "lower": [0, 0, 0], "upper": [1, 1, 1], "keep": "inside"},
    ]
    system = system_for(settings("arm", {"robot.urdf": "slide.urdf", "barriers": barriers}))
    assert system.barrier_rows[:8] == [
        ("barriers[0] half_space tool", "m", 2),
        ("barriers[1] joint_speeds waist lower", "m/s", 1),
        ("barriers[1] joint_speeds elbow lower", "rad/s", 1),
        ("barriers[1] joint_speeds waist upper", "m/s", 1),
        ("barriers[1] joint_speeds elbow upper", "rad/s", 1),
        ("barriers[2] joint_limits wrist lower", "rad", 2),
        ("barriers[2] joint_limits wrist upper", "rad", 2),
        ("barriers[3] box hand lower x", "m", 2),
    ]
    assert system.columns("h")[-1] == "h_13"


def test_a_barrier_that_does_not_say_has_its_classs_name_and_no_unit(tmp_path):
    shutil.copytree(ROOT / "examples" / "pendulum", tmp_path, dirs_exist_ok=True)
    system = system_for(load_params(Path("params.yaml")))
    assert system.barrier_rows[0] == ("barriers[0] AboveTable", None, 2)
