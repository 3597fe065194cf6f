"""What the reference and compiled governors have in common."""

import math
from typing import NamedTuple

import numpy as np

from pdl.arrays import Array
from pdl.exceptions import InputError
from pdl.filtering.base import SafetyFilter
from pdl.filtering.design import Design
from pdl.filtering.pacing import longest_pause
from pdl.kinds.servo.filtering import tuning
from pdl.kinds.servo.model import KIND, MOMENTS, Law, Response, stored_sag


class Mode(NamedTuple):
    """What differs between calls with a time and without."""

    law: Law
    settling: float
    """s, the least horizon. For a position servo it is the lag, so that a held target is safe."""
    seconds: float
    """For which one command may accelerate the model."""

    def stretched(self, periods: int, learned: bool) -> "Mode":
        """For a command that will stand for several periods.

        A perfect position servo takes them all to arrive. A learned one sets off as it always does.
        """
        law, seconds = self.law, periods * self.seconds
        waiting = (not learned) * law.position * (seconds - self.seconds)
        law = Law(law.position, law.speed + waiting, law.acceleration / periods)
        return Mode(law, self.settling, seconds)


class ServoFilter(SafetyFilter):
    """Keeps a model of the servos safe, with a margin for how far the robot strays from it.

    The model has a position z and a velocity v. A command is affine in the next velocity, so the
    filter chooses that: the one nearest the nominal command's, within the limits of speed and
    acceleration, from which a straight stop keeps every component of every barrier.

    Such a robot has no ḣ_e that is affine in u: `extended` is h, and `offset` and `gain` are zero.
    """

    def __init__(self, controller: Design) -> None:
        super().__init__(controller)
        system, arrays, joints = self.system, controller.arrays, self.system.model.nq
        learned = {
            "response": (len(Response._fields), joints),
            "sag": (joints, system.model.body_count, MOMENTS),
        }
        is_learned = controller.document["estimator"]["kind"] == KIND
        self._check_shapes(controller, learned if is_learned else {})
        self.offset, self.allowance = np.zeros((2, self.count))
        self.gain = np.zeros((self.count, joints))

        self.period = 1 / self.settings["rate"]
        self.by_position = system.command == "position"
        self.learned = "response" in arrays
        self.adapts = self.settings.get("adapt", False)
        self.observer_seconds = (
            tuning.OBSERVER_SECONDS if self.learned else tuning.UNLEARNED_OBSERVER_SECONDS
        )
        self.catching_up = self.learned * self.adapts / tuning.CATCH_UP_SECONDS
        """1/s: speed for each unit of offset. With no model, the offset is mostly plain lag."""
        self.response = response = Response.stored(arrays, joints)
        if not response.possible:
            raise InputError(
                "controller: array `response` holds a gain, a lag or a delay that no servo has. "
                "Learn the controller again."
            )
        self.sag_weights = stored_sag(arrays, joints, self.system.model.body_count)
        self.lag = float(response.delay.max())
        self.remembered = math.floor(self.lag / self.period) + 1
        """How many of the model's velocities may still be on their way to the robot."""
        self.acceleration = np.array(self.settings["acceleration"])
        self.top_speed = np.minimum(tuning.SPEED_SHARE * system.speed_limit, tuning.TOP_SPEED)
        positional = np.array(system.barrier_degrees()) == 2
        self.margin = self.margin + np.where(positional, tuning.STANDOFF, tuning.SPEED_STANDOFF)

        self.stall_lead = tuning.STALL_LEAD + tuning.SURPRISE * response.error_at_rest
        unknown = 0.0 if self.learned else tuning.UNKNOWN_DELAY
        self.patience = unknown if self.by_position else tuning.VELOCITY_PATIENCE
        """s for which a joint may fail to follow before it is stalled."""
        self.restart_seconds = longest_pause(self.period)
        self.untimed_lead = response.delay + (not self.by_position) * response.lag
        """s for which the measured speed is taken to last, where no commands are remembered."""

    def mode(self, timed: bool) -> Mode:
        """Of a call with a time that comes in each period, or of one without."""
        law, seconds = self.response.law(self.system.command), self.period
        if not timed:
            # With no history, the acceleration's term would feed delayed, noisy speeds back.
            seconds, unknown = tuning.UNTIMED_SECONDS, self.by_position and not self.learned
            law = Law(law.position, law.speed + unknown * seconds, 0 * law.acceleration)
        return Mode(law, float(law.speed.max()) if self.by_position else 0.0, seconds)

    def trust_in(self, u: Array | None) -> Array:
        """How far a robot may be from what a user says it last got, for that to be gone on from."""
        given = tuning.MOST_LEAD if self.by_position else np.inf
        return np.full(self.shapes[1], 0.0 if u is None else given)

    @property
    def novelty(self) -> float:
        return 0.0

    @property
    def resting_command(self) -> Array:
        """What holds the robot before anything is known of it. For a position, nothing does."""
        return np.full(self.shapes[1], np.nan if self.by_position else 0.0)
