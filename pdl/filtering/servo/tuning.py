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
RECOVERY_SECONDS, RECOVERY_SPEED = 0.1, 0.5
"""A part is made to leave a margin that it is in within this long, at no more than these rad/s."""
CREEP_SPEED = 0.2
"""rad/s down to which the robot slows while no command meets every condition."""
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
LEASH = 0.3
"""rad or m. The model is dragged along with a joint that is further from it, as a blocked one."""
SURPRISE = 3.0
"""An offset of this many times the calibrated error and the standoff sets `Flag.DRIFT`."""
RESTART_SECONDS = 0.5
"""A longer gap between calls begins a new motion."""
PHASE_LOCK = 0.1
"""The share of a call's earliness or lateness by which the model's clock follows it."""

UNTIMED_SECONDS = 0.1
"""Without a time, a command may ask for the change of speed that takes this long. It is also the
lag of a position servo that is not learned yet: a target that led by less would not carry sag."""
