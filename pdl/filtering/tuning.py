"""The constants of the QP, for both ticks. C reads each as `PDL_<NAME>`."""

SLACK = 1e-2
"""How far a unit of slack moves a scaled row; see `qp.py`."""
MIN_ROW_NORM = 1e-9
MAX_BOUND = 2.0
"""Bounds are clipped to this many radii of the box, so a row with no gain stays well scaled."""
TOLERANCE = 1e-9
FLOOR_GAP = 1e-6
"""Floors lie this far below the stop, which might else be the only input above them all."""
AT_LIMIT = 1e-6
"""N m within which an input counts as at its limit."""
