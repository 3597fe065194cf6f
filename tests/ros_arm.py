"""The shipped arm behind ROS, and what is asked of it after a stop."""

from pathlib import Path

import numpy as np
from helpers import settings, wait_for
from ros_lab import Seen, look

from pdl.settings.schema import render
from rt_runner.ros.options import RosOptions

RATES = {"torque": 200, "position": 100, "velocity": 100}
NAMED_WALL = {"kind": "half_space", "frame": "tool", "point": [0.7, 0, 0], "normal": [-1, 0, 0]}
NAMED_WALL["name"] = "wall"
PATIENT = {"max_stale_ticks": 400, "max_missed_deadlines": 10**6, "heartbeat_timeout": 60.0}


def arm_settings(command, changes=None):
    own = {
        "robot.command": command,
        "filter": {"rate": RATES[command]},
        "plant.backend": "ros2",
        "plant.payload": {"tool": 0.3},
        "plant.options": {"simulated": True, "timeout": 60.0, "watchdog": 60.0},
        "plant.options.approach_speed": 1.5,
        "safety": PATIENT,
    }
    return settings("arm", own | (changes or {}))


class Arm:
    """The example robot, and a node that watches its topics."""

    def __init__(self, lab, params):
        Path(lab.folder, "params.yaml").write_text(render(params))
        self.process, self._rate = lab.robot(), params.filter.rate
        self.last_command = None
        self._observer = lab.peer("observe", RosOptions().commands_topic(params.robot.command))

    def _look(self):
        seen = look(self._observer)
        if len(seen.commands):
            self.last_command = seen.commands[-1]
        return seen

    def until(self, condition):
        """All that is seen from now until it meets the condition."""
        parts = []

        def gathered():
            parts.append(self._look())
            q, dq, commands, flags = zip(*parts, strict=True)
            seen = Seen(*map(np.vstack, (q, dq, commands)), [f for part in flags for f in part])
            return condition(seen) and seen

        self._look()
        return wait_for(gathered, 60)

    def until_swinging(self):
        return self.until(lambda seen: len(seen.dq) and abs(seen.dq[-1, 0]) > 0.6)

    def until_at_rest(self):
        """Still for 0.3 s of the robot's time, and close to where it was a moment ago."""
        span = round(0.3 * self._rate)
        seen = self.until(lambda s: len(s.q) > span and np.ptp(s.q[-span:], axis=0).max() < 0.005)
        assert np.abs(seen.q - seen.q[0]).max() < 0.4
        return seen
