"""The governor's constants. The compiled tick reads each as `PDL_SERVO_<NAME>`."""

SAMPLES = 4
"""Stretches into which the stop's path is cut. Each barrier is linearised once on each."""
BRAKING_SHARE = 0.6
"""Of the allowed acceleration, that a stop is planned with. The rest corrects the plan."""
SPEED_SHARE = 0.9
"""Of the URDF's speed limits, that the model may reach."""
TOP_SPEED = 20.0
"""rad/s or m/s, where the URDF allows more."""
STANDOFF = 0.001
"""m or rad that are kept from every barrier on position."""
SPEED_STANDOFF = 0.02
"""rad/s or m/s, likewise."""
ERROR_SECONDS = 0.03
"""An error in position that comes with speed builds up in about this long."""
CATCH_UP_SECONDS = 0.1
"""A servo that has run out of torque makes up its offset in about this long, as extra speed."""
LEAST_SPEED_SHARE = 0.25
"""Of a limit on speed, that is left whatever the errors, so that a joint can always be moved."""
WAITING_SLACK = 0.002
"""m or rad by which a robot that waits past a barrier may seem to sink, as sensors are noisy."""
RESTING_SPEED, RESTING_GAP = 0.02, 0.001
"""Without a time, a slower robot whose command asks for less than this is told to rest."""
RECOVERY_SECONDS, RECOVERY_SPEED = 0.1, 0.5
"""A component that is inside its margin must leave within this long, at up to these rad/s."""
CREEP_SPEED = 0.2
"""rad/s down to which the robot slows while no command meets every condition, and that a stalled
velocity servo is asked for."""
CROSSING = 0.001
"""In a barrier's unit: a stop that is predicted to go further past it is not safe."""
DODGE_SECONDS = 0.3
"""How much further ahead the path is checked while an obstacle moves."""

CALMING_SECONDS = 0.3
"""Time constant with which the margin forgets a speed: the servos' errors outlast it."""
OBSERVER_SECONDS = 0.02
"""Time constant of the estimate of a position servo's offset."""
UNLEARNED_OBSERVER_SECONDS = 0.3
"""The same while its lag is unknown. A quicker estimate would rock the robot against a barrier."""
DRIFT_SECONDS = 0.1
"""Time constant of the estimate of a velocity servo's drift, and how long it is allowed for."""
MOST_LEAD = 0.3
"""rad or m. No servo sags or lags further, so the model is dragged along with a joint that does."""
SURPRISE = 3.0
"""An offset of this many times the calibrated error and the standoff sets `Flag.DRIFT`."""
LASTING_SECONDS, MOST_SURPRISE = 1.0, 2.0
"""So does one that is larger than them on average over this long. No tick counts for more than this
many times them."""
INTERVALS = 3
"""Between the latest calls. The shortest is how long a command is expected to stand, and the
longest is how long it must be safe for."""
UNMOVED = 0.002
"""rad or m. After a pause, a joint that is no further off than it was still holds its command."""
PHASE_LOCK = 0.1
"""The share of a call's earliness or lateness by which the model's clock follows it."""

UNTIMED_SECONDS = 0.1
"""Without a time, a command may ask for the change of speed that takes this long. It is also the
lag of a position servo that is not learned yet: a target that led by less would not carry sag."""

# A joint that does not follow; see following.py.
STALL_LEAD = 0.1
"""rad or m, besides `SURPRISE` errors at rest, by which a stalled joint's target may lead it."""
MOVED = 0.02
"""rad or m that show a joint to have moved."""
UNKNOWN_DELAY, UNKNOWN_LAG = 0.1, 0.2
"""s by which a servo that is not learned yet may be late."""
VELOCITY_PATIENCE = 0.5
"""s for which a velocity servo may stand still. Its command does not push harder meanwhile."""
STALLED_DRIFT = 0.005
"""rad or m: the most drift that is allowed for in a velocity servo that stands still."""

# The targets' trend; see approach.py. `benchmarks/safety/following.py` measures what these give.
NOISE_SECONDS = 1.5
"""Over which the targets' noise is estimated."""
NOISY = 0.004
"""rad or m of noise from which the allowances for it apply in full."""
MOST_NOISE, IGNORED_NOISE = 0.0135, 0.025
"""Between these, the trend goes from being believed to being ignored."""
SMOOTHING = 3.0
"""The trend's time constant is √(this × the noise ÷ the allowed acceleration)."""
NOISY_SHARE = 0.63
"""Of the allowed acceleration, within which a noisy trend counts as gentle."""
GLITCH_SECONDS = 0.11
"""A trend's excess over a gentle one is averaged for this long, so one late target cancels out."""
EXCESS_SECONDS, MOST_EXCESS = 1.0, 1.3
"""How long that excess is remembered, and the most rad/s that are."""
EXCESS, EXCESS_SHARE = 0.055, 0.11
"""A trend is ignored at an excess of these rad/s plus this share of its speed."""
NOISY_EXCESS_PERIODS = 0.75
"""A noisy one may also have these periods of acceleration."""
CLEAN_TRUST, NOISY_TRUST = 1.03, 1.1
"""× a gentle trend's stopping distance, that the targets are counted on to go on for."""
RESERVE, RESERVE_PERIODS = 0.021, 0.8
"""rad or m, and periods of travel, that are taken off that distance if they are noisy."""
