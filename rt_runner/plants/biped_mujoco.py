"""The biped in MuJoCo, with a floating base and contact: a foot can slip, lift or fall in a gap."""

import mujoco
import numpy as np

from pdl.arrays import Array
from pdl.biped.legs import TO_STANCE
from pdl.biped.links import Link
from pdl.biped.system import physical_width
from pdl.settings.sections.plant import PlantParams
from rt_runner.plants.base import PlantSetup
from rt_runner.plants.biped import MIN_STEP_SHARE, SimulatedBiped
from rt_runner.plants.physics import MujocoPhysics

_FOOT_RADIUS = 0.001  # the ground lies this far below z = 0, so a foot's centre is the point foot
_JOINT_ORDER = np.array([2, 4, 3, 5, 6])


def _inertial(link: Link) -> str:
    x, _, z = link.center
    diagonal = f"{link.inertia} " * 3
    return f'<inertial pos="{x} 0 {z}" mass="{link.mass}" diaginertia="{diagonal}"/>'


class MujocoBiped(SimulatedBiped):
    """The physics shares no code with the controller's model."""

    def __init__(self, setup: PlantSetup) -> None:
        super().__init__(setup)
        self._half_width = physical_width(setup.task) / 2
        models = [mujoco.MjModel.from_xml_string(self._xml(p)) for p in self.drivetrain.loads]
        self._physics = MujocoPhysics(models, _JOINT_ORDER[1:], self.drivetrain)
        self._feet = [models[0].geom(f"foot{side}").id for side in range(2)]

    def _ground(self) -> str:
        if not self.setup.task["physical"]:
            return f'<geom type="plane" size="0 0 1" pos="0 0 {-_FOOT_RADIUS}"/>'
        return "".join(
            f'<geom type="box" size="{self._half_width} 0.2 0.1" '
            f'pos="{x} 0 {-0.1 - _FOOT_RADIUS}"/>'
            for x in (-self.biped.step_length, 0.0, *self.stones[:-1])
        )

    def _xml(self, params: PlantParams) -> str:
        links = self.biped.true_links(params)
        motor = (
            f'axis="0 1 0" armature="{params.rotor_inertia}" damping="{params.viscous_friction}" '
            f'frictionloss="{params.coulomb_friction}"'
        )
        legs = "".join(
            f"""<body><joint {motor}/>{_inertial(thigh)}
              <body pos="0 0 {-thigh.length}"><joint {motor}/>{_inertial(shank)}
                <geom name="foot{side}" size="{_FOOT_RADIUS}" pos="0 0 {-shank.length}"
                      contype="1" conaffinity="0"/>
              </body></body>"""
            for side, (thigh, shank) in enumerate(links.legs)
        )
        return f"""<mujoco>
          <option timestep="{self.drivetrain.timestep}" cone="elliptic" impratio="10"/>
          <default><geom friction="{self.setup.task["friction"]:g}" contype="0" conaffinity="1"
                         solref="0.002 2" solimp="0.99 0.999 0.001"/></default>
          <worldbody>{self._ground()}
            <body>
              <joint type="slide" axis="1 0 0"/><joint type="slide" axis="0 0 1"/>
              <joint axis="0 -1 0"/>{_inertial(links.torso)}{legs}
            </body>
          </worldbody></mujoco>"""

    def place(self, q: Array, dq: Array) -> None:
        self._physics.reset()
        self._supported = True
        model, data = self.biped.model, self._physics.data
        hip, jacobian, _ = model.point(model.frame_id("torso"), q, dq)
        data.qpos[:2], data.qvel[:2] = hip[::2], jacobian[::2] @ dq
        data.qpos[_JOINT_ORDER] = np.linalg.solve(TO_STANCE[0], q)
        data.qvel[_JOINT_ORDER] = np.linalg.solve(TO_STANCE[0], dq)
        mujoco.mj_kinematics(self._physics.model, data)

    def _foot(self, step: int) -> list[float]:
        """Where the foot is that is the stance foot of that step."""
        position: list[float] = self._physics.data.geom_xpos[self._feet[step % 2]].tolist()
        return position

    def advance(self, torques: Array) -> bool:
        self._physics.advance(torques)
        mujoco.mj_kinematics(self._physics.model, self._physics.data)
        stance, swing = self._foot(self.step), self._foot(self.step + 1)
        ahead = swing[0] - stance[0] > MIN_STEP_SHARE * self.biped.step_length
        if not (ahead and swing[2] <= 0 and self._supported):
            return False
        error = abs(swing[0] - self.stones[self.step])
        self._supported = (
            not self.setup.task["physical"] or error <= self._half_width + _FOOT_RADIUS
        )
        return True

    def state(self) -> tuple[Array, Array, float, float]:
        x, _, z = self._foot(self.step)
        data = self._physics.data
        return data.qpos[_JOINT_ORDER], data.qvel[_JOINT_ORDER], x, z

    def supported(self) -> bool:
        return bool(self._supported)
