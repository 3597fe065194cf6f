"""A simulated arm that misbehaves from one tick on, and writes down what it was told to do."""

import ctypes
import threading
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
        self.bus = threading.Lock()

    def reset(self):
        super().reset()
        if self.fault == "long_reset":
            Path("holding").touch()
            while True:
                self.commands += "r"
                time.sleep(0.01)

    def read(self):
        reading = self.faulty_reading()
        if self.setup.params.options.get("wraps"):
            reading.q[0] = (reading.q[0] + np.pi) % (2 * np.pi) - np.pi
        return reading

    def apply_turned(self, u):
        """A servo whose driver wraps its angles turns the short way."""
        if self.command == "position" and self.setup.params.options.get("wraps"):
            u = u.copy()
            u[0] -= 2 * np.pi * round((u[0] - super().read().q[0]) / (2 * np.pi))
        super().apply(u)

    def faulty_reading(self):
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
        elif self.fault == "too_fast":
            reading.q[:], reading.dq[:] = [0, -1.1, 1.9, 0.4], 7.5
        elif self.fault == "far_behind":
            reading.q[:], reading.dq[:] = [2.9, -1.1, 1.9, 0.4], 0
        elif self.fault == "jumps":
            reading.q[0] += 1.0
        elif self.fault == "slow":
            time.sleep(0.0101)
        elif self.fault == "raises":
            raise OSError("bus error")
        elif self.fault == "displaced":
            reading.q[2] -= 1.0
        elif self.fault == "spinning":
            reading.dq[1] = 2.0
        elif self.fault == "leap":
            reading.t += 60
        return reading

    def apply(self, u):
        self.commands += "a"
        if self.count > self.at:
            self.misbehave_in_apply()
        self.apply_turned(u)

    def misbehave_in_apply(self):
        if self.fault == "prints":
            print("torque " * 100)
            ctypes.PyDLL(None).puts(b"from C " * 100)
        elif self.fault == "diverges":
            self._physics.data.qvel[:] = 1e12
        elif self.fault == "blocks":
            threading.Event().wait()
        elif self.fault == "blocks_the_bus":
            with self.bus:
                threading.Event().wait()
        elif self.fault == "holds_gil":
            ctypes.PyDLL(None).sleep(600)
        while self.fault == "loops":
            time.sleep(0.01)

    def stop(self):
        with self.bus:
            self.commands += "s"
        if "a" in self.commands:
            Path("stopped").touch()
            if self.fault == "stop_raises":
                raise OSError("no brakes")

    def close(self):
        with Path("commands").open("a") as stream:
            stream.write(self.commands + "\n")
