"""A simulated arm that misbehaves from one tick on, and writes down what it was told to do."""

import time
from pathlib import Path

import numpy as np

from rt_runner.plants.fixed_mujoco import MujocoFixedBase


class FaultyPlant(MujocoFixedBase):
    def __init__(self, setup):
        super().__init__(setup)
        self.fault, self.at = setup.params.options.get("fault"), setup.params.options.get("at", 0)
        self.simulated = not setup.params.options.get("real")
        self.commands, self.count = "", 0

    def read(self):
        self.count += 1
        if self.count <= self.at or not self.fault:
            self.last = super().read()
            return self.last
        reading = super().read()
        if self.fault == "hold" and self.count == self.at + 1:
            Path("holding").touch()
            while not Path("go").exists():
                time.sleep(0.01)
        elif self.fault == "nan":
            reading.dq[1] = np.nan
        elif self.fault == "frozen":
            return self.last
        elif self.fault == "beyond":
            reading.q[0] = 3.5
        elif self.fault == "through_wall":
            reading.q[:], reading.dq[:] = [0, 0.02, 0.02, 0.02], 0
        elif self.fault == "far_behind":
            reading.q[:], reading.dq[:] = [2.9, -1.1, 1.9, 0.4], 0
        elif self.fault == "slow":
            time.sleep(0.0101)
        elif self.fault == "raises":
            raise OSError("bus error")
        return reading

    def apply(self, u):
        self.commands += "a"
        super().apply(u)

    def stop(self):
        self.commands += "s"

    def close(self):
        with Path("commands").open("a") as stream:
            stream.write(self.commands + "\n")
