"""Fuzz URDF cleaning: a file is refused with a message, or Pinocchio and MuJoCo load it alike.

pip install atheris
python -m benchmarks.fuzz.urdf -max_total_time=600
"""

import logging
import random
import re
import sys
import tempfile
from pathlib import Path

import atheris
import mujoco
import numpy as np
import pinocchio as pin

with atheris.instrument_imports(include=["pdl.urdf"]):
    from pdl.exceptions import InputError
    from pdl.urdf.editing import lock_others
    from pdl.urdf.reading import check_ranges, clean_urdf, read_urdf
    from pdl.urdf.skeleton import Skeleton

from benchmarks import ROOT

SEEDS = ["pdl/arm/arm.urdf", "examples/pendulum/pendulum.urdf"]
VALUES = [
    *("", " ", "0", "-0", "-1", "+1", "1.", ".5", "1_0", "0x1", "1e-320", "1e-30", "1e9", "1e308"),
    *("nan", "inf", "١", "1&#9;", "0 0 0", "1 1 1", "0 -1e-99 0", "1e9 0 1e9", "0&#10;0 1", "${x}"),
    *("world", "universe", "base", "hand", "a/b", "&lt;", "&quot;", "é", "root_joint"),
    *("fixed", "prismatic", "continuous", "revolute", "planar"),
]
ELEMENTS = [
    *('<mimic joint="elbow" offset="x"/>', "<mimic/>", "<limit/>", "<axis/>", "<origin/>"),
    *('<origin rpy="1 2 3"/>', "<inertial/>", '<link name="x"/>', "<mujoco/>", "<!-- -->", "text"),
    *('<a:b xmlns:a="c"/>', "<![CDATA[<]]>", "<?x y?>"),
]
PATTERNS = [(rb'(?<==")[^"]*', VALUES), (rb"<[^<>]*/>", ELEMENTS), (rb' \w+="[^"]*"', [""])]


def mutate(data: bytes, max_size: int, seed: int) -> bytes:
    """Mostly change one value or element, since few changes of a byte leave valid XML."""
    draw = random.Random(seed)
    pattern, choices = draw.choice(PATTERNS)
    found = list(re.finditer(pattern, data))
    if not found or draw.random() < 0.2:
        return atheris.Mutate(data, max_size)
    place, new = draw.choice(found), draw.choice(choices).encode()
    new = draw.choice([new, new, place[0] + new, draw.choice(found)[0]])
    return (data[: place.start()] + new + data[place.end() :])[:max_size]


def compare(urdf: str) -> None:
    """Both libraries find the same joints, and put every link in the same place."""
    tree = pin.buildModelFromXML(urdf)
    spec = mujoco.MjSpec.from_string(urdf)
    spec.compiler.balanceinertia, spec.compiler.fusestatic = True, False
    spec.compiler.boundmass, spec.compiler.boundinertia = 1e-9, 1e-12
    model = spec.compile()
    assert model.nq == tree.nq
    data, state, q = tree.createData(), mujoco.MjData(model), np.linspace(0.3, 0.7, tree.nq)
    for name, position in zip(list(tree.names)[1:], q, strict=True):
        state.qpos[model.joint(name).id] = position
    pin.framesForwardKinematics(tree, data, q)
    mujoco.mj_kinematics(model, state)
    size = 1 + np.abs(state.xpos).max()
    for frame, placement in zip(tree.frames, data.oMf, strict=True):
        if frame.type == pin.FrameType.BODY:
            there = state.body(frame.name).xpos
            np.testing.assert_allclose(placement.translation, there, atol=1e-6 * size)


def check(data: bytes) -> None:
    FILE.write_bytes(data)
    try:
        urdf = read_urdf(FILE)
        check_ranges(urdf, FILE)
    except InputError:
        return
    clean_urdf(urdf, "the cleaned text")
    compare(lock_others(urdf, Skeleton(urdf).leaders))


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    mujoco.set_mju_user_warning(lambda message: None)
    with tempfile.TemporaryDirectory() as folder:
        FILE, corpus = Path(folder, "robot.urdf"), Path(folder, "corpus")
        corpus.mkdir()
        for seed in map(ROOT.joinpath, SEEDS):
            (corpus / seed.name).write_bytes(seed.read_bytes())
        atheris.Setup([*sys.argv, str(corpus)], check, custom_mutator=mutate)
        atheris.Fuzz()
