"""The trials of `pdl stress` on every arm in example-robot-data, as the tutorial sets one up.

No arm has `rotor_inertia`. Each carries 1 kg if its motors can hold that in any pose.
"""

import argparse
import time
from importlib.metadata import files
from typing import Any

import numpy as np

from flows.console import print_table
from flows.stress.episode import after_one_episode
from flows.stress.trials import Rig
from flows.workspace.presets import PRESETS
from pdl import Controller
from pdl.arrays import Array
from pdl.systems.loading import make_params

PAYLOAD = 1.0
POSES = 500
TOO_FAST = 1.5
"""Times the URDF's speed limit."""
TOLD = {"slow": "topple", "light": "too light", "rotor": "a rotor's", "heavy": "to hold the pose"}
"""Words by which each kind of hazard is known."""
ARMS = {
    "panda": ("panda_hand", 0.25),
    "ur3_robot": ("tool0", 0.25),
    "ur5_robot": ("tool0", 0.25),
    "ur10_robot": ("tool0", 0.25),
    "kinova": ("j2s6s200_end_effector", 0.25),
    "xarm7": ("link_eef", 0.25),
    "z1": ("gripperStator", 0.25),
    "so100": ("gripper", 0.1),
    "so101": ("gripper_frame_link", 0.1),
    "talos_left_arm": ("gripper_left_motor_double_link", -0.4),
    "baxter": ("right_gripper", -0.25),
    "TwoDofs": ("Tip", 0.1),
    "finger_edu": ("finger_tip_link", 0.0),
    "borinot_flying_arm_2": ("flying_arm_2__ee", -0.3),
    "hextilt_flying_arm_5": ("flying_arm_5__gripper", -0.3),
}
"""Each file's tool, and a floor's height in m. Files that repeat one of these arms are left out."""


def guided(name: str, changes: dict[str, Any]) -> Any:
    """The guide's settings for one arm."""
    tool, floor = ARMS[name]
    urdf = next(f for f in files("example-robot-data") or () if f.name == f"{name}.urdf")
    plane = {"kind": "half_space", "frame": tool, "point": [0, 0, floor], "normal": [0, 0, 1]}
    guide = PRESETS["arm"] | {
        "robot.urdf": str(urdf.locate()),
        "barriers": [plane, {"kind": "joint_limits"}, {"kind": "joint_speeds"}],
        "motion.waypoints": None,
        "motion.excite": 20.0,
    }
    loaded = make_params({}, guide | {"plant.payload": {tool: PAYLOAD}} | changes)
    return loaded if carries(loaded) else make_params({}, guide | {"plant.payload": {}} | changes)


def carries(params: Any) -> bool:
    system = Controller.from_params(params).system
    model, random = system.true_model(params.plant), np.random.default_rng(0)
    lower, upper = np.maximum(system.lower, -np.pi), np.minimum(system.upper, np.pi)
    gravity = [model.gravity(q) for q in random.uniform(lower, upper, (POSES, model.nq))]
    return bool((np.abs(gravity) <= system.torque_limit).all())


def top_speeds(rig: Rig, trials: int) -> tuple[Array, int]:
    """Each trial's highest speed over its limit, and how many trials held."""
    system, tops, held = rig.controller.system, [], 0
    for number in range(trials):
        attempt = rig.attempt(number)
        speeds = np.abs(attempt.recording.truth[:, system.model.nq :])
        tops.append(np.inf if attempt.recording.broke_off else (speeds / system.speed_limit).max())
        held += attempt.verdict.held
    return np.array(tops), held


def row(name: str, given: argparse.Namespace) -> list[object]:
    params = guided(name, {"seed": given.seed})
    controller = Controller.from_params(params) if given.unlearned else after_one_episode(params)
    told = [kind for kind, words in TOLD.items() if words in " ".join(controller.hazards)]
    trials = given.told_trials if told else given.trials
    tops, held = top_speeds(Rig(params, controller), trials)
    load, too_fast = sum(params.plant.payload.values()), int((tops > TOO_FAST).sum())
    return [name, load, ", ".join(told), trials, held, too_fast, f"{tops.max():.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--told-trials", type=int, default=200, help="of an arm with hazards")
    parser.add_argument("--seed", type=int, default=9001)
    parser.add_argument("--unlearned", action="store_true", help="skip the episode")
    parser.add_argument("--arms", nargs="+", default=list(ARMS), choices=ARMS)
    given, rows = parser.parse_args(), []
    for name in given.arms:  # a table after each, so that an early end leaves one
        rows.append(row(name, given))
        print_table(["arm", "kg", "told", "trials", "held", "too fast", "top/limit"], rows)
        print(f"{time.process_time():.0f} s of CPU\n", flush=True)


if __name__ == "__main__":
    main()
