"""What lies between a command and a simulated robot's joints, whichever simulator moves it."""

import math
from collections import deque

import numpy as np

from pdl.arrays import Array
from pdl.exceptions import InputError
from rt_runner.plants.base import PlantSetup
from rt_runner.plants.gears import TOOTH_STIFFNESS, Gears

_TIMESTEP = 0.00025
"""s, of the physics, unless springs need less."""
_MIN_TIMESTEP = 2e-6
"""s. Below this, a simulated second takes most of a minute."""
_RADIANS_PER_STEP = 0.5
"""Of the fastest ringing. The integrator fails at 2, and other poses ring faster than the first."""
_MIN_INERTIA = 1e-9
"""kg m² added to every joint's, so that a link with no mass has an inverse inertia."""
_ON_THE_LINKS = {"rotor_inertia": 0.0, "coulomb_friction": 0.0, "viscous_friction": 0.0}
"""What the simulator is left with when `Gears` simulates the rotors."""


class Drivetrain:
    """A command is delayed, scaled and lagged, and then meets friction and perhaps `gears`.

    Before the first tick the motors are taken to have held the first command for a long time.
    With no torque instead, an arm would drop for as long as the delay lasts.
    """

    def __init__(self, setup: PlantSetup, timestep: float = _TIMESTEP) -> None:
        self._setup, params, period = setup, setup.params, setup.period
        motors = setup.system.model.nu
        self.gain = params.for_each_motor("motor_gain", motors)
        self._delay = self._ticks_in(params.delay)
        self._decay = math.exp(-period / params.torque_lag) if params.torque_lag else 0.0
        self._mean_decay = (1 - self._decay) * params.torque_lag / period
        self.friction_varies = bool(params.load_friction or params.stiction)

        self.loads = [params]
        """The settings to build the simulator's model from, before and after a change of load."""
        self._change_tick = -1
        if params.load_change:
            self.loads.append(params.after_load_change())
            self._change_tick = self._ticks_in(params.load_change.time)

        self.substeps = max(1, round(period / timestep))
        self.gears: Gears | None = None
        if params.flexible:
            self.loads = [load.model_copy(update=_ON_THE_LINKS) for load in self.loads]
            stiffness = np.full(motors, TOOTH_STIFFNESS)
            if params.joint_stiffness is not None:
                stiffness = params.for_each_motor("joint_stiffness", motors)
            self.gears = Gears(params, stiffness)
            self._models = [setup.system.true_model(load) for load in self.loads]
            self.substeps = max(self.substeps, self._substeps_for(self.gears))
        self.timestep = period / self.substeps
        self.reset()

    def _ticks_in(self, seconds: float) -> int:
        return math.ceil(seconds / self._setup.period - 1e-9)

    def _start(self) -> Array:
        return np.array(self._setup.task["start"], dtype=float).reshape(2, -1)

    def _substeps_for(self, gears: Gears) -> int:
        (q, _), rate = self._start(), 0.0
        for model in self._models:
            inertia = model.mass_matrix(q) + _MIN_INERTIA * np.eye(model.nq)
            mobility = model.input_matrix.T @ np.linalg.solve(inertia, model.input_matrix)
            rate = max(rate, gears.fastest_rate(mobility))
        if rate * _MIN_TIMESTEP > _RADIANS_PER_STEP:
            raise InputError(
                "params.yaml: plant.joint_stiffness: too stiff to simulate with so light a link "
                "or rotor. Set a lower one, or make the joints rigid: null, with no backlash."
            )
        return math.ceil(self._setup.period * rate / _RADIANS_PER_STEP)

    def reset(self) -> None:
        """Get ready for the task's first tick."""
        self.load = 0
        """Which of `loads` the robot carries during this tick."""
        self._ticks = 0
        self._commands: deque[Array] = deque()
        self._begun = False
        if self.gears:
            (q, dq), model = self._start(), self._models[0]
            driven = model.input_matrix.T
            self.gears.start(driven @ q, driven @ dq, driven @ model.gravity(q), self.timestep)

    @property
    def time(self) -> float:
        """s, at the end of this tick."""
        return self._ticks * self._setup.period

    def hold(self, command: Array) -> None:
        """Say what was commanded before the first tick."""
        self._torque, self._begun = self.gain * command, True
        self._commands = deque([self._torque] * self._delay)

    def torque(self, command: Array) -> Array:
        """Begin a tick, and return the motors' mean torque during it."""
        wanted = self.gain * command
        if not self._begun:
            self.hold(command)
        if self._ticks == self._change_tick:
            self.load = 1
        self._ticks += 1
        self._commands.append(wanted)
        arrived = self._commands.popleft()
        if not self._mean_decay:
            return arrived
        behind = self._torque - arrived
        self._torque = arrived + self._decay * behind
        return arrived + self._mean_decay * behind

    def dry_friction(self, torque: Array, speed: Array) -> Array:
        """N m against each motor: Coulomb's, a share of the torque, and Stribeck's near rest."""
        params = self._setup.params
        stiction = params.stiction * np.exp(-((speed / params.stiction_speed) ** 2))
        return params.coulomb_friction + params.load_friction * np.abs(torque) + stiction
