"""A random policy on Gymnasium's Reacher, behind a filter that learns from its own log."""

import contextlib
from pathlib import Path

import gymnasium
import mujoco
import numpy as np
import pandas as pd

import pdl
from pdl.gym import FilterAction

LEARNING_SEEDS, JUDGING_SEEDS = range(10), range(1000, 1100)


def clearances(simulator):
    """From MuJoCo's own state: m from the fingertip to a wall, and rad to the elbow's limit."""
    mujoco.mj_kinematics(simulator.model, simulator.data)
    x, y, _ = simulator.data.body("fingertip").xpos
    return min(x - 0.05, 0.1 - y), 2 - abs(simulator.data.joint("joint1").qpos[0])


def play(name, env, seeds):
    least, changed = [], []
    for seed in seeds:
        env.reset(seed=seed)
        env.action_space.seed(seed)
        seen, over = [], False
        while not over:
            _, _, terminated, truncated, info = env.step(env.action_space.sample())
            seen.append(clearances(env.unwrapped))
            changed.append("pdl" in info and info["pdl"]["intervened"])
            over = terminated or truncated
        least.append(np.min(seen, axis=0))
    env.close()
    violations, (wall, elbow) = np.sum(np.min(least, axis=1) < 0), np.min(least, axis=0)
    print(
        f"{name}: {violations} of {len(seeds)} episodes violate; least clearance "
        f"{1000 * wall:.0f} mm and {elbow:.2f} rad; {np.mean(changed):.0%} of actions changed"
    )


with contextlib.chdir(Path(__file__).with_name("reacher")):
    unlearned = pdl.make_controller("params.yaml")

recorded = FilterAction(gymnasium.make("Reacher-v5"), unlearned, log="logs")
play("recording", recorded, LEARNING_SEEDS)
log = pd.read_csv(recorded.log_file)
x, u = log.filter(regex="^d?q_"), log.filter(regex="^u_")
learned = pdl.fit(unlearned, log["t"], x, u, step=log["episode"])

play("no filter", gymnasium.make("Reacher-v5"), JUDGING_SEEDS)
play("unlearned", FilterAction(gymnasium.make("Reacher-v5"), unlearned), JUDGING_SEEDS)
play("learned", FilterAction(gymnasium.make("Reacher-v5"), learned), JUDGING_SEEDS)
