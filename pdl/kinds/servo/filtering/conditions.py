"""The conditions that keep every component of every barrier along the path z + s v.

s runs up to a horizon that is long enough to stop in. On each stretch of it, a component is
linearised at the stretch's start and must be clear of its margin at the stretch's end. The first
stretch gives an ordinary CBF condition, and the last keeps the end of the stop.

A component that is inside its margin may go no deeper. It is also made to leave, unless the motion
began that deep: then the robot waits until it is told to leave.
"""

from typing import NamedTuple

import numpy as np

from pdl.arrays import Array
from pdl.barriers.base import Outlook, extend_components
from pdl.kinds.servo.filtering import tuning
from pdl.kinds.servo.filtering.base import ServoFilter
from pdl.kinds.servo.filtering.track import Track


class Conditions(NamedTuple):
    """rows · v ≥ bounds."""

    rows: Array
    bounds: Array
    lowest: float
    """The least h that is expected on the path, leaving out a depth at which the robot waits."""
    depths: Array
    """How far each row of h is inside its margin at rest, and then each row's held objects."""

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.rows).all() and np.isfinite(self.bounds).all())


def conditions(
    tick: ServoFilter, track: Track, about: Array, horizon: float, context: Array, waiting: Array
) -> Conditions:
    """Linearised about the velocity `about`. Each row of h may stay as deep as `waiting` says."""
    system, response = tick.system, tick.response
    of = system.component_rows
    positional, waits_as = (
        np.array(system.barrier_degrees())[of] == 2,
        of + tick.count * system.held_components,
    )
    margin, offset = tick.margin[of], tick.adapts * track.offset
    sooner = tick.lag - response.delay  # a joint with less delay is that much further along
    rows, bounds, lowest = [], [], np.inf
    depths, excused = np.zeros(len(waiting)), waiting[waits_as]
    for sample in range(tuning.SAMPLES):
        begin = sample / tuning.SAMPLES
        end = max((sample + 1) / tuning.SAMPLES, tick.period / horizon)
        lead, reach = sooner + begin * horizon, sooner + end * horizon
        q, outlook = track.position + lead * about, Outlook(tick.lag + begin * horizon)
        h, rate, drift, jacobian = extend_components(
            system.barriers, 0.0, q, about, context, outlook
        )

        moved = jacobian @ offset
        at_rest = np.maximum(np.linalg.norm(jacobian * response.error_at_rest, axis=1), -moved)
        in_motion = track.activity * np.linalg.norm(jacobian * response.error_per_speed, axis=1)
        spare = h - margin - in_motion - at_rest
        if sample == 0:
            inside, past = np.maximum(-spare, 0), np.clip(-h, 0, excused)
            np.maximum.at(depths, waits_as, positional * (margin + at_rest - h))
            # Where the robot began past the barrier itself, speed does not widen the margin.
            began_past = excused > at_rest + tuning.WAITING_SLACK
            owed = np.maximum(inside - excused - began_past * in_motion, 0)
        lowest = min(lowest, (h + np.minimum(moved, 0) + past)[positional].min(initial=np.inf))
        fastest = tuning.RECOVERY_SPEED * np.linalg.norm(jacobian, axis=1)
        leaving = np.minimum(owed / tuning.RECOVERY_SECONDS, fastest)
        spare += np.maximum(inside - leaving * end * horizon, 0)
        spare += (rate - jacobian @ about) * (end - begin) * horizon  # the obstacle's own motion
        row, bound = jacobian * reach, jacobian @ (lead * about) - spare

        # A barrier on speed binds the next velocity alone.
        exact = jacobian @ about - (h + drift * tick.period - margin)
        errors = in_motion / tuning.ERROR_SECONDS + tick.catching_up * np.abs(moved)
        on_speed = np.minimum(exact + errors, np.maximum(exact, tuning.LEAST_SPEED_SHARE * exact))
        rows.append(np.where(positional[:, None], row, jacobian * (sample == 0)))
        bounds.append(np.where(positional, bound, -1 if sample else on_speed))
    return Conditions(np.vstack(rows), np.concatenate(bounds), lowest, depths)
