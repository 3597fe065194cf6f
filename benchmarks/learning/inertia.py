"""The learned diagonal of D over the true one, after one episode in MuJoCo.

    python -m benchmarks.learning.inertia [LIGHT_URDF]

Each range is over the joints, the seeds and the poses of the motion. The optional URDF is a
two-joint arm, whose last link is called `tool`.
"""

import contextlib
import sys
import tempfile
from importlib.metadata import files
from pathlib import Path
from typing import Any

import numpy as np

from flows.stages.experiment import runner_for
from flows.stages.plan import episode_steps
from flows.workspace.presets import PRESETS
from flows.workspace.runs import Run
from pdl import load_controller
from pdl.data.tables import read_table
from pdl.settings.params import Params
from pdl.systems.base import system_for
from pdl.systems.loading import make_params

SEEDS = (300, 301, 302)
WAYPOINTS, MOVE_SECONDS, REACH = 7, 1.5, 0.6
FLOOR_BELOW = 0.03
"""m under the lowest waypoint."""


def published(name: str) -> str:
    return str(next(file for file in files("example-robot-data") if file.name == name).locate())


def settings(urdf: str, frame: str, plant: dict[str, Any], excite: bool, seed: int) -> Params:
    """The arm preset's friction, a floor and joint limits, around random waypoints."""
    changes = {"robot.urdf": urdf, "plant.payload": {}, "seed": seed, "episodes": 1, **plant}
    values = PRESETS["arm"] | changes | {"barriers": [{"kind": "joint_limits"}]}
    system = system_for(make_params({}, values))
    low, high = np.maximum(system.lower, -3), np.minimum(system.upper, 3)
    draws = np.random.default_rng(seed).uniform(-1, 1, (WAYPOINTS, len(low)))
    poses = (low + high) / 2 + np.minimum(0.3 * (high - low), REACH) * draws
    lowest = min(system.model.point(system.model.frame_id(frame), q, q)[0][2] for q in poses)
    floor = {"point": [0, 0, float(lowest) - FLOOR_BELOW], "normal": [0, 0, 1]}
    values["barriers"].append({"kind": "half_space", "frame": frame, **floor})
    motion = {"excite": 20.0} if excite else {"waypoints": poses.tolist(), "seconds": MOVE_SECONDS}
    return make_params(make_params({}, values).model_dump(), {"motion": motion})


def learn(params: Params, folder: Path, address: str) -> tuple[np.ndarray, list[str]]:
    """Poses × joints of learned over true inertia, and what went wrong."""
    run = Run(folder)
    for number in (0, 1):
        for step in episode_steps(params, run, number, address):
            if number == 0 or step.name in ("train", "synthesize"):
                step.work()
    controller = load_controller(run.episode(1).controller)
    system, outcome = controller.system, run.episode(0).summary()["outcome"]
    poses = read_table(run.episode(0).log)[system.columns("q")].to_numpy()[::200]
    true = system.true_model(params.plant)
    ratios = [np.diag(controller.mass_matrix(q)) / np.diag(true.mass_matrix(q)) for q in poses]
    return np.array(ratios), controller.screening + [outcome] * (outcome != "completed")


def worn(seed: int) -> dict[str, Any]:
    gains = np.random.default_rng(seed).uniform(0.8, 1.2, 7)
    return {"plant.load_friction": 0.15, "plant.motor_gain": gains.tolist()}


def main() -> None:
    payload, panda = {"plant.payload": {"panda_hand": 1.5}}, (published("panda.urdf"), "panda_hand")
    cases = {
        "Panda, payload": (*panda, lambda seed: payload),
        "and load friction": (*panda, lambda seed: payload | {"plant.load_friction": 0.15}),
        "and motor gains": (*panda, lambda seed: payload | worn(seed)),
        "xArm7": (published("xarm7.urdf"), "link7", lambda seed: {}),
        "SO-101": (published("so101.urdf"), "gripper_frame_link", lambda seed: {}),
    }
    if len(sys.argv) > 1:
        cases["light arm"] = (str(Path(sys.argv[1]).resolve()), "tool", lambda seed: {})
    with (
        tempfile.TemporaryDirectory() as scratch,
        contextlib.chdir(scratch),
        runner_for(make_params({}, PRESETS["arm"])) as address,
    ):
        for name, (urdf, frame, plant) in cases.items():
            for excite in (False, True):
                trials = [settings(urdf, frame, plant(seed), excite, seed) for seed in SEEDS]
                results = [learn(one, Path(tempfile.mkdtemp(dir=".")), address) for one in trials]
                ranges = ", ".join(f"{r.min():.2f} to {r.max():.2f}" for r, _ in results)
                problems = [problem for _, found in results for problem in found]
                motion = "excite" if excite else "waypoints"
                print(f"{name}, {motion}: {ranges}; {problems or 'screening passed'}", flush=True)


if __name__ == "__main__":
    main()
