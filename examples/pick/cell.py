"""The simulated robot at its table, as a control loop sees it."""

from collections import deque
from itertools import product

import mujoco
import numpy as np
from ruamel.yaml import YAML

from .robots import Robot
from .world import CUBE, build_world

_TIMESTEP = 0.002
_SPHERES_PER_EDGE = 3


class Cell:
    """`read` gives what the encoders say, and `step` applies one command for one period."""

    def __init__(self, robot: Robot) -> None:
        self.robot, settings = robot, YAML(typ="safe").load(robot.settings)
        self.period, self._plant = 1 / settings["filter"]["rate"], settings["plant"]
        self._substeps = round(self.period / _TIMESTEP)
        self.model = build_world(robot.gripper, settings, self.period / self._substeps)
        self.data, self.joints = mujoco.MjData(self.model), len(robot.home)
        self.cube, self.hand = self.data.body("cube"), self.data.body(robot.gripper.link)
        wall = self.model.geom("wall")
        self.wall_top = wall.pos[2] + wall.size[2]

        self._by_torque = settings["robot"].get("command", "torque") == "torque"
        gains = settings["nominal"] if self._by_torque else {"kp": self._plant["servo_stiffness"]}
        self.stiffness, self._damping = np.array(gains["kp"]), np.array(gains.get("kd", 0))
        self._scratch = mujoco.MjData(self.model)

    def reset(self, q, cube, yaw=0.0, seed=0) -> None:
        """The arm rests at `q` with its fingers open, and the cube lies at this x and y."""
        model, data, opened = self.model, self.data, self.robot.gripper.opened
        mujoco.mj_resetData(model, data)
        data.qpos[: model.nu], data.ctrl = opened, opened
        data.qpos[: self.joints] = q
        data.joint("cube").qpos = *cube, CUBE / 2, np.cos(yaw / 2), 0, 0, np.sin(yaw / 2)
        held = self.command(self.target_for(q), np.r_[q, np.zeros(self.joints)])
        self.last_command, data.act = held, held[: model.na]
        self._on_the_way = deque([held] * round(self._plant["delay"] / model.opt.timestep))
        self._touched = np.zeros((model.ngeom, model.ngeom), dtype=bool)
        self._random, self.t = np.random.default_rng(seed), 0.0
        mujoco.mj_forward(model, data)

    def target_for(self, q) -> np.ndarray:
        """The target under which the arm sags to `q`, as teaching it that pose would give."""
        scratch = self._scratch
        scratch.qpos[: self.joints] = q
        for stage in (mujoco.mj_kinematics, mujoco.mj_comPos, mujoco.mj_comVel):
            stage(self.model, scratch)
        mujoco.mj_rne(self.model, scratch, 0, scratch.qfrc_bias)
        return q + scratch.qfrc_bias[: self.joints] / self.stiffness

    def command(self, target, x) -> np.ndarray:
        """The target itself or, for a robot that takes torques, a PD law's."""
        if not self._by_torque:
            return target
        return self.stiffness * (target - x[: self.joints]) - self._damping * x[self.joints :]

    def read(self) -> np.ndarray:
        """x = [q, q̇] of the arm, without the gripper."""
        step = self._plant["encoder_step"]
        q = step * np.rint(self.data.qpos[: self.joints] / step)
        dq = self._random.normal(self.data.qvel[: self.joints], self._plant["velocity_noise"])
        return np.concatenate([q, dq])

    def step(self, u, closed=False) -> None:
        """Contacts are noted after every step of the physics, so that none is missed."""
        data, gripper = self.data, self.robot.gripper
        data.ctrl[self.joints :] = gripper.closed if closed else gripper.opened
        self.last_command = np.array(u)
        for _ in range(self._substeps):
            self._on_the_way.append(self.last_command)
            data.ctrl[: self.joints] = self._on_the_way.popleft()
            mujoco.mj_step(self.model, data)
            self._touched[data.contact.geom1, data.contact.geom2] = True
        self.t += self.period

    def touched(self, name: str) -> set[str]:
        """The links, and the cube, that have touched the table or the wall since `reset`."""
        geom = self.model.geom(name).id
        bodies = self.model.geom_bodyid[self._touched[geom] | self._touched[:, geom]]
        return {self.model.body(body).name for body in bodies}

    def cube_spheres(self) -> np.ndarray:
        """Rows of x, y, z and radius in the hand's frame, which enclose the cube where it is."""
        side = CUBE / _SPHERES_PER_EDGE
        along = side * (np.arange(_SPHERES_PER_EDGE) + 0.5) - CUBE / 2
        centers = np.array(list(product(along, repeat=3))) @ self.cube.xmat.reshape(3, 3).T
        centers = (centers + self.cube.xpos - self.hand.xpos) @ self.hand.xmat.reshape(3, 3)
        return np.column_stack([centers, np.full(len(centers), side * np.sqrt(3) / 2)])
