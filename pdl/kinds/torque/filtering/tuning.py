"""The constants of braking and adaptation, for both ticks. C reads each as `PDL_<NAME>`.

They are shares, times and lengths that hold for any robot; the rest comes from its model.
"""

GAIN_PER_RATE = 0.25
"""α × the sample period at most. A held input then corrects half of a speed error each tick."""
BRAKE_SHARE = 0.6
"""Of a motor's spare torque, that a stop is planned with. The rest corrects the plan."""
LEAST_SPARE = 0.05
"""Share of a motor's limit that counts as spare however heavy its load."""
SPILL = 0.3
"""Share of the most momentum that the robot's energy could put on a joint, that is planned for."""
CORIOLIS_SHARE = 0.5
"""Of what gravity leaves of a motor's limit, that the Coriolis torque may take."""
LONGEST_STOP = 1.0
"""rad or m that any joint may need to stop. Longer paths are too coarsely sampled."""
LOST_STRAIN = 2.0
"""At this many times CORIOLIS_SHARE or LONGEST_STOP no stop is known, and the tick is flagged."""
SEGMENTS = 3
"""Pieces of the stopping path, at whose ends the barriers are evaluated."""
STANDOFF = 0.001
ANGLE_STANDOFF = 0.003
"""m, and rad, kept from a position barrier, for what happens between two ticks."""
SPEED_STANDOFF = 0.02
"""Likewise for a velocity barrier, as a share of its value at rest."""
MOST_SPEED_KEPT = 0.9
"""The largest share of that value that all margins together may keep, so that a robot can rest."""
FREE_SPEED = 0.5
OWN_RELIEF = 4.0
COUPLED_RELIEF = 16.0
"""While a velocity barrier has more than FREE_SPEED of that value left, its row may be eased by
this many gains times the excess, for unexplained torque on its own joints and on others."""
SETTLED_SPEED = 0.1
"""rad/s or m/s. A robot with no faster joint may begin to wait inside a margin."""
RECOVERY_SPEED = 0.2
"""m/s or rad/s at which a robot that was pushed past a position barrier is brought back."""
PLAY = 0.5
"""Standoffs by which a waiting component's level trails it, so that noise does not move it out."""
BELIEF = 16.0
"""A waiting component's harm may grow by this many times what its rows ask for its movement."""
DISSIPATION = 0.5
"""A tick with no safe input takes out at least this share of the energy that the stop would."""
DODGE_SPEED = 0.08
"""m/s at which links leave the path of a ball that comes faster; see `barriers/dodging.py`."""
ESCAPES = 3
"""Ways out of that path that are tried: the natural one, and a quarter turn to either side."""
RELUCTANCE = 2.0
"""If none meets every row, a turned one must miss them by this many times less."""
LONG_PERIOD = 0.002
"""s. An input that is held for longer changes the model that it was chosen by, so it is chosen
again with the model that it leads to."""
LAG_STEP = 0.005
LAG_STEPS = 6
"""The state is predicted across the lag in steps of LAG_STEP seconds, and at most this many."""

BANDWIDTH = 60.0
"""1/s, at which the estimate follows the unexplained torque."""
ESTIMATE_SHARE = 1.0
"""Of a motor's limit: the most that the estimate may be, as it is for a blocked joint."""
SAMPLE_SHARE = 2.0
"""Of a motor's limit: the most that one sample may count for, so that a glitch does little."""
SURPRISE_TIME = 0.25
"""s for which the estimate's recent errors are remembered."""
SURPRISE_FACTOR = 2.0
"""The margin for the estimate's transient, in root mean squares of its recent errors."""
JUMP = 0.02
"""rad or m. A position further than this from where the speeds lead is an impact or a fault."""
SHORTEST_GAP = 1e-6
LONGEST_GAP = 0.1
"""s between two calls, outside which their difference says nothing about the torque. A period
that is not late is never too long."""
LATE_PERIODS = 1.5
"""A call is late after this many periods."""
SLOWEST_PERIOD = 0.2
"""s. The gain is lowered for a caller that is late again and again, down to that of this period."""
HISTORY = 256
"""Commands kept to bridge the lag. Before the oldest, that one is taken to have been held."""

SHAKING_SHARE = 0.05
"""Of a motor's limit. While the estimate's error is larger, BANDWIDTH and the braking gain fall."""
SOFTEN_TIME = 0.2
STIFFEN_TIME = 30.0
"""s in which those would fall to nothing, and in which they would all come back."""
SOFTEST = 0.75
"""The largest share by which they fall."""

DRIFT_TIME = 0.5
"""s over which the estimate is averaged, and for which that must stay large, to be drift."""
DRIFT_AXES = 2.0
"""Drift exceeds this many half-axes of the calibrated torque error, plus DRIFT_SHARE."""
DRIFT_SHARE = 0.02
"""Of a motor's limit."""
